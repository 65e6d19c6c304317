"""Other simulators and plain baselines. Each returns a function that does the timed work.

That function gives the final count of the compared species in each run.
"""

import os
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from workloads import Network

Work = Callable[[], np.ndarray]


def rebop(network: Network, runs: int) -> Work:
    from rebop import Gillespie

    system = Gillespie()
    for taken, given, constant in network.reactions:
        system.add_reaction(constant, taken, given)

    def one(seed: int) -> int:
        results = system.run(network.initial, tmax=network.until, nb_steps=network.until, rng=seed)
        return results[network.compared].values[-1]

    return lambda: np.array([one(seed) for seed in range(runs)])


def gillespy2(network: Network, runs: int) -> Work:
    """Builds GillesPy2's C++ solver, which needs a compiler."""
    import gillespy2 as peer

    # Its build finds SCons only if told where this environment is.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = peer.Model(name="benchmark")
    for name, count in network.initial.items():
        model.add_species(peer.Species(name=name, initial_value=count))
    for j, (taken, given, constant) in enumerate(network.reactions):
        model.add_parameter(peer.Parameter(name=f"k{j}", expression=constant))
        sides = {"reactants": dict(Counter(taken)), "products": dict(Counter(given))}
        model.add_reaction(peer.Reaction(name=f"r{j}", rate=f"k{j}", **sides))
    model.timespan(np.arange(network.until + 1.0))
    solver = peer.SSACSolver(model=model)

    def work() -> np.ndarray:
        results = model.run(solver=solver, number_of_trajectories=runs, seed=1)
        return np.array([run[network.compared][-1] for run in results])

    return work


@numba.njit
def _direct_sir(runs: int) -> np.ndarray:
    np.random.seed(1)
    states = np.empty((runs, 181, 3), np.int64)
    for run in range(runs):
        s, i, r, time, day = 990, 10, 0, 0.0, 0
        while day <= 180:
            infection = 0.16 * i / 1000 * s
            total = infection + 0.077 * i
            time = time + np.random.exponential(1 / total) if total > 0 else np.inf
            while day <= 180 and day < time:
                states[run, day] = s, i, r
                day += 1
            if np.random.random() * total < infection:
                s, i = s - 1, i + 1
            else:
                i, r = i - 1, r + 1
    return states


def numba_loop(runs: int) -> Work:
    """sir-small by the direct method, as one would write it in Numba."""
    _direct_sir(1)
    return lambda: _direct_sir(runs)[:, -1, 2]


def numpy_steps(runs: int, size: int, days: int, per_day: int) -> Work:
    """The SEIR in binomial steps, on arrays of all runs."""

    def work() -> np.ndarray:
        draw, step = np.random.default_rng(1).binomial, 1 / per_day
        s, e, i, r = (np.full(runs, count) for count in (size - 50, 0, 50, 0))
        states = np.empty((days + 1, 4, runs), np.int64)
        states[0] = s, e, i, r
        for day in range(1, days + 1):
            for _ in range(per_day):
                infections = draw(s, -np.expm1(-0.6 * step / size * i))
                onsets, recoveries = draw(e, -np.expm1(-step / 5.2)), draw(i, -np.expm1(-step / 3))
                s, e = s - infections, e + infections - onsets
                i, r = i + onsets - recoveries, r + recoveries
            states[day] = s, e, i, r
        return states[-1, 3]

    return work
