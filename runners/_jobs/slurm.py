"""An ensemble as a Slurm job array, with a merge that waits for it."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from simcore import InputError
from simcore._inputs import check_whole, shown
from simcore.runners._jobs.job import Job
from simcore.runners._jobs.resources import check_disk
from simcore.runners._store.coverage import MAX_SHARDS, SHARD_COUNT
from simcore.runners._store.stored import is_unfinished
from simcore.runners._workers.fanout import check_jobs

_SCRIPT = """\
#!/bin/sh
# Submits {shards} shards of an ensemble, and a job that merges them once they have ended.
# Running it again does only the work that is missing.
set -eu
cd {folder}

submit_shards() {{
    {sbatch} <<'{end}'
#!/bin/sh
#SBATCH --job-name=simcore
#SBATCH --array=0-{last}
#SBATCH --ntasks=1
#SBATCH --cpus-per-task={jobs}
#SBATCH --output=simcore-%A_%a.log
exec {simcore} run --resume --shard="$SLURM_ARRAY_TASK_ID/{shards}" {run}
{end}
}}

# It runs even if a shard failed, and its log then names the shards that are missing.
submit_merge() {{
    {sbatch} --dependency="afterany:$1" <<'{end}'
#!/bin/sh
#SBATCH --job-name=simcore-merge
#SBATCH --ntasks=1
#SBATCH --output=simcore-%j.log
exec {simcore} merge {merge}
{end}
}}

shards=$(submit_shards)
echo "shards: job ${{shards%%;*}}"
merge=$(submit_merge "${{shards%%;*}}")
echo "merge: job ${{merge%%;*}}"
"""
_OWN_OPTIONS = ("--array", "--dependency", "--wrap", "--chdir")


def slurm_script(
    job: Job, arguments: Sequence[str], *, shards: int, jobs: int, options: Sequence[str]
) -> str:
    """A shell script that submits the job. `arguments` are those of `simcore run`.

    Users' text appears only in shell quotes, never in an #SBATCH line, where none would hold.
    """
    check_whole("shards", shards, 1, MAX_SHARDS)
    check_jobs(jobs)
    for option in options:
        if not option.startswith("--") or option.partition("=")[0] in _OWN_OPTIONS:
            raise InputError(
                f"--sbatch takes a long option of sbatch, such as --sbatch=--time=2:00:00, other "
                f"than {', '.join(_OWN_OPTIONS)}. It cannot take {shown(option)}."
            )
    end = "END"
    while any(end in text for text in (*arguments, str(job.target), sys.executable)):
        end += "_"
    return _SCRIPT.format(
        shards=shards,
        last=shards - 1,
        jobs=jobs,
        end=end,
        folder=shlex.quote(os.getcwd()),
        sbatch=shlex.join(["sbatch", "--parsable", *options]),
        simcore=shlex.join([sys.executable, "-P", "-m", "simcore"]),
        run=shlex.join(arguments),
        merge=shlex.join([*["--overwrite"] * job.overwrite, "--", str(job.target)]),
    )


def submit(job: Job, script: str, shards: int) -> tuple[Path, str]:
    """Save the script beside the target and run it. Return its path, and what it printed."""
    if shutil.which("sbatch") is None:
        raise InputError(
            "sbatch was not found. Run this on a Slurm login node, or see the script with --print."
        )
    if not is_unfinished(job.target):
        check_disk(job.request, job.target.parent)
    path = job.target.with_name(job.target.name + ".slurm.sh")
    # From here on, a shard that finds an edited model refuses to run.
    with job.workspace() as space:
        path.write_bytes(os.fsencode(script))
        fresh = not space.pieces.names()
        space.pieces.commit(SHARD_COUNT, str(shards).encode())
    done = subprocess.run(["sh", path.absolute()], capture_output=True, text=True, errors="replace")
    if done.returncode:
        if fresh and not done.stdout:
            with job.workspace(resume=True) as space:
                space.pieces.discard(SHARD_COUNT)
                space.abandon()
        raise InputError(f"Slurm refused the job: {done.stderr.strip()}\n{done.stdout}".strip())
    return path, done.stdout
