from typing import Annotated, Any

import typer

from simcore.cli import _options as options


def command(
    model: options.EnsembleArgument,
    shards: Annotated[int, typer.Option(metavar="N", help="The tasks in the job array.")] = 10,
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
    runs: options.Runs = None,
    seed: options.Seed = None,
    until: options.Until = None,
    every: options.Every = None,
    method: options.Method = None,
    dt: options.Dt = None,
    assignments: options.Set = None,
    scenarios: options.Scenarios = None,
    sample: options.Sample = None,
    record: options.Record = None,
    t0: options.T0 = None,
    tolerance: options.Tolerance = None,
    max_events: options.MaxEvents = None,
    out: options.ResultsOut = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Run an ensemble on Slurm, as a job array and a merge."""
    from simcore.cli._output import note
    from simcore.runners._jobs.job import plan_job
    from simcore.runners._jobs.slurm import slurm_script, submit

    given: dict[str, Any] = {
        "runs": runs,
        "seed": seed,
        "until": until,
        "every": every,
        "method": method,
        "dt": dt,
        "scenarios": scenarios,
        "sample": sample,
        "t0": t0,
        "tolerance": tolerance,
        "max_events": max_events,
    }
    parameters, names = options.parse_set(assignments), options.parse_record(record)
    job = plan_job(
        model, out, parameters=parameters, record=names, resume=resume, overwrite=overwrite, **given
    )
    flags = [*given.items(), ("out", job.target)]
    flags += [("set", text) for text in assignments or ()] + [("record", n) for n in names or ()]
    arguments = [f"--{key.replace('_', '-')}={value}" for key, value in flags if value is not None]
    arguments += [*["--overwrite"] * overwrite, "--", model]
    script = slurm_script(job, arguments, shards=shards, jobs=jobs, options=sbatch or ())
    if only_print:
        print(script, end="")
    elif job.is_finished():
        note(f"{job.target} is finished already.")
    else:
        path, answer = submit(job, script, shards)
        print(answer, end="")
        if not quiet:
            note(f"Submitted {path}. {job.target} will appear when the merge has run.")
