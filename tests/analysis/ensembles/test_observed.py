"""Simulated reports in summaries and plots."""

import numpy as np
import pandas as pd
import pytest

from simcore import InputError, SimcoreWarning, load_model, simulate
from simcore.analysis import forecast, outcomes, plot_ensemble, summarize
from simcore.analysis._display.plots import ensemble_figure
from simcore.analysis._ensembles.headline import headline

OBSERVATIONS = {
    "cases": "poisson(infection + 100)",
    "in_bed": "poisson(I)",
    "weekly": {"distribution": "poisson(infection)", "interval": 7},
}


def observed(every):
    model = load_model("sir").replace(observations=OBSERVATIONS, start="2020-03-01")
    return simulate(model, until=28, every=every, runs=20, seed=1)


def total(runs, name, **window):
    return outcomes(runs, variables=name, outcomes="total", **window)["mean"].item()


def test_the_total_of_reports_leaves_out_the_one_that_covers_no_time():
    runs = observed(7)
    means = runs["cases"].mean("run").values
    assert means[0] > 0
    assert total(runs, "cases") == pytest.approx(means[1:].sum())
    assert total(runs, "cases", since=7, until=21) == pytest.approx(means[2:4].sum())
    assert total(runs, "cases", until=0) == 0
    assert total(runs, "weekly") == pytest.approx(runs["weekly"].mean("run").sum())
    table = outcomes(runs, variables="cases").set_index("outcome")["mean"]
    assert table["total"] == total(runs, "cases") and table["final"] == means[-1]


@pytest.mark.parametrize("name", ["in_bed", "weekly"])
def test_sizes_and_overlapping_reports_have_no_total(name):
    with pytest.raises(InputError, match="An observation has a total if"):
        total(observed(1), name)


def test_a_forecast_totals_the_reports_after_its_origin(fitted):
    runs = forecast(fitted, horizon=3, runs=20, seed=1, jobs=1)
    assert total(runs, "cases") == pytest.approx(runs["cases"][..., 1:].sum() / 20)
    assert plot_ensemble(runs, "cases").lines[0].get_xdata().tolist() == [90, 100, 110]
    with pytest.raises(InputError, match="dropped"):
        total(runs.isel(time=[0, 1, 3]), "cases")


def test_a_chart_of_reports_names_their_interval_and_has_no_dip_at_the_start():
    ax = plot_ensemble(observed(7), "cases")
    assert "cases per 7 days" in ax.get_ylabel() + ax.get_title("left")
    assert len(ax.lines[0].get_ydata()) == 4


@pytest.mark.parametrize("index", [[7, 14, 21], pd.date_range("2020-03-08", periods=3, freq="7D")])
def test_weekly_data_over_daily_counts_are_pointed_out(index, recwarn):
    data = pd.Series([1, 2, 3], index)
    for runs, name in ((observed(7), "cases"), (observed(1), "weekly"), (observed(1), "I")):
        plot_ensemble(runs, name, data=data)
    assert not recwarn
    for name in ("cases", "infection"):
        with pytest.warns(SimcoreWarning, match="--every 7"):
            plot_ensemble(observed(1), name, data=data)


def test_a_full_page_keeps_the_infections_and_the_reports():
    runs = observed(7)
    spare = {f"X{k}": runs["S"] for k in range(12)}
    runs = runs.assign(spare)[[*spare, *runs.data_vars]]
    with pytest.warns(SimcoreWarning, match="no room for X7, .*X11, S, R, recovery\\."):
        ensemble_figure(runs)


def test_the_headline_says_which_infections_the_final_size_adds_up():
    sir = load_model("sir")
    flows = {**sir.to_dict()["transitions"]}
    flows["again"] = {"from": "R", "to": "I", "hazard": "I / N", "infection": True}
    runs = simulate(sir.replace(transitions=flows), until=2, seed=1)
    assert "The final size adds up infection, again." in headline(runs)[1]


def test_a_list_in_place_of_one_variable_is_refused(dataset):
    with pytest.raises(InputError, match="name of one variable"):
        plot_ensemble(dataset(X=np.ones((1, 2))), ["X", "Y"])


@pytest.mark.parametrize("read", [outcomes, summarize])
def test_what_was_not_recorded_is_not_taken_for_a_typo(read):
    runs = simulate("sir", until=1, seed=1, record=["I"])
    with pytest.raises(InputError, match="--record recovery, or choose from: I"):
        read(runs, variables=["I", "recovery"])
