"""Fits on one core: updates against new fits, and the boarding school with and without a guide."""

from functools import partial
from unittest.mock import patch

import pandas as pd
from hierarchy import hierarchy, made_up
from measure import print_table, side_by_side

from simcore import Model, simulate
from simcore.analysis import fit, particle_filter

IN_BED = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]
DATA = pd.DataFrame({"B": IN_BED}, range(1, 15))
UNGUIDED_ITERATIONS = 1000  # it would take many thousands to converge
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


def fitted(algorithm: str, *, guided: bool) -> float:
    iterations = None if guided or algorithm == "if2" else UNGUIDED_ITERATIONS
    with patch("simcore.analysis._fitting.exploring._MOST_LESSONS", 2 * guided):
        return worth(
            fit("boarding-school", DATA, algorithm=algorithm, iterations=iterations, seed=1, jobs=1)
        )


def guides():
    for algorithm in ("if2", "pmcmc"):
        works = (partial(fitted, algorithm, guided=guided) for guided in (True, False))
        for name, (seconds, draws) in zip(
            ("yes", "no"), side_by_side(*works, rounds=1), strict=True
        ):
            yield [algorithm, name, f"{seconds:.1f}", f"{draws:.0f}", f"{draws / seconds:.2g}"]


if __name__ == "__main__":
    particle_filter("boarding-school", DATA, seed=1)
    columns = ["New fit, CPU s", "Update", "Ratio", "Effective draws", "Gap"]
    print_table(["Data", "Algorithm", *columns], updates())
    print_table(["Algorithm", "Guided", "CPU seconds", "Effective draws", "A second"], guides())
