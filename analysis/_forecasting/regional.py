"""Describing regions that were fitted apart, in the one file that holds their forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from simcore import InputError, Model, Parameter
from simcore._inputs import listing, plain, settable
from simcore._internals import system_of
from simcore.runners._store.request import Request, differences

REGION = "region"


def over_regions(request: Request, models: Mapping[str, Model]) -> Request:
    """The regions become a stratum, over which go the values that differ between them."""
    first = request.model
    if REGION in system_of(first).reporting_scope.names:
        raise InputError(f"the model uses the name {REGION!r}. Forecast one at a time (--region).")
    declared = {label: settable(each) for label, each in models.items()}
    model, left = _in_each_region(first, list(models)), []
    regions = differences(models)
    for name in next(iter(regions.values())):
        if spread := _with_values(model, name, [own[name] for own in declared.values()]):
            model = spread
        else:
            left.append(name)
    if left:
        note = (
            f"Each region has its own {listing(left)}. What is shown is for {next(iter(models))}; "
            "the attribute 'regions' has them all."
        )
        model = model.replace(description=f"{model.description} {note}".strip())
    return replace(request, model=model, regions=regions)


def _in_each_region(model: Model, labels: list[str]) -> Model:
    """Pools and levels name their strata, and so must name the new one too."""

    def widened(declared: object) -> object:
        if not isinstance(table := plain(declared), dict):
            return declared
        value = table["value"]
        value = [value] * len(labels) if isinstance(value, list) else value
        return table | {"value": value, "over": [REGION, *table.get("over", ())]}

    return model.replace(
        strata={**model.strata, REGION: labels},
        compartments={name: widened(count) for name, count in model.compartments.items()},
        levels={name: widened(level) for name, level in model.levels.items()},
    )


def _with_values(model: Model, name: str, declared: list[object]) -> Model | None:
    """None for what cannot vary over strata, such as a delay or the time of an event."""
    parts = [Parameter(each) if isinstance(each, int | float) else each for each in declared]
    arrays = [part for part in parts if isinstance(part, Parameter)]
    if len(arrays) == len(parts):
        values = [array.value for array in arrays]
        with suppress(InputError):
            spread = replace(arrays[0], value=values, over=(REGION, *arrays[0].over))
            return model.with_parameters({name: spread})
    return None
