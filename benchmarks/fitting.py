"""The boarding-school fits on one core, with and without a guide for the filter."""

from functools import partial
from unittest.mock import patch

import pandas as pd
from measure import print_table, side_by_side

from simcore.analysis import fit, particle_filter

IN_BED = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]
DATA = pd.DataFrame({"B": IN_BED}, range(1, 15))
UNGUIDED_ITERATIONS = 1000  # it would take many thousands to converge


def fitted(algorithm: str, *, guided: bool) -> float:
    """Return how many independent draws the fit's are worth."""
    iterations = None if guided or algorithm == "if2" else UNGUIDED_ITERATIONS
    with patch("simcore.analysis._fitting.exploring._MOST_LESSONS", 2 * guided):
        found = fit(
            "boarding-school", DATA, algorithm=algorithm, iterations=iterations, seed=1, jobs=1
        )
    return found.diagnostics.get("draws_ess") or found.estimates["ess"].min()


if __name__ == "__main__":
    particle_filter("boarding-school", DATA, seed=1)
    rows = []
    for algorithm in ("if2", "pmcmc"):
        works = (partial(fitted, algorithm, guided=guided) for guided in (True, False))
        for name, (seconds, draws) in zip(
            ("yes", "no"), side_by_side(*works, rounds=1), strict=True
        ):
            rows.append(
                [algorithm, name, f"{seconds:.1f}", f"{draws:.0f}", f"{draws / seconds:.2g}"]
            )
    print_table(["Algorithm", "Guided", "CPU seconds", "Effective draws", "A second"], rows)
