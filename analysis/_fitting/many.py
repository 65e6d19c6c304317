"""Fitting several cases, such as regions, side by side."""

from __future__ import annotations

import io
from collections.abc import Mapping
from functools import partial

from simcore import InputError
from simcore.analysis._fitting.result import Fit
from simcore.analysis._fitting.single import Case, fit_case
from simcore.analysis._fitting.store import read_fits, write_fits
from simcore.runners._store.pieces import Pieces
from simcore.runners._workers.fanout import default_jobs, fan_out


def fit_cases(
    cases: Mapping[str, Case], jobs: int | None, pieces: Pieces | None, *, progress: bool
) -> list[Fit | str]:
    """Each case's fit, or the reason why its data cannot be fitted."""
    next(iter(cases.values())).problem()  # refuses what none could do, and compiles for all
    tasks = list(enumerate(cases.values()))
    if len(cases) >= (jobs or default_jobs()) > 1:
        work = partial(fit_or_explain, pieces, 1, None)
        return fan_out(work, tasks, jobs=jobs, label="Fitting", progress=progress)
    titles = [f"{name}: " if progress else None for name in cases]
    return [fit_or_explain(pieces, jobs, *pair) for pair in zip(titles, tasks, strict=True)]


def fit_or_explain(
    pieces: Pieces | None, jobs: int | None, title: str | None, task: tuple[int, Case]
) -> Fit | str:
    name = f"case{task[0]}"
    if pieces and (content := pieces.read(name)):
        return read_fits(io.BytesIO(content))  # type: ignore[return-value]
    try:
        found = fit_case(task[1], jobs, pieces, name, title)
    except InputError as error:
        return str(error)
    if pieces:
        write_fits(file := io.BytesIO(), found)
        pieces.commit(name, file.getvalue())
        for piece in pieces.names():
            if piece.startswith(f"{name}-"):
                pieces.discard(piece)
    return found
