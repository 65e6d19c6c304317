"""Pairing each case with the earlier fit that it updates."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simcore import InputError, Model
from simcore._inputs import listing, located
from simcore._internals import system_of
from simcore.analysis._filtering.regions import in_region, region_key
from simcore.analysis._fitting.cases import WHOLE
from simcore.analysis._fitting.result import Fit, RegionalFits
from simcore.analysis._fitting.single import Case
from simcore.analysis._fitting.store import open_fit
from simcore.runners._store.workspace import name_differences

Earlier = Fit | RegionalFits | str | os.PathLike[str]
_SETTINGS = ("method", "dt", "tolerance", "t0")
_UNUSED_SECTIONS = ("name", "description", "scenarios", "simulation")


def with_earlier(cases: Mapping[str, Case], earlier: Earlier) -> dict[str, Case]:
    """Refuses a fit of anything else. A region that it lacks gets a new fit."""
    with located("update"):
        found = earlier if isinstance(earlier, Fit | RegionalFits) else open_fit(earlier)
        if isinstance(found, Fit) != (list(cases) == [WHOLE]):
            these, that = ("", "no ") if isinstance(found, Fit) else ("no ", "")
            raise InputError(
                f"these data have {these}regions, and the earlier fit has {that}regions."
            )
        fits = {WHOLE: found} if isinstance(found, Fit) else found
        by_key = {region_key(name): fit for name, fit in fits.items()}
        paired = {}
        for name, case in cases.items():
            with in_region(name or None):
                paired[name] = _paired(case, by_key.get(region_key(name)))
        return paired


def _paired(case: Case, fit: Fit | None) -> Case:
    if fit is None:
        note = "The earlier fit lacks this region, so this is a new fit."
        return replace(case, notes=(*case.notes, note))
    then, now = _described(fit), _described(case)
    # A schedule, such as one of mobility, grows week by week as the data do.
    schedules = system_of(fit.model).schedules.keys() & system_of(case.model).schedules.keys()
    changed = [
        name
        for name in sorted(schedules)
        if then["parameters"].pop(name, None) != now["parameters"].pop(name, None)
    ]
    if differences := name_differences(then, now):
        raise InputError(
            f"the earlier fit differs in more than its data: {differences}. Repeat its model and "
            "options, or make a new fit without update (--update)."
        )
    note = f"The schedule of {listing(changed)} is not the earlier fit's. The new one was used."
    return replace(case, previous=fit, notes=case.notes + (note,) * bool(changed))


def _described(fit: Fit | Case) -> dict[str, Any]:
    settings = {key: getattr(fit.settings, key) for key in _SETTINGS}
    return {"algorithm": fit.algorithm, "blocks": fit.blocks, **settings, **_declared(fit.model)}


def _declared(model: Model) -> dict[str, Any]:
    """The model without the values of its unknowns, which a fit has replaced."""
    sections = {k: v for k, v in model.to_dict().items() if k not in _UNUSED_SECTIONS}
    for name in system_of(model).priors:
        sections["parameters"][name].pop("value", None)
    return sections
