"""What the commands that estimate infections from daily counts have in common."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from simcore import InputError
from simcore.cli._output import check_target, note, print_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Data = Annotated[Path, Argument(metavar="DATA", help="A CSV or xlsx file of daily counts.")]
Plot = Annotated[
    Path | None, Option(metavar="PICTURE", help="Draw the fit in this .png, .svg or .pdf file.")
]
DELAY_HELP = (
    "A distribution such as 'gamma(mean=5.2, shape=2)', repeated to add delays up, or the "
    "probabilities of 0, 1, 2... days, such as 0,0.2,0.5,0.3."
)


def read_delay(texts: list[str]) -> list[str] | list[float]:
    """One flag of numbers is a list of probabilities. Anything else is left to the estimator."""
    try:
        (text,) = texts
        return [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        return texts


def check_outputs(data: Path, plot: Path | None, out: Path | None) -> None:
    if out:
        check_target(out, [data])
    if plot:
        from simcore.analysis._display.style import picture_format

        picture_format(check_target(plot, [data]))
    if out and plot and out.resolve() == plot.resolve():
        raise InputError("--out and --plot name the same file.")


def print_sections(sections: list[tuple[str, pd.DataFrame]]) -> None:
    for position, (text, table) in enumerate(sections):
        print(f"\n{text}" if position else text)
        print_table(table)


def save_plot(figure: Figure, plot: Path) -> None:
    from simcore.analysis._display.style import save_figure

    save_figure(figure, plot)
    note(f"Wrote {plot}")
