"""One pass over a scenario's runs, which keeps a few numbers for each."""

from collections.abc import Collection, Mapping

import numpy as np

from simcore._inputs import listing
from simcore._internals import check_fits_memory
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._ensembles.groups import never_forgets
from simcore.analysis._ensembles.peaks import FEWEST, MOST_HEADROOM, MOST_JUDGED, Peaks
from simcore.runners._store.totals import stretches

PEAKS, PASSES = ("peak", "peak_time"), ("above", "first_above")
NEAR, CAPPED = "near", "capped"  # reasons to doubt a chance that is given all the same
_FEW_RUNS = 0.01  # a share that may be missed without harm to a chance
_MANY_RUNS = 0.05  # a share that is worth a warning
_CAVEATS = {
    PEAKS: "Outputs {gap} apart cannot show the peak of {names}{where}. To get it, run with closer "
    "outputs (--every).",
    PASSES: "Outputs {gap} apart cannot show whether {names} passes its limit{where}. To get it, "
    "run with closer outputs (--every).",
    (NEAR,): "The chance that {names} passes its limit may be too low{where}: some runs come so "
    "near that they may pass it between outputs {gap} apart. Check with closer ones (--every).",
    (CAPPED,): "{names} reaches its limit{where}, but never passes it. If the model caps it there, "
    "a chance of 0 does not mean that there was room. Ask about the overflow, or a lower limit.",
}


def reduce_runs(
    ensemble: Ensemble,
    scenario: str,
    variable: Variable,
    window: slice,
    outcomes: Collection[str],
    limit: np.ndarray | None = None,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each outcome over (cell, run), and the cells in which the output times do not resolve it.

    `limit` is over (run, cell). A run that is never above it has an infinite `first_above`. The
    cells with a doubtful chance are given with the unresolved ones, under NEAR and CAPPED.
    """
    cells, runs, times = variable.size, ensemble.runs, ensemble.times
    if window.start == window.stop:
        return {o: np.full((cells, runs), np.inf if o == PASSES[1] else 0.0) for o in outcomes}, {}
    has_peaks = not {*outcomes}.isdisjoint(PEAKS + PASSES)
    check_fits_memory(
        8
        * cells
        * ((len(outcomes) + 2) * runs + has_peaks * (2 * runs + 7 * min(runs, MOST_JUDGED))),
        f"the outcomes of {variable.name}",
        "Keep fewer strata apart.",
    )
    peaks = Peaks(runs, cells) if has_peaks else None
    found = {o: np.zeros((cells, runs)) for o in ("total", "final") if o in outcomes}
    if limit is not None:
        found["first_above"] = np.full((cells, runs), np.inf)
    chunks = ensemble.chunks(variable)
    for part in stretches(window.stop, chunks.get("time", 1), cells * chunks.get("run", 1)):
        part, done = slice(max(part.start, window.start), part.stop), 0
        if part.start >= part.stop:
            continue
        for batch in ensemble.batches(variable, scenario, {"time": part}):
            rows = slice(done, done := done + len(batch))
            own = {key: sofar.T[rows] for key, sofar in found.items()}
            _take_in(own, batch, times[part], None if limit is None else limit[rows])
            if peaks:
                peaks.take_in(rows, part.start, batch)
    if peaks is None:
        return found, {}
    unknown, headroom = np.isnan(peaks.height.T), _headroom(ensemble, variable, peaks)
    found["peak"] = np.ascontiguousarray(peaks.height.T)
    found["peak_time"] = np.where(unknown, np.nan, times[peaks.index.T].astype(float))
    unresolved = dict.fromkeys(PEAKS, headroom > MOST_HEADROOM)
    if limit is not None:
        found["first_above"][unknown] = np.nan
        found["above"] = np.where(unknown, np.nan, np.isfinite(found["first_above"]))
        # An interval that straddles two others holds at most their sum.
        reach = np.minimum(headroom, 2 if variable.is_count else np.finfo(np.float32).max)
        near = (peaks.height <= limit) & (limit < reach * peaks.height)
        unresolved |= dict.fromkeys(PASSES, unresolved["peak"] & (near.mean(axis=0) > _FEW_RUNS))
        unresolved |= _doubts(ensemble, variable, peaks, limit, ~unresolved["above"])
    kept = {key: cells for key, cells in unresolved.items() if key in (*outcomes, NEAR, CAPPED)}
    return {o: found[o] for o in outcomes}, kept


def resolution_caveats(
    ensemble: Ensemble, unresolved: Mapping[tuple[str, str], set[str]]
) -> list[str]:
    """`unresolved` holds the scenarios for each variable and outcome, or doubt."""
    found = []
    for kinds, text in _CAVEATS.items():
        if hit := {key: own for key, own in unresolved.items() if key[1] in kinds}:
            gaps, count = np.diff(ensemble.times), len(set().union(*hit.values()))
            unit = "days" if ensemble.start else ensemble.dataset["time"].attrs.get("units", "")
            gap = np.median(gaps) if gaps.size else ensemble.spans[0]
            found.append(
                text.format(
                    gap=f"{gap:.4g} {str(unit).removesuffix('s' * bool(gap == 1))}".strip(),
                    names=listing(dict.fromkeys(name for name, _ in hit), 6),
                    where=f" in {count:,} scenario{'s' * (count > 1)}"
                    * (len(ensemble.scenarios) > 1),
                )
            )
    return found


def _doubts(
    ensemble: Ensemble, variable: Variable, peaks: Peaks, limit: np.ndarray, given: np.ndarray
) -> dict[str, np.ndarray]:
    """The cells that stop exactly at their limit, and those that may pass it between outputs."""
    reached = ((peaks.height == limit) & (limit != 0)).mean(axis=0)
    capped = given & (reached > _MANY_RUNS) & (peaks.height <= limit).all(axis=0)
    if variable.is_count or variable.kind == "observation" or _shows_all(ensemble, variable):
        return {CAPPED: capped}
    limit = limit[: len(peaks.judged)]
    needed = np.where(peaks.whole, np.floor(limit) + 0.5, limit)
    near = (peaks.judged <= limit) & (peaks.judged + peaks.slack > needed)
    return {CAPPED: capped, NEAR: given & ~capped & (near.mean(axis=0) > _MANY_RUNS)}


def _shows_all(ensemble: Ensemble, variable: Variable) -> bool:
    """Whether nothing can hide between the outputs."""
    if variable.kind == "event" or np.isnan(ensemble.spans[0]):
        return True
    if not (request := ensemble.request):
        return False
    step = request.settings.dt if request.settings.method == "binomial" else None
    if step and np.diff(ensemble.times).max(initial=0) <= step * (1 + 1e-9):
        return True
    return variable.kind == "compartment" and never_forgets(request.model, variable.name)


def _headroom(ensemble: Ensemble, variable: Variable, peaks: Peaks) -> np.ndarray:
    if _shows_all(ensemble, variable):
        return np.ones(variable.size)
    counted = variable.is_count or variable.reports_counts
    found = peaks.headroom(ensemble.times, ensemble.spans if counted else None)
    outputs = np.count_nonzero(ensemble.spans) if counted else len(ensemble.times)
    if ensemble.request and outputs == 1:
        found = np.where(peaks.height.max(axis=0) > 0, np.inf, found)
    # A few reports or moves come at random. A few in a compartment stay there for a while.
    size = (np.sum if variable.kind == "compartment" else np.mean)(peaks.judged, axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        beyond_chance = found / (1 + 2 / np.sqrt(peaks.judged.sum(axis=0)))
    return np.where(peaks.whole, np.where(size < FEWEST, 1, beyond_chance), found)


def _take_in(
    found: dict[str, np.ndarray], batch: np.ndarray, times: np.ndarray, limit: np.ndarray | None
) -> None:
    """Bring (run, cell) outcomes up to date with a further stretch of (run, time, cell)."""
    if "total" in found and batch.dtype.kind == "f":
        # Adding in order keeps the rounding the same wherever the stretches are cut.
        terms = np.concatenate([found["total"][:, None], batch], axis=1)
        found["total"][...] = terms.cumsum(axis=1)[:, -1]
    elif "total" in found:
        found["total"] += batch.sum(axis=1)
    if "final" in found:
        found["final"][...] = batch[:, -1]
    if limit is not None:
        over = batch > limit[:, None]
        first = np.where(over.any(axis=1), times[over.argmax(axis=1)], np.inf)
        np.minimum(found["first_above"], first, out=found["first_above"])
