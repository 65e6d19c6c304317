"""simcore plot"""

from pathlib import Path
from typing import Annotated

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
) -> None:
    """Draw an ensemble's fan charts, or a fit's predictions."""
    from simcore.analysis._display.fit_plots import fit_figure, fit_panels, holds_fit, read_fit
    from simcore.analysis._display.style import picture_format, save_figure

    out = out or file.parent / f"{file.stem}.png"
    picture_format(check_target(out, [file, data]))
    options = {"level": level, "bands": bands, "trajectories": trajectories}
    if data is None:
        shared.refuse(reading.flags, "says how to read the data, and needs --data.")
    if holds_fit(file):
        flags = {"scenario": scenarios, "strata": strata, "data": data, **options}
        shared.refuse(flags, f"applies to an ensemble, and {file} is a fit.")
        figure = fit_figure(fit_panels(read_fit(file), ("prediction", "estimate"), variables))
    else:
        from simcore.analysis._display.plots import ensemble_figure

        figure = ensemble_figure(
            file,
            variables=variables,
            strata=strata or (),
            scenarios=scenarios,
            data=None if data is None else reading.read(data),
            **{key: value for key, value in options.items() if value is not None},
        )
    save_figure(figure, out)
    note(f"Wrote {out}")
