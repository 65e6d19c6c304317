"""Describing regions that were fitted apart, in the one file that holds their forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from simcore import InputError, Model, Parameter
from simcore._inputs import listing, settable
from simcore.runners._store.request import Request, differences

REGION = "region"


def over_regions(request: Request, models: Mapping[str, Model]) -> Request:
    """The regions become a stratum, over which go the values that differ between them."""
    first = request.model
    if REGION in first._system.reporting_scope.names:
        raise InputError(f"the model uses the name {REGION!r}. Forecast one at a time (--region).")
    declared = {label: settable(each) for label, each in models.items()}
    model, left = first.replace(strata={**first.strata, REGION: list(models)}), []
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
