"""An ensemble from start to finish: check, simulate what is missing, and assemble the file."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import check_flag, located, plain
from simcore._internals import (
    ModelSource,
    Settings,
    check_start,
    prepare,
    resolve_settings,
    starting_names,
    system_of,
    warn_of_method,
)
from simcore.runners._jobs.dispatch import run_spans
from simcore.runners._jobs.resources import check_disk, check_memory
from simcore.runners._jobs.tasks import Runner
from simcore.runners._scenarios.scenario import Scenario, ScenarioSource, read_scenarios
from simcore.runners._store.assembly import assemble
from simcore.runners._store.coverage import SHARD_COUNT, Coverage, count_runs, read_shard, share
from simcore.runners._store.layout import Variable
from simcore.runners._store.pieces import folder_of
from simcore.runners._store.request import Request
from simcore.runners._store.stored import is_stored, is_unfinished, real_path, stored_request
from simcore.runners._store.workspace import Workspace, check_target, name_differences
from simcore.runners._workers.fanout import check_jobs
from simcore.runners._workers.progress import progress_bar

DEFAULT_OUT = "results.h5"


@dataclass(frozen=True)
class Job:
    """A request and its target. `adopt` names what a job that is under way may decide instead."""

    request: Request
    target: Path
    adopt: tuple[str, ...]
    resume: bool
    overwrite: bool

    def workspace(self, shard: tuple[int, int] | None = None, *, resume: bool = False) -> Workspace:
        return Workspace(
            self.target,
            self.request.to_dict(),
            adopt=self.adopt,
            resume=resume or self.resume,
            overwrite=self.overwrite,
            shard=shard,
        )

    def in_force(self, space: Workspace) -> Request:
        settings = replace(self.request.settings, seed=space.request["seed"])
        return replace(self.request, settings=settings)

    def is_finished(self) -> bool:
        """Whether a resume finds the very results that it asks for."""
        if not (self.resume and self.target.exists()) or is_unfinished(self.target):
            return False
        try:
            with located(self.target):
                stored = stored_request(self.target).to_dict()
                if found := name_differences(stored, self.request.to_dict(), self.adopt):
                    raise InputError(
                        f"the file is from another job: {found}. Choose another output (--out), "
                        "or replace it with overwrite (--overwrite)."
                    )
        except InputError:
            if self.overwrite:
                return False
            raise
        return True


def plan_job(
    model: ModelSource,
    out: str | os.PathLike[str] | None,
    *,
    parameters: Mapping[str, Any] | None = None,
    scenarios: ScenarioSource | None = None,
    sample: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    line_list: bool | None = None,
    **given: Any,
) -> Job:
    """Check everything that can be checked before the work, and compile."""
    adopt, inputs = ["max_events"], [model, scenarios]  # a higher limit changes no finished run
    if line_list is not None:
        check_flag("line_list", line_list)
    if is_stored(model):
        source = real_path(str(model))
        out = source if out is None and resume else out
        own = resume and os.path.realpath(source) == os.path.realpath(check_target(out))
        with located(model):
            old = stored_request(source, prefer_unfinished=own)
        if own and (is_unfinished(source) or not overwrite):
            inputs.remove(model)
        defaults = {key: value for key, value in asdict(old.settings).items() if value is not None}
        settings = resolve_settings(defaults, old.model.start, **given)
        loaded = old.model.with_parameters(parameters)
        check_start(loaded, settings)
        warn_of_method(loaded, settings)
        chosen = old.scenarios if scenarios is None else read_scenarios(loaded, scenarios)
        sample, fixed = sample or old.sample, {*old.fixed, *(parameters or {})}
        line_list = old.line_list if line_list is None else line_list
    else:
        loaded, settings = prepare(model, parameters, **given)
        folder = Path(model).parent if isinstance(model, str | os.PathLike) else Path()
        chosen, fixed = read_scenarios(loaded, scenarios, folder=folder), set(parameters or {})
        if given.get("seed") is None and "seed" not in loaded.simulation:
            adopt.append("seed")
    for name in parameters or {}:
        if all(name in scenario.parameters for scenario in chosen):
            message = f"setting {name} has no effect, since every scenario sets it too."
            warnings.warn(message, SimcoreWarning, stacklevel=3)
    _check_starts(loaded, settings, chosen)
    fixed &= set(system_of(loaded).priors)
    request = Request(loaded, settings, chosen, sample, sorted(fixed), line_list=bool(line_list))
    target = check_target(DEFAULT_OUT if out is None else out, inputs)
    _compile(request)
    return Job(request, target, tuple(adopt), resume, overwrite)


def _check_starts(model: Model, settings: Settings, scenarios: Sequence[Scenario]) -> None:
    """Refuse a scenario's fractional count before any run, and not when its turn comes."""
    used = starting_names(model) if settings.whole else set()
    for scenario in scenarios:
        if used & scenario.parameters.keys():
            with located(f"scenario {scenario.name!r}"):
                check_start(scenario.apply(model), settings)


def _compile(request: Request) -> None:
    """Prepare one scenario of each form. Others differ only in values, which are not compiled."""
    runner, variables, seen = Runner(request), request.layout.variables, set()
    usual = {name: _form(plain(declared)) for name, declared in request.model.parameters.items()}
    for index, scenario in enumerate(request.scenarios):
        own = {name: _form(new) for name, new in scenario.parameters.items() if name in usual}
        if (form := frozenset(own.items() - usual.items())) in seen:
            continue
        seen.add(form)
        with runner.naming(index):
            simulator, outputs = runner.prepared(index)
            moments, declared = len(request.times), simulator.model.parameters
            unlike = [n for n, o in outputs.items() if Variable.of(o, moments) != variables[n]]
            unlike += [
                n for n, o in request.sampled.items() if getattr(declared[n], "over", ()) != o
            ]
            if unlike:
                raise InputError(f"{unlike[0]!r} must have the same strata as in the model.")


def _form(declared: Any) -> str:
    table = declared if isinstance(declared, dict) else {}
    return repr(["at" in table, *(table.get(key) for key in ("over", "between", "walk"))])


def run_job(
    job: Job,
    *,
    jobs: int | None = None,
    shard: Any = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Request | None:
    """Do a job, or one shard of it. Return the request in force, or None if nothing was left."""
    jobs, shard, layout = check_jobs(jobs, scheduler), read_shard(shard), job.request.layout
    if job.is_finished():
        if not shard and folder_of(job.target).exists():  # it was killed while tidying up
            with replace(job, overwrite=True).workspace() as space:
                space.abandon()
        return None
    if not is_unfinished(job.target):
        check_disk(job.request, job.target.parent)
    check_memory(layout, min(jobs or 1, layout.scenarios * layout.runs))
    with job.workspace(shard) as space, work_is_kept(job.target):
        request, wanted = job.in_force(space), share(layout, shard)
        if shard:
            space.pieces.commit(SHARD_COUNT, str(shard[1]).encode())
        coverage = Coverage(layout, space.pieces)
        coverage.verify(wanted)
        for _ in range(3):
            _warn_of_damage(coverage)
            if missing := list(coverage.missing(wanted)):
                total = count_runs(wanted)
                done = total - count_runs(missing)
                with progress_bar("Simulating", total, progress=progress, done=done) as advance:
                    run_spans(request, coverage, missing, advance, jobs=jobs, scheduler=scheduler)
            if shard or assemble(request, space, coverage, progress=progress):
                return request
        raise OSError("blocks keep being damaged after they are written, so the disk may be faulty")


def _warn_of_damage(coverage: Coverage) -> None:
    if count := coverage.damaged:
        blocks = "a damaged block" if count == 1 else f"{count} damaged blocks"
        warnings.warn(f"running {blocks} again.", SimcoreWarning, stacklevel=4)
        coverage.damaged = 0


@contextmanager
def work_is_kept(target: Path, mend: str = "carry on with resume (--resume)") -> Iterator[None]:
    """Say how to go on after a full disk or a lost worker."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).rstrip(".")
        raise OSError(
            f"{target}: {cause}. Finished runs are kept in {folder_of(target)}: {mend}."
        ) from error
