"""A forecast's plot and page."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num
from shared.hubs import SATURDAYS, made_up

from simcore import InputError, SimcoreWarning, simulate
from simcore.analysis import (
    baseline_forecast,
    particle_filter,
    plot_ensemble,
    plot_forecast,
    pool,
    report,
    summarize,
)
from simcore.analysis._display import forecast_series

RELEASED = Path(__file__).parents[2] / "fixtures" / "forecast-v1.h5"
DATA = pd.DataFrame({"cases[01]": [50, 55], "cases[<b>]": [40, 45]}, pd.to_datetime(SATURDAYS[1:3]))


@pytest.fixture(scope="module")
def runs(steady):
    model = steady(strata={"location": ["01", "<b>"]}, start=SATURDAYS[0])
    return particle_filter(model, DATA, particles=81, seed=1).simulate(until=35, every=7)


def band_at(ax, date):
    corners = ax.collections[0].get_paths()[0].vertices
    return sorted({*corners[corners[:, 0] == date2num(date), 1]})


def text_of(results, tmp_path, **options):
    page = report(results, tmp_path / "a.html", **options).read_text(encoding="utf-8")
    return re.sub(r'src="data:[^"]*"', "", page.partition("<main>")[2].partition("</main>")[0])


def test_each_label_has_its_data_and_the_interval_that_is_printed(runs, tmp_path):
    figure, page = plot_forecast(runs, level=0.9), text_of(runs, tmp_path, level=0.9)
    table = summarize(runs, variables="cases", level=0.9, dates=True).query("time > 14")
    assert figure.get_suptitle() == "Forecast of cases per week, from 4 Jan 2025"
    for ax, label, column in zip(figure.axes, ["01", "<b>"], DATA, strict=True):
        assert ax.get_title("left") == f"location {label}"
        assert ax.lines[0].get_ydata().tolist() == DATA[column].tolist()
        assert (ax.lines[0].get_xdata() == DATA.index).all()
        for row in table[table["location"] == label].itertuples():
            assert band_at(ax, row.date) == [row.lower, row.upper]
            assert f"{row.median:.0f}<small>{row.lower:.0f} to {row.upper:.0f}</small>" in page
    assert "4 Jan" in [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert "peak" not in page and "<b>" not in page and page.index("<img") < page.index("<table")


def test_a_small_panel_dates_its_forecast_too():
    weeks = pd.date_range(end="2025-01-04", periods=30, freq="7D")
    flat = baseline_forecast(pd.DataFrame(5, weeks, list("abcdefg")), variable="cases", runs=2)
    assert date2num(pd.Timestamp("2025-02-01")) in plot_forecast(flat).axes[0].get_xticks()


def test_a_fan_chart_of_the_total_has_the_total_of_the_data(runs):
    assert plot_ensemble(runs).lines[-1].get_ydata().tolist() == [90, 100]


def test_later_data_can_be_laid_over_it(runs):
    later = pd.DataFrame({"01": [1, 2, 3]}, pd.to_datetime(SATURDAYS[1:4]))
    first, second = plot_forecast(runs, data=later).axes
    assert first.lines[0].get_ydata().tolist() == [1, 2, 3]
    assert second.lines[0].get_ydata().tolist() == [40, 45]
    (total,) = plot_forecast(runs, data=later.rename(columns={"01": "cases"})).axes
    assert total.lines[1].get_ydata()[-1] == runs["cases"][:, -1].sum("location").median()
    with pytest.raises(InputError, match="is named after a panel"):
        plot_forecast(runs, data=later.rename(columns={"01": "north"}), strata="location")


def test_a_pools_page_has_its_members(runs, tmp_path):
    one = runs.sel(location="01")
    page = text_of(pool({"a": one, "b": one}, weights=[3, 1]), tmp_path)
    assert "Forecast of cases, location 01" in page and "cases per week" in page
    assert re.search(r"4 Jan 2025, reported</th><td>55<.*>a</th><td[^>]*>75%<", page)


def test_scenarios_are_compared_by_their_totals_and_not_by_peaks(runs, tmp_path):
    both = xr.concat([runs, 2 * runs], xr.DataArray(["baseline", "twice"], dims="scenario"))
    page = text_of(both.sel(location="01"), tmp_path)
    assert "total cases, %" in page and "+100%" in page and "peak" not in page


def test_part_of_an_interval_is_not_drawn_as_a_fall():
    runs = made_up(labels=["01"]).assign_coords(time=[70.0, 77, 84, 91, 93]).drop_vars("date")
    assert plot_forecast(runs).axes[0].lines[0].get_xdata().tolist() == [77, 84, 91]


def test_too_many_labels_are_totalled(runs, monkeypatch):
    monkeypatch.setattr(forecast_series, "MOST_PANELS", 1)
    with pytest.warns(SimcoreWarning, match="the strata are totalled"):
        (ax,) = plot_forecast(runs).axes
    assert ax.lines[0].get_ydata().tolist() == [90, 100]


def test_a_released_forecast_has_no_data_and_is_still_drawn(tmp_path):
    (ax,) = plot_forecast(RELEASED).axes
    medians = summarize(RELEASED)["median"][1:]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), medians)
    assert "does not hold its data" in text_of(RELEASED, tmp_path)


def test_other_runs_are_refused():
    with pytest.raises(InputError, match="Use plot_ensemble"):
        plot_forecast(simulate("sir", until=2, method="ode"))
