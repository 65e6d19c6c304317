"""How often the 90% intervals of a fit hold the truth, over simulated outbreaks."""

import argparse
import sys
import time
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from simcore import Model, Parameter, SimcoreWarning, Transition, simulate
from simcore.analysis import fit

LEVEL = 0.9
# A count of hits with a two-sided chance below this is not consistent with the level.
SIGNIFICANCE = 0.01
BOUNDS = {"beta": (0.3, 0.8), "rho": (0.1, 0.9)}
# The declared values are the same for every outbreak, so they tell the fit nothing.
MODEL = Model(
    name="outbreak",
    simulation={"until": 48, "every": 4, "method": "binomial", "dt": 1},
    parameters={
        name: Parameter((low + high) / 2, prior=f"uniform({low}, {high})")
        for name, (low, high) in BOUNDS.items()
    },
    compartments={"S": 1980, "I": 20, "R": 0},
    transitions={
        "infection": Transition("S", "I", hazard="beta * I / 2000"),
        "recovery": Transition("I", "R", hazard="0.2"),
    },
    observations={"cases": "negbin(mean=rho * infection + 0.1, size=10)"},
)
# Noisy transmission, seen late but sharply. Its filters need many particles, and so get a guide.
SHARP = MODEL.replace(
    simulation={**MODEL.simulation, "until": 36, "every": 3},
    compartments={"S": 999_900, "I": 100, "B": 0},
    transitions={
        "infection": Transition("S", "I", hazard="(beta + 0.3) * I / 1e6", noise=0.2),
        "to_bed": Transition("I", "B", hazard="0.4"),
        "recovery": Transition("B", None, hazard="0.3"),
    },
    observations={"cases": "poisson(rho * B + 0.1)"},
)


def one_outbreak(model, algorithm, seed, number):
    """Draw the truth from the priors, simulate its reports, and fit them with default settings."""
    began, generator = time.process_time(), np.random.default_rng([seed, number])
    truth = {name: generator.uniform(*bounds) for name, bounds in BOUNDS.items()}
    simulating, fitting = generator.integers(2**48, size=2)
    cases = simulate(model, parameters=truth, seed=simulating)["cases"].isel(run=0).to_pandas()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimcoreWarning)
        found = fit(model, cases.iloc[1:], algorithm=algorithm, level=LEVEL, seed=fitting, jobs=1)
    rows = found.estimates
    hits = [rows.lower[name] <= value <= rows.upper[name] for name, value in truth.items()]
    widths = (rows.upper - rows.lower).to_numpy()
    guided = "guided_particles" in found.diagnostics
    return found.algorithm, hits, widths, found.converged, guided, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=300)
    parser.add_argument("--sharp", action="store_true", help="reports for which filters are guided")
    parser.add_argument("--algorithm", help="by default, the one that fit chooses")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    model, count = SHARP if options.sharp else MODEL, options.outbreaks
    work = partial(one_outbreak, model, options.algorithm, options.seed)
    results, parallel = [], Parallel(options.jobs, return_as="generator")
    for result in parallel(delayed(work)(number) for number in range(count)):
        results.append(result)
        if len(results) % 50 == 0:
            so_far = np.sum([hits for _, hits, *_ in results], axis=0)
            print(f"{len(results)} outbreaks: {so_far} covered", file=sys.stderr, flush=True)
    algorithms, hits, widths, converged, guided, seconds = map(np.array, zip(*results, strict=True))
    print(
        f"{algorithms[0]}: {count} outbreaks, {converged.sum()} converged, {guided.sum()} guided, "
        f"{seconds.sum():.0f} s of CPU. Every fit counts, converged or not."
    )
    chances = []
    for name, covered, width in zip(BOUNDS, hits.sum(axis=0), widths.mean(axis=0), strict=True):
        chances.append(stats.binomtest(covered, count, LEVEL).pvalue)
        print(
            f"{name}: {covered} of {count} intervals hold the truth "
            f"(p = {chances[-1]:.2f} against {LEVEL:.0%}); mean width {width:.3f}"
        )
    sys.exit(int(min(chances) < SIGNIFICANCE))


if __name__ == "__main__":
    main()
