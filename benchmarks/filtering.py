"""consett-filter: one pass of 10,000 particles, against the same filter written with NumPy.

cities-filter: one pass of 1,000 with a block for each of 20 cities, against one without blocks.
"""

import argparse
import runpy
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from simcore import SimcoreWarning, load_model, simulate
from simcore.analysis import particle_filter, read_series

MODEL = Path(__file__).resolve().parents[1] / "examples" / "consett.toml"
WEEKS, STEPS = 42, 7


def numpy_filter(values, cases, particles, seed):
    """The baseline: a Python loop over steps that draws for all particles at once."""
    generator, size = np.random.default_rng(seed), values["k"]
    susceptible = np.full(particles, round(values["eta"] * values["N"]))
    infectious = np.ones(particles, dtype=np.int64)
    recovering, total = -np.expm1(-values["mu"] / STEPS), 0.0
    for reported in cases:
        recoveries = np.zeros(particles, dtype=np.int64)
        for _ in range(STEPS):
            risk = -np.expm1(-values["beta"] / values["N"] / STEPS * infectious)
            infected = generator.binomial(susceptible, risk)
            recovered = generator.binomial(infectious, recovering)
            susceptible -= infected
            infectious += infected - recovered
            recoveries += recovered
        mean = values["rho"] * recoveries
        scores = xlogy(reported, mean / (size + mean)) - size * np.log1p(mean / size)
        scores += gammaln(reported + size) - gammaln(size) - gammaln(reported + 1)
        weights = np.exp(scores - scores.max())
        total += scores.max() + np.log(weights.mean())
        points = (generator.random() + np.arange(particles)) / particles * weights.sum()
        ancestors = np.searchsorted(np.cumsum(weights), points).clip(max=particles - 1)
        susceptible, infectious = susceptible[ancestors], infectious[ancestors]
    return total


def load_reports(model, folder):
    """The real reports where they are at hand, or else a simulated outbreak of about their size."""
    path = folder / "outbreaks" / "consett_1948.csv"
    if path.is_file():
        return read_series(path, through=WEEKS), "the real reports"
    cases = simulate(model, runs=100, seed=1)["cases"].to_pandas().iloc[:, 1:]
    nearest = (cases.sum(axis=1) - 521).abs().idxmin()
    return cases.loc[nearest].to_frame("cases"), "simulated reports"


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return 1000 * (time.process_time() - began), result


def compare(model, data, particles, repeats):
    values = {name: getattr(p, "value", p) for name, p in model.parameters.items()}
    cases = data["cases"].to_numpy()

    def ours(seed):
        return particle_filter(model, data, particles=particles, seed=seed).log_likelihood

    ours(0)
    pairs = [
        (*timed(ours, seed), *timed(numpy_filter, values, cases, particles, seed))
        for seed in range(1, repeats + 1)
    ]
    own_times, own, baseline_times, baseline = np.array(pairs).T
    error = np.sqrt((own.var(ddof=1) + baseline.var(ddof=1)) / repeats)
    if not abs(own.mean() - baseline.mean()) <= 4 * error:
        raise SystemExit(f"the filters disagree: {own.mean():.2f} and {baseline.mean():.2f}")
    return {
        "particles": particles,
        "simcore ms": np.median(own_times),
        "NumPy ms": np.median(baseline_times),
        "ratio": np.median(baseline_times / own_times),
        "simcore log-lik": own.mean(),
        "NumPy log-lik": baseline.mean(),
        "error of difference": error,
    }


def compare_blocks(folder, repeats=10):
    model = runpy.run_path(MODEL.with_name("_cities.py"))["cities_model"](folder)
    data = read_series(folder / "simulated_cases_20.csv")

    def ours(blocks, seed):
        return particle_filter(model, data, blocks=blocks, seed=seed).log_likelihood

    ours("city", 0)
    pairs = [(*timed(ours, "city", k), *timed(ours, None, k)) for k in range(1, repeats + 1)]
    block_times, by_blocks, plain_times, plain = np.array(pairs).T
    return {
        "blocks ms": np.median(block_times),
        "plain ms": np.median(plain_times),
        "ratio": np.median(block_times / plain_times),
        "blocks log-lik": by_blocks.mean(),
        "its s.d.": by_blocks.std(ddof=1),
        "plain log-lik": plain.mean(),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default="data", help="folder of public data sets")
    folder = parser.parse_args(arguments).data
    warnings.simplefilter("ignore", SimcoreWarning)
    model = load_model(MODEL)
    data, source = load_reports(model, folder)
    rows = [compare(model, data, 10_000, repeats=10), compare(model, data, 300, repeats=40)]
    print(f"consett-filter on {source}: median CPU time of one pass, side by side")
    print(pd.DataFrame(rows).round(2).to_string(index=False))
    if not (folder / "cities").is_dir():
        return print(f"cities-filter is left out, since {folder / 'cities'} is missing.")
    print("cities-filter: median CPU time of one pass, side by side")
    print(pd.DataFrame([compare_blocks(folder / "cities")]).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
