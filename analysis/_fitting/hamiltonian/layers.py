"""Measuring a posterior's shape at a point, to make the layers of its `Coordinates`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from simcore.analysis._fitting.hamiltonian.coordinates import (
    DIFFERENCE,
    Coordinates,
    Density,
    Layer,
    Members,
)
from simcore.analysis._fitting.hamiltonian.priors import Priors
from simcore.analysis._fitting.space import Space

Names = tuple[str, ...]


@np.errstate(all="ignore")
def coordinates_around(priors: Priors, density: Density, point: np.ndarray) -> Coordinates:
    """It takes one gradient for each unknown."""
    found, space, done = Coordinates(priors, ()), priors.space, set[str]()
    for names, centres in _levels(priors, point):
        done.update(names)
        columns, members = _columns(space, names), _children(space, names) if centres else ()
        above = np.flatnonzero(space.mask(_ancestors(space, (*names, *members)) - done))
        position, mapped = found.position(point), found.density(density)
        gradient = mapped(position)[1][columns]
        bends = np.array([_bend(mapped, position, gradient, columns, each) for each in columns])
        layer = Layer(names, columns, above, (bends + bends.T) / 2, gradient)
        if members and above.size:
            layer = replace(layer, members=_members(priors, found.layers, layer, members, point))
        (centre,), (precision,) = layer.spreads(priors, point[None])
        units = np.outer(precision, precision) ** 0.5
        rest = np.nan_to_num((layer.curvature - np.diag(precision)) / units, posinf=0, neginf=0)
        # Far from the top there are saddles, whose curvature still says how far to step.
        values, axes = np.linalg.eigh(rest)
        curvature = (axes * abs(values)) @ axes.T * units
        pull = gradient + curvature @ point[columns] + precision * (point[columns] - centre)
        found = Coordinates(priors, (*found.layers, replace(layer, curvature=curvature, pull=pull)))
    return found


def _members(
    priors: Priors, lower: tuple[Layer, ...], layer: Layer, names: Names, point: np.ndarray
) -> Members:
    """`layer` holds the whole curvature as it was measured."""
    means, precisions = np.zeros((2, len(point)))
    for each in lower:
        mean, inverse = each.normal(*(row[0] for row in each.spreads(priors, point[None])))
        means[each.columns], precisions[each.columns] = mean, 1 / (inverse**2).sum(axis=0)
    own, ((centre,), (precision,)) = (
        _columns(priors.space, names),
        priors.spreads(names, point[None]),
    )
    curvature = np.maximum(precisions[own] - precision, 0)
    pull = (curvature + precision) * means[own] - precision * centre
    slopes = _responses(priors, names, layer.columns, point)[0].T
    expected = (precision * curvature / (precision + curvature)) @ slopes**2
    measured = layer.curvature.diagonal() - priors.spreads(layer.names, point[None])[1][0]
    share = np.nan_to_num(measured / expected).clip(0, 1)
    return Members(names, point, slopes, curvature, pull, share)


def _responses(
    priors: Priors, names: Names, columns: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (columns, elements) slopes of these priors' centres, and of their spreads."""
    points = np.vstack([point, point + DIFFERENCE * np.eye(len(point))[columns]])
    centres, precisions = priors.spreads(names, points)
    shifts, growths = ((each[1:] - each[0]) / DIFFERENCE for each in (centres, precisions**-0.5))
    return shifts, growths


def _levels(priors: Priors, point: np.ndarray) -> list[tuple[Names, bool]]:
    """First the parameters that no prior uses, then those that only their priors use, and so on.

    Of those that priors use, centres come before spreads, and are marked.
    """
    space, places = priors.space, dict.fromkeys(priors.space.columns, 0)
    for name in reversed(space.by_parameter):
        if children := _children(space, (name,)):
            shifts, growths = _responses(priors, children, _columns(space, (name,)), point)
            places[name] = max(places[child] for child in children) + 1
            # Odd places are for centres.
            places[name] += places[name] % 2 != (abs(shifts).sum() > abs(growths).sum())
    return [
        (tuple(name for name in places if places[name] == place), place % 2 == 1)
        for place in sorted(set(places.values()))
    ]


def _columns(space: Space, names: Names) -> np.ndarray:
    return np.concatenate([np.arange(space.size)[space.columns[name]] for name in names])


def _children(space: Space, names: Names) -> Names:
    return tuple(name for name in space.columns if set(names) & set(space.parents[name]))


def _ancestors(space: Space, names: tuple[str, ...]) -> set[str]:
    """Those whose free values bear on these priors: parents, and whatever bounds them."""
    found = {parent for name in names for parent in space.parents[name]}
    for name in reversed(space.by_parameter):
        if name in found:
            found.update(space.by_parameter[name].call.bounded_by)
    return found


def _bend(
    density: Density, at: np.ndarray, gradient: np.ndarray, columns: np.ndarray, column: int
) -> np.ndarray:
    """A row of minus the Hessian. It looks the other way if there is a wall."""
    for step in (DIFFERENCE, -DIFFERENCE):
        height, moved = density(at + step * (np.arange(len(at)) == column))
        if np.isfinite(height):
            return (gradient - moved[columns]) / step
    return np.zeros(len(columns))
