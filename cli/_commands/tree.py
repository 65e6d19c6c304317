"""simcore tree"""

from pathlib import Path
from typing import Annotated

import typer

from simcore import InputError
from simcore._inputs import shown
from simcore.cli import _options as options
from simcore.cli._output import check_target, note, show_table
from simcore.cli._startup import without_dask

_TABLES = ("summary", "cases", "offspring", "generation_intervals", "layers", "reproduction")


@without_dask()
def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Results from `simcore run --line-list`, or a CSV or xlsx file of infections.",
        ),
    ],
    chosen: options.Chosen,
    table: Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(_TABLES)}.")] = "summary",
    since: Annotated[
        str | None, typer.Option(metavar="T", help="Count cases infected from this time or date.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="T", help="Count cases infected by this time or date.")
    ] = None,
    every: Annotated[float, typer.Option(metavar="D", help="The period of R by date.")] = 1,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=YOURS", help="Such as individual=case_ID. May be repeated."),
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="T|over", help="When your table's observation ended.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the table to this file.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the first run that has a case.")
    ] = None,
) -> None:
    """Give offspring, intervals and attack rates from a line list."""
    from simcore._inputs import check_choice
    from simcore.analysis import transmission_tree

    check_choice("table", table := table.replace("-", "_"), _TABLES)
    for target in filter(None, (out, plot)):
        check_target(target, [file])
    if plot:
        from simcore.analysis._display import style

        style.picture_format(plot)
    columns = {}
    for text in column or ():
        name, _, own = (part.strip() for part in text.partition("="))
        if not (name and own):
            raise InputError(f"--column takes NAME=YOURS, such as date=onset, not {shown(text)}.")
        columns[name] = own
    tree = transmission_tree(
        file, since=since, until=until, every=every, columns=columns, end=end, **chosen.keywords
    )
    show_table(getattr(tree, table), out)
    if plot:
        figure, (ax,) = style.panels(1)
        figure.set_figheight(6)
        tree.plot(ax=ax)
        style.save_figure(figure, plot)
        note(f"Wrote {plot}")
