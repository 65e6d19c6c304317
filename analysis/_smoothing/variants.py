"""The scenarios under which the past is run again."""

from __future__ import annotations

from typing import NamedTuple

from simcore import InputError
from simcore._inputs import located
from simcore._internals import Simulator
from simcore.analysis._smoothing.past import Past
from simcore.analysis._smoothing.replaying import check_walks
from simcore.runners._scenarios.scenario import Scenario, ScenarioSource, read_scenarios


class Variant(NamedTuple):
    scenario: Scenario
    simulator: Simulator


def plan_variants(past: Past, source: ScenarioSource | None) -> list[Variant]:
    """The model's own scenarios were written for the future, so they are not the default."""
    scenarios = read_scenarios(past.simulator.model, {} if source is None else source)
    if all(scenario.parameters for scenario in scenarios):
        taken, name = {scenario.name for scenario in scenarios}, Scenario().name
        while name in taken:
            name = f"actual {name}"
        scenarios.insert(0, Scenario(name))
    variants = []
    for scenario in scenarios:
        with located(f"scenario {scenario.name!r}"):
            variants.append(Variant(scenario, _simulator(past, scenario)))
    return variants


def _simulator(past: Past, scenario: Scenario) -> Simulator:
    actual = past.simulator
    if not scenario.parameters:
        return actual
    if past.blocks:
        raise InputError(
            f"with blocks, each {past.blocks}'s path comes from other particles, so the past is no "
            "one run that could be repeated with a change. Filter without blocks, or simulate "
            "the scenario from the fitted model."
        )
    for name, declared in scenario.parameters.items():
        if isinstance(declared, dict) and "prior" in declared:
            raise InputError(f"the past cannot sample {name!r} from a prior. Give it a value.")
    variant = Simulator(scenario.apply(actual.model), actual.settings)
    check_walks(actual, variant)
    return variant
