"""Fit a hierarchy of regions with default settings, and time it.

Each region has its own transmission rate and initial count, drawn from distributions whose centres
and spreads are unknown too. With --coupled, infections also pass between regions.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd

from simcore import Model, simulate
from simcore.analysis import fit

MOST_SECONDS, DAYS = 300, 100


def hierarchy(regions: int, *, coupled: bool) -> Model:
    def unknown(value: float, prior: str, over: tuple[str, ...] = ()) -> dict:
        return {"value": value, "prior": prior, "over": over}

    sizes = np.geomspace(2e3, 2e6, regions).round()
    neighbours = np.roll(np.eye(regions), 1, 0) + np.roll(np.eye(regions), -1, 0)
    infectious = "I / N + 0.01 * mix(near, I / N)" if coupled else "I / N"
    return Model(
        name="hierarchy",
        simulation={"method": "ode"},
        strata={"region": regions},
        parameters={
            "N": {"over": "region", "value": sizes},
            "near": {"over": ["region", "region"], "value": neighbours},
            "mu": unknown(-1, "normal(mean=-1, sd=1)"),
            "spread": unknown(0.3, "halfnormal(0.5)"),
            "beta": unknown(0.4, "lognormal(meanlog=mu, sdlog=spread)", ("region",)),
            "seeds": unknown(5, "lognormal(median=10, sdlog=1)"),
            "scatter": unknown(0.5, "halfnormal(1)"),
            "I0": unknown(5, "lognormal(median=seeds, sdlog=scatter)", ("region",)),
            "rho": unknown(0.5, "beta(2, 2)"),
            "size": unknown(5, "lognormal(median=10, sdlog=1)"),
        },
        compartments={"S": "N - I0", "E": 0, "I": "I0", "R": 0},
        transitions={
            "infection": {"from": "S", "to": "E", "hazard": f"beta * ({infectious})"},
            "onset": {"from": "E", "to": "I", "hazard": "1 / 3"},
            "recovery": {"from": "I", "to": "R", "hazard": "1 / 4"},
        },
        observations={"cases": "negbin(mean=rho * onset, size=size)"},
    )


def made_up(model: Model, spread: float, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """Daily reports, and the values behind them."""
    random, labels = np.random.default_rng(seed), model.strata["region"]
    shared = {"mu": -0.6, "spread": spread, "seeds": 10, "scatter": 0.6, "rho": 0.3, "size": 10}
    own = {
        "beta": random.lognormal(shared["mu"], spread, len(labels)),
        "I0": random.lognormal(np.log(shared["seeds"]), shared["scatter"], len(labels)),
    }
    run = simulate(model, parameters=shared | own, times=np.arange(1, DAYS + 1), seed=seed)
    data = run["cases"].isel(run=0).to_pandas().add_prefix("cases[").add_suffix("]")
    elements = {f"{n}[{k}]": x for n in own for k, x in zip(labels, own[n], strict=True)}
    return data, pd.Series(shared | elements)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", type=int, default=20)
    parser.add_argument("--spread", type=float, default=0.2, help="of the logarithm of beta")
    parser.add_argument("--coupled", action="store_true")
    parser.add_argument("--algorithm")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    model = hierarchy(options.regions, coupled=options.coupled)
    data, truth = made_up(model, options.spread, options.seed)
    began = time.process_time()
    found = fit(model, data, algorithm=options.algorithm, seed=options.seed, jobs=1, progress=True)
    seconds, table = time.process_time() - began, found.estimates.assign(truth=truth)
    inside = table["truth"].between(table["lower"], table["upper"]).sum()
    print(*found.headline, table[~table.index.str.contains("[", regex=False)].round(3), sep="\n")
    print(*found.warnings, dict(found.diagnostics), sep="\n")
    print(
        f"{len(table)} unknowns in {seconds:.0f} CPU seconds. The least effective sample size is "
        f"{table['ess'].min():.0f}, and {inside} of the 95% intervals hold the truth."
    )
    return not (found.converged and seconds < MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
