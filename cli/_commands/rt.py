"""simcore rt: the reproduction number over time, without a model."""

from pathlib import Path
from typing import Annotated

import typer

from simcore.cli._output import check_target, note, show_table
from simcore.cli._reading import Reading

_MEANINGS = {
    "no sources": "no earlier case could have caused these, so there is no estimate",
    "correction": "a negative count in the window is left out as missing",
    "early": "cases before the data began are unseen, so R is too high",
    "gaps": "some days in or just before the window are missing",
    "few cases": "the prior has a large say",
}


def command(
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="A CSV or xlsx file of cases by day, week or month."),
    ],
    reading: Reading,
    serial_interval: Annotated[
        str,
        typer.Option(
            metavar="DELAY",
            help='Such as "gamma(mean=4.7, sd=2.9)", or the probabilities of 0, 1, 2... days, '
            "such as 0,0.5,0.5.",
        ),
    ],
    window: Annotated[int, typer.Option(help="The days in each window.")] = 7,
    prior: Annotated[str, typer.Option(help="The prior for R.")] = "gamma(shape=1, scale=5)",
    level: Annotated[float, typer.Option(help="The coverage of the intervals.")] = 0.95,
    out: Annotated[Path | None, typer.Option(help="Write the table to this CSV file.")] = None,
) -> None:
    """Estimate the reproduction number over time from cases."""
    from simcore.analysis import estimate_rt

    if out is not None:
        check_target(out, [data])
    estimates = estimate_rt(
        reading.read(data),
        serial_interval=_delay(serial_interval),
        window=window,
        prior=prior,
        level=level,
    )
    if (step := estimates.attrs["days_in_a_report"]) > 1:
        note(f"  Each count covers about {step:.0f} days, over which it is spread.")
    show_table(estimates, out)
    for flag, meaning in _MEANINGS.items():
        if count := (estimates["flag"] == flag).sum():
            note(f"{flag} ({count:,} of {len(estimates):,} windows): {meaning}.")


def _delay(text: str) -> str | list[float]:
    try:
        return [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        return text
