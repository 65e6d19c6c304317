import io
import itertools
import runpy

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from simcore import InputError, Model, SimcoreWarning, simulate
from simcore.analysis import plot_ensemble, plot_scenarios, read_series
from simcore.analysis._display.plots import ensemble_figure
from simcore.analysis._ensembles.curves import depths
from simcore.analysis._ensembles.ensemble import Ensemble
from simcore.runners._store import totals


def heights(ax, band=0):
    return ax.collections[band].get_paths()[0].vertices[:, 1]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_fan_shows_the_quantiles_on_the_axes_given(dataset):
    runs = dataset(X=np.arange(101)[:, None] * [1, 2])
    ax = pyplot.subplots()[1]
    assert plot_ensemble(runs, level=0.9, ax=ax) is ax
    assert ax.lines[0].get_ydata().tolist() == [50, 100]
    assert {*heights(ax, 0)} == {5, 95, 10, 190}
    assert {*heights(ax, 1)} == {25, 75, 50, 150}
    assert legend(ax) == ["median", "50% of runs", "90% of runs"]


def test_curve_bands_keep_the_peaks_that_medians_hide(dataset):
    runs = dataset(X=100 * np.eye(50, dtype=int))
    assert heights(plot_ensemble(runs)).max() == 0
    ax = plot_ensemble(runs, bands="curves")
    assert heights(ax, 1).max() == ax.lines[0].get_ydata().max() == 100


def test_depth_counts_the_pairs_that_enclose_a_run(dataset, monkeypatch):
    monkeypatch.setattr(totals, "SLAB_VALUES", 20)
    values = np.random.default_rng(1).normal(size=(12, 6))
    pairs = [np.sort(pair, axis=0) for pair in itertools.combinations(values, 2)]
    expected = [sum(((a <= run) & (run <= b)).sum() for a, b in pairs) for run in values]
    runs = Ensemble(dataset(X=values))
    found = depths(runs, *runs.choose_variables("X", ()), "baseline")
    assert np.ptp(found - expected) == 0
    ax = plot_ensemble(runs.dataset, bands="curves", level=0.25)
    central = values[np.argsort(-np.array(expected), kind="stable")[:3]]
    assert {*heights(ax)} == {*central.min(axis=0), *central.max(axis=0)}


def test_a_minority_that_dies_out_is_not_the_centre(dataset):
    random = np.random.default_rng(1)
    runs = dataset(X=np.r_[np.zeros((30, 40)), random.uniform(1, 2, (70, 40))])
    assert plot_ensemble(runs, bands="curves").lines[0].get_ydata().min() >= 1


def test_counts_start_with_the_first_interval_and_share_dates_with_data(dataset):
    runs = dataset(new=[[0, 5, 7], [0, 6, 8]], start="2020-03-01")
    dates = pd.date_range("2020-03-02", periods=2)
    for index in (dates, dates.date, [1, 2]):
        ax = plot_ensemble(runs, bands="none", trajectories=5, data=pd.Series([4, 9], index))
        assert [line.get_ydata().tolist() for line in ax.lines] == [[5, 7], [6, 8], [4, 9]]
        assert all((line.get_xdata() == dates).all() for line in ax.lines)
    assert ax.get_ylabel() == "new per day"


def test_names_stay_text(dataset):
    names = [r"$\nonsense{$", "_hidden", "$5 or $6"]
    figure = ensemble_figure(dataset(names, X=np.ones((3, 2, 2))))
    picture = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    assert all(f">{name}</text>" in picture.getvalue() for name in names)


def test_scenarios_are_not_left_out_silently(dataset):
    runs = dataset(list("abcdefg"), X=np.ones((7, 2, 2)))
    with pytest.warns(SimcoreWarning, match="first 6 of 7"):
        assert len({line.get_color() for line in plot_ensemble(runs).lines}) == 6
    with pytest.raises(InputError, match="6 scenarios apart"):
        plot_ensemble(runs, scenarios=list("abcdefg"))


def test_a_panel_for_each_stratum_has_its_own_data(dataset):
    runs = dataset(X=[[[1, 2]], [[1, 2]]], strata={"age": ["young", "old"]})
    figure = ensemble_figure(runs, strata="age", data=pd.DataFrame({"X[old]": [3]}))
    drawn = {ax.get_title("left"): [line.get_ydata()[0] for line in ax.lines] for ax in figure.axes}
    assert drawn == {"X, age young": [1], "X, age old": [2, 3]}


def test_a_sum_of_rates_is_labelled_as_one(dataset):
    runs = dataset(rate=[[[1, 2]], [[1, 2]]], strata={"age": ["young", "old"]})
    assert plot_ensemble(runs, "rate").get_ylabel() == "rate, added up over age"
    assert plot_ensemble(runs.sel(age=["old"]), "rate").get_ylabel() == "rate"


def test_a_switch_is_drawn_as_the_share_of_runs(dataset):
    runs = dataset(rate=[[0, 1, 1], [0, 0, 1], [0, 0, 1], [0, 0, 0]])
    for ax in (plot_ensemble(runs), plot_scenarios(runs).axes[0]):
        assert ax.lines[0].get_ydata().tolist() == [0, 0.25, 0.75]
        assert ax.get_ylabel() == "rate, share of runs at 1"
    assert legend(plot_ensemble(2 * runs))[0] == "median"


def test_many_strata_are_a_map_of_their_means(dataset):
    values = np.arange(2 * 3 * 600).reshape(2, 3, 600)
    runs = dataset(X=values, strata={"region": [f"r{n}" for n in range(600)]}, start="2020-03-01")
    mesh = ensemble_figure(runs, strata="region").axes[0].collections[0]
    assert (mesh.get_array() == values.reshape(2, 3, 300, 2).mean(axis=(0, 3)).T).all()
    with pytest.raises(InputError, match="600 panels"):
        ensemble_figure(runs, strata="region", trajectories=2)


def test_the_demos_picture_has_a_title_labels_and_no_gap():
    runs = simulate("seir", runs=3, until=5, seed=1)
    runs["time"].attrs["units"] = "days"
    figure = ensemble_figure(runs, titled=True)
    first, *_, last = figure.axes
    assert figure.get_suptitle() == "A closed outbreak with a latent period (3 runs)"
    assert (first.get_title("left"), len(first.get_subplotspec().colspan)) == ("I (infectious)", 2)
    assert last.get_subplotspec().is_last_col() and last.get_xlabel() == "days"
    assert figure.axes[-2].get_ylabel() == "number per day"


def test_scenarios_are_drawn_by_their_factors(dataset):
    sizes = np.array([10, 5, 1, 200, 300])
    runs = dataset(list("abcde"), X=sizes[:, None, None] * np.ones((2, 3)))
    runs.coords["place"] = ("scenario", ["village"] * 3 + ["$city"] * 2)
    runs.coords["masks"] = ("scenario", [0, 0.2, 0.5, 0, 0.5])

    def panels(**options):
        axes = plot_scenarios(runs, **options).axes
        return {ax.get_title("left"): [line.get_ydata()[0] for line in ax.lines] for ax in axes}

    def cells(**options):
        return [text.get_text() for text in plot_scenarios(runs, **options).axes[0].texts]

    assert panels() == {"village": [10, 5, 1], r"place \$city": [200, 300]}
    assert panels(factors="place") == {
        "masks 0": [10, 200],
        "masks 0.2": [5],
        "masks 0.5": [1, 300],
    }
    assert cells(outcome="final") == ["10", "5", "1", "200", "", "300"]
    assert cells(outcome="final", baseline={"masks": 0}) == [
        "baseline",
        "−50%",
        "−90%",
        "baseline",
        "",
        "+50%",
    ]
    assert cells(
        outcome="above", above={"X": 6}, scenarios={"place": "village"}, factors="masks"
    ) == [
        "100%",
        "0%",
        "0%",
    ]
    runs = runs.drop_vars(["place", "masks"])
    assert panels() == {"": sizes.tolist()} and cells(outcome="final") == list(map(str, sizes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": "curve"}, "Did you mean 'curves'"),
        ({"bands": "none"}, "nothing to draw"),
        ({"trajectories": -1}, "whole number"),
        ({"data": pd.DataFrame({"a": [1], "b": [2]})}, "no column 'X'"),
        ({"data": pd.Series([1], pd.to_datetime(["2020-01-01"]))}, "Give the model a start"),
        ({"data": [1, 2]}, "pandas"),
    ],
)
def test_bad_options_are_refused(dataset, options, message):
    with pytest.raises(InputError, match=message):
        plot_ensemble(dataset(X=[[1, 2]]), **options)


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1)])
def test_the_smallest_ensembles_are_drawn(dataset, shape):
    for bands in ("pointwise", "curves"):
        ax = plot_ensemble(dataset(new=np.full(shape, 7)), bands=bands)
        assert {*ax.lines[0].get_ydata()} == {7}


def test_the_boarding_school_example_follows_the_outbreak(repository, tmp_path):
    example = runpy.run_path(repository / "examples" / "boarding_school.py")
    example["main"](tmp_path / "school.png")
    assert (tmp_path / "school.png").read_bytes().startswith(b"\x89PNG")
    band = pyplot.gca().collections[0].get_paths()[0]
    # The published fit empties the beds too slowly: days 12 to 14 fall below the band.
    assert band.contains_points(list(example["IN_BED"].loc[2:11].items())).all()


@pytest.mark.parametrize("absent", ["missing", "skip"])
def test_a_lump_is_drawn_over_its_days_and_a_backlog_is_not(absent):
    model = Model(compartments={"X": 0}, transitions={"a": {"to": "X", "rate": 10}})
    runs = simulate(model, until=9, method="ode")
    totals = pd.DataFrame({"t": [1, 2, 3, 7, 8, 9], "a": [500, 510, 520, 560, 570, 580]})
    data = read_series(totals, cumulative=True, backlog="all", absent=absent)
    with pytest.warns(SimcoreWarning, match="first total, 500"):
        ax = plot_ensemble(runs, "a", data=data)
    assert np.nanmax(ax.lines[-1].get_ydata()) == 10
    assert ax.collections[-1].get_segments()[0].tolist() == [[3, 10], [7, 10]]
    # A table's times may be in a column, as its file's are.
    ax = plot_ensemble(runs, "X", data=pd.DataFrame({"t": [4, 5], "X": [40, 50]}))
    assert ax.lines[-1].get_xydata().tolist() == [[4, 40], [5, 50]]


def test_the_chance_of_having_passed_counts_the_runs_that_never_do(dataset):
    runs = dataset(X=[[0, 3, 3, 0], [0, 0, 0, 0], [0, 0, 3, 3], [0, 0, 1, 1]])
    ax = plot_scenarios(runs, above={"X": 2}).axes[0]
    assert ax.lines[0].get_ydata().tolist() == [0, 0.25, 0.5, 0.5]
    assert ax.get_ylabel() == "chance of X above 2 so far"
