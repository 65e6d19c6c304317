"""What every algorithm is asked, and what it hands back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Effort:
    """The user's choices. None leaves one to the algorithm."""

    level: float
    particles: int | None = None
    chains: int | None = None
    iterations: int | None = None

    @property
    def tails(self) -> list[float]:
        return [(1 - self.level) / 2, (1 + self.level) / 2]


@dataclass(frozen=True, kw_only=True)
class Search:
    """An algorithm's findings, on the parameters' own scales.

    Attributes:
        estimates: Columns of the table of estimates, with a row for each element.
        draws: (chain, draw, element).
        traces: (chain, iteration, element), with one more column if it has a log-likelihood.
        particles: The size of filter that suits the estimates.
        failures: Why it has not converged, if it has not.
        doubts: Lesser warnings.
    """

    estimates: dict[str, np.ndarray]
    draws: np.ndarray
    traces: np.ndarray
    particles: int
    failures: list[str]
    diagnostics: dict[str, float]
    doubts: list[str] = field(default_factory=list)
    profiles: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(
            {"parameter": pd.Series(dtype=str)}
            | {name: np.empty(0) for name in ("value", "log_likelihood", "smoothed")}
        )
    )


def posterior_estimates(draws: np.ndarray, effort: Effort) -> dict[str, np.ndarray]:
    """Medians and central intervals. Each is one of the draws, so whole numbers stay whole."""
    quantiles = np.quantile(draws, [0.5, *effort.tails], axis=(0, 1), method="inverted_cdf")
    return dict(zip(("estimate", "lower", "upper"), quantiles, strict=True))
