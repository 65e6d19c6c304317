"""simcore baseline"""

from pathlib import Path
from typing import Annotated

from typer import Option

from simcore.cli import _fit_options as fitting
from simcore.cli import _options as options
from simcore.cli._output import note
from simcore.cli._reading import Reading
from simcore.cli._startup import without_dask


@without_dask()
def command(
    data: fitting.DataArgument,
    reading: Reading,
    out: Annotated[Path, Option(metavar="FILE.h5", help="The forecast's results file.")],
    horizon: Annotated[int, Option(metavar="N", help="How many reports to forecast.")] = 4,
    runs: Annotated[int, Option(metavar="N", help="The number of runs.")] = 1000,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="What to call the series, as a model does.")
    ] = None,
    seed: options.Seed = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Forecast with the hubs' flat baseline, to pool or submit."""
    from simcore.analysis import baseline_forecast
    from simcore.analysis._forecasting.storing import write_runs

    table = reading.read(data)
    flat = baseline_forecast(table, horizon=horizon, runs=runs, variable=variable, seed=seed)
    write_runs(flat, out, overwrite, [data])
    note(f"Wrote {runs:,} runs to {out}. The seed was {flat.attrs['seed']}.")
