"""An observation, as it is before late reports have come in.

Its mean is multiplied by a share, as by a weekday's factor. The share is uncertain, so the report
is also given the variance that such a random factor would add.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from simcore import SimcoreWarning
from simcore._internals import Node, Observation, apply, number, symbol

Arguments = tuple[Node, ...]
_TINY = 1e-12


def _by_shape(share: Node, doubt: Node, mean: Node, shape: Node) -> Arguments:
    return share * mean, 1 / ((doubt + 1) / shape + doubt)


def _by_spread(share: Node, doubt: Node, mean: Node, sd: Node, *rest: Node) -> Arguments:
    wider = apply("sqrt", sd * sd * (doubt + 1) + mean * mean * doubt)
    # A negative sd is passed on, to be refused.
    return share * mean, share * apply("where", apply("less", sd, 0), sd, wider), *rest


def _by_logarithm(share: Node, doubt: Node, median: Node, sdlog: Node) -> Arguments:
    wider = apply("sqrt", sdlog * sdlog + apply("log1p", doubt))
    wider = apply("where", apply("less", sdlog, 0), sdlog, wider)
    return share * median / apply("sqrt", doubt + 1), wider


def _by_trials(share: Node, doubt: Node, n: Node, p: Node, rho: Node | None = None) -> Arguments:
    chance = apply("minimum", share * p, apply("maximum", p, 1))
    spread = share * ((number(1) - p) * (rho or number(0)) * (doubt + 1) + p * doubt)
    return n, chance, apply("minimum", spread / apply("maximum", number(1) - chance, _TINY), 1)


# For each family, the one that stands in for it, and how its arguments follow from the share, the
# share's squared coefficient of variation, and its own.
_WIDENED: dict[str, tuple[str, Callable[..., Arguments]]] = {
    "poisson": ("negbin", lambda share, doubt, mean: (share * mean, 1 / (doubt + _TINY))),
    "negbin": ("negbin", _by_shape),
    "gamma": ("gamma", _by_shape),
    "normal": ("normal", _by_spread),
    "rounded_normal": ("rounded_normal", _by_spread),
    "student_t": ("student_t", _by_spread),
    "lognormal": ("lognormal", _by_logarithm),
    "binomial": ("betabinomial", _by_trials),
    "betabinomial": ("betabinomial", _by_trials),
}


def is_late(
    name: str,
    observation: Observation,
    shares: np.ndarray,
    columns: Sequence[int],
    covariates: Sequence[int],
) -> bool:
    """Whether the reports in these columns of (rows, columns, 2) shares need allowing for."""
    if (shares[:, columns] == (1, 0)).all():
        return False
    if observation.shares:
        cause = "a multinomial is taken given its total"
    elif observation.family not in _WIDENED:
        cause = f"a {observation.family} has no mean to scale"
    elif (shares[:, covariates] != (1, 0)).any():
        cause = "the columns that it is measured against are late too"
    else:
        return True
    message = f"no allowance is made for late reports of {name!r}, since {cause}."
    warnings.warn(message, SimcoreWarning, stacklevel=5)
    return False


def as_reported(observation: Observation, shares: np.ndarray) -> Observation:
    """`shares` are (rows, *strata, 2)."""
    # No column's name begins with a space.
    share, doubt = (symbol("data", name, observation.dims) for name in (" share", " doubt"))
    family, widened = _WIDENED[observation.family]
    arguments = widened(share, doubt, *observation.arguments)
    data = {share: shares[..., 0], doubt: (shares[..., 1] / shares[..., 0]) ** 2}
    data |= observation.data
    return replace(observation, family=family, arguments=arguments, drawn=arguments, data=data)
