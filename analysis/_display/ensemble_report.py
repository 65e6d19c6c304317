"""What a report says about an ensemble."""

import json
import warnings
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import to_dates
from simcore.analysis._display import page, style
from simcore.analysis._display.page import Html, footnote, join, section, tag
from simcore.analysis._display.plots import ensemble_figure
from simcore.analysis._display.provenance import model_section, rerun_ensemble
from simcore.analysis._ensembles.compare import comparison_table
from simcore.analysis._ensembles.ensemble import Ensemble, Names
from simcore.analysis._ensembles.headline import (
    extinction_text,
    main_measures,
    main_variables,
    outcome_label,
)
from simcore.analysis._ensembles.measures import Measures
from simcore.analysis._ensembles.outcomes import outcome_table
from simcore.analysis._ensembles.sensitivity import sensitivity_table
from simcore.analysis._ensembles.summarize import pointwise_bands
from simcore.analysis._text import number_text, percent_text
from simcore.runners._store.contents import PAST, UNFINISHED

_TRAJECTORIES = 20
_UNFINISHED = "The job is unfinished, so this page covers only part of it."


def ensemble_sections(
    ensemble: Ensemble, baseline: str | None, variables: Names | None, level: float
) -> tuple[str, Html]:
    """The default title and the body."""
    if baseline is None:
        baseline = "baseline" if "baseline" in ensemble.scenarios else ensemble.scenarios[0]
    scenarios = list(dict.fromkeys(ensemble.choose_scenarios([baseline]) + ensemble.scenarios))
    names = variables or main_variables(ensemble) or ensemble.names[:1]
    names = [variable.name for variable in ensemble.choose_variables(names, ())]
    measures = main_measures(ensemble, names, brief=not variables)
    outcomes = outcome_table(measures, scenarios, level)
    return str(ensemble.dataset.attrs.get("model_name", "Simulation")), join(
        _introduction(ensemble, measures),
        _main_outcomes(measures, outcomes, baseline, level),
        _scenarios(measures, outcomes, scenarios, names[0], level) if scenarios[1:] else Html(),
        _charts(ensemble, scenarios, names, variables, level),
        _drivers(measures, baseline, level),
        model_section(ensemble.model, ensemble.request.regions if ensemble.request else {}),
        rerun_ensemble(ensemble),
    )


def _introduction(ensemble: Ensemble, measures: Measures) -> Html:
    count, runs = len(ensemble.scenarios), ensemble.runs
    first, last = (_time_text(ensemble, time) for time in ensemble.times[[0, -1]])
    attributes = ensemble.dataset.attrs
    doubts = [_UNFINISHED] * (attributes.get("content") == UNFINISHED) + measures.caveats
    doubts += [f"From the fit: {text}" for text in json.loads(attributes.get("fit_warnings", "[]"))]
    doubts += json.loads(attributes.get("problems", "[]"))
    return join(
        page.doubts(doubts),
        _about_the_past(ensemble) if attributes.get("content") == PAST else "",
        tag("p", ensemble.model.description) if ensemble.model else "",
        tag(
            "p",
            f"{runs:,} simulated run{'s' * (runs > 1)}",
            f" of each of {count:,} scenarios" if count > 1 else "",
            f", from {'time ' * (ensemble.start is None)}{first} to {last}. ",
            "The ranges show how runs of this model differ. They do not cover the ways in which "
            "the model may be wrong.",
        ),
    )


def _about_the_past(ensemble: Ensemble) -> Html:
    fewest = np.min(ensemble.dataset.attrs["effective_paths"])
    return tag(
        "p",
        "Each run is a path that the past may have taken, given all the data. Where they share "
        f"most ancestors, they are worth {fewest:,.0f} different ones.",
        " A scenario repeats each path with a change. It keeps that path's other parameters, "
        "initial draws, steps of random walks and random numbers, and is not made to fit the data."
        * (len(ensemble.scenarios) > 1),
    )


def _time_text(ensemble: Ensemble, time: float) -> str:
    if ensemble.start is None or np.isnan(time):
        return number_text(time)
    daily = (ensemble.times % 1 == 0).all()
    date = pd.Timestamp(to_dates(time, ensemble.start)[()])
    return f"{date.day} {date:%b %Y}" + ("" if daily else f" {date:%H:%M}")


def _texts(ensemble: Ensemble, row: Any) -> tuple[str, str]:
    """An outcome's median and interval, or the probability of early extinction."""
    if row.outcome == "early_extinction":
        return extinction_text(row.mean, row.mc_error, ensemble.runs), ""
    median, lower, upper = (
        _time_text(ensemble, value) if row.outcome == "peak_time" else number_text(value, 3)
        for value in (row.median, row.lower, row.upper)
    )
    return median, f"{lower} to {upper}"


def _main_outcomes(measures: Measures, outcomes: pd.DataFrame, baseline: str, level: float) -> Html:
    ensemble = measures.ensemble
    rows = list(outcomes[outcomes["scenario"] == baseline].itertuples())
    meanings = {
        "peak": "Peaks are the highest values seen at the output times.",
        "final_size": "The final size is the number of infections by the end.",
    }
    notes = [text for outcome, text in meanings.items() if outcome in {*outcomes["outcome"]}]
    if "threshold" in outcomes.attrs:
        notes.append(
            "An early extinction is an outbreak that ends after at most "
            f"{outcomes.attrs['threshold'][baseline]:,} infections; ± is its Monte Carlo error."
        )
    return section(
        f"Main outcomes: {baseline}" if len(ensemble.scenarios) > 1 else "Main outcomes",
        page.cards((outcome_label(r.variable, r.outcome), *_texts(ensemble, r)) for r in rows),
        footnote(
            f"Medians, with the range that holds {percent_text(level)} of runs. {' '.join(notes)}"
        ),
    )


def _scenarios(
    measures: Measures, outcomes: pd.DataFrame, scenarios: list[str], drawn: str, level: float
) -> Html:
    ensemble, (baseline, *others) = measures.ensemble, scenarios
    (variable,) = ensemble.choose_variables([drawn], ())
    bands = [pointwise_bands(ensemble, variable, name, [level]) for name in scenarios]
    curves = np.array([[median, *ends[0]] for median, ends in bands])
    finite = curves[np.isfinite(curves)]
    scale = finite.min(initial=0), finite.max(initial=0)
    rows = {
        name: [name, tag("td", page.sparkline(ensemble.times, curve, *scale))]
        for name, curve in zip(scenarios, curves, strict=True)
    }
    for row in outcomes.itertuples():
        value = row.mean if row.outcome == "early_extinction" else row.median
        rows[row.scenario].append(page.cell(*_texts(ensemble, row), value))
    labels = dict.fromkeys(map(outcome_label, outcomes["variable"], outcomes["outcome"]))
    return join(
        _effects(measures, baseline, others, level),
        section(
            "Outcomes of each scenario",
            page.table(["Scenario", f"{drawn} over time", *labels], list(rows.values())),
            footnote(
                f"Medians, with the range that holds {percent_text(level)} of runs. "
                "The small charts share one scale."
            ),
        ),
    )


def _effects(measures: Measures, baseline: str, others: list[str], level: float) -> Html:
    effects = comparison_table(measures, baseline, others, level)
    effects = effects[(effects["measure"] != "ratio") & (effects["outcome"] != "early_extinction")]
    rows: dict[str, list[str]] = {name: [name] for name in effects["scenario"]}
    headings: dict[str, None] = {}
    for row in effects.itertuples():
        averted = row.measure == "percent_averted"
        # The change in percent reads the same way as the change itself: down is negative.
        values = (row.estimate, row.lower, row.upper)
        values = (-row.estimate, -row.upper, -row.lower) if averted else values
        estimate, lower, upper = (_signed(value, "%" * averted) for value in values)
        error = f" ± {number_text(row.mc_error, 2)}" if np.isfinite(row.mc_error) else ""
        rows[row.scenario].append(page.cell(estimate + error, f"{lower} to {upper}", values[0]))
        days = row.outcome == "peak_time" and measures.ensemble.start is not None
        headings[outcome_label(row.variable, row.outcome) + ", %" * averted + ", days" * days] = (
            None
        )
    return section(
        f"Changes from {baseline}",
        page.table(["Scenario", *headings], list(rows.values())),
        footnote(
            "The change in the mean, ± its Monte Carlo error, which more runs would shrink. "
            f"Below it, the range that holds {percent_text(level)} of the changes in single "
            "pairs of runs, which more runs would not narrow. A change of −20% is 20% averted."
        ),
    )


def _signed(value: float, unit: str) -> str:
    if np.isnan(value):
        return "undefined"
    size = "∞" if np.isinf(value) else number_text(abs(value), 3)
    return f"{'+' if value > 0 else '−' if value < 0 else ''}{size}{unit}"


def _charts(
    ensemble: Ensemble, scenarios: list[str], main: list[str], variables: Names | None, level: float
) -> Html:
    drawn, charts = scenarios[: len(style.COLOURS)], []

    def chart(caption: str, **options: Any) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SimcoreWarning)
            figure = ensemble_figure(ensemble, level=level, **options)
        if any(issubclass(warning.category, SimcoreWarning) for warning in caught):
            caption += " There is no room for them all."
        charts.extend([tag("p", caption), page.picture(figure, caption)])

    of = f" in {scenarios[0]}" if scenarios[1:] else ""
    if scenarios[1:]:
        which = "Each scenario" if drawn == scenarios else f"The first {len(drawn)} scenarios"
        chart(f"{which}, with the median at each time as a line.", variables=main, scenarios=drawn)
    if ensemble.runs > 1:
        chart(
            f"Whole runs{of}. Runs peak at different times, so a median at each time can be "
            "lower than the peak of a typical run.",
            variables=main,
            scenarios=drawn[:1],
            bands="curves",
            trajectories=_TRAJECTORIES,
        )
    chart(f"The variables{of}, time by time.", variables=variables, scenarios=drawn[:1])
    return section("Over time", *charts)


def _drivers(measures: Measures, baseline: str, level: float) -> Html:
    try:
        table = sensitivity_table(measures, [baseline], level)
    except InputError:  # too few different draws to tell the parameters apart
        return Html()
    if table.empty:
        return Html()
    rows: dict[str, list[str]] = {name: [name] for name in table["parameter"]}
    for row in table.itertuples():
        texts = f"{row.prcc:.2f}", f"{row.lower:.2f} to {row.upper:.2f}"
        rows[row.parameter].append(page.cell(*texts, row.prcc) if pd.notna(row.prcc) else tag("td"))
    labels = dict.fromkeys(map(outcome_label, table["variable"], table["outcome"]))
    return section(
        "What drives the outcomes",
        page.table(["Parameter", *labels], list(rows.values())),
        footnote(
            f"Partial rank correlations in {baseline}, with {percent_text(level)} confidence "
            "intervals. Near 1, raising the parameter reliably raises the outcome; near −1, it "
            "lowers it."
        ),
    )
