"""The solvers. Each module is named for its method, and defines a `METHOD`."""

from importlib import import_module

from simcore._kernel.method import Method

METHODS: dict[str, Method] = {
    name: import_module(f"{__name__}.{name}").METHOD for name in ("exact", "tau", "binomial", "ode")
}
