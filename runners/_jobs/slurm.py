"""An ensemble as Slurm job arrays, with a merge that waits for them."""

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

# The cluster limits the length of an array, so the shards may need several.
longest=$(scontrol show config 2>/dev/null | awk -v most={shards} '
    match(tolower($0), /maxarraysize *= *[0-9]+|max_array_tasks=[0-9]+/) {{
        split(substr($0, RSTART, RLENGTH), setting, "=")
        if (setting[2] + 0 > 0 && setting[2] + 0 < most) most = setting[2] + 0
    }}
    END {{ print most }}')

# Takes the first shard, the number of shards, and any more options.
submit_shards() {{
    first=$1 last=$(($2 - 1))
    shift 2
    {{
        cat <<HEADER
#!/bin/sh
#SBATCH --job-name=simcore
#SBATCH --array=0-$last{throttle}
#SBATCH --ntasks=1
#SBATCH --cpus-per-task={jobs}
#SBATCH --output=simcore-%A_%a.log
shard=\\$(($first + SLURM_ARRAY_TASK_ID))
HEADER
        cat <<'{end}'
exec {simcore} run --resume --shard="$shard/{shards}" {run}
{end}
    }} | {sbatch} "$@"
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

arrays= previous= next=0
while [ $next -lt {shards} ]; do
    count=$(({shards} - next < longest ? {shards} - next : longest))
    if ! array=$(submit_shards $next $count{in_turn}); then
        if [ -n "$arrays" ] && scancel $arrays; then
            echo "The arrays before it were cancelled. Try fewer shards, with --resume." >&2
        fi
        exit 1
    fi
    previous=${{array%%;*}} next=$((next + count))
    arrays="$arrays $previous"
    echo "shards: job $previous"
done
merge=$(submit_merge "$(echo $arrays | tr ' ' :)")
echo "merge: job ${{merge%%;*}}"
"""
# Slurm throttles each array alone, so under a throttle they take turns.
_IN_TURN = ' ${previous:+"--dependency=afterany:$previous"}'
_OWN_OPTIONS = ("--array", "--dependency", "--wrap", "--chdir")


def slurm_script(
    job: Job,
    arguments: Sequence[str],
    *,
    shards: int,
    jobs: int,
    options: Sequence[str],
    throttle: int | None = None,
) -> str:
    """A shell script that submits the job. `arguments` are those of `simcore run`.

    Users' text appears only in shell quotes, never in an #SBATCH line, where none would hold.
    """
    check_whole("shards", shards, 1, MAX_SHARDS)
    check_jobs(jobs)
    if throttle is not None:
        check_whole("throttle", throttle, 1, MAX_SHARDS)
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
        throttle=f"%{throttle}" if throttle else "",
        in_turn=_IN_TURN if throttle else "",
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
