"""Making runs whole again after their counts were revised, as by a Kalman update.

An event adds people who have just arrived. A revision finds people who were there all along.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from simcore._engine.running.population import Population
from simcore._expressions.tree import symbol
from simcore._kernel import layout

if TYPE_CHECKING:
    from simcore._engine.running.block import Block

_GOLDEN = (5**0.5 - 1) / 2
_SPARE_ROOM = 256


def after_revision(block: Block, offsets: np.ndarray) -> None:
    """`offsets` has a uniform number for each member of the ensembles that the block holds."""
    _resume(block)
    if block.population is not None:
        plan = block.simulator.plan
        counts = block.rows[plan.state_row :][: plan.state_count].T * ~block.failed[:, None]
        block.population = _with_clocks(block.population, counts.astype(np.int64), offsets)


def _resume(block: Block) -> None:
    """A run that stopped because nobody was infected goes on, if now somebody is."""
    stops = {name: each for name, each in block.simulator.system.triggers.items() if each.stop}
    if not stops or any(trigger.timed for trigger in stops.values()):
        return
    held, holds = np.zeros((2, block.size), dtype=bool)
    for name, trigger in stops.items():
        was = block.read(symbol("was", name, trigger.condition.dims))
        held |= was.reshape(block.size, -1).any(axis=1)
        holds |= block.evaluate(trigger.condition).reshape(block.size, -1).any(axis=1)
    resumed = (block.rows[layout.STATUS] == layout.ENDED) & held & ~holds
    block.rows[layout.STATUS, resumed] = layout.RUNNING
    for name, trigger in stops.items():
        block.read(symbol("spent", name, trigger.condition.dims))[resumed] = 0


def _with_clocks(old: Population, counts: np.ndarray, offsets: np.ndarray) -> Population:
    """Give each person who is added the clock of someone in that compartment, in any member.

    `counts` is (runs, states). The kernel takes out those who are too many, at random.
    """
    members = len(offsets)
    lists = old.heads[:, layout.HEAD_WORDS :].reshape(*counts.shape, layout.LIST_WORDS)
    sizes = lists[..., layout.LIST_SIZE]
    pooled = sizes.reshape(-1, members, sizes.shape[1]).sum(axis=1).repeat(members, axis=0)
    wanted = np.where(pooled > 0, np.maximum(counts, sizes), 0)
    if (wanted == sizes).all():
        return old
    # Everyone is lined up by state and then by run, so that an ensemble's people lie together.
    (state, run), place = _each_of(sizes.T)
    records = old.people[run, old.lists[run, lists[run, state, layout.LIST_START] + place]]
    firsts = sizes.T.cumsum().reshape(sizes.T.shape).T - sizes
    (run, state), place = _each_of(wanted)
    added, member = place >= sizes[run, state], run % members
    share = (offsets[member] + _GOLDEN * place) % 1
    donor = firsts[run - member, state] + (share * pooled[run, state]).astype(np.int64)
    records = records[np.where(added, donor, firsts[run, state] + place)]
    records[:, layout.LIST_POSITION] = place
    (owner,), rank = _each_of((wanted - sizes).sum(axis=1))
    records[added, layout.IDENTITY] = old.heads[owner, layout.NEXT_ID] + rank
    new = _holding(records, wanted, old.capacities[0])
    new.heads[:, layout.NEXT_ID] = old.heads[:, layout.NEXT_ID] + (wanted - sizes).sum(axis=1)
    return new


def _holding(records: np.ndarray, sizes: np.ndarray, capacity: int) -> Population:
    """A population of these people, who are in order of run and then state."""
    totals = sizes.sum(axis=1)
    new = Population.empty(len(sizes), sizes.shape[1], max(capacity, totals.max() + _SPARE_ROOM), 0)
    (run,), person = _each_of(totals)
    timed = np.flatnonzero(records[:, layout.HEAP_POSITION] >= 0)
    # A sorted list is a heap.
    timed = timed[np.lexsort((records[timed, layout.DUE].view(float), run[timed]))]
    clocks = np.bincount(run[timed], minlength=len(sizes))
    (owner,), position = _each_of(clocks)
    records[timed, layout.HEAP_POSITION] = position
    new.heap[owner, position] = np.column_stack([records[timed, layout.DUE], person[timed]])
    new.people[run, person], new.lists[run, person] = records, person
    lists = np.empty((*sizes.shape, layout.LIST_WORDS), np.int64)
    lists[..., layout.LIST_START] = sizes.cumsum(axis=1) - sizes
    lists[..., layout.LIST_SIZE] = lists[..., layout.LIST_CAPACITY] = sizes
    new.heads[:, layout.HEAD_WORDS :] = lists.reshape(len(sizes), -1)
    new.heads[:, layout.HEAP_SIZE] = clocks
    new.heads[:, layout.PEOPLE_USED] = new.heads[:, layout.LISTS_USED] = totals
    return new


def _each_of(sizes: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """For lists of these sizes laid end to end: each item's list, and its place there."""
    flat = sizes.ravel()
    owners = np.repeat(np.arange(flat.size), flat)
    places = np.arange(len(owners)) - (flat.cumsum() - flat)[owners]
    return np.unravel_index(owners, sizes.shape), places
