"""simcore plot"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from simcore.cli import _summary_options as shared
from simcore.cli._output import check_target, note
from simcore.cli._reading import Reading
from simcore.cli._startup import without_dask


@without_dask()
def command(
    file: shared.FileOrFit,
    reading: Reading,
    out: Annotated[
        Path | None,
        Option(metavar="PICTURE", help="A .png, .svg or .pdf file. By default FILE.png."),
    ] = None,
    variables: shared.Variables = None,
    scenarios: shared.Scenarios = None,
    strata: shared.Strata = None,
    level: Annotated[
        float | None, Option(metavar="SHARE", help="The share of runs in a band; 0.95 by default.")
    ] = None,
    bands: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="pointwise (the default), curves (the envelope of the most central runs) or none.",
        ),
    ] = None,
    trajectories: Annotated[
        int | None, Option(metavar="N", help="Draw this many single runs.")
    ] = None,
    data: Annotated[
        Path | None, Option(metavar="FILE", help="Observations to draw as dots.")
    ] = None,
    factors: Annotated[
        list[str] | None,
        Option(
            "--factor",
            metavar="NAME",
            help="Draw a line or column for each level of this factor, and a panel or row for each "
            "combination of the others.",
        ),
    ] = None,
    outcome: Annotated[
        str | None, Option(metavar="NAME", help="Draw a heat map of this, such as final_size.")
    ] = None,
    baseline: shared.Baseline = None,
    above: shared.Above = None,
    time_unit: shared.TimeUnit = None,
) -> None:
    """Draw fan charts, heat maps of scenarios, or a fit's predictions."""
    from simcore.analysis._display.fit_plots import fit_figure, fit_panels, holds_fit, read_fit
    from simcore.analysis._display.style import picture_format, save_figure

    out = out or file.parent / f"{file.stem}.png"
    picture_format(check_target(out, [file, data]))
    options = {"level": level, "bands": bands, "trajectories": trajectories}
    grid = {"factor": factors, "outcome": outcome, "baseline": baseline, "above": above}
    if data is None:
        shared.refuse(reading.flags, "says how to read the data, and needs --data.")
    if holds_fit(file):
        flags = {"scenario": scenarios, "strata": strata, "data": data, **options, **grid}
        flags["time-unit"] = time_unit
        shared.refuse(flags, f"applies to an ensemble, and {file} is a fit.")
        figure = fit_figure(fit_panels(read_fit(file), ("prediction", "estimate"), variables))
    else:
        from simcore.analysis._display.forecast_plots import plot_forecast
        from simcore.analysis._display.forecast_series import continues_data
        from simcore.analysis._display.plots import ensemble_figure
        from simcore.analysis._display.scenario_plots import needs_multiples, plot_scenarios
        from simcore.analysis._ensembles.ensemble import reading as opened

        given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        fans = {"strata": strata, "data": data, "bands": bands, "trajectories": trajectories}
        fans["variable"] = (variables or [])[1:] or None
        with opened(file) as ensemble:
            if time_unit:
                ensemble.dataset["time"].attrs["units"] = time_unit
            if any(grid.values()) or (
                not any(fans.values()) and needs_multiples(ensemble, scenarios)
            ):
                shared.refuse(
                    fans, "does not fit a plot over factors, which shows one variable's total."
                )
                figure = plot_scenarios(
                    ensemble.dataset,
                    variables[0] if variables else None,
                    outcome=outcome,
                    factors=factors or (),
                    scenarios=scenarios,
                    baseline=shared.parse_baseline(baseline),
                    above=shared.parse_above(above),
                    **given,
                )
            elif continues_data(ensemble) and bands is None and trajectories is None:
                table = None if data is None else reading.read(data)
                chosen = {"scenarios": scenarios, "strata": strata, "data": table, **given}
                figure = plot_forecast(ensemble.dataset, variables, **chosen)
            else:
                figure = ensemble_figure(
                    ensemble,
                    titled=True,
                    variables=variables,
                    strata=strata or (),
                    scenarios=scenarios,
                    data=None if data is None else reading.read(data),
                    **given,
                )
    save_figure(figure, out)
    note(f"Wrote {out}")
