"""simcore survival"""

from pathlib import Path
from typing import Annotated

from typer import Option

from simcore import InputError
from simcore._inputs import located, shown
from simcore.cli import _estimator_options as shared
from simcore.cli._options import Jobs, Seed
from simcore.cli._output import show_table
from simcore.cli._reading import Reading
from simcore.cli._summary_options import Level


def command(
    data: shared.Data,
    reading: Reading,
    incubation: Annotated[
        list[str], Option(metavar="DELAY", help=f"From infection to detection. {shared.DELAY_HELP}")
    ],
    max_delay: Annotated[
        int | None, Option(metavar="DAYS", help="Everyone is detected within this many days.")
    ] = None,
    knots: Annotated[
        list[str] | None,
        Option("--knot", metavar="DATE", help="The rate's slope may change here. Repeatable."),
    ] = None,
    lead: Annotated[
        str,
        Option(metavar="DAYS", help="From the first infection to the data: N, or LEAST:MOST."),
    ] = "1:21",
    fit_through: Annotated[
        str | None, Option(metavar="DATE", help="The last day to fit. Later days are held out.")
    ] = None,
    until: Annotated[
        str | None,
        Option(metavar="DATE", help="The last day to project. By default, 120 days past the data."),
    ] = None,
    slope_factors: Annotated[
        list[float] | None,
        Option(
            "--slope-factor",
            metavar="F",
            help="Also project with the last slope multiplied by this. Repeatable.",
        ),
    ] = None,
    refits: Annotated[
        int, Option(metavar="N", help="Fits to shuffled residuals, for the intervals.")
    ] = 500,
    level: Level = 0.95,
    seed: Seed = None,
    jobs: Jobs = None,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write the daily projections here.")
    ] = None,
    plot: shared.Plot = None,
) -> None:
    """Fit a changing infection rate to cases, and project them."""
    import pandas as pd

    from simcore.analysis import fit_survival_convolution

    shared.check_outputs(data, plot, out)
    leads, delay = _read_lead(lead), shared.read_delay(incubation)
    cases, factors = reading.read(data), list(dict.fromkeys([1.0, *(slope_factors or ())]))
    with located(data):
        fit = fit_survival_convolution(
            cases,
            incubation=delay,
            max_delay=max_delay,
            knots=knots or (),
            lead=leads,
            fit_through=fit_through,
            refits=refits,
            level=level,
            seed=seed,
            jobs=jobs,
            progress=True,
        )
    shared.print_sections(fit._sections(until, factors))
    if out:
        curves = {factor: fit.project(until=until, slope_factor=factor) for factor in factors}
        show_table(pd.concat(curves, names=["slope_factor"]), out)
    if plot:
        shared.save_plot(fit.plot(until=until, slope_factors=factors), plot)


def _read_lead(text: str) -> tuple[int, int]:
    least, colon, most = text.partition(":")
    try:
        return int(least), int(most if colon else least)
    except ValueError:
        raise InputError(f"--lead takes days, such as 10 or 1:21, not {shown(text)}.") from None
