"""What keeps a model's likelihood from having a gradient that its expressions can give."""

from collections.abc import Iterator

from simcore._declaration.system import System
from simcore._engine.sensitivity.equations import Equations
from simcore._errors import listing
from simcore._expressions.derivatives import COMPARISONS, STAIRCASES
from simcore._expressions.tree import Node, declared_name, number, symbols, walk

_IN_TIME = {"time", "compartment", "level"}


def why_no_gradient(system: System) -> str | None:
    """The first obstacle to a gradient of the ODE in the parameters with priors, if any."""
    roots = [node for each in system.observations.values() for node in each.expressions]
    return next(_obstacles(Equations(system, system.priors, roots)), None)


def _obstacles(equations: Equations) -> Iterator[str]:
    system = equations.system
    if system.begins_at_random:
        yield "the initial counts are random"
    for flow in system.flows.values():
        if flow.limit or flow.supply or flow.attempts or flow.overflow_of:
            yield f"transitions.{flow.transition} has a {'supply' if flow.supply else 'limit'}"
    for name in system.transfers:
        yield f"transfers.{name} moves whole numbers"
    yield from _of_timetable(equations)
    defined = [n for target in equations.active for n in equations.definitions.get(target, ())]
    for node in walk([*equations.roots, *defined]):
        if node.op in STAIRCASES and equations.moves(node):
            yield f"an expression of {_names(equations, node)} is rounded"
    changes = [equations.changes[node] for node in equations.active if node in equations.changes]
    for node in _jumps(equations, changes):
        yield f"a rate jumps at a moment that depends on {_names(equations, node)}"


def _of_timetable(equations: Equations) -> Iterator[str]:
    system = equations.system
    for name, knots in system.schedules.items():
        times = knots.at_expressions
        if system.scope.names[name] in equations.needed and equations.moves(*times.values()):
            if knots.periodic or knots.between == "spline":
                kind = "periodic" if knots.periodic else "a spline"
                yield f"parameters.{name} is {kind}, and its times are unknown"
            repeated = any(times.get(k + 1) is node for k, node in times.items())
            if knots.between == "linear" and repeated:
                yield f"the line of parameters.{name} jumps at an unknown time"
    lines = {name for name, knots in system.schedules.items() if knots.between != "step"}
    for name, trigger in system.triggers.items():
        if equations.moves(trigger.condition):
            names = _names(equations, trigger.condition)
            yield f"the condition of events.{name} depends on {names}"
        used = {node.value[1] for node in symbols(trigger.assignments.values(), "parameter")}
        if equations.moves(*trigger.at, trigger.every) and used & lines:
            yield f"events.{name} reads a line or a spline at an unknown time"
    for node in equations.active:
        if "fired" in node.uses:
            yield f"events.{node.value[1]} is counted, and its time is unknown"


def _jumps(equations: Equations, changes: list[Node]) -> Iterator[Node]:
    """The tests that turn during a run at moments that the unknowns move, and matter then."""
    schedules = equations.system.schedules

    def turns(node: Node) -> bool:
        used = (schedules.get(each.value[1]) for each in symbols([node], "parameter"))
        gradual = node.uses & _IN_TIME or any(each and each.between != "step" for each in used)
        return bool(gradual) and equations.moves(node)

    for node in walk(changes):
        if node.op == "mod" and turns(node):
            yield node
        for position, test in enumerate(node.args):
            guard = node.op == "where" and not position and _is_seamless(*node.args)
            if test.op in COMPARISONS and not guard and turns(test):
                yield test
    yield from (node for node in changes if node.op in COMPARISONS and turns(node))


def _is_seamless(test: Node, yes: Node, no: Node) -> bool:
    """Whether both sides of a choice meet where its test turns, or it only guards a division."""
    a, b = test.args
    if {yes, no} <= {a, b} or (number(0) in (a, b) and {yes, no} <= {a, b, -a, -b}):
        return True
    if number(0) not in (a, b):
        return False
    size = b if a is number(0) else a
    zero, other = (
        (yes, no) if test.op == "equal" or (test.op != "not_equal" and a is size) else (no, yes)
    )
    parts = walk([other], stop=lambda node: node.op not in ("multiply", "divide"))
    divisors = [node.args[1] for node in parts if node.op == "divide"]
    counts = all(node.op in ("symbol", "add", "total", "pick") for node in walk([size]))
    if size in divisors:
        return counts and size.uses == {"compartment"}
    return size in parts and zero is number(0)


def _names(equations: Equations, node: Node) -> str:
    used = [each for each in symbols([node]) if equations.moves(each)]
    return listing(dict.fromkeys(declared_name(each.value[1]) for each in used))
