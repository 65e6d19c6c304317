"""The families of distributions. Each module is named for its family, and defines a `FAMILY`."""

from importlib import import_module

from simcore._distributions.family import Family

_NAMES = (
    *("fixed", "exponential", "gamma", "lognormal", "weibull", "uniform", "empirical"),
    *("poisson", "negbin", "binomial", "normal", "rounded_normal"),
    *("loguniform", "halfnormal", "beta", "noise"),
)
FAMILIES: dict[str, Family] = {name: import_module(f"{__name__}.{name}").FAMILY for name in _NAMES}

WAITING_TIMES = tuple(name for name, family in FAMILIES.items() if family.wait)
DRAWS = tuple(name for name, family in FAMILIES.items() if family.draw and family.forms)
REPORTS = tuple(name for name, family in FAMILIES.items() if family.report)
PRIORS = tuple(name for name, family in FAMILIES.items() if family.prior)
