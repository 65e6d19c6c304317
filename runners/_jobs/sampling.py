"""Each run's parameters, drawn from their priors."""

import hashlib
import math

import numpy as np

from simcore._inputs import located
from simcore._internals import (
    Prior,
    check_fits_memory,
    in_order,
    stream_words,
    system_of,
    whole_parameters,
)
from simcore.runners._store.request import DRAWN, Request

_STREAM = 0x70726F72  # keeps these draws apart from those that drive the runs
_EDGE = 2.0**-53  # the ends of (0, 1) may stand for infinite values


class Sampler:
    """A run's share of a prior depends on the seed, the run and the parameter's name alone.

    So it is the same in every scenario, whichever other parameters are sampled. In a Latin
    hypercube it depends on the number of runs as well.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._shapes = {n: request.layout.variables[DRAWN + n].shape for n in request.sampled}
        rounds = request.sampled and request.settings.whole
        self._whole = whole_parameters(system_of(request.model)) if rounds else ()
        self._latest: tuple[int, dict[str, Prior]] | None = None
        self._hypercube: dict[str, np.ndarray] = {}
        if request.sample == "lhs":
            values = request.settings.runs * sum(map(math.prod, self._shapes.values()))
            check_fits_memory(
                32 * values, "the Latin hypercube", "Sample at random (--sample random)."
            )
            self._hypercube = {name: self._stratified(name) for name in self._shapes}

    def draw(self, scenario: int, runs: range) -> dict[str, np.ndarray]:
        """Arrays of shape (runs, *over) for the parameters that this scenario samples."""
        if self._latest is None or self._latest[0] != scenario:
            self._latest = scenario, self._request.priors(self._request.scenarios[scenario])
        priors, drawn = self._latest[1], dict[str, np.ndarray]()
        for name in in_order(priors):
            shares = np.clip(self._shares(name, runs), _EDGE, 1 - _EDGE)
            with located(f"parameters.{name}: prior"):
                values = priors[name].given(drawn, strict=True).ppf(shares)
            drawn[name] = np.rint(values) if name in self._whole else values
        return {name: drawn[name].reshape(len(runs), *self._shapes[name]) for name in priors}

    def _shares(self, name: str, runs: range) -> np.ndarray:
        if self._hypercube:
            return self._hypercube[name][runs.start : runs.stop]
        seed = (self._request.settings.seed, *_path(name))
        words = stream_words(seed, np.array(runs), math.prod(self._shapes[name]))
        return (words.T >> np.uint64(11)) * 2.0**-53

    def _stratified(self, name: str) -> np.ndarray:
        """A hypercube's columns are independent, so each parameter can have its own."""
        from scipy.stats import qmc

        settings = self._request.settings
        random = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=_path(name)))
        return qmc.LatinHypercube(math.prod(self._shapes[name]), rng=random).random(settings.runs)


def _path(name: str) -> tuple[int, int]:
    return _STREAM, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "big")
