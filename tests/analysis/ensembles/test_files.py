"""Results files, from Python and from the command line."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from simcore import InputError, Model, SimcoreWarning, load_model
from simcore.analysis import compare, outcomes, plot_ensemble, sensitivity, summarize
from simcore.cli import main
from simcore.runners import open_results, run_ensemble
from simcore.runners._store import totals


@pytest.fixture
def simcore(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        shown = capsys.readouterr()
        assert stop.value.code == code, shown.err
        return shown.err if code else shown.out

    return run


@pytest.mark.parametrize("tabulate", [summarize, outcomes, compare, sensitivity])
def test_a_file_read_in_slabs_gives_what_its_runs_in_memory_do(stored, tabulate, monkeypatch):
    with open_results(stored) as results:
        expected = tabulate(results.load().drop_encoding())
    monkeypatch.setattr(totals, "SLAB_VALUES", 1000)
    pd.testing.assert_frame_equal(tabulate(stored), expected, check_exact=True)


def test_a_file_cut_through_its_strata_keeps_every_cell_in_place(dataset, tmp_path, monkeypatch):
    values = np.random.default_rng(1).integers(0, 2**40, (9, 5, 3, 4))
    runs = dataset(X=values, strata={"age": list("abc"), "place": list("wxyz")})
    runs["X"].encoding["chunksizes"] = (4, 2, 2, 3)
    monkeypatch.setattr(totals, "SLAB_VALUES", 20)
    for strata, expected in ((None, values), ("place", values.sum(axis=2))):
        found = summarize(runs, strata=strata)["median"]
        assert found.tolist() == np.median(expected, axis=0).ravel().tolist()


def test_a_variable_is_never_held_whole(tmp_path, monkeypatch):
    options = {"runs": 4096, "every": 0.1, "record": "I", "parameters": {"beta": 0}, "jobs": 1}
    with run_ensemble(load_model("sir"), tmp_path / "runs.h5", seed=1, **options) as results:
        monkeypatch.setattr(totals, "SLAB_VALUES", 2**16)
        ax = plot_ensemble(results.isel(run=[0]))
        for read in (summarize, outcomes, lambda runs: plot_ensemble(runs, ax=ax)):
            tracemalloc.start()
            read(results)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < results["I"].nbytes / 4


def test_many_strata_are_totalled_without_holding_even_one_run(tmp_path, monkeypatch):
    model = Model(
        {"X": 0, "P": {"over": [], "value": 3}},
        {"arrive": {"to": "X", "rate": "0.1 * (age + 1)"}},
        strata={"region": 100, "age": 5},
        derived={"share": "X / 10"},
        simulation={"method": "binomial", "dt": 1, "record": ["X", "P", "arrive", "share"]},
    )
    path, options = tmp_path / "runs.h5", {"until": 2000, "runs": 2, "seed": 1, "jobs": 1}
    with run_ensemble(model, path, **options) as results:
        whole = results.load()
    monkeypatch.setattr(totals, "SLAB_VALUES", 2**14)
    with open_results(path, strata="age") as by_age:
        tracemalloc.start()
        sums = by_age.X.values
        means = summarize(path, variables="X", strata=[])["mean"]
        table = outcomes(path, variables=["arrive"], strata=None, since=3)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < whole.X[0, 0].nbytes / 2
        assert (sums == whole.X.sum("region")).all() and by_age.share.dims == whole.share.dims
        assert by_age.arrive[0, 1, [9, 2], -1].equals(whole.arrive.sum("region")[0, 1, [9, 2], -1])
        pd.testing.assert_frame_equal(
            outcomes(by_age, variables=["X", "P"]), outcomes(path, variables=["X", "P"])
        )
    assert means.tolist() == whole.X.sum(["region", "age"]).mean("run")[0].values.tolist()
    later = whole.arrive.sel(time=slice(4, None))
    expected = [later.max("time"), later.idxmax("time"), later.sum("time")]
    assert table["mean"].tolist() == np.ravel([each.mean("run") for each in expected]).tolist()
    with pytest.raises(InputError, match=r"unknown stratum 'ages'. Did you mean 'age'"):
        open_results(path, strata=["ages"])
    run_ensemble(model, tmp_path / "part.h5", shard="0/2", **options)
    with pytest.warns(SimcoreWarning, match="unfinished"):
        part = open_results(tmp_path / "part.h5", strata=[])
    assert (part.X[0, 0] == whole.X[0, 0].sum(["region", "age"])).all()


def test_each_scenario_has_a_threshold_for_its_own_population(stored):
    assert list(outcomes(stored).attrs["threshold"].values()) == [100, 100, 50]


def test_summarize_pipes_the_table_as_csv(stored, command):
    done = command("summarize", stored)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("scenario,variable,time,mean,sd,median,lower,upper\n")
    expected = summarize(stored).replace("=1+1", "'=1+1")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(done.stdout)), expected)


def test_flags_reach_the_tables(stored, simcore):
    flags = ["--variable", "I", "--outcome", "peak", "--since", "2020-03-11", "--until", 100]
    options = {"variables": "I", "outcomes": "peak", "since": 10, "until": 100, "level": 0.8}
    for arguments, expected in (
        (["summarize", "--outcomes"], outcomes(stored, **options)),
        (["summarize", "--sensitivity"], sensitivity(stored, **options)),
        (["compare", "--baseline", "=1+1"], compare(stored, "=1+1", **options)),
    ):
        assert simcore(*arguments, stored, *flags, "--level", 0.8, "--out", "table.csv") == ""
        found = pd.read_csv("table.csv")
        pd.testing.assert_frame_equal(found.iloc[:, 1:], expected.iloc[:, 1:])


def test_limits_and_levels_reach_the_tables(stored, simcore):
    for arguments, expected in (
        (
            ["summarize", "--scenario", "N=500"],
            outcomes(stored, scenarios={"N": 500}, above={"I": 99}),
        ),
        (
            ["compare", "--baseline", "N=1000", "--baseline", "gamma=0.077"],
            compare(stored, {"N": 1000, "gamma": 0.077}, above={"I": 99}),
        ),
    ):
        found = pd.read_csv(io.StringIO(simcore(*arguments, stored, "--above", "I=99")))
        assert len(found) and list(found) == list(expected)
        pd.testing.assert_series_equal(found["mc_error"], expected["mc_error"])
    for flags, message in (
        (["summarize", "--above", "I"], "as in H=100"),
        (["summarize", "--above", "I=1", "--above", "I=2"], "two limits"),
        (["compare", "--baseline", "a", "--baseline", "b"], "one scenario"),
        (["plot", "--factor", "N", "--trajectories", 3], "--trajectories does not fit"),
        (["plot", "--baseline", "N=500"], "--outcome"),
    ):
        assert message in simcore(*flags, stored, code=2)


def test_plot_and_report_take_ensembles_and_fits(stored, fitted, simcore, tmp_path):
    (tmp_path / "data.csv").write_text("date,ill,well\n2020-03-20,40,1\n2020-04-20,150,2\n")
    overlay = ["--variable", "I", "--data", "data.csv", "--column", "ill"]
    simcore("plot", stored, *overlay, "--bands", "curves", "--trajectories", 3, "--out", "a.svg")
    assert "<!-- data -->" in (tmp_path / "a.svg").read_text()
    simcore("plot", fitted)
    assert fitted.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    simcore("report", fitted, "--out", "fit.html", "--title", "A & B")
    assert "<h1>A &amp; B</h1>" in (tmp_path / "fit.html").read_text()
    assert "is a fit" in simcore("plot", fitted, "--bands", "curves", code=2)
    assert "is a fit" in simcore("report", fitted, "--baseline", "x", code=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["summarize", "--variable", "infections"], "runs.h5: unknown variable 'infections'. Did"),
        (["summarize", "--until", 50], "Add --outcomes"),
        (["summarize", "--out", "other.h5"], "not a .h5 file"),
        (["compare", "--baseline", "Baseline"], "Did you mean 'baseline'"),
        (["plot", "--out", "chart.docx"], "unknown kind of picture"),
        (["plot", "--column", "x"], "needs --data"),
        (["report", "--level", 95], "between 0 and 1"),
    ],
)
def test_bad_flags_exit_with_2(stored, simcore, arguments, message, tmp_path):
    assert message in simcore(*arguments, stored, code=2)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["summarize", "compare", "plot", "report"])
def test_bad_files_are_named_and_good_ones_are_kept(stored, simcore, name, tmp_path):
    content = stored.read_bytes()
    (tmp_path / "short.h5").write_bytes(content[: len(content) // 2])
    (tmp_path / "text.h5").write_text("time,cases\n")
    for bad in ("absent.h5", "short.h5", "text.h5"):
        assert bad in simcore(name, bad, code=2)
    assert "also an input" in simcore(name, stored, "--out", stored, code=2)
    assert stored.read_bytes() == content
