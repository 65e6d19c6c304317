"""A linear Gaussian model of several regions, and its exact filter and smoother."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from simcore import Model

REGIONS = ["a", "b", "c", "d", "e", "f"]


class Gaussian:
    """Each day, x becomes keep * x + couple * (the regions' mean) + drift + a shock."""

    def __init__(self, **values):
        self.values = {"keep": 0.8, "couple": 0, "drift": 0, "bias": 0, "sd": 0.7, **values}

    @cached_property
    def model(self):
        return Model(
            {"X": 0},
            {"never": {"to": "X", "rate": 0}},
            strata={"region": REGIONS},
            parameters={**self.values, "bias": {"over": "region", "value": self.values["bias"]}},
            levels={"x": {"value": 0, "change": 0}},
            draws={"shock": "normal(mean=0 * x, sd=1)"},
            events={
                "step": {
                    "every": 1,
                    "set": {"x": "keep * x + couple * total(x) / 6 + drift + shock"},
                }
            },
            observations={"y": "normal(x + bias, sd)"},
            simulation={"method": "binomial", "dt": 1},
        )

    def joint(self, days):
        """The mean and covariance of x over (day, region), flattened."""
        size = len(REGIONS)
        step = self.values["keep"] * np.eye(size) + self.values["couple"] / size
        spread = np.linalg.inv(np.eye(days * size) - np.kron(np.eye(days, k=-1), step))
        return spread.sum(axis=1) * self.values["drift"], spread @ spread.T

    def reports(self, days):
        """The mean and covariance of y."""
        mean, covariance = self.joint(days)
        bias = np.resize(self.values["bias"], len(mean))
        return mean + bias, covariance + self.values["sd"] ** 2 * np.eye(len(mean))

    def data(self, days, seed=1):
        values = np.random.default_rng(seed).multivariate_normal(
            *self.reports(days), method="cholesky"
        )
        times = pd.Index(np.arange(1.0, days + 1), name="time")
        return pd.DataFrame(values.reshape(days, -1), times, REGIONS)

    def log_likelihood(self, data):
        return stats.multivariate_normal.logpdf(data.to_numpy().ravel(), *self.reports(len(data)))

    def smoothed(self, data):
        """The mean and covariance of x given all the data, as the Kalman smoother has them."""
        (mean, covariance), (expected, total) = self.joint(len(data)), self.reports(len(data))
        gain = np.linalg.solve(total, covariance).T
        return mean + gain @ (data.to_numpy().ravel() - expected), covariance - gain @ covariance
