"""Every fast path against a closed form, at large counts and 1,000,000 runs.

Exits with 1 if a distribution is off by more than chance allows.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from measure import print_table
from scipy import stats

from simcore import Model, Transition, simulate

RUNS = 1_000_000
LEVEL = 1e-4


def losses(size: int, hazard: str = "1", **sections: Any) -> Model:
    exits = {"loss": Transition("X", "Y", hazard=hazard), "other": Transition("X", hazard=hazard)}
    return Model({"X": size, "Y": 0}, exits, **sections)


def lost(size: int, exposure: float) -> Any:
    return stats.binom(size, -np.expm1(-2 * exposure) / 2)


def arrivals(rate: float) -> Model:
    return Model({"Y": 0}, {"arrival": Transition(None, "Y", rate=rate)})


YULE = Model({"Y": 1000}, {"birth": Transition("Y", "2 Y", hazard=1)})
SEASON = "0.02 * (1 + cos(5 * t))"
STEPS = {"method": "binomial", "dt": 0.1}
ONE = {"strata": {"patch": 1}}

# Y at time 1 has the last item's distribution.
CASES = [
    ("Batches: competing exits from 100,000", losses(100_000, "0.01"), {}, lost(100_000, 0.01)),
    ("Batches: growth from 1,000", YULE, {}, stats.nbinom(1000, np.exp(-1), loc=1000)),
    ("Batches: thinning", losses(100_000, SEASON), {}, lost(100_000, 0.02 + 0.004 * np.sin(5))),
    ("Sweep", losses(100_000, "0.002 * (total(X) > 0)", **ONE), {}, lost(100_000, 0.002)),
    ("Queue", losses(100_000, "0.001", **ONE), {}, lost(100_000, 0.001)),
    ("Binomial steps: inversion", losses(100), STEPS, lost(100, 1)),
    ("Binomial steps: both samplers", losses(1000), STEPS, lost(1000, 1)),
    ("Binomial steps: 1,000,000,000", losses(10**9), STEPS, lost(10**9, 1)),
    ("Poisson arrivals: 45 a step", arrivals(450), STEPS, stats.poisson(450)),
    ("Poisson leaps: 1,000,000", arrivals(1e6), {"method": "tau"}, stats.poisson(1e6)),
    ("Lockstep: competing exits from 100", losses(100), {}, lost(100, 1)),
]
faults: list[str] = []


def rows() -> Iterator[list[str]]:
    for seed, (name, model, settings, truth) in enumerate(CASES):
        results = simulate(model, until=1, runs=RUNS, seed=seed, record=["Y"], **settings)
        sample = results.Y.values[:, -1].ravel()
        mean, variance, kurtosis = truth.stats("mvk")
        mean_gap = (sample.mean() - mean) / np.sqrt(variance / RUNS)
        variance_gap = (sample.var() / variance - 1) / np.sqrt((kurtosis + 2) / RUNS)
        edges = np.unique(truth.ppf(stats.norm.cdf(np.linspace(-4, 4, 81))))
        seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
        p = stats.chisquare(seen, RUNS * np.diff([0, *truth.cdf(edges), 1])).pvalue
        if p < LEVEL or 2 * stats.norm.sf(max(abs(mean_gap), abs(variance_gap))) < LEVEL:
            faults.append(name)
        yield [name, f"{mean_gap:+.1f}", f"{variance_gap:+.1f}", f"{p:.2f}"]


def main() -> None:
    print_table(["Path", "Mean, in s.e.", "Variance, in s.e.", "Chi-square p"], rows())
    sys.exit(f"Wrong distribution: {'; '.join(faults)}" if faults else None)


if __name__ == "__main__":
    main()
