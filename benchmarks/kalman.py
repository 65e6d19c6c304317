"""Blocks and smoothed paths against the exact answers of a linear Gaussian model of six regions.

Exits with 1 if separate regions, large filters or fits are off by more than chance.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from gaussian import Gaussian
from measure import print_table
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp

from simcore import SimcoreWarning
from simcore.analysis import fit, particle_filter, smooth

DAYS, FILTERS, PATHS = 20, 10, 1000
KEEP, COUPLE = 0.6, 0.05
PRIORS = {
    "keep": {"value": 0.2, "prior": "uniform(-1, 1)"},
    "bias": {"over": "region", "value": 3, "prior": "uniform(-9, 9)"},
}
misses: list[str] = []


def likelihoods() -> Iterator[list[object]]:
    """The regions' mean takes over a growing share of a memory of 0.9."""
    for couple in (0, 0.09, 0.3, 0.6, 0.9):
        exact, row = Gaussian(keep=0.9 - couple, couple=couple, sd=2), []
        data = exact.data(5 * DAYS)
        for blocks in (None, "region"):
            options = {"blocks": blocks, "record": "X"}
            found = [particle_filter(exact.model, data, seed=s, **options) for s in range(FILTERS)]
            errors = np.array([each.log_likelihood for each in found]) - exact.log_likelihood(data)
            mean, spread = logsumexp(errors) - np.log(FILTERS), errors.std(ddof=1)
            row.append(f"{mean:.1f} (s.d. {spread:.1f})")
        if not couple and abs(mean) > 4 * spread / np.sqrt(FILTERS):
            misses.append("the likelihood of separate regions")
        yield [f"{couple / 0.9:.0%}", *row]


def paths() -> Iterator[list[object]]:
    exact = Gaussian()
    data = exact.data(DAYS)
    mean, covariance = exact.smoothed(data)
    sd = np.sqrt(covariance.diagonal())
    for blocks, particles in (
        ("region", 5),
        ("region", 15),
        ("region", 300),
        (None, 100),
        (None, 3000),
    ):
        result = particle_filter(exact.model, data, blocks=blocks, particles=particles, seed=1)
        found = smooth(result, runs=PATHS, seed=1, record="x", jobs=1)
        values, fewest = found["x"].values[0, :, 1:].reshape(PATHS, -1), found.effective_paths.min()
        worst, warned = abs((values.mean(axis=0) - mean) / sd).max(), found.problems != "[]"
        if not warned and worst > 4 / np.sqrt(fewest):
            misses.append(f"the paths from {particles} particles")
        figures = [f"{fewest:.0f}", f"{worst:.2f}", f"{(values.std(axis=0) / sd).mean():.2f}"]
        yield ["yes" if blocks else "no", particles, *figures, "yes" if warned else "no"]


def exact_fit(data: pd.DataFrame) -> np.ndarray:
    """The lower end, the top and the upper end of the profile of keep, and the biases there."""
    design, values = np.tile(np.eye(6), (len(data), 1)), data.to_numpy().ravel()

    def profile(keep: float) -> tuple[float, np.ndarray]:
        factor = np.linalg.cholesky(Gaussian(keep=keep, couple=COUPLE).reports(len(data))[1])
        whitened = solve_triangular(factor, np.column_stack([design, values]), lower=True)
        biases, (misfit,), *_ = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1], rcond=None)
        return misfit / 2 + np.log(factor.diagonal()).sum(), biases

    top = minimize_scalar(lambda keep: profile(keep)[0], bounds=(-1, 1), options={"xatol": 1e-3})
    low, high = (
        brentq(lambda keep: profile(keep)[0] - top.fun - 1.92, top.x, end, xtol=1e-3)
        for end in (-1, 1)
    )
    return np.array([low, top.x, high, *profile(top.x)[1]])


def fitted(fits: int) -> Iterator[list[object]]:
    """Against exact maximum likelihood on the same data."""
    exact = Gaussian(keep=KEEP, couple=COUPLE)
    model, ours, theirs = exact.model.with_parameters(PRIORS), [], []
    for seed in range(fits):
        data, options = exact.data(2 * DAYS, seed), {"chains": 1, "iterations": 10, "jobs": 1}
        found = fit(model, data, blocks="region", seed=seed, **options)
        ours.append(found.estimates[["lower", "estimate", "upper"]].to_numpy())
        theirs.append(exact_fit(data))
    lower, estimate, upper = np.transpose(ours, (2, 0, 1))
    low, top, high, *biases = np.transpose(theirs)
    gaps = (estimate - np.column_stack([top, *biases])) / ((upper - lower) / 3.92)
    truth = np.array([KEEP, *[0] * 6])
    held = (lower <= truth) & (truth <= upper)
    exactly = f"{((low <= KEEP) & (high >= KEEP)).sum()} of {fits}"
    widths = f"{((upper - lower)[:, 0] / (high - low)).mean():.2f}"
    parts = ("Shared", [0], [widths, exactly]), ("Each region's", [*range(1, 7)], ["", ""])
    for name, own, more in parts:
        # A fit that has converged has a Monte Carlo error below half a standard error.
        if (gap := np.sqrt((gaps[:, own] ** 2).mean())) > 0.5:
            misses.append(f"the estimates ({name})")
        yield [name, f"{gap:.2f}", f"{held[:, own].sum()} of {held[:, own].size}", *more]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=20, help="the data sets to fit")
    fits = parser.parse_args().fits
    warnings.simplefilter("ignore", SimcoreWarning)
    print_table(["Memory that is shared", "Error without blocks", "With blocks"], likelihoods())
    header = ["Blocks", "Particles", "Effective paths", "Worst error of a mean", "Spread", "Warns"]
    print_table(header, paths())
    header = ["Parameters", "Gap to the exact estimate", "Intervals that hold the truth"]
    print_table([*header, "Width over the exact one", "Exact intervals that hold it"], fitted(fits))
    sys.exit(f"Off by more than chance: {'; '.join(misses)}" if misses else None)


if __name__ == "__main__":
    main()
