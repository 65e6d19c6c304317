from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simcore import InputError
from simcore.analysis import forecast, open_fit, plot_ensemble, plot_fit
from simcore.analysis._display.fit_plots import fit_figure, fit_panels
from simcore.analysis._fitting.result import RegionalFits


def test_the_prediction_is_drawn_with_the_data(fitted):
    predictions = open_fit(fitted).predictions
    median, data = plot_fit(fitted).lines
    np.testing.assert_array_equal(median.get_ydata(), predictions["median"])
    np.testing.assert_array_equal(data.get_ydata(), [21, 43, 85, 130, np.nan, 145, 95, 60])


def test_the_profile_is_marked_with_the_estimate_and_its_interval(fitted):
    estimate, lower, upper = open_fit(fitted).estimates.loc["beta"]
    ax = plot_fit(fitted, "beta", kind="estimate")
    assert ax.lines[-1].get_xdata()[0] == estimate
    assert ax.patches[0].get_bbox().intervalx == pytest.approx([lower, upper])


def test_a_posterior_has_a_histogram_and_a_line_for_each_chain(fitted):
    index = pd.MultiIndex.from_product([range(2), range(50)], names=["chain", "iteration"])
    draws = pd.DataFrame({"beta": np.linspace(0.15, 0.17, 100)}, index)
    sampled = replace(open_fit(fitted), algorithm="pmcmc", draws=draws, traces=draws)
    bars = plot_fit(sampled, kind="estimate").containers[0]
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1)
    lines = plot_fit(sampled, kind="trace").lines
    assert [line.get_ydata()[0] for line in lines] == draws["beta"].iloc[[0, 50]].tolist()


def test_regions_are_drawn_side_by_side_or_one_at_a_time(fitted):
    regions = RegionalFits(dict.fromkeys(["north", "south"], open_fit(fitted)), {})
    figure = fit_figure(fit_panels(regions, ("prediction",)))
    assert [ax.get_title("left") for ax in figure.axes] == ["cases, north", "cases, south"]
    with pytest.raises(InputError, match=r"fit\['north'\]"):
        plot_fit(regions)


def test_a_forecast_shows_what_is_observed(fitted, tmp_path):
    forecast(fitted, until=110, runs=20, seed=1, out=tmp_path / "forecast.h5")
    assert plot_ensemble(tmp_path / "forecast.h5").get_ylabel().startswith("cases")


def test_what_a_fit_lacks_is_refused(fitted):
    with pytest.raises(InputError, match="Did you mean 'cases'"):
        plot_fit(fitted, "case")
    with pytest.raises(InputError, match="no trace"):
        plot_fit(replace(open_fit(fitted), traces=pd.DataFrame()), kind="trace")
