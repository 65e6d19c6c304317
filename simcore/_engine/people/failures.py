"""Saying why a run of people failed."""

import numpy as np

from simcore._codegen.people import PeoplePlan
from simcore._declaration.system import System
from simcore._engine.tables.words import Tables
from simcore._expressions.tree import declared_name
from simcore._kernel import layout
from simcore._kernel.people.layout import BAD_NUMBER, BLAMED, CULPRIT

_RULES = {
    layout.BAD_RATE: "Each term of a hazard must be a number of at least 0.",
    layout.BAD_BRANCHES: "They must add up to 1, with none negative.",
    layout.BAD_DRAW: "Look at its arguments. A waiting time cannot be negative.",
}


def cause_among_people(
    system: System, people: PeoplePlan, tables: Tables, head: np.ndarray, status: int, detail: int
) -> str:
    """Nothing, if the cause is one that any model may have."""
    culprit, value = int(head[CULPRIT]), head.view(float)[BAD_NUMBER]
    if status == layout.NO_ROOM:
        return "its people would take more memory than there is. Do responses multiply without end?"
    if status == layout.TOO_LONG:
        return (
            f"it passed the event limit, max_events = {tables['max_events']:,.0f}, in which "
            "contacts that come to nothing count too. Raise max_events, under [simulation] or "
            "with --max-events, or look for a huge hazard that is seldom in force."
        )
    if status == layout.UNEVEN:
        gap = f"{abs(value):g} {'more' if value > 0 else 'fewer'}"
        return (
            f"the counts that were set have {gap} people "
            f"than there are{_labels(system, detail, system.dims)}. Take from one compartment what "
            'another gains, as in { S = "S - 5", I = "I + 5" }.'
        )
    if not head[BLAMED]:
        return ""
    if status == layout.BAD_START:
        part, quotas = people.parts[detail], tables["quota_of"].reshape(len(people.parts), -1)
        cell, wanted = int(np.argmax(quotas[detail] == culprit)), tables["quotas_word"] + culprit
        where = _labels(system, cell, people.society.counted_over.get(part, frozenset()))
        return (
            f"{declared_name(part)} is to begin with {head.view(float)[wanted]:,.0f} people"
            f"{where}, but {value:,.0f} are left there. Give the largest count as one total."
        )
    task = people.tasks.tasks[detail]
    whom = f" for person {people.society.people.id_text(culprit)}" if culprit >= 0 else ""
    if status == layout.UNBOUNDED:
        return (
            f"the hazard of {task.subject} has no finite bound{whom}, or one of 10^15 or more. "
            "Keep divisors from 0, as in 1 / max(since(I), 0.001), and cap "
            "what grows without end, as in min(since(R), 365)."
        )
    usual = "It must be from 0 to 1." if culprit >= 0 else "It cannot be negative."
    return (
        f"the {task.what} of {task.subject} came to {value:.6g}{whom}. {_RULES.get(status, usual)}"
    )


def _labels(system: System, cell: int, dims: frozenset[str]) -> str:
    strata = system.scope.strata
    positions = np.unravel_index(cell, [len(labels) for labels in strata.values()] or 1)
    named = [f"{s} {strata[s][i]!r}" for s, i in zip(strata, positions, strict=False) if s in dims]
    return f" in {', '.join(named)}" if named else ""
