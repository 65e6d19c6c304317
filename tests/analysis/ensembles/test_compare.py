import numpy as np
import pytest
import xarray as xr
from sampling import STANDARD_ERRORS, assert_mean

from simcore import InputError, simulate
from simcore.analysis import compare


def totals(dataset, before, after):
    values = np.stack([np.zeros((2, len(before))), [before, after]], axis=-1)
    runs = dataset(["baseline", "other"], new=values)
    return compare(runs, outcomes="total", level=0.5).set_index("measure")


def test_effects_are_paired(dataset):
    table = totals(dataset, [100, 200, 300, 400, 500], [90, 180, 240, 200, 500])
    columns = ["estimate", "lower", "median", "upper"]
    assert table.loc["difference", columns].tolist() == [-58, -60, -20, -10]
    assert table.loc["ratio", columns].tolist() == pytest.approx([242 / 300, 0.8, 0.9, 0.9])
    assert table.loc["percent_averted", columns].tolist() == pytest.approx([58 / 3, 10, 10, 20])
    assert table.loc["difference", "mc_error"] == pytest.approx(np.sqrt(6820 / 5))


def test_runs_without_an_outbreak_are_kept(dataset):
    row = totals(dataset, [0, 0, 0, 0, 10], [0, 0, 3, 4, 5]).loc["ratio"]
    assert row[["estimate", "lower", "median", "upper"]].tolist() == [1.2, 1, 1, np.inf]


def test_the_monte_carlo_error_is_the_scatter_of_the_estimate(dataset):
    # Each stratum is an independent repeat of the whole experiment.
    random = np.random.default_rng(1)
    before = random.negative_binomial(2, 0.02, (500, 1, 1000))
    after = random.binomial(before, 0.6) + random.poisson(9.8, before.shape)
    runs = dataset(["baseline", "other"], X=[before, after], strata={"repeat": range(1000)})
    table = compare(runs, outcomes="final", strata="repeat")
    for measure, truth in (("difference", -29.4), ("ratio", 0.7), ("percent_averted", 30)):
        rows = table[table["measure"] == measure]
        assert_mean(rows["estimate"], truth)
        assert_mean(((rows["estimate"] - truth) / rows["mc_error"]) ** 2, 1)


def test_recoveries_averted_in_a_window_match_the_closed_form():
    def recovering(gamma):
        given = {"beta": 0, "I0": 100, "gamma": gamma}
        return simulate("sir", parameters=given, until=10, runs=4000, seed=1)

    names = xr.DataArray(["fast", "slow"], dims="scenario")
    runs = xr.concat([recovering(0.1), recovering(0.05)], names)
    table = compare(runs, baseline="fast", variables="recovery", outcomes="total", since=2, until=8)
    row = table.set_index("measure").loc["percent_averted"]
    exact = 100 * (1 - (np.exp(-0.1) - np.exp(-0.4)) / (np.exp(-0.2) - np.exp(-0.8)))
    assert abs(row["estimate"] - exact) < STANDARD_ERRORS * row["mc_error"]


def test_scenarios_keep_their_order_and_times_have_no_ratio(dataset):
    runs = dataset(["z", "baseline", "a"], X=[[[1, 2]], [[2, 1]], [[4, 1]]])
    table = compare(runs)
    assert table["scenario"].tolist() == ["z"] * 7 + ["a"] * 7
    times = table[table["outcome"] == "peak_time"]
    assert times[["measure", "estimate"]].values.tolist() == [["difference", 1], ["difference", 0]]


def test_the_baseline_is_never_guessed(dataset):
    runs = dataset(["none", "masks"], X=[[[1]], [[2]]])
    with pytest.raises(InputError, match="say which scenario"):
        compare(runs)
    with pytest.raises(InputError, match="Did you mean 'none'"):
        compare(runs, baseline="None")
    with pytest.raises(InputError, match="only one scenario"):
        compare(runs.sel(scenario="none"), baseline="none")
