"""Reducing each run to its outcomes, such as a peak or a total."""

import warnings

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, check_whole, located
from simcore._internals import initial_counts, system_of
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Variable, chosen
from simcore.analysis._ensembles.groups import never_forgets
from simcore.analysis._ensembles.limits import Limits, check_limits, limit_values
from simcore.analysis._ensembles.outbreak import find_outbreak
from simcore.analysis._ensembles.reducing import PASSES, PEAKS, reduce_runs, resolution_caveats
from simcore.runners._store.contents import STATES

OUTBREAK = Variable("outbreak", "outbreak", {})
OUTCOMES = (*PEAKS, "final", "total", "final_size", "early_extinction", *PASSES)
CHANCES, TIMES = ("early_extinction", "above"), ("peak_time", "first_above")
_LUMP = 1.5  # times the usual interval
_LARGEST_DEFAULT_THRESHOLD = 1000
_TRACE = 1e-6  # of its peak: a level never decays to exactly 0
_NO_OUTBREAK = (
    "final_size and early_extinction belong to the variable 'outbreak'. They need a transition "
    "marked infection = true, recorded with t0 among the output times, and no since. "
    "early_extinction also needs the infected compartments, and a stochastic method. A forecast "
    "has no 'outbreak': ask for the total of its infections."
)
_NO_OUTCOME = (
    "none of these variables has that outcome. Compartments have peak, peak_time and final; "
    "transitions and events have peak, peak_time and total. An observation has a total if it "
    "counts transitions, and any interval of its own is that between the outputs."
)


class Measures:
    """The outcomes that a caller chose, and how to read them from the runs of a scenario.

    Attributes:
        unresolved: For each variable and outcome that was left blank, the scenarios so far. A
            doubt about a chance stands in the place of an outcome.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        variables: Names | None = None,
        outcomes: Names | None = None,
        strata: Names | None = (),
        since: Time | None = None,
        until: Time | None = None,
        threshold: int | None = None,
        above: Limits | None = None,
    ) -> None:
        self.ensemble, self.above = ensemble, check_limits(ensemble, above)
        self.unresolved: dict[tuple[str, str], set[str]] = {}
        if self.above:
            outcomes = outcomes or (None if variables else PASSES)
            variables = [*ensemble.choose_names(variables or (), [OUTBREAK.name]), *self.above]
        self._outcomes = chosen("outcome", outcomes or OUTCOMES, OUTCOMES)
        if outcomes and bool(self.above) == {*self._outcomes}.isdisjoint(PASSES):
            raise InputError(
                "the outcomes above and first_above go with a limit, as in --above H=100 or "
                'above={"H": 100}. Give both, or neither.'
            )
        self._threshold = None if threshold is None else check_whole("threshold", threshold, 0)
        self._populations: dict[str, float] = {}
        self._choose_window(since, until)
        self.outbreak = find_outbreak(ensemble.model) if ensemble.model else None
        names = ensemble.choose_names(variables or (), [OUTBREAK.name])
        recorded = [name for name in names if name in ensemble.names]
        found = ensemble.choose_variables(recorded, strata) if recorded or not names else []
        if not names or OUTBREAK.name in names:
            found.append(OUTBREAK)
        self.variables = [variable for variable in found if self.outcomes_of(variable)]
        if len(recorded) < len(names) and OUTBREAK not in self.variables:
            raise InputError(_NO_OUTBREAK)
        if not self.variables:
            raise InputError(_NO_OUTCOME if {*self._outcomes} & {*OUTCOMES[:4]} else _NO_OUTBREAK)
        summed = {"total", "final_size", "early_extinction"}
        if ensemble.has_gaps and any(summed & {*self.outcomes_of(v)} for v in found):
            raise InputError(
                "some output times have been dropped, and their counts with them, so totals "
                "would be too low. Keep every time, and choose a window with since and until."
            )

    def _choose_window(self, since: Time | None, until: Time | None) -> None:
        ensemble = self.ensemble
        with located("since"):
            first = 0 if since is None else ensemble.time_index(since)
        with located("until"):
            last = len(ensemble.times) - 1 if until is None else ensemble.time_index(until)
        if since is not None and first >= last:
            raise InputError(f"since ({since}) must come before the end of the window.")
        self._states = slice(first, last + 1)
        # A count at `since` covers the interval before it. At t0 itself, it can only hold the
        # events that fire as a run starts.
        self._counts = slice(first + (since is not None), last + 1)
        # A report at the very start covers no time, though its noise may make it more than 0.
        self._reports = slice(max(self._counts.start, int(ensemble.opens_at_start)), last + 1)
        self._from_start = since is None and ensemble.opens_at_start and not ensemble.is_forecast
        self._lacks_lead_in = since is None and ensemble.lacks_lead_in

    @property
    def caveats(self) -> list[str]:
        """Where an outcome is not what its name suggests. Ask once the outcomes have been read."""
        ensemble, found = self.ensemble, resolution_caveats(self.ensemble, self.unresolved)
        counts = [v for v in self.variables if v.kind == "transition" or v.reports_counts]
        wanted = {outcome for variable in counts for outcome in self.outcomes_of(variable)}
        if self._lacks_lead_in and ensemble.request and "total" in wanted:
            t0, first = ensemble.request.settings.t0, ensemble.times[0]
            found.append(
                f"Totals leave out the time from t0 = {t0:.10g} to the first output at "
                f"{first:.10g}. To count it, run with {t0:.10g} among the times; to count from "
                f"that output, give since (--since {first:.10g})."
            )
        spans = ensemble.spans[self._counts]
        spans = spans[spans > 0]
        if wanted & {*PEAKS, *PASSES} and spans.size and spans.max() > _LUMP * _usual(spans):
            found.append(
                f"Counts cover intervals from {spans.min():.4g} to {spans.max():.4g} long, so "
                "their peaks favour the long ones. Run with even outputs (--every), or choose a "
                "window with since and until."
            )
        along = {outcome for variable in self.variables for outcome in self.outcomes_of(variable)}
        if ensemble.dataset.attrs.get("content") == STATES and along - {"final"}:
            found.append(
                "A filter's states are not paths through time, so of their outcomes only 'final' "
                "describes a run. Use summarize for the others."
            )
        if untraced := ensemble.dataset.attrs.get("untraced_reports"):
            found.append(
                f"The filter's runs have few ancestors from its first {untraced:,} reports, so "
                "mc_error is blank for running totals, and too small for whatever else remembers "
                "those reports. "
                "Use more particles, or compare filters with other seeds."
            )
        return found

    def groups(self, variable: Variable) -> np.ndarray | None:
        """The runs that share errors. In what never forgets a past that is untraced, all do."""
        ensemble, untraced = self.ensemble, self.ensemble.dataset.attrs.get("untraced_reports")
        if untraced and ensemble.model and never_forgets(ensemble.model, variable.name):
            return np.zeros(ensemble.runs, dtype=int)
        return ensemble.groups

    def warn(self) -> None:
        for caveat in self.caveats:
            warnings.warn(caveat, SimcoreWarning, stacklevel=3)

    def outcomes_of(self, variable: Variable) -> list[str]:
        if variable is not OUTBREAK:
            possible = ["peak", "peak_time", "total" if variable.is_count else "final"]
            possible += ["total"] * variable.reports_counts
            possible += PASSES * (variable.name in self.above)
        elif not (self.outbreak and self._from_start and self._totals(self.outbreak.infections)):
            possible = []
        elif self._totals(self.outbreak.infected) and self._can_die_out():
            possible = ["final_size", "early_extinction"]
        else:
            possible = ["final_size"]
        return [outcome for outcome in self._outcomes if outcome in possible]

    def _can_die_out(self) -> bool:
        """An ODE never reaches 0, and a few strata do not show the whole outbreak."""
        dataset, request = self.ensemble.dataset, self.ensemble.request
        assert request
        strata = request.model.strata
        whole = all(dataset[s].size == len(strata[s]) for s in strata if s in dataset.coords)
        return whole and request.settings.whole

    def threshold(self, scenario: str) -> int:
        """The most infections in an outbreak that counts as having died out early."""
        if self._threshold is not None:
            return self._threshold
        if scenario not in self._populations:
            self._populations[scenario] = self._population(scenario)
        return int(min(self._populations[scenario] / 10, _LARGEST_DEFAULT_THRESHOLD))

    def _population(self, scenario: str) -> float:
        request = self.ensemble.request
        assert request
        model = self.ensemble.model_in(scenario)
        if model.people:  # a plain count of people is a total, and not repeated over strata
            return model.people.size
        system = system_of(model)
        counts = initial_counts(system, system.values, request.settings.t0, whole=False)
        shapes = {name: system.evaluator.shape(system.scope.names[name].dims) for name in counts}
        return sum(np.broadcast_to(counts[name], shape).sum() for name, shape in shapes.items())

    def of(self, scenario: str, variable: Variable) -> dict[str, np.ndarray]:
        """Each outcome of a variable, over (cell, run). It is NaN where it is not resolved."""
        if variable is OUTBREAK:
            return self._of_outbreak(scenario)
        wanted = self.outcomes_of(variable)
        if not (variable.reports_counts and "total" in wanted):
            return self._reduce(scenario, variable, wanted)
        others = [outcome for outcome in wanted if outcome != "total"]
        found = self._reduce(scenario, variable, ["total"])
        found |= self._reduce(scenario, variable, others) if others else {}
        return {outcome: found[outcome] for outcome in wanted}

    def _of_outbreak(self, scenario: str) -> dict[str, np.ndarray]:
        def summed(names: tuple[str, ...], outcome: str) -> np.ndarray:
            parts = (self._as_seen(scenario, v, [outcome])[0] for v in self._totals(names))
            return sum((part[outcome] for part in parts), np.zeros((1, 1)))

        assert self.outbreak
        wanted = self.outcomes_of(OUTBREAK)
        found = {"final_size": summed(self.outbreak.infections, "total")}
        if "early_extinction" in wanted:
            levels = getattr(self.ensemble.model, "levels", ())
            over = np.array(True)
            for name in self.outbreak.infected:
                trace = _TRACE * summed((name,), "peak") if name in levels else 0
                over = over & (summed((name,), "final") <= trace)
            small = found["final_size"] <= self.threshold(scenario)
            found["early_extinction"] = (over & small).astype(float)
        return {outcome: found[outcome] for outcome in wanted}

    def _totals(self, names: tuple[str, ...]) -> list[Variable]:
        """These variables over the whole population, or nothing if one was not recorded."""
        recorded = [self.ensemble.recorded_as(name) for name in names]
        if not recorded or None in recorded:
            return []
        return self.ensemble.choose_variables([str(name) for name in recorded], ())

    def _reduce(
        self, scenario: str, variable: Variable, outcomes: list[str]
    ) -> dict[str, np.ndarray]:
        found, unresolved = self._as_seen(scenario, variable, outcomes)
        for outcome, cells in unresolved.items():
            if cells.any():
                if outcome in found:
                    found[outcome][cells] = np.nan
                self.unresolved.setdefault((variable.name, outcome), set()).add(scenario)
        return found

    def _as_seen(
        self, scenario: str, variable: Variable, outcomes: list[str]
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        window = self._counts if variable.is_count else self._states
        if outcomes == ["final"]:
            window = slice(window.stop - 1, window.stop)
        elif outcomes == ["total"] and variable.reports_counts:
            window = self._reports
        limit = None
        if not {*outcomes}.isdisjoint(PASSES):
            limit = limit_values(self.ensemble, scenario, variable, self.above[variable.name])
        return reduce_runs(self.ensemble, scenario, variable, window, outcomes, limit)


def _usual(spans: np.ndarray) -> float:
    """The last interval is often cut short, and cannot make a false peak."""
    return float(np.median(spans[:-1] if len(spans) > 1 and spans[-1] < spans[-2] else spans))
