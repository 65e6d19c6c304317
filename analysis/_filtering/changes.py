"""What new parameters can still do once the data have ended. The past stays the filtered one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from simcore import InputError, Model
from simcore._inputs import listing, plain, settable
from simcore._internals import Node, System, Trigger, spread_runs, symbols, system_of, walk
from simcore.analysis._filtering.occasions import Timeline
from simcore.analysis._filtering.states import changing_parameters

_MOST_DRAWS = 1000


class Change:
    """A variant of a model that sets the parameters `names`, and takes over at `origin`.

    Args:
        draws: (draws, *over) values of the parameters that were estimated.
        is_spent: Whether an event that happens only once has done so in every run.
    """

    def __init__(
        self,
        model: Model,
        variant: Model,
        names: Collection[str],
        t0: float,
        origin: float,
        draws: Mapping[str, np.ndarray],
        is_spent: Callable[[str], bool],
    ) -> None:
        self._model, self._variant, self._names, self._is_spent = model, variant, names, is_spent
        self._changed = {n for n in names if n in draws or _value(model, n) != _value(variant, n)}
        thinned = {n: values[:: -(-len(values) // _MOST_DRAWS)] for n, values in draws.items()}
        runs = max(map(len, thinned.values()), default=1)
        own = {name: spread_runs(model, name, values, runs) for name, values in thinned.items()}
        kept = {name: values for name, values in own.items() if name not in names}
        self._old, self._new = (
            Timeline(system_of(each), system_of(each).values | given, runs, t0, origin)
            for each, given in ((model, own), (variant, kept))
        )

    def check(self) -> list[str]:
        """Refuse what would have no effect or would rewrite the past. Return what needs a look."""
        system, notes = self._new.system, []
        for event in self._model.events:
            if self._changed & names_in(system, timed_by(system.triggers[event])):
                notes += self._check_event(event)
        return [*notes, *self._check_acts_later(excused=bool(notes)), *self._undone()]

    def _check_event(self, event: str) -> list[str]:
        old, new = self._old.occasions(event), self._new.occasions(event)
        if old is None or new is None:
            return []
        trigger, origin = self._new.system.triggers[event], self._new.origin
        if not trigger.timed:
            # A condition that is newly true at the origin lets its event happen there.
            late = self._new.holds_now(trigger.condition) & ~self._old.holds_now(trigger.condition)
            missed = new.past[new.count > old.count + late]
            undone = old.past[new.count < old.count]
        elif trigger.every is None:
            missed, undone = _absent(new.past, old.past), _absent(old.past, new.past)
        else:
            moved = self._differs(*trigger.at)
            missed = new.past[(new.count > 0) & (old.count == 0)]
            undone = old.past[(old.count > 0) & moved]
        if missed.size:
            raise InputError(
                f"it moves the event {event!r} to time {missed.min():g}, but the past up to "
                f"{origin:g} follows the data, so the event would never happen. "
                "Choose a later time."
            )
        if undone.size:
            cause = f"it moves the event {event!r}, which has happened at time {undone.min():g}"
            if trigger.once:
                return [f"{cause}. That stands, and it happens only once."]
            raise InputError(
                f"{cause}, and the past up to {origin:g} follows the data. To make it happen "
                "again, give the model a second event, and move that one."
            )
        if trigger.every is None:
            return []
        respaced = (old.count > 0) & (self._differs(trigger.every) | (new.count > old.count))
        if not np.isfinite(soonest := new.next[respaced].min(initial=np.inf)):
            return []
        return [
            f"the event {event!r} keeps the occasions that it had up to time {origin:g}, and "
            f"gains none before then. Its new timetable begins at time {soonest:g}."
        ]

    def _differs(self, *nodes: Node) -> np.ndarray:
        found = np.zeros(self._new.runs, dtype=bool)
        for node in nodes:
            found |= self._old.of_each_run(node) != self._new.of_each_run(node)
        return found

    def _check_acts_later(self, *, excused: bool) -> Iterator[str]:
        system, origin = self._new.system, self._new.origin
        acting, ended = self._uses()
        for name in sorted(self._changed):
            if system.people and name in names_in(system, system.people.founding):
                raise InputError(
                    f"people's traits or contacts were drawn with {name!r}, and changes act from "
                    "the end of the data. Multiply the hazard by a parameter, and change that."
                )
            firsts = (system.initial | system.first_levels).items()
            counts = system.declared(
                [
                    state
                    for state, first in firsts
                    if name in {*system.declared([state]), *names_in(system, [first])}
                ]
            )
            if counts and name not in acting:
                raise InputError(
                    f"{name!r} only sets how runs begin, and changes act from the end of the "
                    "data. Leave it out, or change the counts with an event."
                )
            if counts:
                yield (
                    f"{name!r} also sets the initial count of {listing(counts)}. Counts go on from "
                    "the data, so only its other uses change."
                )
        idle = [name for name in sorted(self._changed - acting) if name in ended]
        for name in () if excused else idle:
            cause = f"{name!r} has no effect after the data end at time {origin:g}: {ended[name]}."
            if not self._changed & acting:
                raise InputError(f"{cause} Leave it out, or set something that acts later.")
            yield cause

    def _uses(self) -> tuple[set[str], dict[str, str]]:
        """The names that act after the origin, and why each of some others no longer does."""
        system = self._new.system
        ended: dict[str, str] = {}
        flows, observations = system.flows.values(), system.observations.values()
        roots: list[Any] = [node for flow in flows if flow.dwell for node in flow.dwell.arguments]
        roots += [node for observation in observations for node in observation.expressions]
        roots += [n for flow in flows for n in (flow.rate, *(b.probability for b in flow.branches))]
        roots += [n for flow in flows for n in (flow.limit, flow.supply, flow.priority)]
        roots += [*system.levels.values(), *(system.people.running if system.people else ())]
        roots += [n for flow in flows if flow.noise for n in (flow.noise.first, flow.noise.second)]
        for event, trigger in system.triggers.items():
            own = [trigger.condition, *trigger.assignments.values(), *timed_by(trigger)]
            used = self._changed & names_in(system, own)
            if used and self._is_over(event):
                ended |= dict.fromkeys(used, f"the event {event!r} is over")
            else:
                roots += own
        acting = names_in(system, roots, through_schedules=False)
        acting |= {flow.move for flow in flows if flow.move}
        for schedule, knots in system.schedules.items():
            used = self._changed & {schedule, *names_in(system, knots.expressions)}
            if used and self._old.has_same_future(self._new, schedule):
                ended |= dict.fromkeys(used, f"the schedule {schedule!r} changes only before then")
                acting.discard(schedule)
            elif schedule in acting:
                acting |= used
        return acting, ended

    def _is_over(self, event: str) -> bool:
        if event not in self._model.events:  # a random walk
            return False
        old, new = self._old.occasions(event), self._new.occasions(event)
        if old and new and old.count.all() and np.isinf([old.next, new.next]).all():
            return True
        return self._new.system.triggers[event].once and self._is_spent(event)

    def _undone(self) -> Iterator[str]:
        """A table of scenarios often spells out the values with which the model begins."""
        system = self._old.system
        for name in changing_parameters(system):
            if name in self._names and name not in self._changed:
                setters = [
                    event
                    for event, trigger in system.triggers.items()
                    if system.scope.names[name] in trigger.assignments
                    and ((found := self._old.occasions(event)) is None or found.count.any())
                ]
                if setters:
                    yield (
                        f"it sets {name!r} back to the value with which runs began, undoing "
                        f"whatever {setters[0]!r} has done to it. Leave it out to keep that."
                    )


def timed_by(trigger: Trigger) -> list[Node | None]:
    """The expressions that say when an event is due."""
    return [*trigger.at, trigger.every, trigger.until] if trigger.timed else [trigger.condition]


def names_in(system: System, roots: Iterable[Any], *, through_schedules: bool = True) -> set[str]:
    """The parameters and matrices that some expressions use, directly or by way of draws."""
    nodes = system.with_draws(root for root in roots if isinstance(root, Node))
    names = {node.value[1] for node in symbols(nodes) if node.value[0] in ("parameter", "matrix")}
    for matrix in {node.value for node in walk(nodes) if node.op == "mix"}:
        names |= {matrix} if isinstance(matrix, str) else names_in(system, [matrix])
    for schedule in names & system.schedules.keys() if through_schedules else ():
        names |= names_in(system, system.schedules[schedule].expressions)
    return names


def _value(model: Model, name: str) -> Any:
    """A declaration without its prior, which has no bearing on a run."""
    declared = plain(settable(model)[name])
    table = declared if isinstance(declared, dict) else {"value": declared}
    return {key: item for key, item in table.items() if key != "prior"}


def _absent(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Those of each run's times that are not among its others."""
    matched = np.isclose(times[:, :, None], others[:, None], rtol=1e-12, atol=1e-12).any(axis=2)
    return times[np.isfinite(times) & ~matched]
