"""What a report says about an ensemble."""

import json
import warnings
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore.analysis._display import page, style
from simcore.analysis._display.heat import time_text
from simcore.analysis._display.labels import time_label
from simcore.analysis._display.limit_report import passing_section
from simcore.analysis._display.page import Html, footnote, join, section, tag
from simcore.analysis._display.plots import ensemble_panels
from simcore.analysis._display.provenance import model_section, rerun_ensemble
from simcore.analysis._display.scenario_report import (
    TOO_FAR_APART,
    ScenarioSections,
    default_baseline,
    meanings,
    outcome_texts,
)
from simcore.analysis._ensembles.compare import Baseline
from simcore.analysis._ensembles.ensemble import Ensemble, Names
from simcore.analysis._ensembles.factors import Levels
from simcore.analysis._ensembles.headline import (
    main_measures,
    main_variables,
    outcome_label,
    still_going,
    worth_showing,
)
from simcore.analysis._ensembles.limits import Limits, check_limits
from simcore.analysis._ensembles.measures import Measures
from simcore.analysis._ensembles.outcomes import outcome_table
from simcore.analysis._ensembles.reducing import PASSES
from simcore.analysis._ensembles.sensitivity import sensitivity_table
from simcore.analysis._text import percent_text
from simcore.runners._store.contents import PAST, UNFINISHED

_MOST_STRATA = 2
_TRAJECTORIES = 20
_UNFINISHED = "The job is unfinished, so this page covers only part of it."


def ensemble_sections(
    ensemble: Ensemble,
    baseline: str | Levels | None,
    variables: Names | None,
    level: float,
    above: Limits | None = None,
) -> tuple[str, Html]:
    """The default title and the body."""
    against = (
        default_baseline(ensemble) if baseline is None else Baseline.chosen(ensemble, baseline)
    )
    first = next(iter(against.of.values()))
    scenarios = (
        ensemble.scenarios if against.levels else [*dict.fromkeys([first, *ensemble.scenarios])]
    )
    names = ensemble.choose_names(variables or main_variables(ensemble) or ensemble.names[:1])
    names = list(dict.fromkeys([*check_limits(ensemble, above), *names]))
    measures = main_measures(ensemble, names, brief=not variables, above=above)
    outcomes = worth_showing(outcome_table(measures, scenarios, level), measures)
    leading = dict.fromkeys(PASSES, 0) | {"final_size": 1}
    outcomes = outcomes.sort_values("outcome", key=lambda own: own.map(leading), kind="stable")
    going = still_going(measures)
    several = ScenarioSections(measures, outcomes, scenarios, against, names[0], level, going)
    caveats = _cut_short(ensemble, going) + measures.caveats + against.caveats(scenarios)
    return str(ensemble.dataset.attrs.get("model_name", "Simulation")), join(
        _introduction(ensemble, caveats),
        "" if against.levels else _main_outcomes(measures, outcomes, first, level),
        several.html() if scenarios[1:] else passing_section(measures, scenarios),
        _charts(several, first, names, variables),
        _drivers(measures, outcomes, first, level),
        model_section(ensemble.model, ensemble.request.regions if ensemble.request else {}),
        rerun_ensemble(ensemble),
    )


def _cut_short(ensemble: Ensemble, going: set[str]) -> list[str]:
    several = len(ensemble.scenarios) > 1
    where = f" in {len(going):,} of the {len(ensemble.scenarios):,} scenarios" * several
    return [
        f"Infections are still going on at the end{where}, so final sizes and peaks are only those "
        f"so far.{' A measure that delays an outbreak can then seem to avert it.' * several}"
    ] * bool(going)


def _introduction(ensemble: Ensemble, caveats: list[str]) -> Html:
    count, runs = len(ensemble.scenarios), ensemble.runs
    first, last = (time_text(ensemble, time) for time in ensemble.times[[0, -1]])
    attributes, unit = ensemble.dataset.attrs, time_label(ensemble).removesuffix("s")
    doubts = [_UNFINISHED] * (attributes.get("content") == UNFINISHED) + caveats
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
            f", from {f'{unit} ' * (ensemble.start is None)}{first} to {last}. ",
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


def _main_outcomes(measures: Measures, outcomes: pd.DataFrame, baseline: str, level: float) -> Html:
    cards = (
        (outcome_label(row.variable, row.outcome, measures.above), *outcome_texts(measures, row))
        for row in outcomes[outcomes["scenario"] == baseline].itertuples()
    )
    return section(
        f"Main outcomes: {baseline}" if measures.ensemble.scenarios[1:] else "Main outcomes",
        page.cards(cards),
        footnote(
            f"Medians, with the range that holds {percent_text(level)} of runs. "
            + meanings(measures, outcomes, [baseline])
        ),
    )


def _charts(
    several: ScenarioSections, first: str, main: list[str], variables: Names | None
) -> Html:
    ensemble, scenarios, measures = several.ensemble, several.scenarios, several.measures
    drawn, charts = scenarios[: len(style.COLOURS)], []

    def chart(caption: str, **options: Any) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SimcoreWarning)
            panels = ensemble_panels(ensemble, level=several.level, above=measures.above, **options)
        names = ensemble.choose_names(options["variables"] or main)
        if any((name, "peak") in measures.unresolved for name in names):
            caption += TOO_FAR_APART
        if any(issubclass(warning.category, SimcoreWarning) for warning in caught):
            caption += " There is no room for them all."
        charts.extend([tag("p", caption), page.panels([*chain(*panels)], caption)])

    of = f" in {first.replace(',', ', ')}" if scenarios[1:] else ""
    # Counts over long intervals would show the peaks that the tables leave out.
    compared = main[1:] if several.running else main
    if scenarios[1:] and compared and not several.grid:
        which = "Each scenario" if drawn == scenarios else f"The first {len(drawn)} scenarios"
        chart(
            f"{which}, with the median at each time as a line.", variables=compared, scenarios=drawn
        )
    if ensemble.runs > 1 and compared:
        chart(
            f"Whole runs{of}. Runs peak at different times, so a median at each time can be "
            "lower than the peak of a typical run.",
            variables=compared,
            scenarios=[first],
            bands="curves",
            trajectories=_TRAJECTORIES,
        )
    if not (several.grid and ensemble.names == main[:1]):
        chart(f"The variables{of}, time by time.", variables=variables, scenarios=[first])
    strata = [s for s in ensemble.strata if s in ensemble.dataset[main[0]].dims]
    for stratum in strata[:_MOST_STRATA]:
        chart(
            f"{main[0]} by {stratum}{of}.", variables=main[:1], strata=[stratum], scenarios=[first]
        )
    return section("One scenario in detail" if several.grid else "Over time", *charts)


def _drivers(measures: Measures, outcomes: pd.DataFrame, baseline: str, level: float) -> Html:
    try:
        table = sensitivity_table(measures, [baseline], level)
    except InputError:  # too few different draws to tell the parameters apart
        return Html()
    if not table.empty:
        table = table.merge(outcomes[["variable", "outcome"]].drop_duplicates())
    if table.empty:
        return Html()
    rows: dict[str, list[str]] = {name: [name] for name in table["parameter"]}
    for row in table.itertuples():
        texts = f"{row.prcc:.2f}", f"{row.lower:.2f} to {row.upper:.2f}"
        rows[row.parameter].append(page.cell(*texts, row.prcc) if pd.notna(row.prcc) else tag("td"))
    labels = dict.fromkeys(
        outcome_label(r.variable, r.outcome, measures.above) for r in table.itertuples()
    )
    return section(
        "What drives the outcomes",
        page.table(["Parameter", *labels], list(rows.values())),
        footnote(
            f"Partial rank correlations in {baseline}, with {percent_text(level)} confidence "
            "intervals. Near 1, raising the parameter reliably raises the outcome; near −1, it "
            "lowers it."
        ),
    )
