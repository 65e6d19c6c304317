import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sampling import STANDARD_ERRORS
from scipy import stats

from simcore import InputError, Model, Parameter, SimcoreWarning, load_model, simulate
from simcore.analysis import compare, outcomes, sensitivity
from simcore.analysis._ensembles.headline import headline
from simcore.runners import run_ensemble
from simcore.runners._store import totals

ARRIVALS = Model({"X": 0}, {"arrive": {"to": "X", "rate": 1}})


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimcoreWarning)
        return function(*arguments, **options)


def bell(centre, width, times=41):
    return 1000 * np.exp(-(((np.arange(times) - centre) / width) ** 2) / 2)


def masks(every):
    options = {"runs": 20, "seed": 1, "every": every, "record": "infection", "until": 210}
    both = [simulate("interventions", parameters={"masks": m}, **options) for m in (0, 0.2)]
    return xr.concat(both, xr.DataArray(["baseline", "masks"], dims="scenario"))


def test_coarse_outputs_do_not_make_masks_raise_the_peak():
    coarse = masks(30)
    assert np.diff(coarse["infection"].max("time").mean("run")) > 0
    with pytest.warns(SimcoreWarning, match="30 apart cannot show the peak of infection in 2"):
        table = compare(coarse).set_index(["outcome", "measure"])["estimate"]
    assert table[["peak", "peak_time"]].isna().all() and table["total", "difference"] < 0
    shown, notes = headline(coarse)
    assert list(shown) == ["final size"] and "cannot show the peak" in notes[0]
    assert compare(masks(5), outcomes="peak")["estimate"][0] < 0


def test_a_peak_that_is_given_is_near_the_true_one(dataset):
    centres, widths = np.meshgrid(np.linspace(20, 21, 11), np.geomspace(0.1, 5, 60))
    curves = bell(centres.reshape(-1, 1), widths.reshape(-1, 1)).T[None] + 1e-9
    runs = dataset(X=curves, strata={"case": range(centres.size)})
    peaks = quietly(outcomes, runs, outcomes="peak", strata="case")["mean"].to_numpy()
    assert np.nanmin(peaks) > 860
    assert not np.isnan(peaks[widths.ravel() > 1.4]).any()
    assert np.isnan(peaks[widths.ravel() < 0.6]).all()


@pytest.mark.parametrize(
    "curve",
    [
        1000 * 0.5 ** np.arange(9),
        1000 * 2.0 ** np.arange(9),
        [0, 0, 1000, 990, 980, 970],
        [0, 0, 50, 50, 0, 0],
        [0, 0, 1, 0, 0],
        [-5.5, 100.5, -7.5],
    ],
    ids=["decay", "growth", "pulse", "plateau", "switch", "signed"],
)
def test_shapes_that_hide_no_peak_keep_theirs(dataset, curve):
    assert outcomes(dataset(rate=[curve]), outcomes="peak")["mean"][0] == max(curve)


def test_noise_is_no_sharp_peak(dataset):
    random = np.random.default_rng(1)
    for scale in (0.001, 0.03, 1):
        noisy = random.negative_binomial(3, 3 / (3 + scale * bell(20, 6)), (50, 41))
        assert outcomes(dataset(new=noisy), outcomes="peak")["mean"][0] == noisy.max(1).mean()


def test_an_epidemic_between_two_outputs_has_no_peak_or_sensitivity(tmp_path):
    options = {"times": [0, 400], "runs": 20, "seed": 1, "sample": "lhs", "jobs": 1}
    with run_ensemble("sir", tmp_path / "a.h5", **options) as runs:
        table = quietly(outcomes, runs, outcomes="peak").set_index("variable")["mean"]
        assert table[["S", "I", "R", "infection"]].isna().tolist() == [False, True, False, True]
        with pytest.warns(SimcoreWarning, match="cannot show"):
            assert sensitivity(runs, variables="I", outcomes="peak_time")["prcc"].isna().all()


def test_stretches_of_time_change_nothing(dataset, monkeypatch):
    random = np.random.default_rng(2)
    curves = bell(random.uniform(-2, 42, (5, 30, 1)), random.uniform(0.5, 2, (30, 1)))
    runs = dataset(X=curves.transpose(0, 2, 1), strata={"case": range(30)})
    options = {"variables": "X", "strata": "case", "above": {"X": 900}}
    whole = quietly(outcomes, runs, **options)
    assert 0 < whole.query("outcome == 'peak'")["mean"].isna().sum() < 30
    for values in (1, 90):
        monkeypatch.setattr(totals, "SLAB_VALUES", values)
        pd.testing.assert_frame_equal(quietly(outcomes, runs, **options), whole)


def test_the_chance_and_time_of_passing_are_those_of_a_poisson_process():
    runs = simulate(ARRIVALS, until=10, every=2, runs=4000, seed=1)
    table = outcomes(runs, above={"X": 9}).set_index("outcome")
    assert list(table.index) == ["above", "first_above"]
    by = stats.poisson.sf(9, np.arange(0, 11, 2))
    chance, when = table.loc["above"], table.loc["first_above"]
    assert abs(chance["mean"] - by[-1]) < STANDARD_ERRORS * chance["mc_error"]
    assert chance["mc_error"] == pytest.approx(
        np.sqrt(chance["mean"] * (1 - chance["mean"]) / 3999)
    )
    exact = np.diff(by) @ np.arange(2, 11, 2) / by[-1]
    assert abs(when["mean"] - exact) < STANDARD_ERRORS * when["mc_error"]
    assert when["mc_error"] == pytest.approx(when["sd"] / np.sqrt(4000 * chance["mean"]))


def test_runs_that_never_pass_have_no_time(dataset):
    before, after = [[0, 3, 3], [0, 3, 3], [0, 2, 2]], [[0, 0, 3], [0, 0, 0], [3, 3, 3]]
    runs = dataset(["baseline", "other", "safe"], X=[before, after, np.zeros((3, 3))])
    runs.coords["run_group"] = ("run", [0, 0, 1])
    found = outcomes(runs, above={"X": 2})["mean"]
    np.testing.assert_allclose(found, [2 / 3, 1, 2 / 3, 1, 0, np.nan])
    np.testing.assert_allclose(compare(runs, above={"X": 2})["estimate"], [0, 1, -2 / 3, np.nan])
    assert outcomes(runs, above={"X": 2}, since=1)["mean"][3] == 1.5
    assert outcomes(dataset(X=[[3, 1], [np.nan, 1]]), above={"X": 2})["mean"].isna().all()


def test_a_limit_that_a_hidden_peak_may_pass_has_no_chance(dataset):
    runs = dataset(X=[bell(20.5, 0.8)])

    def chance(limit):
        return outcomes(runs, above={"X": limit})["mean"][0]

    with pytest.warns(SimcoreWarning, match="whether X passes its limit"):
        assert np.isnan(chance(900))
    assert (chance(800), chance(3000)) == (1, 0)


@pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
def test_a_chance_that_the_outputs_lower_comes_with_a_warning():
    model = load_model("sir")
    model = model.replace(derived={**model.derived, "short": "I - 175"})
    fine = simulate(model, runs=200, seed=1, until=120, every=0.25, record=["I", "short"])
    coarse = fine.isel(time=slice(None, None, 56))
    for above in ({"I": 175}, {"short": 0}):
        with pytest.warns(SimcoreWarning, match="may be too low.* 14 apart"):
            seen = outcomes(coarse, above=above)["mean"][0]
        assert seen < outcomes(fine, above=above)["mean"][0] - 0.1
    assert [outcomes(coarse, above={"I": far})["mean"][0] for far in (5, 400)] == [1, 0]


@pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
def test_full_beds_do_not_pass_for_enough_beds(dataset):
    runs = dataset(H=[[0, 8, 10, 10, 7], [0, 2, 3, 2, 2]], O=np.zeros((2, 5)))
    with pytest.warns(SimcoreWarning, match="H reaches its limit, but never passes it"):
        assert outcomes(runs, above={"H": 10})["mean"][0] == 0
    assert outcomes(runs, above={"H": 9, "O": 0})["mean"][::2].tolist() == [0.5, 0]


def test_a_limit_may_be_a_parameter_of_each_scenario_stratum_and_run(tmp_path):
    beds = Parameter([2.5, 4.5], over="place", prior="uniform(0, 20)")
    model = ARRIVALS.replace(
        strata={"place": ["a", "b"]},
        parameters={"beds": beds, "rising": {"at": [0, 1], "values": [1, 2]}, "spare": 1},
        events={"surge": {"at": 1, "set": {"spare": 2}}},
        simulation={"until": 10, "method": "ode"},
    )
    options = {"above": {"X": "beds"}, "strata": "place"}
    assert outcomes(simulate(model), **options)["mean"].tolist() == [1, 1, 3, 5]
    assert outcomes(simulate(model).isel(place=[1]), **options)["mean"].tolist() == [1, 5]
    scenarios = {"drawn": {}, "set": {"beds": [6.5, 99]}}
    with run_ensemble(
        model, tmp_path / "a.h5", runs=8, sample="lhs", scenarios=scenarios, jobs=1
    ) as runs:
        found = outcomes(runs, **options)["mean"].tolist()
        drawn = runs["parameter_beds"].sel(scenario="drawn")
        assert found[:4] == pytest.approx(
            [0.5, 0.5, *np.ceil(drawn).where(drawn < 10).mean("run").values]
        )
        assert found[4:7] == [1, 0, 7]
        assert (
            sensitivity(runs, scenarios="drawn", outcomes="first_above", **options)["prcc"][0] > 0.8
        )
        for above, message in (
            ({"X": "beds"}, "Keep those strata apart"),
            ({"X": "rising"}, "changes in the course of a run"),
            ({"X": "spare"}, "changes in the course of a run"),
            ({"X": "bed"}, "Did you mean 'beds'"),
            ({"x": 1}, "Did you mean 'X'"),
            ({"X": np.nan}, "a limit is a number"),
            (100, "a limit for each variable"),
        ):
            with pytest.raises(InputError, match=message):
                outcomes(runs, above=above)
        for given in ({"outcomes": "above"}, {"outcomes": "peak", "above": {"X": 1}}):
            with pytest.raises(InputError, match="go with a limit"):
                outcomes(runs, **given)
