"""The scenarios under which the past is run again."""

from __future__ import annotations

import warnings
from typing import NamedTuple

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing, located
from simcore._internals import Simulator, only_in_priors
from simcore.analysis._filtering.blocks import check_blocks
from simcore.analysis._smoothing.past import Past, Values
from simcore.analysis._smoothing.steps import check_walks
from simcore.runners._scenarios.scenario import Scenario, ScenarioSource, read_scenarios


class Variant(NamedTuple):
    scenario: Scenario
    simulator: Simulator

    def held(self, drawn: Values) -> Values:
        """The draws of the parameters that it does not set."""
        return {n: values for n, values in drawn.items() if n not in self.scenario.parameters}


def plan_variants(past: Past, source: ScenarioSource | None) -> list[Variant]:
    """The model's own scenarios were written for the future, so they are not the default."""
    scenarios = read_scenarios(past.simulator.model, {} if source is None else source)
    if all(_changes_something(past, scenario) for scenario in scenarios):
        taken, name = {scenario.name for scenario in scenarios}, Scenario().name
        while name in taken:
            name = f"actual {name}"
        scenarios.insert(0, Scenario(name))
    changed = {name for scenario in scenarios for name in scenario.parameters}
    if idle := sorted(changed & only_in_priors(past.simulator.system)):
        message = f"only priors use {listing(idle)}, so setting that changes no path."
        warnings.warn(message, SimcoreWarning, stacklevel=3)
    variants = []
    for scenario in scenarios:
        with located(f"scenario {scenario.name!r}"):
            variants.append(Variant(scenario, _simulator(past, scenario)))
    return variants


def _changes_something(past: Past, scenario: Scenario) -> bool:
    """One cell of a grid often restates the model's values, and is then the past as it was."""
    values, actual = scenario.plain_values(past.simulator.model), past.simulator.system.values
    return values is None or any(
        name in past.draws or (value != actual[name]).any() for name, value in values.items()
    )


def _simulator(past: Past, scenario: Scenario) -> Simulator:
    actual = past.simulator
    if not scenario.parameters:
        return actual
    for name, declared in scenario.parameters.items():
        if isinstance(declared, dict) and "prior" in declared:
            raise InputError(f"the past cannot sample {name!r} from a prior. Give it a value.")
    variant = Simulator(scenario.apply(actual.model), actual.settings)
    check_walks(actual, variant)
    check_blocks(variant.system, past.reports, past.blocks)
    return variant
