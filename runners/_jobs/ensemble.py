"""The public face of ensembles."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore._inputs import Time
from simcore._internals import ModelSource, settings_among
from simcore.runners._jobs.job import plan_job, run_job
from simcore.runners._scenarios.scenario import ScenarioSource
from simcore.runners._store.results import open_results

if TYPE_CHECKING:
    import xarray as xr


def run_ensemble(
    model: ModelSource,
    out: str | os.PathLike[str] | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    until: Time | None = None,
    every: float | None = None,
    times: Sequence[Time] | np.ndarray | None = None,
    method: str | None = None,
    dt: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    record: Sequence[str] | None = None,
    t0: Time | None = None,
    tolerance: float | None = None,
    max_events: int | None = None,
    scenarios: ScenarioSource | None = None,
    sample: str | None = None,
    jobs: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    shard: str | tuple[int, int] | None = None,
    scheduler: Any = None,
    progress: bool = False,
    line_list: bool | None = None,
) -> xr.Dataset:
    """Simulate on many cores or machines, streaming the runs to a file.

    The runs are those of `simulate`, whose arguments it shares, however the work is divided.

    Args:
        model: A model, its file, a plug-in's name, or a results file to run again.
        out: The results file; "results.h5" by default.
        runs: The number of runs in each scenario.
        scenarios: A `[scenarios]` table such as `{"low": {"beta": 0.1}}`, a DataFrame with a row
            for each scenario, or a TOML, CSV or xlsx file. It replaces the model's own.
        sample: "random" or "lhs" draws each run's parameters from their priors, except those
            that `parameters` or the scenario sets. A Latin hypercube depends on `runs`.
        jobs: The number of worker processes. By default, the cores allocated, or none if the
            job is small.
        resume: Finish an interrupted job, or begin it if there is none.
        overwrite: Replace `out`. Without `resume`, also drop an unfinished job.
        shard: "I/N" or (I, N) does only that share of the runs, counting from 0. Join the
            shares with `simcore merge`, or by calling this again with `resume` and no `shard`.
        scheduler: A Dask scheduler's address or a `distributed.Client`, instead of `jobs`.
        progress: Show a progress bar on standard error.
        line_list: Store every event too, for `open_line_list` and `transmission_tree`. Without
            [people], the runs then have the distribution of `simulate`'s, but are not the same.

    Returns:
        The file, as `open_results` opens it. A shard writes no file, and returns an empty dataset.
    """
    job = plan_job(
        model,
        out,
        parameters=parameters,
        scenarios=scenarios,
        sample=sample,
        resume=resume,
        overwrite=overwrite,
        line_list=line_list,
        **settings_among(locals()),
    )
    run_job(job, jobs=jobs, shard=shard, scheduler=scheduler, progress=progress)
    if shard is None:
        return open_results(job.target)
    import xarray as xr

    return xr.Dataset()
