"""Finding what a run would refuse, without compiling or running anything."""

from simcore._codegen.lockstep import lockstep_source
from simcore._codegen.plan import Plan
from simcore._declaration.initial import initial_counts
from simcore._declaration.settings import METHODS, resolve_settings
from simcore._engine.outputs import choose_outputs
from simcore._engine.support import check_supported
from simcore._engine.timetable import Timetable
from simcore._errors import InputError, located
from simcore._model import Model


def generated_source(model: Model) -> str:
    """What is compiled for this model alone."""
    plan = Plan(model._system)
    loops = [lockstep_source(plan)] if plan.loop == "lockstep" else []
    return "\n\n".join([plan.stages.source(), *loops])


def check_ready(model: Model) -> None:
    """Refuse a model that could not run with its own settings. It may leave `until` open."""
    with located("simulation"):
        settings = resolve_settings(model.simulation, model.start)
        choose_outputs(model, settings)
        timed = settings.until is not None or settings.times is not None
        last = settings.output_times()[-1] if timed else settings.t0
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
