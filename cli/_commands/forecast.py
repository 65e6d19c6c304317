from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _options as options
from simcore.cli._hub_options import Hub


def command(
    fit: Annotated[Path, typer.Argument(metavar="FIT.h5", help="A file from `simcore fit --out`.")],
    hub: Hub,
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="How many intervals to go on for; 4 by default.")
    ] = None,
    until: options.Until = None,
    every: options.Every = None,
    week_ending: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="Sum into whole weeks that end on this day of the week."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="The runs in each scenario.")] = 1000,
    seed: options.Seed = None,
    scenarios: options.Scenarios = None,
    record: options.Record = None,
    assume: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="What to take for a column such as data.tested."),
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this one of the fit's regions.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.h5", help="Store the runs as a results file.")
    ] = None,
    hubverse: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write a table for a hubverse hub.")
    ] = None,
    jobs: options.Jobs = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Carry a fit on past its data, and predict the reports."""
    from simcore import InputError
    from simcore.analysis import forecast, summarize
    from simcore.analysis._forecasting.ahead import calendar_of
    from simcore.cli._output import check_target, note, show_table

    if hubverse is not None:
        check_target(hubverse, [path for path in (fit, scenarios, out, hub.tasks) if path])
        if out is not None and hubverse.resolve() == out.resolve():
            raise InputError("--out and --hubverse name the same file. Give each its own.")
        hub.check(hubverse)
    else:
        hub.refuse("has no meaning without --hubverse.")
    pairs = [text.partition("=") for text in assume or ()]
    if not all(equals for _, equals, _ in pairs):
        raise InputError("--assume takes COLUMN=VALUE, as in tested=500.")
    with forecast(
        fit,
        out,
        horizon=horizon,
        until=until,
        every=every,
        week_ending=week_ending,
        runs=runs,
        seed=seed,
        scenarios=scenarios,
        record=options.parse_record(record),
        assume={name.strip(): value for name, _, value in pairs} or None,
        region=region,
        jobs=jobs,
        overwrite=overwrite,
        progress=not quiet,
    ) as results:
        kinds = {str(name): results[name].attrs["kind"] for name in results.data_vars}
        shown = [name for name in kinds if kinds[name] == "observation"] or list(kinds)
        table = summarize(results[shown], dates="date" in results.coords)
        for name, times in calendar_of(results)["own"].items():
            table = table[(table["variable"] != name) | table["time"].isin(times)]
        show_table(table[table["time"] > results.attrs["origin"]])
        if hubverse is not None:
            show_table(hub.table(results, shown), hubverse)
        if not quiet:
            kept = f"Wrote {out}" if out else "The runs were not stored; add --out to keep them"
            note(f"{kept}. The seed was {results.attrs['seed']}.")
