import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from simcore.cli import _options as options
from simcore.cli._startup import without_dask


def command(
    model: options.EnsembleArgument,
    flags: options.Ensemble,
    jobs: options.Jobs = None,
    shard: Annotated[
        str | None,
        typer.Option(metavar="I/N", help="Do only share I of N, from 0, for `simcore merge`."),
    ] = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Run an ensemble into a results file, and print its outcomes."""
    from simcore.cli._output import note, print_headline
    from simcore.runners._jobs.job import plan_job, run_job

    began = time.perf_counter()
    job = plan_job(model, **flags.keywords)
    with _stopping_cleanly(job.target):
        request = run_job(job, jobs=jobs, shard=shard, scheduler=scheduler, progress=not quiet)
    if request is None:
        message = f"{job.target} is finished already."
    elif shard:
        message = (
            f"Shard {shard} of {job.target} is done. "
            f"Join the shards with `simcore merge {shlex.quote(str(job.target))}`."
        )
    else:
        count, used = len(request.scenarios), request.settings
        message = (
            f"Wrote {used.runs:,} {used.method} run{'s' * (used.runs > 1)}"
            f"{f' in each of {count:,} scenarios' * (count > 1)} to {job.target} "
            f"in {time.perf_counter() - began:.1f} s, with seed {used.seed}."
        )
    if not quiet:
        note(message)
    if not shard:
        with without_dask():
            print_headline(job.target)


@contextmanager
def _stopping_cleanly(target: Path) -> Iterator[None]:
    """Treat SIGTERM, which a scheduler sends at its time limit, as Ctrl-C is treated."""
    from simcore.cli._output import note
    from simcore.runners._store.stored import is_unfinished

    def stop(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    in_charge = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, stop) if in_charge else None
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if is_unfinished(target):
            note("Stopped. The finished runs are kept: add --resume to carry on.")
        raise
    finally:
        if in_charge:
            signal.signal(signal.SIGTERM, before)
