"""simcore latent"""

from pathlib import Path
from typing import Annotated

from typer import Option

from simcore import InputError
from simcore._inputs import located
from simcore.cli import _estimator_options as shared
from simcore.cli._output import note, show_table
from simcore.cli._reading import Reading
from simcore.cli._summary_options import Level, refuse

_DAILY = ("data", "counts", "expected", "infections", "active")


def command(
    data: shared.Data,
    reading: Reading,
    delay: Annotated[
        list[str],
        Option(metavar="DAYS", help=f"From infection to the counted event. {shared.DELAY_HELP}"),
    ],
    infectious_period: Annotated[float, Option(metavar="DAYS", help="Its mean.")],
    ascertainment: Annotated[
        float, Option(metavar="SHARE", help="The share of infections that are ever counted.")
    ] = 1,
    phases: Annotated[
        list[str] | None,
        Option(
            "--phase",
            metavar="DATE[=NAME]",
            help="A phase begins here. Those of one name share their R. Repeatable.",
        ),
    ] = None,
    lead: Annotated[
        int | None, Option(metavar="DAYS", help="Days of infections to model before the data.")
    ] = None,
    beds: Annotated[
        list[str] | None,
        Option(
            metavar="REGION[=DATE]",
            help="This region reports occupied beds, always or through a date. Repeatable.",
        ),
    ] = None,
    stay: Annotated[
        list[str] | None, Option(metavar="DAYS", help="The time in a bed, written as --delay is.")
    ] = None,
    late_reports: Annotated[
        str | None,
        Option(metavar="SHARES", help="Shares reported 0, 1, 2... days late, such as 0.6,0.3,0.1."),
    ] = None,
    growth_sd: Annotated[
        float, Option(metavar="SD", help="The spread of daily growth rates within a phase.")
    ] = 0.1,
    correlation_time: Annotated[
        float, Option(metavar="DAYS", help="How long a departure from the phase's growth lasts.")
    ] = 1,
    size: Annotated[float, Option(metavar="K", help="The counts' negative binomial size.")] = 2,
    level: Level = 0.95,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write each region's daily values here.")
    ] = None,
    plot: shared.Plot = None,
) -> None:
    """Estimate R by policy phase and region from delayed counts."""
    import pandas as pd

    from simcore.analysis import fit_latent_infections

    shared.check_outputs(data, plot, out)
    options = reading.keywords
    repairs = {name: options.get(name) for name in ("falling", "backlog")}
    if beds:
        refuse(repairs, "cannot go with --beds, which needs the numbers as they were published.")
    # Unless the reader is told how, the estimator takes the differences, after converting beds.
    cumulative = not any(repairs.values()) and options["cumulative"]
    counts = reading.read(data, cumulative=False) if cumulative else reading.read(data)
    if cumulative:
        note("  Taken as running totals: the first and any gap are unobserved; a fall is zero.")
    with located(data):
        fit = fit_latent_infections(
            counts,
            delay=shared.read_delay(delay),
            infectious_period=infectious_period,
            ascertainment=ascertainment,
            phases={date: name or date for date, name in _pairs("--phase", phases).items()},
            lead=lead,
            cumulative=cumulative,
            beds=_pairs("--beds", beds),
            stay=shared.read_delay(stay) if stay else None,
            late_reports=None if late_reports is None else shared.read_delay([late_reports]),
            growth_sd=growth_sd,
            correlation_time=correlation_time,
            size=size,
            level=level,
        )
    shared.print_sections(fit._sections())
    if out:
        daily = pd.DataFrame({name: getattr(fit, name).unstack() for name in _DAILY}).sort_index()
        show_table(daily.rename_axis(["region", fit.active.index.name]), out)
    if plot:
        shared.save_plot(fit.plot(), plot)


def _pairs(flag: str, texts: list[str] | None) -> dict[str, str | None]:
    parts = [text.partition("=") for text in texts or ()]
    pairs = {key.strip(): value.strip() or None for key, _, value in parts}
    if len(pairs) < len(parts):
        raise InputError(f"{flag} gives the same thing twice. Keep one.")
    return pairs
