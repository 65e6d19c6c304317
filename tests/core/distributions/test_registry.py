"""What every family must agree on, and what adding one takes."""

import numpy as np
import pytest
from scipy import stats

from simcore import Model, simulate
from simcore._compiler import native
from simcore._distributions import FAMILIES, REPORTS, normal
from simcore._distributions.family import Family, Report, as_given
from simcore._engine.observing.families import Density
from simcore._engine.tables import draws
from simcore._kernel.lanes import inline

ARGUMENTS = {"binomial": (7.0, 0.3), "poisson": (2.5,)}


@pytest.mark.parametrize("name", [n for n, f in FAMILIES.items() if f.law and f.moments])
def test_moments_are_those_of_the_law(name):
    family, arguments = FAMILIES[name], np.array(ARGUMENTS.get(name, (0.7, 1.3)))
    assert family.moments(*arguments) == pytest.approx(family.frozen(*arguments).stats())


def test_only_the_families_in_use_are_compiled(monkeypatch):
    asked = []

    def watched(*arguments):
        asked.append(arguments[-1])
        return native.library_function(*arguments)

    monkeypatch.setattr(draws, "library_function", watched)
    wait = {"from": "I", "dwell": "exponential(mean=2)"}
    simulate(Model({"I": 1}, transitions={"leave": wait}), until=1, seed=1)
    assert asked == ["gamma"]


def test_an_observation_may_have_three_arguments(monkeypatch, tmp_path):
    monkeypatch.setenv("SIMCORE_CACHE_DIR", str(tmp_path))
    names = ("mean", "sd", "shift")
    report = Report(
        "an sd above 0",
        allows=inline(lambda mean, sd, shift: sd > 0.0),
        sample=inline(
            lambda s, active, mean, sd, shift: normal.sample(s, active, mean + shift, sd)
        ),
        log_density=inline(lambda y, mean, sd, shift: -0.5 * (y - mean - shift) / sd),
        shared=inline(lambda y, sd, shift: shift * sd),
    )
    monkeypatch.setitem(REPORTS, "moved", Family("moved", names, {names: as_given}, report=report))
    model = Model({"X": 5}, observations={"y": "moved(X, 2, shift=10)"})
    reports = simulate(model, until=999, seed=1)["y"].values.ravel()
    assert stats.kstest(reports, stats.norm(15, 2).cdf).pvalue > 0.001
    shift = np.arange(20.0)
    found = Density("moved", shift.shape)(9, 1, 2, shift)
    assert found == pytest.approx(2 * shift - (8 - shift) / 4)
