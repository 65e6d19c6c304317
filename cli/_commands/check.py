"""simcore check: validate a model without compiling it."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from simcore import SimcoreWarning
from simcore._inputs import located
from simcore.cli import _options as options

if TYPE_CHECKING:
    from simcore import Model

_MOST_SCENARIOS_SHOWN = 10


def command(
    model: options.ModelArgument,
    assignments: options.Set = None,
    scenarios: options.Scenarios = None,
    code: Annotated[
        bool, typer.Option("--code", help="Print the generated source, and nothing else.")
    ] = False,
) -> None:
    """Check a model, and print its transitions, R0 and likely slips."""
    from simcore import load_model
    from simcore._internals import aligned, check_ready, doubts, generated_source, method_refusals
    from simcore.runners._scenarios.scenario import read_scenarios

    loaded = load_model(model)
    with located(model):
        loaded = loaded.with_parameters(options.parse_set(assignments))
        check_ready(loaded)
        listed = read_scenarios(loaded, folder=Path(model).parent)
    if scenarios is not None:
        listed = read_scenarios(loaded, scenarios)
    variants = {each.name: each.apply(loaded) for each in listed if each.parameters}
    for name, variant in variants.items():
        with located(f"{scenarios or model}: scenario {name!r}"):
            check_ready(variant)
    if code:
        print(generated_source(loaded))
        return
    methods = [
        (method, f"no: {refusal}" if refusal else "yes")
        for method, refusal in method_refusals(loaded).items()
    ]
    print(f"{loaded}\n\nMethods\n{aligned(methods)}")
    if variants:
        names = [(each.name,) for each in listed[:_MOST_SCENARIOS_SHOWN]]
        names += [("...",)] * (len(listed) > len(names))
        print(f"\nScenarios ({len(listed):,})\n{aligned(names)}")
    print(f"\nReproduction\n{aligned(_reproduction(loaded))}", flush=True)
    for doubt in doubts(loaded):
        warnings.warn(doubt, SimcoreWarning, stacklevel=1)


def _reproduction(model: Model) -> list[tuple[str, str]]:
    """A model without an R0 is still a valid model, so a refusal is shown, not raised."""
    import math

    from simcore import InputError
    from simcore.analysis import growth_rate, reproduction_number
    from simcore.analysis._reproduction.transmission import Transmission

    try:
        number, rate = reproduction_number(model), growth_rate(model)
    except InputError as error:
        return [("R0", f"not worked out: {error}")]
    transmission = Transmission(model._system)
    used = {node.value[1] or node.value[0] for node in transmission.symbols}
    varies = used & {"time", *model._system.schedules}
    moment = f" at time {model.simulation.get('t0', 0):g}" if varies else ""
    moment += ", before any event" * bool(model.events)
    pace = f", {'doubling' if rate > 0 else 'halving'} time {math.log(2) / abs(rate or 1):.4g}"
    return [
        ("R0", f"{number:.4g}{moment}"),
        ("growth rate", f"{rate:.4g}{pace * (1e-12 < abs(rate) < math.inf)}"),
        ("infected", ", ".join(transmission.roles.infected)),
        ("emptied for R0", ", ".join(transmission.roles.origins)),
    ]
