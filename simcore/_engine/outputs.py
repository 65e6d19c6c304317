"""What is recorded of each run, and the arrays that hold it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcore._dates import to_dates
from simcore._declaration.observations import Observation
from simcore._declaration.settings import Settings
from simcore._engine.line_lists import Events, events_of
from simcore._engine.observing.recording import Recording
from simcore._engine.observing.windows import Windows, first_opening
from simcore._engine.running.block import Block
from simcore._engine.seeds import Seed
from simcore._engine.simulator import Simulator
from simcore._engine.tables.weights import weight_count
from simcore._errors import InputError, SimcoreWarning, located
from simcore._expressions.parser import parse
from simcore._expressions.tree import TIME, Node, is_count, symbol, symbols, walk
from simcore._model import Model

_WORKING_BYTES = 32 * 2**20
_REPORT = symbol("report")
_UNKEPT = {"dt", "report"}


@dataclass(frozen=True)
class Output:
    """A recorded variable.

    `kind` is "compartment" (a size), "transition" or "event" (a count since the previous
    time), "observation" (a synthetic report, whose `node` is only the first argument of its
    distribution), or "value" (anything else). `text` is what `record` calls it.
    """

    node: Node
    kind: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: type
    observation: Observation | None = None
    text: str = ""


def choose_outputs(
    model: Model, settings: Settings, data: Mapping[str, Mapping[Node, np.ndarray]] | None = None
) -> dict[str, Output]:
    """Check `settings.record`: names, or totals such as "total(I)", which is named total_I.

    `data` has, by output, the values of what observations take from the data at each time.
    """
    system = model._system
    scope, outputs = system.reporting_scope, {}
    observed = {
        each.output: replace(each, data=(data or {}).get(each.output, {}))
        for each in system.observations.values()
    }
    drawn = [name for name, each in observed.items() if not each.why_not_drawn]
    # Placeholders let a misspelt name suggest an observation.
    scope.names |= dict.fromkeys(observed, _REPORT)
    for text in settings.record or (*system.usual_outputs, *drawn):
        if text in observed:
            if cause := observed[text].why_not_drawn:
                raise InputError(f"record: {text!r} cannot be simulated: {cause}.")
            outputs[text] = _observed_output(model, observed[text].assuming())
            continue
        with located("record"):
            node = scope.read(text)
            name = _output_name(text, node)
            if (
                name in ("scenario", "run", "time", "date", "t", *model.strata)
                or node.uses & _UNKEPT
            ):
                raise InputError(f"{text!r} cannot be recorded.")
        net = node.op == "subtract" and node.uses == {"count"}  # of a reversible transition
        counted = net or is_count(node)
        kinds = {"compartment": "compartment", "count": "transition", "fired": "event"}
        kinds["active"] = "value"
        dims = tuple(stratum for stratum in model.strata if stratum in node.dims)
        outputs[name] = Output(
            node,
            kinds[next(iter(node.uses))] if counted else "value",
            dims,
            tuple(len(model.strata[stratum]) for stratum in dims),
            np.int64 if counted and settings.whole else np.float64,
            text=text,
        )
    return outputs


def warn_of_left_out(model: Model, settings: Settings) -> None:
    """Name the observations that are not recorded by default, since they cannot be simulated."""
    observations = () if settings.record else model._system.observations.values()
    causes = {o.shares.name if o.shares else o.output: o.why_not_drawn for o in observations}
    for name, cause in causes.items():
        if cause:
            message = f"the observation {name!r} is left out of the results: {cause}."
            warnings.warn(message, SimcoreWarning, stacklevel=3)


def _observed_output(model: Model, observation: Observation) -> Output:
    dims = tuple(stratum for stratum in model.strata if stratum in observation.dims)
    shape = tuple(len(model.strata[stratum]) for stratum in dims)
    dtype = np.int64 if observation.whole else np.float64
    text = observation.output
    return Output(observation.arguments[0], "observation", dims, shape, dtype, observation, text)


def _output_name(text: str, node: Node) -> str:
    tree = parse(text)
    if tree.kind == "name":
        return tree.value
    if tree.kind == "call" and tree.value == "total" and all(a.kind == "name" for a in tree.args):
        return "_".join(["total", *(arg.value for arg in tree.args)])
    advice = (
        "Record its parts, and work it out from the results."
        if node.uses & {"count", "fired", "report"}  # a derived expression cannot use these
        else "Give it a name under [derived]."
    )
    raise InputError(
        f"{text!r} is neither a name nor a total such as total(I) or total(I, region). {advice}"
    )


def output_bytes(outputs: Mapping[str, Output], runs: int, times: int) -> int:
    return 8 * runs * times * sum(math.prod(output.shape) for output in outputs.values())


def coordinates(model: Model, times: np.ndarray) -> dict[str, Any]:
    """The coordinates of time and strata, as xarray takes them."""
    found: dict[str, Any] = {"time": times, **{k: list(v) for k, v in model.strata.items()}}
    if model.start:
        found["date"] = ("time", to_dates(times, model.start))
    return found


def counts_from(times: np.ndarray, begin: float) -> float:
    """When transitions start to be counted. A long lead-in would be a lump, and is left out."""
    return float(begin if first_opening(times, begin) == begin else times[0])


def record_runs(
    simulator: Simulator,
    outputs: Mapping[str, Output],
    times: np.ndarray,
    numbers: np.ndarray,
    seed: Seed,
    parameters: Mapping[str, np.ndarray] | None = None,
    events: list[Events] | None = None,
) -> dict[str, np.ndarray]:
    """Simulate the runs with these numbers. Each array is (run, time, *dims).

    If the simulator keeps a line list, its pieces are added to `events`.
    """
    arrays = _allocate(outputs, len(numbers), len(times))
    plan = simulator.plan
    derived = [
        plan.lowered(o.node) for o in outputs.values() if plan.lowered(o.node).op != "symbol"
    ]
    observations = [o.observation for o in outputs.values() if o.observation]
    derived += [node for o in observations for node in o.drawn]
    past = np.array([simulator.settings.t0])
    stops = len(Windows(observations, times, past).stops if observations else times)
    rows = plan.kept_end + stops * sum(plan.rows.cells(n.dims) for n in walk(derived))
    mixes = any(node.op == "mix" for node in walk(derived))
    rows += weight_count(plan.system) * (stops if mixes else bool(parameters))
    # Individuals take memory by the head, so their runs go one at a time. People can share it.
    singly = simulator.worlds.differ(parameters or {}) if simulator.worlds else plan.individuals
    size = 1 if singly else max(1, _WORKING_BYTES // (8 * rows * simulator.width))
    size *= simulator.width
    for first in range(0, len(numbers), size):
        part = slice(first, first + size)
        given = {name: values[part] for name, values in (parameters or {}).items()}
        block = Block(simulator, numbers[part], seed, given)
        block.use_once()
        record_block(block, outputs, times, {name: array[part] for name, array in arrays.items()})
        if events is not None:
            events.append(events_of(block))
    return arrays


def record_block(
    block: Block,
    outputs: Mapping[str, Output],
    times: np.ndarray,
    arrays: dict[str, np.ndarray] | None = None,
    earlier: Mapping[str, Observation] | None = None,
) -> dict[str, np.ndarray]:
    """Advance a block through `times`, filling and returning an array for each output.

    `earlier` is as in `Recording`.
    """
    arrays = arrays or _allocate(outputs, block.size, len(times))
    plan, evaluator = block.simulator.plan, block.simulator.system.evaluator
    uncounted = counts_from(times, block.time) == times[0]
    nodes = {name: plan.lowered(o.node) for name, o in outputs.items() if not o.observation}
    observed = {name: o.observation for name, o in outputs.items() if o.observation}
    into = {
        node: arrays[name]
        for name, node in nodes.items()
        if node in plan.slots and node.op == "symbol" and node is not TIME
    }
    computed = {name: node for name, node in nodes.items() if into.get(node) is not arrays[name]}
    for node in symbols(computed.values()):
        if node not in into and node.value[0] not in ("time", "index"):
            into[node] = np.empty((block.size, len(times), *evaluator.shape(node.dims)))
    if observed:
        recording = Recording(block, observed.values(), times, into, earlier)
        for name, observation in observed.items():
            values = recording.sample(observation)
            # Only a block that tolerates failures can give NaN, which no count can hold.
            arrays[name].reshape(values.shape)[...] = np.nan_to_num(values)
    else:
        block.record(times, into)
    for node, array in into.items():
        if uncounted and node.value[0] == "count":
            array[:, 0] = 0

    def lookup(node: Node) -> np.ndarray:
        values = times[None] if node is TIME else into[node]
        return values.reshape(*values.shape[:2], *evaluator.shape(node.dims))

    for name, node in computed.items():
        shape = (block.size, len(times), *evaluator.shape(node.dims))
        arrays[name].reshape(shape)[...] = evaluator(node, lookup)
    return arrays


def _allocate(outputs: Mapping[str, Output], runs: int, times: int) -> dict[str, np.ndarray]:
    return {name: np.empty((runs, times, *o.shape), o.dtype) for name, o in outputs.items()}
