"""What a fit found, and whether to trust it."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simcore import InputError, Model
from simcore._inputs import unknown
from simcore._internals import Settings, system_of
from simcore.analysis._filtering.states import has_one_course

# No parameter can have this name, so it can stand beside theirs in a table.
LOG_LIKELIHOOD = "log-likelihood"
# Marks the data of a fit to final sizes, in their `attrs`.
OF_HOUSEHOLDS = "households"
TITLES = {
    "pmcmc": "particle MCMC",
    "if2": "iterated filtering",
    "abc": "approximate Bayesian computation",
    "enkf": "MCMC with an ensemble Kalman filter",
    "trajectory": "the likelihood of the ODE",
    "nuts": "the No-U-Turn sampler on the ODE",
}
BAYESIAN = ("pmcmc", "abc", "enkf", "nuts")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """The result of `fit`. An array parameter appears by element, as in "beta[young]".

    Attributes:
        algorithm: The algorithm that was used.
        model: The model with its parameters at the estimates.
        settings: How it was simulated, with the seed.
        data: The data that it was fitted to.
        level: The coverage of every interval.
        estimates: `estimate`, `lower` and `upper` by parameter: the posterior median and a
            credible interval, or the maximum of the likelihood and a profile interval. MCMC adds
            `r_hat` and `ess`.
        log_likelihood: At the estimates.
        converged: Whether the algorithm passed its own checks.
        warnings: Reasons for doubt, in plain words.
        diagnostics: Figures on the search, such as `particles` and `log_likelihood_error`.
        draws: Equally weighted sets of parameters, by (chain, draw). Forecasts use them.
        traces: Parameters and "log-likelihood" along the search, by (chain, iteration).
        profiles: The columns `parameter`, `value`, `log_likelihood` and `smoothed`.
        predictions: Each observation as predicted from the ones before it: `variable`, `time`,
            any `date` and strata, then `observed`, `mean`, `median`, `lower` and `upper`.
            Censored data add their bounds, `at_least` and `at_most`.
        paths: Parameters that vary in time, given the data up to each time. The columns are
            those of `predictions`, without `observed`.
        blocks: The stratum whose labels were filtered apart, if any.
    """

    algorithm: str
    model: Model
    settings: Settings
    data: pd.DataFrame
    level: float
    estimates: pd.DataFrame
    log_likelihood: float
    converged: bool
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, float]
    draws: pd.DataFrame
    traces: pd.DataFrame
    profiles: pd.DataFrame
    predictions: pd.DataFrame
    paths: pd.DataFrame
    blocks: str | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimates, in the form that any `parameters=` takes."""
        declared = self.model.to_dict()["parameters"]
        return {name: declared[name]["value"] for name in system_of(self.model).priors}

    def to_arviz(self) -> Any:
        """Return the posterior draws as ArviZ data, with strata as dimensions.

        That is an `InferenceData` under ArviZ 0.x, and an xarray `DataTree` under 1.x.
        """
        if self.algorithm not in BAYESIAN:
            raise InputError(f"{self.algorithm!r} gives no posterior. Fit with 'pmcmc' or 'abc'.")
        try:
            import arviz
        except ImportError:
            raise InputError("this needs ArviZ: install it with `pip install arviz`.") from None
        import xarray as xr

        chains = self.draws.index.get_level_values("chain").nunique()
        posterior = xr.Dataset()
        for name in self.parameters:
            over = getattr(self.model.parameters[name], "over", ())
            labels = {stratum: list(self.model.strata[stratum]) for stratum in over}
            columns = [label for label in self.draws if label.partition("[")[0] == name]
            values = self.draws[columns].to_numpy().reshape(chains, -1, *map(len, labels.values()))
            coords = {"chain": range(chains), "draw": range(values.shape[1]), **labels}
            posterior[name] = xr.DataArray(values, coords, list(coords))
        if not arviz.__version__.startswith("0."):
            return xr.DataTree.from_dict({"posterior": posterior})
        return arviz.convert_to_inference_data(posterior)

    @property
    def _of_households(self) -> bool:
        return bool(self.data.attrs.get(OF_HOUSEHOLDS))

    @property
    def _title(self) -> str:
        if self._of_households:
            return f"the exact likelihood of final sizes in households ({self.algorithm})"
        exact = self.algorithm == "pmcmc" and has_one_course(system_of(self.model), self.settings)
        title = f"{'MCMC on the ODE' if exact else TITLES[self.algorithm]} ({self.algorithm})"
        return f"{title}, with a block for each {self.blocks}" if self.blocks else title

    @property
    def _about_paths(self) -> list[str]:
        if "divergences" not in self.diagnostics:
            return []
        return [
            f"R-hat at most {self.estimates['r_hat'].max():.3f}; "
            f"{self.diagnostics['divergences']:,} of {len(self.draws):,} iterations diverged."
        ]

    @property
    def _about_updates(self) -> list[str]:
        if not (count := self.diagnostics.get("updates")):
            return []
        worth = self.diagnostics["draws_ess"]
        return [f"Update {count} since the last search, with {worth:,.0f} effective draws."]

    @property
    def headline(self) -> list[str]:
        """Sentences on the algorithm, the likelihood and the intervals."""
        error = self.diagnostics.get("log_likelihood_error", 0)
        kind = "Posterior medians" if self.algorithm in BAYESIAN else "Maximum-likelihood estimates"
        interval = "credible" if self.algorithm in BAYESIAN else "profile-likelihood"
        if self.blocks and self.algorithm == "if2":
            interval = "quadratic"
        return [
            f"Fit of {self.model.name} by {self._title}: "
            f"{'converged' if self.converged else 'NOT converged'}.",
            *self._about_paths,
            *self._about_updates,
            f"Log-likelihood {self.log_likelihood:.2f}"
            + (f" (Monte Carlo error {error:.2f})." if error else ".")
            + " Any coupling between the blocks biases it." * bool(self.blocks),
            f"{kind} with {100 * self.level:g}% {interval} intervals:",
        ]

    def __repr__(self) -> str:
        return _as_text(self.headline, self.estimates, self.warnings)

    def _repr_html_(self) -> str:
        return _as_html(self.headline, self.estimates, self.warnings)


class RegionalFits(Mapping[str, Fit]):
    """A separate `Fit` for each region, by name. `left_out` says why any other has none."""

    def __init__(self, fits: Mapping[str, Fit], left_out: Mapping[str, str]) -> None:
        self._fits, self.left_out = dict(fits), dict(left_out)

    def __getitem__(self, region: str) -> Fit:
        if region not in self._fits:
            raise KeyError(str(unknown("region", region, self._fits)))
        return self._fits[region]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def estimates(self) -> pd.DataFrame:
        """Every region's estimates, by (region, parameter)."""
        return pd.concat({name: fit.estimates for name, fit in self.items()}, names=["region"])

    @property
    def log_likelihood(self) -> float:
        return sum(fit.log_likelihood for fit in self.values())

    @property
    def converged(self) -> bool:
        return not self.left_out and all(fit.converged for fit in self.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        return (
            *(f"{name} was not fitted. {cause}" for name, cause in self.left_out.items()),
            *(f"{name}: {text}" for name, fit in self.items() for text in fit.warnings),
        )

    @property
    def headline(self) -> list[str]:
        first, passed = next(iter(self.values())), sum(fit.converged for fit in self.values())
        return [
            f"Fits of {first.model.name} by {first._title}: "
            f"{passed} of {len(self) + len(self.left_out)} regions converged.",
            first.headline[-1],
        ]

    def __repr__(self) -> str:
        return _as_text(self.headline, self.estimates, self.warnings)

    def _repr_html_(self) -> str:
        return _as_html(self.headline, self.estimates, self.warnings)


def _formatted(estimates: pd.DataFrame) -> pd.DataFrame:
    def shown(column: pd.Series) -> pd.Series:
        pattern = {"r_hat": "{:.3f}", "ess": "{:.0f}"}.get(column.name)
        return column.map(pattern.format if pattern else _four_figures)

    return estimates.apply(shown).rename_axis([None] * estimates.index.nlevels)


def _four_figures(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def _as_text(headline: list[str], estimates: pd.DataFrame, warnings: tuple[str, ...]) -> str:
    notes = [textwrap.fill(f"Warning: {text}", 100, subsequent_indent="  ") for text in warnings]
    parts = ["\n".join(headline), _formatted(estimates).to_string(), "\n".join(notes)]
    return "\n\n".join(filter(None, parts))


def _as_html(headline: list[str], estimates: pd.DataFrame, warnings: tuple[str, ...]) -> str:
    notes = "".join(f"<li><b>Warning:</b> {html.escape(text)}</li>" for text in warnings)
    return (
        f"<div><p>{'<br>'.join(map(html.escape, headline))}</p>"
        f"{_formatted(estimates).to_html()}{f'<ul>{notes}</ul>' if notes else ''}</div>"
    )
