"""simcore submission"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from simcore.cli import _summary_options as shared
from simcore.cli._hub_options import Hub
from simcore.cli._output import check_target, note, show_table
from simcore.cli._startup import without_dask


@without_dask()
def command(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A forecast's runs (.h5), or a table to check.")
    ],
    hub: Hub,
    out: shared.Table = None,
) -> None:
    """Write a forecast as a hub's file, or check such a file."""
    from simcore import InputError
    from simcore.analysis import check_submission
    from simcore.runners._store.stored import is_stored

    if hub.tasks is None:
        raise InputError("give the hub's rules, as --tasks tasks.json.")
    if is_stored(file):
        if out is not None:
            check_target(out, [file, hub.tasks])
        hub.check(out)
        show_table(hub.table(file, None), out)
        return
    reason = f"applies to a forecast's runs, and {file} is a table to check."
    hub.refuse(reason, "tasks")
    shared.refuse({"out": out}, reason)
    check_submission(file, hub.tasks)
    note(f"{file} keeps to the hub's rules.")
