"""What is valid in a model, but is more often a slip than meant."""

import re
import unicodedata
from collections.abc import Iterator, Mapping

import numpy as np

from simcore._dates import to_time
from simcore._declaration.priors import in_order
from simcore._declaration.sections import KEYS, Sections
from simcore._declaration.transitions import ways_of
from simcore._declaration.values import plain
from simcore._description.gates import OVERSHOOTING, overshot_gates
from simcore._errors import InputError, listing
from simcore._expressions.tree import Node, symbols, walk

_TRIAL_DRAWS, _FAR_TAIL = 200, 1e-4


def doubts(model: Sections) -> list[str]:
    """A sentence for each likely slip, with its place and its mend."""
    found = [*_of_counts(model), *_of_transitions(model), *_of_events(model)]
    found += [*_of_transfers(model), *_of_people(model)]
    if model.simulation.get("method") in (None, *OVERSHOOTING):
        found += overshot_gates(model._system)
    return [*found, *_of_parameters(model), *_of_priors(model)]


def _of_counts(model: Sections) -> Iterator[str]:
    for name, count in () if model.people else model.compartments.items():
        added = model._system.scope.names[name].dims - {*getattr(count, "over", model.strata)}
        for stratum in (s for s in model.strata if s in added and len(model.strata[s]) > 1):
            yield (
                f"compartments.{name}: its over leaves out {stratum}, which it needs, so each "
                f"{stratum} gets these counts, and they are not shared out. To say so, declare "
                f'them as a parameter, such as {name}_start, and write {name} = "{name}_start".'
            )


def _of_transitions(model: Sections) -> Iterator[str]:
    system = model._system
    for name, declared in model.transitions.items():
        ways = ways_of(declared, model.compartments)
        needs, sources = ways[0][0], [source for taken, _ in ways for source in taken]
        if declared.hazard is not None and not model.people:
            factors = _factors(system.scope.read(declared.hazard))
            for source in (each for each in sources if system.scope.names[each] in factors):
                yield (
                    f"transitions.{name}: a hazard is for each individual in {source}, so this "
                    f"one counts {source} twice. If it is the total, write rate instead of hazard."
                )
        elif declared.rate is not None and not declared.reversible:
            used = {n.value[1] for n in symbols([system.scope.read(declared.rate)], "compartment")}
            if absent := [
                source for source in sources if used.isdisjoint(system.compartments[source])
            ]:
                mend = "write hazard instead of rate"
                if [*needs.values()] != [1]:
                    mend = "multiply it by their numbers"
                guards = (f"({n} > 0)" if needs[n] == 1 else f"({n} >= {needs[n]})" for n in absent)
                yield (
                    f"transitions.{name}: a rate is the total, and this one does not depend on "
                    f"{listing(absent)}. If it is for each individual, {mend}. If it is the "
                    f"total, multiply it by {' * '.join(guards)}, so that it stops when none "
                    "is left."
                )


def _factors(node: Node) -> set[Node]:
    """The terms that are multiplied together above the line of an expression."""
    above = {node}
    for part in reversed(walk([node])):
        if part in above and part.op == "multiply":
            above.update(part.args)
        elif part in above and part.op == "divide":
            above.add(part.args[0])
    return above


def _of_events(model: Sections) -> Iterator[str]:
    t0 = to_time(model.simulation.get("t0", 0), model.start)
    for name, declared in model.events.items():
        trigger = model._system.triggers[name]
        early = [node.op == "number" and node.value < t0 for node in trigger.at]
        if early and all(early) and trigger.every is None:
            yield f"events.{name}: it never happens, since its time is before the runs begin."
        for target, value in (declared.set or {}).items():
            if target in model.compartments and re.fullmatch(r"\s*\+\s*\w+\s*", str(value)):
                yield (
                    f"events.{name}: this replaces the count of {target}. To add to it, write "
                    f'{target} = "{target} {str(value).strip()}".'
                )


def _of_transfers(model: Sections) -> Iterator[str]:
    t0 = to_time(model.simulation.get("t0", 0), model.start)
    until = to_time(model.simulation.get("until") or 1e300, model.start)
    for name, transfer in model.transfers.items():
        times = transfer.rows.time
        if not ((times >= t0) & (times <= until)).any():
            yield f"transfers.{name}: it moves nobody, since no row's time is within the runs."
        elif early := times.searchsorted(t0):
            yield (
                f"transfers.{name}: rows before the runs begin are passed over: {early:,} in all, "
                f"from {transfer.rows.place(0)}."
            )


def _of_people(model: Sections) -> Iterator[str]:
    if (society := model._system.people) is None:
        return
    responses = society.responses.values()
    layers = {channel.layer for channel in society.channels} | {n for r in responses for n in r.who}
    layers |= {layer for layer, _ in society.sums.values()}
    for name in sorted(society.layers.keys() - layers):
        yield f"contacts.{name}: nothing uses it. Add a term such as mix({name}, I) to a hazard."
    used = {node.value[1] for node in symbols(society.running)} | {
        n for r in responses for n in r.on
    }
    for name, response in society.responses.items():
        if response.duration and not response.target and name not in used:
            yield (
                f"responses.{name}: it changes nothing, since no expression uses it. To keep "
                f"people from infecting, write mix(layer, I * (1 - {name}))."
            )


def _of_parameters(model: Sections) -> Iterator[str]:
    declared = {key: plain(getattr(model, key)) for key in KEYS if getattr(model, key)}
    for section in ("name", "description", "strata", "scenarios", "transfers", "people"):
        declared.pop(section, None)
    declared["contacts"] = [plain(each) for each in model.contacts.values() if each.edges is None]
    text = unicodedata.normalize("NFC", " ".join(_texts(declared)))
    used = {*re.findall(r"[^\W\d]\w*", text)}
    if unused := [name for name in model.parameters if name not in used]:
        yield f"parameters: nothing uses {listing(unused)}, so setting that changes nothing."


def _of_priors(model: Sections) -> Iterator[str]:
    """Try each prior with draws of the parameters that it uses, some from their far tails."""
    priors, random = model._system.priors, np.random.default_rng(0)
    drawn: dict[str, np.ndarray] = {}
    if not any(name in priors for prior in priors.values() for name in prior.call.parents):
        return
    for name in in_order(priors):
        shares = random.beta(0.5, 0.5, (_TRIAL_DRAWS, model._system.values[name].size))
        try:
            prior = priors[name].given(drawn, strict=True)
            drawn[name] = prior.ppf(shares.clip(_FAR_TAIL, 1 - _FAR_TAIL))
        except InputError as error:
            yield f"parameters.{name}: prior: with some draws from the priors, {error}"
            return


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)
