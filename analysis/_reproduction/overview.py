"""A model's R0 and growth, and what they rest on, as `simcore check` prints them."""

import math
from collections.abc import Iterator

from simcore import InputError, Model
from simcore._internals import resolve_settings, system_of
from simcore.analysis._reproduction.disease_free import DiseaseFree
from simcore.analysis._reproduction.next_generation import (
    growth_rate,
    is_whole,
    reproduction_number,
)
from simcore.analysis._reproduction.steps import step_taken
from simcore.analysis._reproduction.transmission import Transmission


def overview(model: Model) -> list[tuple[str, str]]:
    """A model without an R0 is still a valid model, so a refusal is shown, not raised."""
    settings = resolve_settings(model.simulation, model.start)
    steps = [None, step_taken(settings)] if settings.method == "binomial" else [None]
    system, rows, refusals, transmission = system_of(model), [], set(), None
    for step in steps:
        suffix = f" in steps of {step:.4g}" if step else ""
        try:
            number, rate = reproduction_number(model, dt=step), growth_rate(model, dt=step)
        except InputError as error:
            if str(error) not in refusals:
                rows.append((f"R0{suffix}", f"not worked out: {error}"))
            refusals.add(str(error))
            continue
        whole = is_whole(model.simulation, None, step)
        transmission = Transmission(system, system.values, step, whole=whole)
        used = {node.value[1] or node.value[0] for node in transmission.symbols}
        moment = f" at time {settings.t0:g}" if used & {"time", *system.schedules} else ""
        moment += ", before any event" * bool(model.events)
        moment += ", without transfers" * bool(model.transfers)
        moment += " (what these runs have)" if step else " (in continuous time)" * (len(steps) > 1)
        pace = f", {'doubling' if rate > 0 else 'halving'} time {math.log(2) / abs(rate or 1):.4g}"
        rows += [
            (f"R0{suffix}", f"{number:.4g}{moment}"),
            (f"growth rate{suffix}", f"{rate:.4g}{pace * (1e-12 < abs(rate) < math.inf)}"),
        ]
    return rows + list(_roles(transmission, settings.t0) if transmission else ())


def _roles(transmission: Transmission, t0: float) -> Iterator[tuple[str, str]]:
    system, roles = transmission.system, transmission.roles
    origins = DiseaseFree(roles, system.values, t0).origins
    terms = [term for dwells in transmission.dwells.values() for t in dwells.values() for term in t]
    counted = {
        term.change.name for term in (*transmission.infections, *transmission.transfers, *terms)
    }
    imports = [c for c in roles.changes if c.given.keys() & {*roles.infected} and not c.of_level]
    for title, names in {
        "infected": system.declared(roles.infected),
        "emptied for R0": system.declared(origins),
        "of those, not returned": system.declared({n for n in origins if not origins[n]}),
        "left out as imports": {c.flow.transition: 0 for c in imports if c.name not in counted},
    }.items():
        if names:
            yield title, ", ".join(names)
