"""The families of distributions. Each module is named for its family, and defines a `FAMILY`.

One whose reports have other standard arguments than its draws also defines `REPORTED`.
"""

from importlib import import_module

from simcore._distributions.family import Family

_NAMES = (
    *("fixed", "exponential", "gamma", "lognormal", "weibull", "uniform", "empirical"),
    *("poisson", "negbin", "binomial", "normal", "rounded_normal"),
    *("betabinomial", "student_t", "log_density"),
    *("loguniform", "halfnormal", "beta", "noise"),
)
_MODULES = {name: import_module(f"{__name__}.{name}") for name in _NAMES}
FAMILIES: dict[str, Family] = {name: module.FAMILY for name, module in _MODULES.items()}

WAITING_TIMES = tuple(name for name, family in FAMILIES.items() if family.wait)
DRAWS = tuple(name for name, family in FAMILIES.items() if family.draw and family.forms)
REPORTS: dict[str, Family] = {
    name: family
    for name, module in _MODULES.items()
    if (family := getattr(module, "REPORTED", module.FAMILY)).report
}
PRIORS = tuple(name for name, family in FAMILIES.items() if family.prior)
