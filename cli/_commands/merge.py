from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _options as options


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.h5", help="The --out of the shards.")],
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Join an ensemble's shards, or say which are missing."""
    from simcore.cli._output import note
    from simcore.runners._jobs.job import work_is_kept
    from simcore.runners._store.assembly import merge

    with work_is_kept(file, "mend that, and merge again"):
        target = merge(file, overwrite=overwrite, progress=not quiet)
    if not quiet:
        note(f"{target} is complete.")
