"""Counts whose reports fill in over some weeks, with known shares."""

import numpy as np
import pandas as pd

from simcore import Model, Parameter

FIRST = pd.Timestamp("2024-01-06")


def revised(random, final, shares, sd=0.0):
    """Every issue of (weeks, series) counts: (weeks, ages, series), and the drawn latest shares.

    `shares` broadcast to (weeks, ages, series). Only the first age's vary, by `sd`.
    """
    shares = np.broadcast_to(shares, (len(final), np.shape(shares)[-2], final.shape[1])).copy()
    shares[:, 0] = (shares[:, 0] + sd * random.standard_normal(final.shape)).clip(0, shares[:, 1])
    seen, later = [final], 1.0
    for age in reversed(range(shares.shape[1])):
        seen.insert(0, random.binomial(seen[0], shares[:, age] / later))
        later = shares[:, age]
    return np.stack(seen, axis=1), shares[-1]


def as_changes(seen):
    weeks, ages, series = np.indices(seen.shape).reshape(3, -1)
    table = pd.DataFrame(
        {
            "issue": FIRST + pd.to_timedelta(7 * (weeks + ages) + 3, "D"),
            "date": FIRST + pd.to_timedelta(7 * weeks, "D"),
            "region": [f"r{each}" for each in series],
            "cases": seen.ravel(),
        }
    )
    return table[weeks + ages < len(seen)]


def arrivals(observation):
    return Model(
        start="2023-12-30",
        simulation={"method": "ode"},
        parameters={"k": Parameter(100, prior="uniform(20, 400)")},
        compartments={"X": 0},
        transitions={"arrival": {"to": "X", "rate": "k"}},
        observations={"cases": observation},
    )
