"""Simulation-based calibration of each method that gives a posterior (Talts et al. 2018).

Draw the truth from the priors, simulate reports, and fit them. If the posterior is right, the
truth's rank among its draws is uniform. Every fit counts, converged or not.

Draws from the priors would pass that too. So the ranks of the ODE's likelihood are tested as well,
which are uniform only if the fit has used the data.
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from interval_coverage import MODEL as OUTBREAK
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from measure import print_table
from scipy import stats

from simcore import Model, Parameter, SimcoreWarning, simulate, start
from simcore.analysis import fit

DRAWS, BINS = 19, 5
# An exact method fails if any of its parameters' ranks has a chance below this, shared among them.
SIGNIFICANCE = 0.01
TOWNS = OUTBREAK.replace(
    simulation={"until": 48, "every": 4, "method": "ode"},
    strata={"town": 4},
    parameters={
        "mu": Parameter(-0.8, prior="normal(-0.8, 0.2)"),
        "spread": Parameter(0.1, prior="halfnormal(0.2)"),
        "beta": Parameter(0.45, over="town", prior="lognormal(meanlog=mu, sdlog=spread)"),
        "rho": Parameter(0.5, prior="beta(2, 2)"),
    },
)


def truth_of_outbreak(random):
    return {"beta": random.uniform(0.3, 0.8), "rho": random.uniform(0.1, 0.9)}


def truth_of_towns(random):
    """NumPy draws these, so that the priors are checked too."""
    mu, spread = random.normal(-0.8, 0.2), abs(random.normal(0, 0.2))
    beta, rho = random.lognormal(mu, spread, 4), random.beta(2, 2)
    return {"mu": mu, "spread": spread, "beta": beta, "rho": rho}


@dataclass(frozen=True)
class Trial:
    model: Model
    truth: object
    exact: bool
    options: dict = field(default_factory=dict)
    late: int = 0  # rows that the first fit lacks, and an update adds


# A rank needs only a few independent draws, so the slower methods get one short chain.
TRIALS = {
    "pmcmc": Trial(OUTBREAK, truth_of_outbreak, exact=True, late=4),
    "nuts": Trial(TOWNS, truth_of_towns, exact=True, options={"chains": 1, "iterations": 76}),
    "enkf": Trial(
        OUTBREAK, truth_of_outbreak, exact=False, options={"chains": 1, "iterations": 200}
    ),
    "abc": Trial(OUTBREAK, truth_of_outbreak, exact=False),
}


def one_fit(algorithm, seed, number):
    """The ranks of the fit and of any update, by name; whether an update was enough; CPU time."""
    began, trial = time.process_time(), TRIALS[algorithm]
    random = np.random.default_rng([seed, number])
    truth, (simulating, fitting) = trial.truth(random), random.integers(2**48, size=2)
    cases = simulate(trial.model, parameters=truth, seed=simulating)["cases"].isel(run=0)
    data = cases.to_pandas().iloc[1:]
    if isinstance(data, pd.DataFrame):
        data = data.rename(columns="cases[{}]".format)
    options = {"algorithm": algorithm, "seed": fitting, "jobs": 1, **trial.options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimcoreWarning)
        first = data.iloc[: len(data) - trial.late]
        found = fit(trial.model, first, **options)
        ranks = {algorithm: ranks_in(found, trial.model, first, truth)}
        if trial.late:
            found = fit(trial.model, data, update=found, **options)
            ranks["update"] = ranks_in(found, trial.model, data, truth)
    return ranks, "updates" in found.diagnostics, time.process_time() - began


def ranks_in(found, model, data, truth):
    """That of each parameter, or of its first element, and that of the likelihood."""
    draws = found.draws.iloc[np.linspace(0, len(found.draws) - 1, DRAWS).astype(int)]
    first = {f"{n}[0]" if np.ndim(x) else n: np.ravel(x)[0] for n, x in truth.items()}
    ranks = {name: (draws[name] < x).sum() for name, x in first.items()}
    values = {
        name: np.array([x, *draws.filter(regex=rf"^{name}\b").to_numpy().squeeze()])
        for name, x in truth.items()
    }
    own, *others = log_likelihoods(model, data, values)
    return ranks | {"likelihood": np.less(others, own).sum()}


def log_likelihoods(model, data, values):
    """The ODE's. Any function of the parameters and the data would be a fair test."""
    runs, found = start(model, runs=DRAWS + 1, method="ode", parameters=values, seed=0), 0
    for day, cases in zip(data.index, data.to_numpy(), strict=True):
        runs.advance(day)
        terms = stats.nbinom.logpmf(cases, 10, 10 / (10 + runs["rho * infection + 0.1"]))
        found += terms.reshape(len(runs), -1).sum(axis=1)
    return found


def histogram(ranks):
    return np.bincount(ranks * BINS // (DRAWS + 1), minlength=BINS)


def plot(ranks, path):
    columns = max(table.shape[1] for table in ranks.values())
    figure = Figure((2.3 * columns, 1.7 * len(ranks) + 0.4), layout="constrained")
    grid = figure.subplots(len(ranks), columns, squeeze=False)
    for row, (algorithm, table) in zip(grid, ranks.items(), strict=True):
        for ax, name in zip(row, table, strict=False):
            ax.axhspan(*stats.binom(len(table), 1 / BINS).interval(0.99), color="0.88")
            width = (DRAWS + 1) / BINS
            ax.bar(width * (np.arange(BINS) + 0.5) - 0.5, histogram(table[name]), 0.85 * width)
            ax.set_title(f"{algorithm}: {name}", fontsize=10)
            ax.set(xticks=[0, DRAWS])
            ax.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(f"of {len(table)} fits")
        for ax in row[table.shape[1] :]:
            ax.remove()
    label = f"Rank of the truth among {DRAWS} draws. If it is uniform, 99% of bars end in the band."
    figure.supxlabel(label, fontsize=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100, help="for each method")
    parser.add_argument("--algorithms", nargs="+", choices=TRIALS, default=list(TRIALS))
    parser.add_argument("--out", type=Path, default=Path("out/calibration.png"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    ranks, rows, failed = {}, [], False
    for algorithm in options.algorithms:
        tasks = (delayed(one_fit)(algorithm, options.seed, k) for k in range(options.fits))
        found, updated, seconds = zip(*Parallel(options.jobs)(tasks), strict=True)
        print(f"{algorithm}: {sum(seconds):.0f} CPU s, {sum(updated)} updates", file=sys.stderr)
        for method in found[0]:
            ranks[method] = table = pd.DataFrame([each[method] for each in found])
            chances = {name: stats.chisquare(histogram(table[name])).pvalue for name in table}
            rejected = min(chances.values()) < SIGNIFICANCE / len(chances)
            failed |= TRIALS[algorithm].exact and rejected
            listed = ", ".join(f"{name} {chance:.2g}" for name, chance in chances.items())
            rows.append((f"`{method}`", len(table), listed))
        plot(ranks, options.out)
    print_table(("Method", "Fits", "p against uniform ranks"), rows)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
