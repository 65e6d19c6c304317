"""Measles in English and Welsh cities, coupled by gravity. Time is in years.

The model and its values are those of `measles` in spatPomp (Asfaw, Park, King and Ionides).
"""

from pathlib import Path

import numpy as np
import pandas as pd

from simcore import Model

EARTH_MILES = 3963.191
TERM = """(day >= 7 and day <= 100) or (day >= 115 and day <= 199)
    or (day >= 252 and day <= 300) or (day >= 308 and day <= 356)"""


def gravity(cities: pd.DataFrame) -> np.ndarray:
    """The product of two cities' sizes over their distance, each relative to its mean."""
    lon, lat = np.radians(cities[["lon", "lat"]].to_numpy().T)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin(np.subtract.outer(lon, lon) / 2) ** 2
    haversine = np.sin(np.subtract.outer(lat, lat) / 2) ** 2 + across
    miles = (2 * EARTH_MILES * np.arcsin(np.sqrt(haversine))).round(1)
    apart = ~np.eye(len(cities), dtype=bool)
    sizes = cities["mean_population"] / cities["mean_population"].mean()
    return np.outer(sizes, sizes) * miles[apart].mean() / np.where(apart, miles, np.inf)


def cities_model(folder: Path, count: int = 20) -> Model:
    """The model of the largest cities. R0, the amplitude and each reporting rate have priors."""
    cities = pd.read_csv(folder / "cities.csv").head(count)
    names, links = list(cities["city"]), gravity(cities)

    def covariate(name: str) -> dict:
        table = pd.read_csv(folder / f"{name}.csv", index_col="year")[names]
        values = table.to_numpy().tolist()
        return {"over": "city", "at": list(table.index), "values": values, "between": "linear"}

    return Model(
        name="cities",
        strata={"city": names},
        simulation={"t0": 1950 - 1 / 26, "method": "binomial", "dt": 2 / 365},
        parameters={
            "P": covariate("population"),
            "recruits": covariate("recruits"),
            "V": {"over": ["city", "city"], "value": links},
            "links": {"over": "city", "value": links.sum(axis=1)},
            "R0": {"value": 56.8, "prior": "uniform(20, 100)"},
            "amplitude": {"value": 0.554, "prior": "uniform(0, 1)"},
            "rho": {"over": "city", "value": 0.488, "prior": "uniform(0.1, 1)"},
            "psi": 0.2,
            "g": 100,
            "sigma_SE": 0.05,
            "S_0": {"over": "city", "value": 0.032},
            "E_0": {"over": "city", "value": 5e-5},
            "I_0": {"over": "city", "value": 4e-5},
        },
        compartments={"S": "round(S_0 * P)", "E": "round(E_0 * P)", "I": "round(I_0 * P)"},
        derived={
            "day": "365.25 * (t - floor(t))",
            "season": f"where({TERM}, 1 + amplitude * 0.2411 / 0.7589, 1 - amplitude)",
            "visitors": "g * (mix(V, I / P) - links * I / P)",
        },
        transitions={
            "recruitment": {"to": "S", "rate": "recruits"},
            "infection": {
                "from": "S",
                "to": "E",
                "hazard": "R0 * 30.42 * season * (I + 2 + visitors) / P",
                "noise": "sigma_SE",
                "infection": True,
            },
            "onset": {"from": "E", "to": "I", "hazard": 28.9},
            "recovery": {"from": "I", "hazard": 30.4},
            "death": {"from": ["S", "E", "I"], "hazard": 0.02},
        },
        observations={
            "cases": "rounded_normal(mean={0}, sd=sqrt({0} * (1 - rho + psi^2 * {0})))".format(
                "rho * (recovery + 1e-5)"
            )
        },
    )
