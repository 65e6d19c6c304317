"""The log posterior of an ODE at the points of a `Space`, and its gradient."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np

from simcore import InputError
from simcore.analysis._fitting.hamiltonian.likelihood import Likelihood
from simcore.analysis._fitting.hamiltonian.priors import Priors
from simcore.analysis._fitting.problem import Problem


class Posterior:
    """Calling it gives the log density, as `Space` and `Problem` have it, and the gradient.

    Attributes:
        refusals: How many points so far were ruled out before any run, as by a negative count.
    """

    def __init__(self, problem: Problem, tolerance: float | None = None) -> None:
        self.priors, self.likelihood = Priors(problem.space), Likelihood(problem, tolerance)
        self.refusals = 0

    @np.errstate(all="ignore")
    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        prior, gradient, mapped = self.priors(point)
        values, nowhere = {name: own[0] for name, own in mapped.items()}, np.zeros(len(point))
        if not (math.isfinite(prior) and all(np.isfinite(x).all() for x in values.values())):
            return -math.inf, nowhere
        try:
            height, pulls = self.likelihood(values)
        except InputError:
            self.refusals += 1
            return -math.inf, nowhere
        if not math.isfinite(height):
            return -math.inf, nowhere
        for name, (_, slopes) in mapped.items():
            gradient += (slopes * pulls[name]).reshape(len(point), -1).sum(axis=1)
        # Where a slope overflows, a sampler is still exact with any other in its place.
        return prior + height, np.where(np.isfinite(gradient), gradient, 0)


_made: WeakKeyDictionary[Problem, dict[float | None, Posterior]] = WeakKeyDictionary()


def posterior_of(problem: Problem, tolerance: float | None) -> Posterior:
    """Each process makes it once, for all of its tasks."""
    if tolerance not in (own := _made.setdefault(problem, {})):
        own[tolerance] = Posterior(problem, tolerance)
    return own[tolerance]
