"""The leading eigenvalue of the next-generation matrix, and the growth rate that makes it 1."""

import warnings
from collections.abc import Callable

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import listing
from simcore.analysis._reproduction.generation_matrix import Matrices, compressed, dense

# Past this many infected states, matrices are sparse and points go one at a time.
MOST_DENSE_STATES = 400
_FOR_EVER = 1e13
_MOST_RESTARTS = 3000


def spectral_radius(matrices: Matrices) -> np.ndarray:
    radius, stays = _radius(matrices, np.zeros(matrices.points))
    if np.isinf(radius).any():
        model = matrices.model
        endless = ~((stays >= 0) & (stays < _FOR_EVER))
        names = model.system.declared(
            {n for n, own in model.states.items() if endless[:, own].any()}
        )
        raise InputError(
            f"the infection never ends for some of those in {listing(names)}, so the reproduction "
            "number is not finite. Give them a way out, or mark every transition that multiplies "
            "them with infection = true."
        )
    return radius


def leading_rate(matrices: Matrices) -> np.ndarray:
    size, still = matrices.model.size, np.zeros(matrices.points)
    if size <= MOST_DENSE_STATES and not (matrices.races or matrices.lagging):
        infections = matrices.infections(np.eye(size)[None]).swapaxes(1, 2)
        jacobian = infections + dense(matrices.transfers(still)[0], matrices.points, size)
        rate, step = np.linalg.eigvals(jacobian).real.max(axis=1), matrices.model.step
        return np.log1p(np.maximum(rate * step, -1)) / step if step else rate
    from scipy.optimize.elementwise import bracket_root, find_root

    def excess(rates: np.ndarray, points: np.ndarray) -> np.ndarray:
        # The search may ask about both ends of a point's bracket at once.
        found, waiting = np.empty(rates.size), np.arange(rates.size)
        while waiting.size:
            now = waiting[np.unique(points.ravel()[waiting], return_index=True)[1]]
            growth = still.copy()
            growth[points.ravel()[now]] = rates.ravel()[now]
            found[now] = 1 - 2 / (1 + _radius(matrices, growth)[0][points.ravel()[now]])
            waiting = np.setdiff1d(waiting, now)
        return found.reshape(rates.shape)

    points = (np.arange(matrices.points),)
    ends = bracket_root(excess, still - 0.01, still + 0.1, args=points, factor=4, maxiter=20)
    root = find_root(excess, ends.bracket, args=points, tolerances={"xatol": 1e-14, "xrtol": 1e-11})
    heavy = sum(np.any(race.tail == 0, axis=-1) for race in matrices.races.values()) > 0
    if np.any(lacking := heavy & (np.abs(root.f_x) > 1e-4)):
        warnings.warn(
            "a log-normal dwell, or a Weibull one of shape below 1, has so long a tail that the "
            "decline is not exponential. The growth rate is given as NaN there.",
            SimcoreWarning,
            stacklevel=4,
        )
    # With bounded waits and no transmission, the infection is gone in a finite time.
    return np.where(lacking, np.nan, np.where(ends.success, root.x, -np.inf))


def _radius(matrices: Matrices, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the radius with the future discounted at `growth`, and how long infections last."""
    size, new = matrices.model.size, matrices.model.new
    parts, diverges = matrices.transfers(growth)
    for part in parts:
        diverges |= ~np.isfinite(part.values).all(axis=1)
    radius = np.full(matrices.points, np.inf)
    if size <= MOST_DENSE_STATES:
        exits = -dense(parts, matrices.points, size)
        exits[diverges] = np.eye(size)
        # The nudge turns a singular matrix into a very long stay.
        occupancy = np.linalg.inv(exits + np.eye(size) * _nudge(exits))
        stays = occupancy.sum(axis=1)
        finite = ~diverges & ((stays > 0) & (stays < _FOR_EVER)).all(axis=1)
        occupancy[~finite] = 0
        offspring = matrices.infections(occupancy[:, :, new].swapaxes(1, 2))[:, :, new]
        leading = np.abs(offspring[:, 0] if len(new) == 1 else np.linalg.eigvals(offspring))
        return np.where(finite, leading.max(axis=1, initial=0), radius), stays
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    if diverges[0]:
        return radius, np.full((1, size), np.inf)
    matrix = -compressed(parts, size)
    factors = splu((matrix + identity(size) * _nudge(matrix.diagonal()[None, None]).item()).tocsc())
    stays = factors.solve(np.ones(size), trans="T")[None]

    def next_generation(cases: np.ndarray) -> np.ndarray:
        entering = np.zeros(size)
        entering[new] = cases
        return matrices.infections(factors.solve(entering)[None, None])[0, 0, new]

    if ((stays > 0) & (stays < _FOR_EVER)).all():
        radius[0] = _perron_root(next_generation, len(new))
    return radius, stays


def _nudge(exits: np.ndarray) -> np.ndarray:
    return 1e-16 * np.minimum(np.abs(exits).max(axis=(1, 2), keepdims=True), 100) + 1e-30


def _perron_root(apply: Callable[[np.ndarray], np.ndarray], size: int) -> float:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    if size <= MOST_DENSE_STATES:
        columns = np.array([apply(unit) for unit in np.eye(size)]).reshape(size, size)
        return np.abs(np.linalg.eigvals(columns)).max(initial=0)
    sums = apply(np.ones(size))
    if np.ptp(sums) <= 1e-12 * sums.max():  # it lies between the least and greatest row sum
        return sums.max()
    operator = LinearOperator((size, size), apply, dtype=float)
    try:
        options = {"ncv": 40, "tol": 1e-12, "maxiter": _MOST_RESTARTS}
        return eigs(operator, 1, which="LR", v0=sums + sums.mean(), **options)[0][0].real
    except ArpackError:
        raise InputError(
            "the leading eigenvalue of the next-generation matrix did not converge, as too many "
            f"strata are nearly alike. It lies between {sums.min():.6g} and {sums.max():.6g}."
        ) from None
