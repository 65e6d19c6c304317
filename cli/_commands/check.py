"""simcore check: validate a model without compiling it."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Annotated

import typer

from simcore import SimcoreWarning
from simcore._inputs import located
from simcore.cli import _options as options

_MOST_SCENARIOS_SHOWN = 10


def command(
    model: options.ModelArgument,
    assignments: options.Set = None,
    scenarios: options.Scenarios = None,
    code: Annotated[
        bool, typer.Option("--code", help="Print the generated source, and nothing else.")
    ] = False,
    method: options.Method = None,
    dt: options.Dt = None,
) -> None:
    """Check a model, and print its transitions, R0 and likely slips."""
    from simcore import load_model
    from simcore._internals import (
        aligned,
        check_ready,
        doubts,
        generated_source,
        method_refusals,
        resolve_settings,
    )
    from simcore.analysis._reproduction.overview import overview
    from simcore.runners._scenarios.scenario import read_scenarios

    loaded = load_model(model)
    sbml = Path(model).suffix.lower() in (".xml", ".sbml")
    with located(model):
        loaded = loaded.with_parameters(options.parse_set(assignments))
        if method is not None or dt is not None:
            used = resolve_settings(loaded.simulation, loaded.start, method=method, dt=dt)
            chosen = {key: getattr(used, key) for key in ("method", "dt", "tolerance")}
            loaded = loaded.replace(simulation={**loaded.simulation, **chosen})
        check_ready(loaded, any_counts=sbml)
        listed = read_scenarios(loaded, folder=Path(model).parent)
    if scenarios is not None:
        listed = read_scenarios(loaded, scenarios)
    variants = {each.name: each.apply(loaded) for each in listed if each.parameters}
    for name, variant in variants.items():
        with located(f"{scenarios or model}: scenario {name!r}"):
            check_ready(variant, any_counts=sbml)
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
    print(f"\nReproduction\n{aligned(overview(loaded))}", flush=True)
    for doubt in doubts(loaded):
        warnings.warn(doubt, SimcoreWarning, stacklevel=1)
