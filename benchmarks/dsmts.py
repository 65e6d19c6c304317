"""Run the SBML Discrete Stochastic Model Test Suite, and print the result as Markdown.

Evans, Gillespie and Wilkinson (2008), Bioinformatics 24:285-286. The cases are in the folder
cases/stochastic of github.com/sbmlteam/sbml-test-suite.
"""

import argparse
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from simcore import InputError, simulate

RUNS, SEED = 10_000, 1
Z_LIMIT, Y_LIMIT = 3, 5


@dataclass(frozen=True)
class Score:
    """Statistics at each variable and time whose true standard deviation is above 0."""

    z: np.ndarray
    y: np.ndarray
    y_spread: np.ndarray  # Y's standard deviation, which is 1 only for normal data
    mean_ratio: np.ndarray
    sd_ratio: np.ndarray
    certain_values_met: bool

    @property
    def failures(self) -> tuple[np.ndarray, np.ndarray]:
        return ~(np.abs(self.z) < Z_LIMIT), ~(np.abs(self.y) < Y_LIMIT)


def find_cases(data: Path) -> list[Path]:
    """The time-course cases in `data`, or in its folder dsmts. Later cases test distributions."""
    found = [*data.glob("000[0-3][0-9]"), *data.glob("dsmts/000[0-3][0-9]")]
    return sorted(found, key=lambda case: case.name)


def score(case: Path, method: str, runs: int, seed: int) -> Score:
    truth = pd.read_csv(case / f"{case.name}-results.csv").rename(columns=str.strip)
    names = [column.removesuffix("-mean") for column in truth if column.endswith("-mean")]
    model = case / f"{case.name}-sbml-l3v1.xml"
    results = simulate(
        model, times=truth.iloc[:, 0], method=method, runs=runs, seed=seed, record=names
    )
    sample = np.hstack([results[name].values for name in names])
    mean, sd = (np.hstack([truth[f"{name}-{of}"] for name in names]) for of in ("mean", "sd"))
    varies = sd > 0
    certain_values_met = bool((sample[:, ~varies] == mean[~varies]).all())
    sample, mean, sd = sample[:, varies], mean[varies], sd[varies]
    found_mean, found_sd = sample.mean(axis=0), sample.std(axis=0, ddof=1)
    kurtosis = (((sample - found_mean) / found_sd) ** 4).mean(axis=0)
    return Score(
        np.sqrt(runs) * (found_mean - mean) / sd,
        np.sqrt(runs / 2) * ((found_sd / sd) ** 2 - 1),
        np.sqrt(np.maximum(kurtosis - 1, 2) / 2),
        found_mean / mean,
        found_sd / sd,
        certain_values_met,
    )


def judge(case: Path, runs: int = RUNS) -> tuple[Score, str]:
    """Apply the pass rule to `exact`.

    Some points fail by chance, so a case with any failure is run again with another seed and ten
    times the runs. A bias fails again at the same points, and chance does not. Where most runs
    die out Y is far from normal and would fail again, so the rerun allows for its true spread.
    """
    seed = SEED + 100 * int(case.name)
    first = score(case, "exact", runs, seed)
    if not first.certain_values_met:
        return first, "FAIL"
    if not np.any(first.failures):
        return first, "pass"
    second = score(case, "exact", 10 * runs, seed + 1)
    second = replace(second, y=second.y / second.y_spread)
    recurs = np.any(np.logical_and(first.failures, second.failures))
    return first, "FAIL" if recurs or not second.certain_values_met else "pass on rerun"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the cases")
    parser.add_argument("--runs", type=int, default=RUNS)
    arguments = parser.parse_args()
    cases = find_cases(arguments.data)
    if not cases:
        parser.error(f"{arguments.data} has no cases such as 00001. {__doc__}")
    print(
        "| Case | Points | Largest Z | Largest Y | Z failures | Y failures | `exact` "
        "| `tau`: error of mean | `tau`: error of sd |\n|---|--:|--:|--:|--:|--:|---|--:|--:|"
    )
    passed = 0
    for case in cases:
        try:
            exact, verdict = judge(case, arguments.runs)
            tau = score(case, "tau", arguments.runs, SEED + 100 * int(case.name) + 2)
        except InputError as error:
            parser.error(str(error))
        passed += verdict != "FAIL"
        cells = [
            case.name,
            len(exact.z),
            *(f"{np.abs(each).max():.2f}" for each in (exact.z, exact.y)),
            *(each.sum() for each in exact.failures),
            verdict,
            *(f"{np.abs(each - 1).max():.1%}" for each in (tau.mean_ratio, tau.sd_ratio)),
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print(f"\n{passed} of {len(cases)} cases pass under `exact` at {arguments.runs:,} runs.")
    sys.exit(passed < len(cases))


if __name__ == "__main__":
    main()
