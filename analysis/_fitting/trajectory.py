"""Maximising the likelihood of a deterministic model."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.proposal import axes_within
from simcore.analysis._fitting.work import Arrays

MOST_STEPS = 300
# In units of the estimates' uncertainty: far above the solver's error, and far below the curvature.
_DIFFERENCE = 1e-3


def match_trajectory(
    problem: Problem,
    seed: Path,
    start: np.ndarray,
    free: np.ndarray,
    covariance: np.ndarray,
    iterations: int,
) -> Arrays:
    """Climb from `start` by L-BFGS, moving the `free` columns. Return the end and the trace."""
    size = int(free.sum())
    trace: list[np.ndarray] = []
    # Along these axes the hill is about round, whatever the parameters' scales and correlations.
    axes = axes_within(covariance, free)[free]
    offsets = _DIFFERENCE * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])

    def descent(position: np.ndarray) -> tuple[float, np.ndarray]:
        points = start + (position + offsets) @ axes
        found = problem.log_likelihoods(points, 1, seed)
        if not trace or found[0] > trace[-1][-1]:
            trace.append(np.append(points[0], found[0]))
        if not np.isfinite(found[0]):
            # A finite wall makes the line search step back, where infinity would end it.
            return 1e3 + 2 * abs(np.nan_to_num(trace[0][-1], neginf=0)), np.zeros(size)
        above, below = np.split(np.where(np.isfinite(found), found, found[0])[1:], 2)
        return -found[0], (below - above) / (2 * _DIFFERENCE)

    options = {"maxiter": iterations, "ftol": 1e-11, "gtol": 1e-3}
    if size:
        minimize(descent, np.zeros(size), jac=True, method="L-BFGS-B", options=options)
    else:
        descent(np.zeros(0))
    return trace[-1][:-1], np.array(trace)
