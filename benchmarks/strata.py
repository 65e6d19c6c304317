"""Models of many strata against plain baselines: one core, warm cache, output included.

Each side gives the final R of units that are alike and independent, such as patches or runs.
Exits with 1 if their means disagree. Arguments choose workloads by name.
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from measure import print_table, side_by_side
from workloads import PATCHES, contacts, country

from simcore import Model, simulate


@numba.njit
def direct_patches(patches: int, days: int) -> np.ndarray:
    np.random.seed(1)
    states = np.empty((days + 1, patches, 3), np.int64)
    for patch in range(patches):
        s, i, r, time, day = 1000, 10, 0, 0.0, 0
        while day <= days:
            infection = 0.3 * i / (s + i + r) * s
            total = infection + 0.1 * i
            time = time + np.random.exponential(1 / total) if total > 0 else np.inf
            while day <= days and day < time:
                states[day, patch] = s, i, r
                day += 1
            if np.random.random() * total < infection:
                s, i = s - 1, i + 1
            else:
                i, r = i - 1, r + 1
    return states[-1, :, 2]


@numba.njit
def direct_ages(units: int, matrix: np.ndarray, size: int, days: int, every: int) -> np.ndarray:
    """The direct method, with the force of infection adjusted at each event."""
    np.random.seed(1)
    ages = len(matrix)
    states, rates = np.empty((days // every + 1, units, 4, ages)), np.empty(3 * ages)
    for unit in range(units):
        x = np.zeros((4, ages))
        x[0], x[2] = size - 5, 5
        force, time, output = matrix.sum(axis=1) * 5 / size, 0.0, 0
        while output < len(states):
            total = 0.0
            for a in range(ages):
                rates[3 * a] = total = total + max(force[a], 0) * x[0, a]
                rates[3 * a + 1] = total = total + x[1, a] * (1 / 5.2)
                rates[3 * a + 2] = total = total + x[2, a] * (1 / 3)
            time = time + np.random.exponential(1 / total) if total > 1e-9 else np.inf
            while output < len(states) and output * every < time:
                states[output, unit] = x
                output += 1
            chosen = np.searchsorted(rates[:-1], np.random.random() * total, side="right")
            a, step = divmod(chosen, 3)
            x[step, a] -= 1
            x[step + 1, a] += 1
            for b in range(ages if step else 0):
                force[b] += (3 - 2 * step) * matrix[b, a] / size
    return states[-1, :, 3].sum(axis=1)


def numpy_steps(units: int, ages: int, size: int, every: int, travel: float = 0) -> np.ndarray:
    """364 days in steps of 0.25, by `Generator.binomial` on whole arrays."""
    draw, matrix = np.random.default_rng(1).binomial, contacts(ages).T * (0.25 / size)
    s, e, i, r = (np.full((units, ages), count) for count in (size - 5, 0, 5, 0))
    states = [np.stack([s, e, i, r])]
    for step in range(1, 4 * 364 + 1):
        force = i @ matrix
        force = force + travel * (np.roll(force, -1, 0) - force) if travel else force
        infections = draw(s, -np.expm1(-force))
        onsets, recoveries = draw(e, -np.expm1(-0.25 / 5.2)), draw(i, -np.expm1(-0.25 / 3))
        s, e = s - infections, e + infections - onsets
        i, r = i + onsets - recoveries, r + recoveries
        if step % (4 * every) == 0:
            states.append(np.stack([s, e, i, r]))
    return r.sum(axis=1)


def ours(model: Model, runs: int, **settings: Any) -> np.ndarray:
    final = simulate(model, runs=runs, seed=1, **settings).R[:, -1]
    return (final.sum("age") if "age" in final.dims else final).values.ravel()


STEPS: dict[str, Any] = {"method": "binomial", "dt": 0.25, "until": 364}
COUNTRY, NUMBA, NUMPY = country(400, 9, 20_000), "Numba loop", "NumPy loop"
# The workload, our model, runs and settings, the baseline, its work, and its runs.
CONTESTS = [
    ("patches", PATCHES, 2, {"until": 100}, NUMBA, partial(direct_patches, 1600, 100), 1),
    (
        "age-exact",
        country(1, 16, 6250),
        32,
        {"until": 200},
        NUMBA,
        partial(direct_ages, 16, contacts(16), 6250, 200, 1),
        16,
    ),
    (
        "age-binomial",
        country(1, 16, 3_000_000),
        256,
        STEPS,
        NUMPY,
        partial(numpy_steps, 256, 16, 3_000_000, 1),
        256,
    ),
    (
        "country-binomial, one run",
        COUNTRY,
        1,
        {**STEPS, "every": 7},
        NUMPY,
        partial(numpy_steps, 400, 9, 20_000, 7),
        1,
    ),
    (
        "country-binomial, 16 runs",
        COUNTRY,
        16,
        {**STEPS, "every": 7},
        NUMPY,
        partial(numpy_steps, 400, 9, 20_000, 7),
        1,
    ),
    (
        "country-coupled, one run",
        country(400, 9, 20_000, travel=0.01),
        1,
        {**STEPS, "every": 7},
        NUMPY,
        partial(numpy_steps, 400, 9, 20_000, 7, 0.01),
        1,
    ),
    (
        "country-tau",
        COUNTRY,
        1,
        {"method": "tau", "until": 56, "every": 7},
        f"{NUMBA}, exact",
        partial(direct_ages, 400, contacts(9), 20_000, 56, 7),
        1,
    ),
]
disagreements: list[str] = []


def rows(chosen: list[str]) -> Iterator[list[str]]:
    for name, model, runs, settings, baseline, theirs, their_runs in CONTESTS:
        if chosen and name.split(",")[0] not in chosen:
            continue
        work = partial(ours, model, runs, **settings)
        (time, final), (their_time, their_final) = side_by_side(work, theirs, rounds=4)
        error = np.sqrt(sum(each.var(ddof=1) / len(each) for each in (final, their_final)))
        if abs(gap := (final.mean() - their_final.mean()) / error) > 4:
            disagreements.append(f"{name} disagrees with its baseline")
        each, their_each = 1000 * time / runs, 1000 * their_time / their_runs
        yield [
            name,
            baseline,
            f"{each:.3g}",
            f"{their_each:.3g}",
            f"{their_each / each:.1f}x",
            f"{gap:+.1f}",
        ]


if __name__ == "__main__":
    header = ["Workload", "Baseline", "Ours, ms a run", "Baseline", "Speed-up", "Gap in s.e."]
    print_table(header, rows(sys.argv[1:]))
    sys.exit("; ".join(disagreements) or None)
