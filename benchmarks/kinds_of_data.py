"""Whether fits recover known parameters from each kind of data."""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from simcore import Model, Parameter, SimcoreWarning, Transition, simulate
from simcore.analysis import fit

LEVEL = 0.9
# A count of hits with a two-sided chance below this is not consistent with the level.
SIGNIFICANCE = 0.01
BETA = (0.4, 0.7)
TESTS = "100 + 10 * t"
# Each has the range of its own unknown, x.
KINDS = {
    "beta-binomial": (
        {
            "distribution": "betabinomial(n=data.tested, p=(I + 1) / 2500, rho=x)",
            "assume": {"tested": TESTS},
        },
        (0.005, 0.05),
    ),
    "lognormal": ("lognormal(median=3 * I + 1, sdlog=x)", (0.2, 0.8)),
    "gamma": ("gamma(mean=3 * I + 1, shape=x)", (2, 10)),
    "Student's t": ("student_t(mean=I, scale=x, df=4)", (10, 40)),
    "multinomial": (
        {"distribution": "multinomial(n=50, p=[S, x * I, R])", "column": ["s", "i", "r"]},
        (0.5, 2),
    ),
    "censored counts": ("negbin(mean=x * infection + 0.1, size=10)", (0.05, 0.2)),
    "censored amounts": ("lognormal(median=x * I + 0.1, sdlog=0.5)", (0.02, 0.1)),
    "delay": (
        {
            "distribution": "poisson(0.3 * infection + 0.1)",
            "delay": "gamma(mean=x, shape=4)",
            "max_delay": 24,
            "delay_step": 2,
        },
        (3, 9),
    ),
}


def one_outbreak(kind, algorithm, seed, number):
    """Draw the truth from the priors, simulate its reports, and say which intervals hold it."""
    declared, own = KINDS[kind]
    bounds, generator = {"beta": BETA, "x": own}, np.random.default_rng([seed, number])
    method = {"method": "ode"} if algorithm == "trajectory" else {"method": "binomial", "dt": 1}
    model = Model(
        {"S": 1960, "I": 40, "R": 0},
        {
            "infection": Transition("S", "I", hazard="beta * I / 2000"),
            "recovery": Transition("I", "R", hazard=0.2),
        },
        parameters={k: Parameter(np.mean(b), prior=f"uniform{b}") for k, b in bounds.items()},
        observations={"y": declared},
        simulation={"until": 48, "every": 2, **method},
    )
    truth = {name: generator.uniform(*ends) for name, ends in bounds.items()}
    simulating, fitting = generator.integers(2**48, size=2)
    run = simulate(model, parameters=truth, seed=simulating).isel(run=0, time=slice(1, None))
    data = pd.DataFrame({name: run[name].to_pandas() for name in run if name.startswith("y")})
    if kind.startswith("censored"):
        data = data.astype(object).mask(data < 5, "<5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimcoreWarning)
        data["tested"] = 100 + 10 * data.index
        rows = fit(model, data, algorithm=algorithm, level=LEVEL, seed=fitting, jobs=1).estimates
    hits = [rows.lower[name] <= value <= rows.upper[name] for name, value in truth.items()]
    return hits, [(rows.upper[name] - rows.lower[name]) / np.ptp(bounds[name]) for name in bounds]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="trajectory")
    parser.add_argument("--outbreaks", type=int, default=20)
    parser.add_argument("--kind", action="append", choices=KINDS)
    parser.add_argument("--seed", type=int, default=1)
    given, hits = parser.parse_args(), []
    print(f"{'':18}{'held, of ' + str(given.outbreaks):>14}{'width / range':>16}{'CPU s':>8}")
    for number, kind in enumerate(given.kind or KINDS):
        began, numbers = time.process_time(), number * given.outbreaks + np.arange(given.outbreaks)
        found = np.array([one_outbreak(kind, given.algorithm, given.seed, n) for n in numbers])
        (beta, x), widths = found[:, 0].sum(axis=0), found[:, 1].mean(axis=0)
        seconds = (time.process_time() - began) / given.outbreaks
        print(f"{kind:18}{beta:9.0f}{x:5.0f}{widths[0]:10.2f}{widths[1]:6.2f}{seconds:8.1f}")
        hits += found[:, 0].ravel().tolist()
    chance = stats.binomtest(int(sum(hits)), len(hits), LEVEL).pvalue
    print(
        f"{sum(hits):.0f} of {len(hits)} {LEVEL:.0%} intervals hold the truth (p = {chance:.2f})."
    )
    return int(chance < SIGNIFICANCE)


if __name__ == "__main__":
    sys.exit(main())
