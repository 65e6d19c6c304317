"""Finding what a run would refuse, without compiling or running anything."""

import warnings

from simcore._codegen.lockstep import lockstep_source
from simcore._codegen.plan import Plan
from simcore._declaration.initial import initial_counts
from simcore._declaration.settings import METHODS, Settings, resolve_settings
from simcore._declaration.system import timetable_parameters
from simcore._description.gates import OVERSHOOTING, overshot_gates
from simcore._engine.outputs import choose_outputs
from simcore._engine.support import check_supported
from simcore._engine.tables.timetable import Timetable
from simcore._errors import InputError, SimcoreWarning, located
from simcore._expressions.tree import symbols
from simcore._model import Model

_ODE_FLOOR = 1e-6  # the least size against which the ODE solver measures an error


def generated_source(model: Model) -> str:
    """What is compiled for this model alone."""
    plan = Plan(model._system)
    loops = [lockstep_source(plan)] if plan.loop == "lockstep" else []
    loops += [plan.people.tasks.source(plan.people.out_row)] if plan.people else []
    return "\n\n".join([plan.stages.source(), *loops])


def check_start(model: Model, settings: Settings) -> None:
    """Refuse initial counts that the method cannot take."""
    if settings.whole:
        initial_counts(model._system, model._system.values, settings.t0, whole=True)


def starting_names(model: Model) -> set[str]:
    """The compartments, and the parameters that their initial counts may come from."""
    system = model._system
    names = {node.value[1] for node in symbols(system.initial_expressions, "parameter")}
    scheduled = names & system.schedules.keys()
    return {*system.compartments, *names, *(timetable_parameters(system) if scheduled else ())}


def warn_of_method(model: Model, settings: Settings) -> None:
    """Warn of what the method will run, but get wrong."""
    system = model._system
    doubts = [*overshot_gates(system)] if settings.method in OVERSHOOTING else []
    if settings.method == "ode" and settings.tolerance:
        counts = initial_counts(system, system.values, settings.t0, whole=False)
        largest = max((count.max() for count in counts.values()), default=0)
        if 0 < largest < _ODE_FLOOR / 100 and settings.tolerance * _ODE_FLOOR > 1e-5 * largest:
            doubts.append(
                f"no initial count is above {largest:.3g}, and the ODE's errors are relative only "
                f"down to {_ODE_FLOOR:g}. Use a smaller unit of amount, or if the counts stay so "
                f"small, give tolerance (--tolerance) {1e-8 * largest / _ODE_FLOOR:.0e}."
            )
    for doubt in doubts:
        warnings.warn(doubt, SimcoreWarning, stacklevel=4)


def check_ready(model: Model, *, any_counts: bool = False) -> None:
    """Refuse a model that could not run with its own settings. It may leave `until` open.

    `any_counts` is for a file that cannot name its method, and may be meant for the ODE.
    """
    with located("simulation"):
        settings = resolve_settings(model.simulation, model.start)
        choose_outputs(model, settings)
        timed = settings.until is not None or settings.times is not None
        last = settings.output_times()[-1] if timed else settings.t0
    if not any_counts or "method" in model.simulation:
        check_start(model, settings)
    Timetable(model._system, model._system.values, settings.t0).check_covers(settings.t0, last)
    refusals = method_refusals(model)
    # With no method named, the user may mean to choose one that suits.
    if refusals[settings.method] and ("method" in model.simulation or all(refusals.values())):
        raise InputError(refusals[settings.method])


def method_refusals(model: Model) -> dict[str, str | None]:
    """Why each method would refuse the model, or None where it would not."""
    system, refusals = model._system, dict.fromkeys(METHODS)
    plan, t0 = Plan(system), model.simulation.get("t0", 0.0)
    for method in METHODS:
        try:
            check_supported(plan, method)
            initial_counts(system, system.values, t0, whole=METHODS[method].whole)
        except InputError as error:
            refusals[method] = str(error)
    return refusals
