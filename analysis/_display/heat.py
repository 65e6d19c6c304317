"""An outcome of each scenario as a heat map has it, in a picture or on a page."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors

from simcore._inputs import to_dates
from simcore.analysis._display import style
from simcore.analysis._ensembles.compare import Baseline
from simcore.analysis._ensembles.ensemble import Ensemble
from simcore.analysis._ensembles.headline import outcome_label
from simcore.analysis._ensembles.measures import CHANCES, TIMES, Measures
from simcore.analysis._text import number_text

UNRESOLVED, NEVER = "not resolved", "in no run"


@dataclass(frozen=True)
class Heat:
    """`values` are what is coloured, and `blanks` say why a scenario has none."""

    title: str
    values: dict[str, float]
    blanks: dict[str, str]
    text: Callable[[float], str]
    shades: str
    norm: colors.Normalize

    def brief(self, scenario: str) -> str:
        return self.blanks.get(scenario) or self.text(self.values.get(scenario, np.nan))

    def colour(self, scenario: str) -> str:
        value = self.values.get(scenario, np.nan)
        return (
            "#ffffff"
            if np.isnan(value)
            else colors.to_hex(colormaps[self.shades](self.norm(value)))
        )


def heat_of(
    measures: Measures,
    table: pd.DataFrame,
    effects: pd.DataFrame | None = None,
    baseline: Baseline | None = None,
) -> Heat:
    """From the rows of one outcome: its mean, or else its change from a baseline."""
    variable, outcome = table["variable"].iloc[0], table["outcome"].iloc[0]
    label, names = outcome_label(variable, outcome, measures.above), list(table["scenario"])
    text: Callable[[float], str]
    if effects is None or baseline is None:
        values = dict(zip(names, table["median" if outcome in TIMES else "mean"], strict=True))
        finite = [value for value in values.values() if np.isfinite(value)] or [0]
        title, text, shades = f"Mean {label}", short_text, style.SHADES
        ends = min(0, *finite), max(finite) or 1
        if outcome in CHANCES:
            title, text, ends = f"Chance of {label}", lambda share: percent(100 * share), (0, 1)
        elif outcome in TIMES:  # the sooner, the darker
            title, text = (
                f"Median {'time of ' * (outcome != TIMES[0])}{label}",
                partial(time_text, measures.ensemble),
            )
            shades, ends = f"{shades}_r", (min(finite) - 1e-9, max(finite) + 1e-9)
    else:
        plain = outcome in CHANCES + TIMES
        rows = effects[effects["measure"] == ("difference" if plain else "percent_averted")]
        scale = 100 if outcome in CHANCES else 1 if plain else -1
        values = dict(zip(rows["scenario"], scale * rows["estimate"], strict=True))
        days = " days" * (measures.ensemble.start is not None)
        unit = " pts" if outcome in CHANCES else days if plain else "%"
        title = f"Change in {'the chance of ' * (outcome in CHANCES)}{label} from {baseline.name}"
        text, shades = (
            partial(signed, unit=unit, digits=2),
            style.CHANGES + "_r" * (outcome not in TIMES),
        )
        reach = max((abs(v) for v in values.values() if np.isfinite(v)), default=0) or 1
        ends = (-reach, reach) if plain else (-min(reach, 100), min(reach, 100))
    title += ", in the runs that pass" * (outcome == "first_above")
    unresolved, own = (
        measures.unresolved.get((variable, outcome), ()),
        baseline.of if baseline else {},
    )
    blanks = {}
    for name in names:
        if name in unresolved or own.get(name) in unresolved:
            blanks[name] = UNRESOLVED
        elif own.get(name) == name:
            blanks[name] = "baseline"
        elif np.isnan(values.get(name, np.nan)):
            blanks[name] = NEVER if outcome == "first_above" and not baseline else "–"
    return Heat(title, values, blanks, text, shades, colors.Normalize(*ends, clip=True))


def short_text(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if max(size * 0.9995, 1e4) <= abs(value) < 1e12:
            return f"{value / size:.3g}{suffix}"
    return number_text(value, 3)


def percent(value: float) -> str:
    """Rounding never makes a chance look like a certainty."""
    return ">99%" if 99.5 <= value < 100 else f"{number_text(value, 2)}%"


def signed(value: float, unit: str, digits: int = 3) -> str:
    if np.isnan(value):
        return "undefined"
    size = "∞" if np.isinf(value) else number_text(abs(value), digits)
    if unit == "%" and size == "100" and -100 < value < 0:  # some are left
        return signed(value, unit, digits + 1)
    return f"{'+' if value > 0 else '−' if value < 0 else ''}{size}{unit}"


def time_text(ensemble: Ensemble, time: float) -> str:
    if ensemble.start is None or np.isnan(time):
        return number_text(time)
    daily = (ensemble.times % 1 == 0).all()
    date = pd.Timestamp(to_dates(time, ensemble.start)[()])
    return f"{date.day} {date:%b %Y}" + ("" if daily else f" {date:%H:%M}")
