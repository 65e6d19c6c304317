from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _fit_options as fitting
from simcore.cli import _options as options
from simcore.cli._reading import Reading


def command(
    model: options.ModelArgument,
    data: fitting.DataArgument,
    reading: Reading,
    flags: fitting.Fitting,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.h5", help="Store the fit, to forecast or plot it.")
    ] = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    update: Annotated[
        Path | None,
        typer.Option(metavar="OLD.h5", help="Start from this fit to earlier data, to save time."),
    ] = None,
) -> None:
    """Estimate the parameters with priors, and say what to trust."""
    from simcore import load_model
    from simcore.analysis._fitting.fit import fit
    from simcore.analysis._fitting.result import Fit
    from simcore.analysis._households.table import household_table
    from simcore.analysis._text import cell_text
    from simcore.cli._output import note
    from simcore.runners._store.workspace import check_target

    loaded = load_model(model)
    table = household_table(loaded, data, reading.keywords)
    if out is not None:
        check_target(out, [model])
    try:
        found = fit(
            loaded,
            reading.read(data) if table is None else table,
            out=out,
            resume=resume,
            overwrite=overwrite,
            progress=not quiet,
            update=update,
            **flags.keywords,
        )
    except KeyboardInterrupt:
        if out is not None:
            note("Interrupted. Repeat the command with --resume to carry on.")
        raise
    for line in str(found).splitlines():
        print(cell_text(line))
    if not quiet:
        used = (found if isinstance(found, Fit) else next(iter(found.values()))).settings.seed
        kept = (
            f"The fit is in {out}"
            if out
            else "Nothing was stored; to forecast or plot, add --out fit.h5"
        )
        note(f"{kept}. The seed was {used}.")
