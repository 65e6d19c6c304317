"""What a report says about a forecast: the data, what comes next, and how sure that is."""

import json
import warnings
from functools import partial

import numpy as np

from simcore import SimcoreWarning
from simcore._inputs import listing
from simcore.analysis._display import page, style
from simcore.analysis._display.forecast_plots import draw_series, moment_text, place_of
from simcore.analysis._display.forecast_series import Series, series_of
from simcore.analysis._display.limit_report import passing_section
from simcore.analysis._display.page import Html, footnote, join, section, tag
from simcore.analysis._display.provenance import model_section, rerun_ensemble
from simcore.analysis._display.scenario_report import (
    ScenarioSections,
    default_baseline,
    meanings,
    outcome_texts,
)
from simcore.analysis._ensembles.compare import Baseline
from simcore.analysis._ensembles.ensemble import Ensemble, Names
from simcore.analysis._ensembles.factors import Levels
from simcore.analysis._ensembles.headline import outcome_label
from simcore.analysis._ensembles.limits import Limits
from simcore.analysis._ensembles.measures import Measures
from simcore.analysis._ensembles.outcomes import outcome_table
from simcore.analysis._ensembles.reducing import PASSES
from simcore.analysis._forecasting.ahead import calendar_of, origin_of
from simcore.analysis._text import number_text, percent_text

_MOST_COLUMNS, _MOST_TIMES = 8, 60
_POOLED = {
    "mixture": "It is a mixture of whole runs from these forecasts.",
    "quantiles": "Its quantiles are the weighted means of those of these forecasts.",
}


def forecast_sections(
    ensemble: Ensemble,
    baseline: str | Levels | None,
    variables: Names | None,
    level: float,
    above: Limits | None,
) -> tuple[str, Html]:
    """The default title and the body."""
    against = (
        default_baseline(ensemble) if baseline is None else Baseline.chosen(ensemble, baseline)
    )
    scenarios = list(dict.fromkeys([next(iter(against.of.values())), *ensemble.scenarios]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SimcoreWarning)
        series = series_of(ensemble, variables, None, scenarios[: len(style.COLOURS)], level)
    notes = [f"For each series, {w.message}" for w in caught if w.category is SimcoreWarning]
    names = list(dict.fromkeys(each.name for each in series))
    attributes = ensemble.dataset.attrs
    notes += [f"From the fit: {text}" for text in json.loads(attributes.get("fit_warnings", "[]"))]
    return f"Forecast of {listing(names, 3)}{place_of(ensemble)}", join(
        page.doubts(notes),
        _introduction(ensemble, series),
        *(_variable(ensemble, [s for s in series if s.name == name], level) for name in names),
        _outcomes(ensemble, names, scenarios, against, level, above),
        _members(ensemble),
        model_section(ensemble.model, ensemble.request.regions if ensemble.request else {}),
        "" if "weights" in attributes else rerun_ensemble(ensemble),
    )


def _introduction(ensemble: Ensemble, series: list[Series]) -> Html:
    origin, count = origin_of(ensemble.dataset), len(ensemble.scenarios)
    names, drawn = {each.name for each in series}, len(series[0].fans)
    cut = any(name in names for name, *_ in calendar_of(ensemble.dataset)["partial"])
    return tag(
        "p",
        f"The data end at {moment_text(ensemble, origin)}, and {ensemble.runs:,} simulated runs"
        f"{f' of each of {count:,} scenarios' * (count > 1)} go on to "
        f"{moment_text(ensemble, ensemble.times[-1])}. The intervals show how those runs differ at "
        "each time. They do not cover the ways in which the model may be wrong.",
        f" The first {drawn} scenarios are drawn." * (drawn < count),
        " Counts over part of an interval are left out." * cut,
        " This forecast does not hold its data, so they are not drawn."
        * (not any(each.past for each in series)),
    )


def _variable(ensemble: Ensemble, series: list[Series], level: float) -> Html:
    first, alone = series[0], len(series) == 1 and len(series[0].fans) == 1
    draws = [partial(draw_series, ensemble=ensemble, series=each, level=level) for each in series]
    return section(
        f"{first.name} {first.unit}".strip(),
        page.panels(draws, f"Reports of {first.name}, and the forecast that continues them."),
        _by_time(ensemble, first, level) if alone else _by_series(ensemble, series),
        footnote(
            f"Medians, with the {percent_text(level)} intervals that are drawn above."
            + " Each chart has its own scale." * (len(series) > 1)
        ),
    )


def _spread(times: np.ndarray, most: int) -> np.ndarray:
    """Some of the times, with the first and the last among them."""
    return times[
        np.unique(np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(int))
    ]


def _by_time(ensemble: Ensemble, series: Series, level: float) -> Html:
    (fan,), rows = series.fans.values(), []
    if last := _last_report(ensemble, series):
        rows.append(
            [
                f"{moment_text(ensemble, last[0])}, reported",
                page.cell(last[1]),
                tag("td"),
                tag("td"),
            ]
        )
    for time in _spread(series.times, _MOST_TIMES):
        median, *ends = (number_text(v, 3) for v in fan[:, np.searchsorted(series.times, time)])
        texts = median, " to ".join(ends[:2]), " to ".join(ends[2:])
        rows.append([moment_text(ensemble, time), *map(page.cell, texts)])
    when = "Time" if ensemble.start is None else "Date"
    return page.table([when, "Median", f"{percent_text(level)} interval", "50% interval"], rows)


def _by_series(ensemble: Ensemble, series: list[Series]) -> Html:
    times = _spread(np.unique(np.concatenate([each.times for each in series])), _MOST_COLUMNS)
    origin, rows = origin_of(ensemble.dataset), []
    reported = any(each.past for each in series)
    for each in series:
        latest = tag("td")
        if last := _last_report(ensemble, each):
            when = "" if np.isclose(last[0], origin) else moment_text(ensemble, last[0], year=False)
            latest = page.cell(last[1], when, last[2])
        for scenario, fan in each.fans.items():
            found = dict(zip(each.times, fan.T, strict=True))
            name = ", ".join(filter(None, [*each.labels.values(), scenario * (len(each.fans) > 1)]))
            rows.append([name, *[latest] * reported, *(_cell(found.get(time)) for time in times)])
    kinds = [*series[0].labels, *["scenario"] * (len(series[0].fans) > 1)]
    dates = [moment_text(ensemble, time, year=False) for time in times]
    return page.table([", ".join(kinds), *["Latest report"] * reported, *dates], rows)


def _last_report(ensemble: Ensemble, series: Series) -> tuple[float, str, float] | None:
    if series.past is None or (at := series.past.last(origin_of(ensemble.dataset))) is None:
        return None
    value = series.past.values[at]
    return series.past.times[at], number_text(value, 3), value


def _cell(fan: np.ndarray | None) -> Html:
    if fan is None:
        return tag("td")
    median, lower, upper = (number_text(value, 3) for value in fan[:3])
    return page.cell(median, f"{lower} to {upper}", fan[0])


def _outcomes(
    ensemble: Ensemble,
    names: list[str],
    scenarios: list[str],
    against: Baseline,
    level: float,
    above: Limits | None,
) -> Html:
    """A forecast stops at a horizon, so its highest value is no peak, and is not offered as one."""
    if not (scenarios[1:] or above):
        return Html()
    wanted = [*["total"] * (not ensemble.has_gaps), "final", *PASSES * bool(above)]
    measures = Measures(ensemble, names, wanted, above=above)
    table = outcome_table(measures, scenarios, level)
    if scenarios[1:]:
        several = ScenarioSections(measures, table, scenarios, against, names[0], level).html()
        return join(page.doubts(measures.caveats + against.caveats(scenarios)), several)
    table = table[table["outcome"].isin(PASSES)]
    cards = (
        (outcome_label(row.variable, row.outcome, measures.above), *outcome_texts(measures, row))
        for row in table.itertuples()
    )
    note = footnote(meanings(measures, table, scenarios))
    limits = section("Limits", page.doubts(measures.caveats), page.cards(cards), note)
    return join(limits, passing_section(measures, scenarios))


def _members(ensemble: Ensemble) -> Html:
    attributes = ensemble.dataset.attrs
    if "weights" not in attributes:
        return Html()
    rows = [
        [name, page.cell(f"{number_text(100 * share, 3)}%", value=share)]
        for name, share in json.loads(attributes["weights"]).items()
    ]
    how = tag("p", _POOLED.get(attributes.get("method", ""), ""))
    return section("The pool", how, page.table(["Member", "Weight"], rows))
