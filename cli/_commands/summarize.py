"""simcore summarize"""

from typing import Annotated

import typer

from simcore import InputError
from simcore._inputs import listing
from simcore.cli import _summary_options as shared
from simcore.cli._output import check_target, note, show_table
from simcore.cli._startup import without_dask


@without_dask()
def command(
    file: shared.File,
    chosen: shared.Selection,
    out: shared.Table = None,
    total: Annotated[bool, typer.Option("--total", help="Total all the strata.")] = False,
    dates: Annotated[bool, typer.Option("--dates", help="Add a column of dates.")] = False,
    whole_runs: Annotated[
        bool, typer.Option("--outcomes", help="Give outcomes of whole runs, such as peaks.")
    ] = False,
    sensitivity: Annotated[
        bool,
        typer.Option(
            "--sensitivity",
            help="Give partial rank correlations of outcomes with the sampled parameters.",
        ),
    ] = False,
) -> None:
    """Give each variable's mean, median and interval over time."""
    from simcore import analysis

    if out:
        check_target(out, [file])
    if total and chosen.strata:
        raise InputError("give --total or --strata, not both.")
    options = chosen.keywords
    outcomes, strata = options.pop("outcomes"), options.pop("strata")
    if total or strata:
        options["strata"] = strata or ()
    window = {name: options.pop(name) for name in ("since", "until", "threshold", "above")}
    if not (whole_runs or sensitivity or outcomes or window["above"]):
        shared.refuse(window, "applies to outcomes. Add --outcomes.")
        return show_table(analysis.summarize(file, dates=dates, **options), out)
    shared.refuse({"dates": dates}, "applies to the table by time, not to outcomes.")
    tabulate = analysis.sensitivity if sensitivity else analysis.outcomes
    table = tabulate(file, outcomes=outcomes, **window, **options)
    show_table(table, out)
    if window["above"] and not sensitivity:
        note(
            "The mean of above is the chance of being above the limit at any output time. "
            "first_above is the first such time, in the runs that have one."
        )
    if "threshold" in table.attrs:
        limits = listing(sorted({*table.attrs["threshold"].values()}))
        note(
            f"Peaks are those at output times. Early extinction means at most {limits} infections."
        )
