"""What a report says about a fit."""

import json
import warnings
from collections.abc import Mapping

import pandas as pd

from simcore import SimcoreError, SimcoreWarning
from simcore._internals import system_of
from simcore.analysis._display import page
from simcore.analysis._display.fit_plots import fit_figure, fit_panels
from simcore.analysis._display.page import Html, footnote, join, section, tag
from simcore.analysis._display.plots import ensemble_figure
from simcore.analysis._display.provenance import model_section, rerun_fit
from simcore.analysis._ensembles.ensemble import Names
from simcore.analysis._fitting.predictions import inside_intervals, varying_parameters
from simcore.analysis._fitting.result import Fit, RegionalFits
from simcore.analysis._smoothing.contents import RT, has_rt
from simcore.analysis._smoothing.smooth import smooth
from simcore.analysis._text import cell_text, percent_text
from simcore.runners._store.request import differences

_MOST_PANELS = 24
_OF_SERIES = "Each observation, and its prediction from the ones before it."
_OF_HOUSEHOLDS = "Households by the number infected, as seen and expected, on a square-root scale."
_PATHS, _TRAJECTORIES, _MOST_SMOOTHED = 100, 5, 6


def fit_sections(fit: Fit | RegionalFits, variables: Names | None) -> tuple[str, Html]:
    """The default title and the body."""
    regions = fit if isinstance(fit, RegionalFits) else {"": fit}
    first = next(iter(regions.values()))
    *verdict, intervals = fit.headline
    wanted = fit_panels(fit, ("prediction", "estimate", "trace"), variables)

    def charts(kind: str, caption: str) -> Html:
        panels = [panel for panel in wanted if panel[2] == kind]
        if not panels:
            return Html()
        if len(panels) > _MOST_PANELS:
            caption += f" These are the first {_MOST_PANELS} of {len(panels):,} charts."
        return join(tag("p", caption), page.picture(fit_figure(panels[:_MOST_PANELS]), caption))

    return f"Fit of {first.model.name}", join(
        tag("p", first.model.description),
        tag("p", " ".join(verdict), class_=None if fit.converged else "warning"),
        page.doubts(fit.warnings),
        section(
            "The data against the prediction",
            charts("prediction", _OF_HOUSEHOLDS if first._of_households else _OF_SERIES),
        ),
        Html() if first._of_households else _past(regions, variables),
        section(
            "Estimates",
            tag("p", intervals),
            _table(fit.estimates),
            charts("estimate", "How well the data pin down each parameter."),
        ),
        section(
            "Diagnostics",
            _table(_diagnostics(regions)),
            footnote(
                f"If the model is right, about {percent_text(first.level)} of the observations "
                "lie inside their intervals, or more where counts are small."
            ),
            charts("trace", "The search. Chains that agree end up in the same place."),
        ),
        model_section(
            first.model, differences({name: each.model for name, each in regions.items()})
        ),
        rerun_fit(regions),
    )


def _past(regions: Mapping[str, Fit], variables: Names | None) -> Html:
    """R(t) and whatever else varies in time. A fit holds no paths, so a few are drawn here."""
    parts = []
    for region, fit in list(regions.items())[:_MOST_SMOOTHED]:
        names = [*[RT] * has_rt(fit.model), *varying_parameters(system_of(fit.model))]
        if variables or not names:
            return Html()
        caption = f"{region}{': ' * bool(region)}{_PATHS} paths, each from a filter of its own."
        if fit.blocks:  # which would take about as long as the fit did
            parts = [tag("p", "To draw it, run simcore smooth on the fit.")]
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimcoreWarning)
            try:
                paths = smooth(fit, runs=_PATHS, seed=fit.settings.seed, record=names, jobs=1)
                figure = ensemble_figure(paths, level=fit.level, trajectories=_TRAJECTORIES)
            except SimcoreError as error:
                parts.append(tag("p", f"{region}{': ' * bool(region)}There are no paths: {error}"))
                continue
        parts += [
            page.doubts(json.loads(paths.attrs["problems"])),
            tag("p", caption),
            page.picture(figure, caption),
        ]
    more = f" These are the first {_MOST_SMOOTHED} regions." * (len(regions) > _MOST_SMOOTHED)
    note = footnote(f"simcore smooth gives more paths, the hidden counts, and scenarios.{more}")
    return section("The past, given all the data", *parts, note)


def _diagnostics(regions: Mapping[str, Fit]) -> pd.DataFrame:
    found = {}
    for region, fit in regions.items():
        figures: dict[str, object] = {
            "converged": "yes" if fit.converged else "NO",
            "log-likelihood": f"{fit.log_likelihood:.2f}",
        }
        if len(fit.predictions):
            seen = inside_intervals(fit.predictions)
            figures["observations inside their intervals"] = f"{seen.sum():,} of {len(seen):,}"
        found[region or "value"] = figures | {
            name.replace("_", " "): value for name, value in fit.diagnostics.items()
        }
    table = pd.DataFrame(found, dtype=object)
    return table.rename_axis("figure") if "" in regions else table.T.rename_axis("region")


def _table(table: pd.DataFrame) -> Html:
    rows = [
        [
            ", ".join(map(str, name)) if isinstance(name, tuple) else str(name),
            *(page.cell(cell_text(v), value=pd.to_numeric(v, errors="coerce")) for v in values),
        ]
        for name, *values in table.itertuples(name=None)
    ]
    return page.table([", ".join(table.index.names), *table.columns], rows)
