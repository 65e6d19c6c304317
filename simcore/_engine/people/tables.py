"""The tables of a plan of people. See `simcore._kernel.people`."""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np

from simcore._codegen.people import PeoplePlan
from simcore._codegen.plan import Plan
from simcore._compiler.native import generated_function, library_function
from simcore._declaration.people.roster import find_chosen
from simcore._declaration.people.society import INFECTEES, INFECTOR, SELF, START
from simcore._declaration.system import event_names
from simcore._engine.memory import memory_limit
from simcore._engine.tables.draws import draw_numbers
from simcore._engine.tables.ragged import joined, starts
from simcore._errors import located
from simcore._expressions.tree import declared_name, symbol, symbols
from simcore._kernel.people import layout

_RELATIONS = {SELF: layout.SELF, INFECTEES: layout.INFECTEES, INFECTOR: layout.INFECTOR}


class _Passage(NamedTuple):
    part: int
    counter: int = -1
    counted_as: tuple[str, ...] = ()
    keeps: bool = False
    infects: bool = False


def raw_allocator(name: str) -> int:
    function = getattr(ctypes.pythonapi, f"PyMem_Raw{name}")
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def people_functions(people: PeoplePlan) -> dict[str, Any]:
    wanted = {
        "solver": ("loop", "people_step"),
        "enter": ("starting", "enter"),
        "reconcile": ("refreshing", "reconcile"),
        "schedule": ("scheduling", "schedule"),
        "move_person": ("moving", "move_person"),
        "sort_diary": ("diary", "sort_diary"),
        "grow": ("buffers", "grow"),
    }
    if people.responses:
        wanted |= {name: ("responses", name) for name in ("plan_responses", "respond")}
    found = {
        key: library_function(f"simcore._kernel.people.{m}", f) for key, (m, f) in wanted.items()
    }
    return found | {
        "personal": generated_function(people.tasks.source(people.out_row), 1),
        "reallocate": raw_allocator("Realloc"),
    }


def people_tables(plan: Plan, people: PeoplePlan) -> dict[str, Any]:
    society, words = people.society, people.words
    blank = np.zeros(layout.FIXED_RECORD_WORDS + len(words))
    for node, word in words.items():
        blank[word] = {"entered": -layout.NEVER, "flag": -np.inf}.get(node.value[0], 0)
    numbers = draw_numbers(plan)
    copied = ("out_row", "rates_row", "census_row", "census_count", "bracket_count", "traits_word")
    return {
        **{key: getattr(people, key) for key in copied},
        "people_count": society.people.size,
        "part_count": len(people.parts),
        "cell_count": plan.rows.cells(plan.system.dims),
        "most_bytes": min(0.9 * memory_limit(), 2**62),
        "record_words": len(blank),
        "blank_record": blank,
        "infector_word": words.get(symbol("relation", INFECTOR), 0),
        "infectees_word": words.get(symbol("relation", INFECTEES), 0),
        "layer_count": len(society.layers),
        "late_count": len(society.late),
        "range_count": len(people.ranges),
        "ranges": list(people.ranges.values()),
        "law_task": [task for task, _ in people.laws],
        "law_draw": [np.ravel(numbers.get(f"law {n}", -1))[0] for n in range(len(people.laws))],
        **_placing(plan, people),
        **_happenings(plan, people),
    }


def quota_sizes(plan: Plan, people: PeoplePlan) -> list[int]:
    over = people.society.counted_over
    return [plan.rows.cells(over.get(part, frozenset())) for part in people.parts]


def _placing(plan: Plan, people: PeoplePlan) -> dict[str, Any]:
    system, society, sizes = plan.system, people.society, quota_sizes(plan, people)
    with located("people"):
        found = find_chosen(society.people, society.chosen)
    listed = {people.parts.index(system.compartments[name][0]): own for name, own in found.items()}
    whole, first = system.evaluator.shape(system.dims), starts(sizes)
    shapes = (
        system.evaluator.shape(society.counted_over.get(p, frozenset())) for p in people.parts
    )
    quotas = (
        np.broadcast_to(start + np.arange(math.prod(shape)).reshape(shape), whole)
        for start, shape in zip(first, shapes, strict=False)
    )
    # Those who must come from certain strata go first, while there are some left there.
    placing = sorted(set(range(len(sizes))) - {*listed}, key=lambda part: (-sizes[part], part))
    queues = layout.FIXED_HEAD_WORDS + plan.state_count
    quotas_word = queues + layout.QUEUE_WORDS * len(society.responses)
    return {
        "chosen": joined(
            np.column_stack([own, np.full(len(own), part)]) for part, own in listed.items()
        ),
        "chosen_count": sum(map(len, listed.values())),
        "placing": placing,
        "placing_count": len(placing),
        "quota_of": joined(quotas),
        "quota_count": first[-1],
        "counts_word": layout.FIXED_HEAD_WORDS,
        "queues_word": queues,
        "quotas_word": quotas_word,
        "head_words": quotas_word + 2 * first[-1],
    }


def _happenings(plan: Plan, people: PeoplePlan) -> dict[str, Any]:
    """Passages begin with one into each compartment, for moves that are no transition."""
    society, parts, names = people.society, people.parts, event_names(plan.system)
    # A move that a contact can cause is an infection, whatever causes it.
    met = (society.flows[name] for channel in society.channels for name in channel.factors)
    caught = {(*flow.reactants, *branch.products) for flow in met for branch in flow.branches}
    infected, first = {target for _, target in caught}, {}
    passages = [_Passage(at, infects=part in infected) for at, part in enumerate(parts)]
    for name, flow in society.flows.items():
        first[name] = len(passages)
        for branch in flow.branches:
            (target,), counter = branch.products, plan.slots[flow.counter(branch)].first
            keeps = target in flow.reactants and not flow.dwell
            infects = (*flow.reactants, target) in caught
            passages.append(
                _Passage(parts.index(target), counter, branch.counted_as, keeps, infects)
            )
    causes = [*(p.counted_as for p in passages), *((name,) for name in society.responses)]
    causes.append(() if START in (*society.responses, *plan.system.counts) else (START,))
    followers = [
        [at for at, each in enumerate(society.responses.values()) if {*each.on} & {*cause}]
        for cause in causes
    ]
    waits = [[n for n in people.waits if part in society.flows[n].reactants] for part in parts]
    ordered = [name for each in waits for name in each]
    stamps = (symbol("entered", declared_name(part)) for part in parts)
    return {
        "part_stamp": [people.words.get(stamp, -1) for stamp in stamps],
        "part_opens": [part == plan.system.compartments[declared_name(part)][0] for part in parts],
        "passage_part": [each.part for each in passages],
        "passage_counter": [each.counter for each in passages],
        "passage_keeps": [each.keeps for each in passages],
        "passage_infects": [each.infects for each in passages],
        "passage_name": [names.index(p.counted_as[-1]) if p.counted_as else -1 for p in passages],
        "counter_stride": len(plan.counters),
        "follower_start": starts(map(len, followers)),
        "follower": joined(followers),
        "start_followers": len(causes) - 1,
        "wait_start": starts(map(len, waits)),
        "wait_law": [people.waits[name][0] for name in ordered],
        "wait_task": [people.waits[name][1] for name in ordered],
        "wait_passage": [(first[name], len(society.flows[name].branches)) for name in ordered],
        **_ways(people, first),
        **_responses(plan, people, len(passages)),
    }


def _ways(people: PeoplePlan, passages: dict[str, int]) -> dict[str, Any]:
    society, parts = people.society, people.parts
    ways, tasks, outcomes = [way for own in people.ways for way in own or ()], [], []
    for acting in people.link_tasks:
        within_reach = _leading_to(people, set(acting))
        for part in parts:
            absent = layout.NOT_NOW if part in within_reach else layout.NOT_EVER
            task, flows = acting.get(part, (absent, []))
            tasks.append(task)
            outcomes.append([passages[flow] for flow in flows])
    return {
        "part_exposed": [any(part in acting for acting in people.link_tasks) for part in parts],
        "way_start": starts(len(own or ()) for own in people.ways),
        "bound_task": people.bound_tasks,
        "bound_varies": [any("window" in w.bound.uses for w in own or ()) for own in people.ways],
        "way_task": [way.task for way in ways],
        "way_passage": [passages.get(way.flow, -1) for way in ways],
        "way_link": [way.link for way in ways],
        "link_layer": [[*society.layers].index(channel.layer) for channel in society.channels],
        "link_task": tasks,
        "outcome_start": starts(map(len, outcomes)),
        "outcome": joined(outcomes),
    }


def _leading_to(people: PeoplePlan, parts: set[str]) -> set[str]:
    """Counts that are set from outside need no thought here, since all then starts afresh."""
    flows, responses = people.society.flows.values(), people.society.responses.values()
    steps = [
        (a, b) for f in flows for a in f.reactants for each in f.branches for b in each.products
    ]
    steps += [(a, each.target) for each in responses for a in each.sources if each.target]
    while new := {a for a, b in steps if b in parts} - parts:
        parts = parts | new
    return parts


def _responses(plan: Plan, people: PeoplePlan, first_cause: int) -> dict[str, Any]:
    society, words, names = people.society, people.words, event_names(plan.system)
    # A contact's factor is bounded whatever their state is, so only these need a fresh start.
    own = [*society.hazards.values(), *(n for c in society.channels for n in c.sources.values())]
    in_rates = {node.value[1] for node in symbols(own) if node.value[0] in ("flag", "since")}
    rows, passages, whom = np.zeros((len(society.responses), layout.RESPONSE_WORDS), int), [], []
    for at, (name, each) in enumerate(society.responses.items()):
        tasks, in_force = people.responses[name], society.in_force.get(name)
        for column, value in {
            layout.CHANCE: tasks["chance"],
            layout.DELAY: tasks["delay"],
            layout.DURATION: tasks["duration"],
            layout.LIMITS: tasks["limits"],
            layout.COUNTER: plan.slots[society.counters[name]].first,
            layout.FLAG: words.get(symbol("flag", name), -1),
            layout.STAMP: words.get(symbol("entered", name), -1),
            layout.IN_FORCE: plan.slots[in_force].first if in_force else -1,
            layout.NAME: names.index(name),
            layout.FOLLOWERS: first_cause + at,
            layout.HAS_CAPACITY: each.capacity is not None,
            layout.DISTURBS: name in in_rates,
            layout.NEEDS_RECORD: any(n in words for n in symbols(each.expressions, "trait")),
        }.items():
            rows[at, column] = value
        moved = people.parts.index(each.target) if each.target else layout.STAYS
        passages += [moved if p in each.sources else layout.NOT_ELIGIBLE for p in people.parts]
        whom.append([_RELATIONS.get(n) or [*society.layers].index(n) for n in each.who])
    return {
        "responses": rows,
        "response_passage": passages,
        "whom_start": starts(map(len, whom)),
        "whom": joined(whom),
    }
