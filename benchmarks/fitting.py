"""Fits on one core: updates against new fits, and the boarding school against another version."""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from hierarchy import hierarchy, made_up
from measure import print_table, side_by_side

from simcore import Model, SimcoreWarning, simulate
from simcore.analysis import fit, particle_filter

IN_BED = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]
DATA = pd.DataFrame({"B": IN_BED}, range(1, 15))
OTHER_ITERATIONS = 1000  # the first release's pmcmc would take many thousands to converge
SEEDS = (1, 2, 3)
SIR = Model(
    {"S": 99_980, "I": 20},
    {
        "infection": {"from": "S", "to": "I", "hazard": "beta * I / 100_000"},
        "recovery": {"from": "I", "hazard": "gamma"},
    },
    parameters={
        "beta": {"value": 0.35, "prior": "uniform(0.1, 1)"},
        "gamma": {"value": 0.2, "prior": "uniform(0.05, 0.5)"},
        "rho": {"value": 0.3, "prior": "uniform(0.05, 1)"},
    },
    observations={"cases": "negbin(mean=rho * infection, size=20)"},
    simulation={"method": "binomial", "dt": 1},
)


def worth(found) -> float:
    """How many independent draws the fit's are worth."""
    return found.diagnostics.get("draws_ess") or found.estimates["ess"].min()


def updates():
    """The gap is the largest between the two fits' estimates or ends, in widths of the interval."""
    cases = simulate(SIR, times=range(1, 85), seed=3)["cases"].isel(run=0).to_series().to_frame()
    regions = hierarchy(4, coupled=False)
    for name, model, data, new, algorithm in [
        ("SIR, week 12", SIR, cases, 7, "if2"),
        ("SIR, week 12", SIR, cases, 7, "pmcmc"),
        ("SIR, week 12", SIR, cases, 7, "trajectory"),
        ("Boarding school, day 14", "boarding-school", DATA, 1, "if2"),
        ("4 regions, 14 unknowns", regions, made_up(regions, 0.2, 1)[0], 7, "nuts"),
    ]:
        run = partial(fit, model, algorithm=algorithm, seed=1, jobs=1)
        works = partial(run, data), partial(run, data, update=run(data[:-new]))
        (whole, fresh), (part, updated) = side_by_side(*works, rounds=1)
        gaps = abs(updated.estimates - fresh.estimates)[["estimate", "lower", "upper"]].max(axis=1)
        gap = (gaps / (fresh.estimates["upper"] - fresh.estimates["lower"])).max()
        draws = f"{worth(updated):.0f}" if "updates" in updated.diagnostics else "not enough"
        yield [
            name,
            algorithm,
            f"{whole:.1f}",
            f"{part:.1f}",
            f"{part / whole:.2f}",
            draws,
            f"{gap:.2f}",
        ]


def school(algorithm: str, seed: int, iterations: int | None) -> list[str]:
    particle_filter("boarding-school", DATA, seed=1)  # compiles
    began = time.process_time()
    found = fit(
        "boarding-school", DATA, algorithm=algorithm, iterations=iterations, seed=seed, jobs=1
    )
    seconds, draws = time.process_time() - began, worth(found)
    ends = found.estimates[["lower", "upper"]].to_numpy()
    intervals = ", ".join(f"{low:.2f} to {high:.2f}" for low, high in ends)
    return [f"{seconds:.1f}", f"{draws:.0f}", f"{draws / seconds:.2g}", intervals]


def schools(other: Path | None):
    """The versions take turns, so that drift hits both alike."""
    for algorithm in ("if2", "pmcmc"):
        for seed in SEEDS:
            yield [algorithm, seed, "this", *school(algorithm, seed, None)]
            if other:
                given = json.dumps(
                    [algorithm, seed, OTHER_ITERATIONS if algorithm != "if2" else None]
                )
                command = [sys.executable, __file__, "--one", given]
                printed = subprocess.check_output(
                    command, env=os.environ | {"PYTHONPATH": str(other)}
                )
                yield [algorithm, seed, "other", *json.loads(printed)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    parser.add_argument("--one", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", SimcoreWarning)
    if options.one:
        return print(json.dumps(school(*options.one)))
    if options.against and not (options.against / "simcore" / "__init__.py").is_file():
        parser.error(f"{options.against} is not a checkout of simcore")
    columns = ["CPU seconds", "Effective draws", "A second", "Intervals of beta, mu_I and rho"]
    print_table(["Algorithm", "Seed", "Version", *columns], schools(options.against))
    columns = ["New fit, CPU s", "Update", "Ratio", "Effective draws", "Gap"]
    return print_table(["Data", "Algorithm", *columns], updates())


if __name__ == "__main__":
    main()
