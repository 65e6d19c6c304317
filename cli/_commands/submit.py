from typing import Annotated

import typer

from simcore.cli import _options as options


def command(
    model: options.EnsembleArgument,
    flags: options.Ensemble,
    shards: Annotated[int, typer.Option(metavar="N", help="The tasks that share the work.")] = 10,
    jobs: Annotated[int, typer.Option(metavar="J", help="The cores for each shard.")] = 1,
    sbatch: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OPTION", help="An option for sbatch: --sbatch=--time=2:00:00. May be repeated."
        ),
    ] = None,
    only_print: Annotated[
        bool, typer.Option("--print", help="Print the script, and submit nothing.")
    ] = False,
    quiet: options.Quiet = False,
    throttle: Annotated[
        int | None, typer.Option(metavar="N", help="The most shards that may run at once.")
    ] = None,
) -> None:
    """Run an ensemble on Slurm, as a job array and a merge."""
    from simcore.cli._output import note
    from simcore.runners._jobs.job import plan_job
    from simcore.runners._jobs.slurm import slurm_script, submit

    job = plan_job(model, **flags.keywords)
    given = flags.keywords | {"out": job.target, "parameters": None, "record": None}
    pairs = [(key, value) for key, value in given.items() if not isinstance(value, bool | None)]
    pairs += [("set", text) for text in flags.parameters or ()]
    pairs += [("record", name) for name in flags.keywords["record"] or ()]
    arguments = [f"--{key.replace('_', '-')}={value}" for key, value in pairs]
    if flags.line_list is not None:
        arguments.append("--line-list" if flags.line_list else "--no-line-list")
    arguments += [*["--overwrite"] * flags.overwrite, "--", model]
    script = slurm_script(
        job, arguments, shards=shards, jobs=jobs, options=sbatch or (), throttle=throttle
    )
    if only_print:
        print(script, end="")
    elif job.is_finished():
        note(f"{job.target} is finished already.")
    else:
        path, answer = submit(job, script, shards)
        print(answer, end="")
        if not quiet:
            note(f"Submitted {path}. {job.target} will appear when the merge has run.")
