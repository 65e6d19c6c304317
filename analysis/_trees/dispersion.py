"""The dispersion of a negative binomial."""

import numpy as np
from scipy.optimize import brentq

_RANGE = (1e-8, 1e6)


def dispersion(offspring: np.ndarray) -> float:
    """The k of greatest likelihood. It is infinite for counts that vary no more than Poisson's."""
    if len(offspring) < 2 or not (mean := offspring.mean()):
        return np.nan
    more_than = len(offspring) - np.cumsum(np.bincount(offspring))

    def score(log_k: float) -> float:
        k = np.exp(log_k)
        return (more_than / (k + np.arange(len(more_than)))).sum() - len(offspring) * np.log1p(
            mean / k
        )

    low, high = np.log(_RANGE)
    if offspring.var() <= mean or score(high) >= 0:
        return np.inf
    return float(np.exp(brentq(score, low, high)))
