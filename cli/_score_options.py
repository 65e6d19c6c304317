"""The flags with which `backtest` and `score` show their scores."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from simcore.cli._flags import Flags
from simcore.cli._output import check_target, note, show_table

if TYPE_CHECKING:
    from simcore.analysis._backtesting.result import Backtest

Scores = Annotated[Path | None, Option(metavar="FILE.csv", help="Write every forecast's scores.")]


def by_name(given: list[Path]) -> dict[str | None, list[Path]]:
    """The forecasts of each NAME=PATH, and under None those that keep their own names."""
    found: dict[str | None, list[Path]] = {}
    for each in given:
        name, _, path = str(each).partition("=")
        named = name and path and not each.exists()
        found.setdefault(name if named else None, []).append(Path(path) if named else each)
    return found


class Scoring(Flags):
    target: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The hub's target; or VARIABLE=NAME, repeated for several."),
    ] = None
    against: Annotated[
        str | None, Option(metavar="NAME", help="Divide scores by this forecaster's.")
    ] = None
    forecaster: Annotated[
        list[str] | None, Option(metavar="NAME", help="Compare only these. Repeatable.")
    ] = None
    plot: Annotated[
        Path | None, Option(metavar="PICTURE", help="Draw skill and coverage in this file.")
    ] = None
    log: Annotated[bool, Option("--log", help="Draw the skill on the log scale.")] = False

    def check(self, inputs: list[Path]) -> None:
        if self.plot is not None:
            from simcore.analysis._display.style import picture_format

            picture_format(check_target(self.plot, inputs))

    def show(self, found: "Backtest") -> None:
        for warning in found.warnings:
            note(f"Warning: {warning}")
        against, chosen = self.against or "baseline", self.forecaster or None
        if self.against or chosen:
            show_table(found.compare("horizon", against=against, forecasters=chosen))
        else:
            show_table(found.summary)
        if self.plot is not None:
            found.plot(self.plot, against=against, forecasters=chosen, log=self.log)
            note(f"Wrote {self.plot}")
