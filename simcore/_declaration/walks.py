"""Random walks, as repeating events that multiply a parameter by a draw."""

from simcore._declaration.distributions import Distribution
from simcore._declaration.events import Trigger
from simcore._declaration.parameters import Parameter
from simcore._declaration.rules import within, without
from simcore._declaration.system import System
from simcore._errors import InputError, located
from simcore._expressions.tree import Node, apply, number, symbol, symbols


def add_walk(system: System, name: str, declared: Parameter) -> None:
    target, every = system.scope.names[name], number(declared.walk_every)

    def read(key: str) -> Node:
        with located(key):
            node = system.scope.read(getattr(declared, key))
            return within(without(node, "draw", because="it is a draw itself"), target.dims)

    label = f"walk of {name}"
    step, sd = symbol("draw", label, target.dims), read("walk")
    moved, span = target * step, every
    if declared.revert is not None:
        _check_not_negative(system, rate := read("revert"))
        system.starts[name] = symbol("start", f"start of {name}", target.dims)
        moved, span = moved * _pull(target, system.starts[name], rate * every), _span(rate, every)
    system.draws[step] = Distribution("lognormal", number(0), sd * apply("sqrt", span))
    system.triggers[label] = Trigger(
        (), every, None, number(1), {target: moved}, stop=False, once=False, at_start=True
    )


def _pull(value: Node, start: Node, decay: Node) -> Node:
    """The factor that leaves exp(-decay) of the logarithm's distance from its start."""
    factor = apply("power", start / value, -apply("expm1", -decay))
    return apply("where", apply("equal", value, 0), 1, factor)


def _span(rate: Node, every: Node) -> Node:
    """The time in which a free walk spreads as far as an Ornstein-Uhlenbeck process in a step."""
    otherwise = apply("where", apply("equal", rate, 0), every, -1)  # which fails the draw
    shortened = -apply("expm1", rate * every * -2) / (rate * 2)
    return apply("where", apply("less", 0, rate), shortened, otherwise)


def _check_not_negative(system: System, rate: Node) -> None:
    if all(node.value[1] in system.values for node in symbols([rate])):
        least = system.evaluator(rate, lambda node: system.values[node.value[1]]).min()
        if not least >= 0:
            raise InputError(f"revert must be at least 0, not {least:g}.")
