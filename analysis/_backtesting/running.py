"""Fitting and scoring a backtest's trials side by side, and keeping those that are done."""

from __future__ import annotations

import io
import json
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import cast

from simcore import InputError
from simcore.analysis._backtesting.judging import score_trial
from simcore.analysis._backtesting.trials import Trial
from simcore.analysis._fitting.many import fit_or_explain
from simcore.analysis._fitting.result import Fit
from simcore.analysis._fitting.store import read_fits
from simcore.runners._store.pieces import Pieces
from simcore.runners._workers.fanout import Workers, default_jobs
from simcore.runners._workers.progress import progress_bar

# A trial with its number, and the fit that it is to update.
Task = tuple[int, Trial, Fit | None]


@dataclass(frozen=True)
class Design:
    horizon: int
    runs: int
    levels: Sequence[float]
    warm_start: bool


@dataclass(frozen=True)
class Done:
    """A trial's scores, why it has none, and why its fit is not to be trusted."""

    scores: list[dict] = field(default_factory=list)
    failure: str | None = None
    doubt: str | None = None


class _Ready(deque[Task]):
    """The tasks that can start. Unlike a generator, it can be asked again once it has run dry."""

    def __iter__(self) -> _Ready:
        return self

    def __next__(self) -> Task:
        if not self:
            raise StopIteration
        return self.popleft()


def run_trials(
    trials: Sequence[Trial],
    design: Design,
    jobs: int | None,
    pieces: Pieces | None,
    *,
    progress: bool,
) -> list[Done]:
    """With `warm_start`, a region's trials form a chain, in which each waits for the one before."""
    trials[0].case.problem()  # refuses what none could do, and compiles for all
    done: dict[int, Done] = {}
    # The number of each chain's latest fit, which is the only one that is kept.
    latest: dict[str, int] = {}
    ready = _Ready()

    def follows(number: int) -> bool:
        return (
            design.warm_start
            and 0 < number < len(trials)
            and trials[number - 1].region == trials[number].region
        )

    for number, trial in enumerate(trials):
        if follows(number) and number - 1 not in done:
            continue
        if pieces and (content := pieces.read(f"scores{number}")):
            done[number] = Done(**json.loads(content))
            if design.warm_start and pieces.read(f"case{number}"):
                latest[trial.region] = number
            continue
        stored = pieces and trial.region in latest and pieces.read(f"case{latest[trial.region]}")
        ready.append((number, trial, cast(Fit, read_fits(io.BytesIO(stored))) if stored else None))
    # With too few chains to go round, each fit has all the workers instead.
    outer, inner = (jobs, 1) if len(ready) >= (jobs or default_jobs()) else (1, jobs)
    with (
        Workers(partial(_run, design, pieces, inner), jobs=outer, most=len(ready)) as workers,
        progress_bar("Backtesting", len(trials), progress=progress) as advance,
    ):
        advance(len(done))
        for (number, trial, previous), (found, fit) in workers.completed(ready):
            done[number] = found
            if follows(number + 1):
                ready.append((number + 1, trials[number + 1], fit or previous))
            if pieces and fit:
                spent = latest.get(trial.region) if design.warm_start else number
                pieces.discard(f"case{spent}")
                latest[trial.region] = number
            advance(1)
    return [done[number] for number in range(len(trials))]


def _run(
    design: Design, pieces: Pieces | None, jobs: int | None, task: Task
) -> tuple[Done, Fit | None]:
    number, trial, previous = task
    fit = fit_or_explain(pieces, jobs, None, (number, replace(trial.case, previous=previous)))
    if isinstance(fit, str):
        done = Done(failure=fit)
    else:
        try:
            scores = list(score_trial(trial, fit, design.horizon, design.runs, design.levels))
            done = Done(scores, doubt=None if fit.converged else fit.warnings[0])
        except InputError as error:
            done = Done(failure=str(error))
    if pieces:
        pieces.commit(f"scores{number}", json.dumps(asdict(done)).encode())
    return done, None if isinstance(fit, str) else fit
