"""A model made ready to run under one method."""

from __future__ import annotations

import ctypes
from collections.abc import Collection
from typing import Any

from simcore._codegen.plan import Plan
from simcore._compiler.native import library_function
from simcore._declaration.settings import Settings
from simcore._engine.machine import Machine
from simcore._engine.support import check_supported
from simcore._engine.tables.timetable import flat_schedules
from simcore._errors import InputError
from simcore._kernel.solvers import METHODS
from simcore._model import Model

# PYFUNCTYPE keeps the GIL for the call, and raises what a signal handler raised during it.
_Kernel = ctypes.PYFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 2)


class Simulator(Machine):
    """Checks that the method suits the model, then compiles its kernel or loads it from the cache.

    It never changes, serves any number of blocks, and is pickled as its model and settings.
    If `varying` is given, runs may differ from the model in only those parameters of schedules.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        line_list: bool = False,
        varying: Collection[str] | None = None,
    ) -> None:
        self.model, self.line_list, self._varying = model, line_list, varying
        system, method = model._system, settings.method
        if line_list and method != "exact":
            raise InputError(f"the method {method!r} has no single events for a line list.")
        for flow in system.flows.values() if line_list else ():
            if flow.supply:
                raise InputError(
                    f"transitions.{flow.transition}: a line list cannot follow a supply."
                )
        for name in system.transfers if line_list else ():
            raise InputError(f"transfers.{name}: a line list cannot follow transfers.")
        plan = Plan(
            system, METHODS[method], line_list=line_list, flat=flat_schedules(system, varying)
        )
        check_supported(plan, method)
        super().__init__(plan, settings, line_list=line_list)
        self.kernel = _Kernel(library_function("simcore._kernel.driver", "advance", self.width))

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.model, self.settings, self.line_list, self._varying)
