"""One self-contained page on an ensemble or a fit."""

import os
from pathlib import Path

from simcore import InputError
from simcore.analysis._display import page
from simcore.analysis._display.ensemble_report import ensemble_sections
from simcore.analysis._display.files import PathLike, check_target, replacing
from simcore.analysis._display.fit_plots import holds_fit, read_fit
from simcore.analysis._display.fit_report import fit_sections
from simcore.analysis._display.forecast_report import forecast_sections
from simcore.analysis._display.forecast_series import continues_data
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Results, reading
from simcore.analysis._ensembles.factors import Levels
from simcore.analysis._ensembles.limits import Limits
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._fitting.result import Fit, RegionalFits


def report(
    results: Results | Fit | RegionalFits,
    out: PathLike,
    *,
    baseline: str | Levels | None = None,
    variables: Names | None = None,
    level: float | None = None,
    title: str | None = None,
    above: Limits | None = None,
    time_unit: str | None = None,
) -> Path:
    """Write an HTML page that can be mailed: it needs no other file and no network.

    Args:
        results: An ensemble or a fit, or the file of either.
        out: The page. One that is already there is replaced.
        baseline: The scenario to compare the others with, or levels of factors as in `compare`.
            By default the scenario named "baseline"; in a grid, the level named "baseline" or
            "none", or the first of the last factor; or else the first scenario.
        variables: The variables to tabulate and draw. By default the main ones.
        level: The share of runs in an ensemble's intervals; 0.95 by default.
        title: The page's heading; by default the model's name.
        above: Limits, as in {"H": 100}, to give the chance and the time of passing each.
        time_unit: What time is in, such as "days", for a model without dates.

    Returns:
        The page's path.
    """
    source = Path(results) if isinstance(results, str | os.PathLike) else None
    path = check_target(out, [source])
    if isinstance(results, Fit | RegionalFits) or (source and holds_fit(source)):
        if any(given is not None for given in (above, baseline, level, time_unit)):
            raise InputError(
                "above, baseline, level and time_unit apply to an ensemble, and this is a fit."
            )
        name, body = fit_sections(read_fit(source or results), variables)
    else:
        level = check_level(0.95 if level is None else level)
        with reading(results) as ensemble:
            if time_unit:  # on a copy, since the dataset may be the caller's
                time = ensemble.dataset["time"].assign_attrs(units=str(time_unit))
                ensemble = Ensemble(ensemble.dataset.assign_coords(time=time.variable))
            sections = forecast_sections if continues_data(ensemble) else ensemble_sections
            name, body = sections(ensemble, baseline, variables, level, above)
    with replacing(path) as draft:
        draft.write_text(page.page(title or name, body), encoding="utf-8", errors="replace")
    return path
