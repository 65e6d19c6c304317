"""The results file: what is in it, who can read it, and that it is never lost."""

import json
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from simcore import InputError, Model, SimulationError, load_model, simulate
from simcore._engine.simulate import prepare
from simcore.runners import open_results, run_ensemble
from simcore.runners._store.chunks import compress
from simcore.runners._store.layout import Layout, Variable
from simcore.runners._store.request import Request
from simcore.runners._store.results import model_of
from simcore.runners._store.writer import write_results

TOWNS = Model(
    start="1666-06-18",
    strata={"town": ["Eyam", "Köln"], "age": 3},
    parameters={"k": {"over": ["age", "town"], "value": 0.1, "prior": "uniform(0.1, 0.2)"}},
    compartments={"X": 40},
    transitions={"death": {"from": "X", "hazard": "k"}},
    simulation={"until": 6},
)


def only(results):
    return results.isel(scenario=0, drop=True)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "tau"}, {"method": "binomial", "dt": 0.5}, {"method": "ode"}],
    ids=str,
)
def test_the_file_holds_what_simulate_gives(options):
    options = {"runs": 300, "seed": 4, "every": 0.5, **options}
    results, expected = run_ensemble("sir", **options), simulate("sir", **options)
    assert results.scenario.values.tolist() == ["baseline"]
    assert only(results).equals(expected)
    for name, variable in expected.items():
        assert (results[name].dtype, results[name].attrs) == (variable.dtype, variable.attrs)
    assert expected.attrs.items() <= results.attrs.items()
    assert [path.name for path in Path().iterdir()] == ["results.h5"]


def test_strata_dates_and_a_choice_of_variables():
    options = {"runs": 5, "seed": 1, "record": ["X", "total(death, age)", "total(X)"]}
    results = run_ensemble(TOWNS, "towns.h5", **options)
    assert only(results).equals(simulate(TOWNS, **options))
    assert results.X.dims == ("scenario", "run", "time", "town", "age")
    assert results.date[1] == np.datetime64("1666-06-19")


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_reads_the_file_by_itself(engine):
    pytest.importorskip({"netcdf4": "netCDF4"}.get(engine, engine))
    scenarios = {"ä": {"labels": {"usual": True}}, "b": {"X": 7}}
    model = TOWNS.replace(start="2020-03-01")
    ours = run_ensemble(model, runs=9, sample="random", scenarios=scenarios)
    with xr.open_dataset("results.h5", engine=engine) as plain:
        assert plain.equals(ours)
        assert list(plain.data_vars) == ["X", "death"]
        assert plain.X.dtype == np.int64 and plain.usual.dtype == bool
        assert plain.parameter_k.dims == ("scenario", "run", "age", "town")
    with h5py.File("results.h5") as file:
        assert (file["X"].compression, file["X"].shuffle) == ("gzip", True)
        assert "simcore" in json.loads(file.attrs["versions"])


def test_the_largest_counts_are_stored_exactly():
    results = run_ensemble(TOWNS, parameters={"X": 2**53 - 1, "k": 0})
    assert (results.X == 2**53 - 1).all()


@given(
    st.integers(0, 63).flatmap(
        lambda bits: arrays("<i8", array_shapes(), elements=st.integers(0, 2**bits - 1))
    )
    | arrays(st.sampled_from(["<i8", "<f8"]), array_shapes())
)
def test_a_chunk_is_the_shuffled_bytes_deflated(values):
    assert zlib.decompress(compress(values)) == values.reshape(-1, 1).view("u1").T.tobytes()


@settings(max_examples=15)
@given(st.integers(1, 700), st.integers(1, 300), st.integers(1, 700), st.integers(1, 3))
def test_blocks_of_any_size_are_written_in_place(runs, times, step, cells):
    model, chosen = prepare(
        TOWNS.replace(strata={"town": 1, "age": cells}, parameters={"k": 1}), runs=runs
    )
    values = np.arange(runs * times * cells).reshape(runs, times, cells) ** 2
    outputs = {"Y": Variable(("time", "age"), (times, cells), np.dtype("<i8"), "value")}
    blocks = [(0, first, {"Y": values[first : first + step]}) for first in range(0, runs, step)]
    request, moments = Request(model, chosen), np.arange(times, dtype=float)
    write_results(
        "f.h5", request, outputs, moments, blocks[::-1], content="forecast", overwrite=True
    )
    with open_results("f.h5") as results:
        assert np.array_equal(results.Y[0], values)
    with pytest.raises(RuntimeError, match="never written"):
        write_results("g.h5", request, outputs, moments, blocks[1:], content="forecast")
    assert not list(Path().glob("g.h5*"))
    with pytest.raises(InputError, match="holds a forecast"):
        run_ensemble("f.h5")


def test_chunks_that_cut_through_strata():
    model = TOWNS.replace(strata={"town": 2, "age": 171}, parameters={"k": 0.1})
    assert only(run_ensemble(model, runs=260, seed=1)).equals(simulate(model, runs=260, seed=1))
    assert open_results("results.h5").X.encoding["chunksizes"] == (1, 256, 1, 1, 171)


@given(st.integers(1, 10**9), st.lists(st.integers(1, 1000), min_size=1, max_size=3))
def test_chunks_stay_small_whatever_the_sizes(runs, shape):
    variable = Variable(tuple(map(str, shape)), tuple(shape), np.dtype("<i8"), "value")
    layout = Layout({"X": variable}, 1, runs)
    assert layout.block_runs * np.prod(layout.chunks["X"]) <= 2**17
    assert layout.block_runs == 1 or layout.block_runs * layout.run_bytes <= 2**28
    assert all(1 <= step <= size for step, size in zip(layout.chunks["X"], shape, strict=True))


def test_a_file_reruns_from_itself():
    Path("k.csv").write_text("town,k\nEyam,0.3\nKöln,0.4\n", encoding="utf-8")
    model = TOWNS.replace(
        parameters={"k": {"over": "town", "value": 0.1, "prior": "uniform(0, 1)"}}
    )
    scenarios = {"drawn": {}, "read": {"k": {"over": "town", "file": "k.csv"}}}
    first = run_ensemble(model, runs=6, sample="random", scenarios=scenarios, parameters={"X": 9})
    Path("k.csv").unlink()
    assert run_ensemble("results.h5", "again.h5").identical(first)
    assert run_ensemble("results.h5", "more.h5", runs=9).isel(run=slice(6)).equals(first)
    assert model_of(first) == model.with_parameters({"X": 9})
    assert first.parameter_k.sel(scenario="read", run=2).values.tolist() == [0.3, 0.4]


def test_a_file_of_version_one_opens_and_reruns(repository):
    path = repository / "tests" / "fixtures" / "results-v1.h5"
    old = open_results(path)
    assert old.attrs["format_version"] == 1
    assert dict(old.sizes) == {"scenario": 2, "run": 3, "time": 4, "age": 2}
    assert old.sel(policy="closed").scenario.values.ravel().tolist() == ["closed"]
    assert (old.S + old.I + old.R == 100).all() and old.infection.sum() > 0
    assert run_ensemble(path, "again.h5").equals(old)


def test_other_files_are_refused():
    run_ensemble("sir").close()
    shutil.copy("results.h5", "newer.h5")
    with h5py.File("newer.h5", "r+") as file:
        file.attrs["format_version"] = 2
    h5py.File("foreign.h5", "w").close()
    Path("short.h5").write_bytes(Path("results.h5").read_bytes()[:3000])
    Path("text.h5").write_text("S,I\n")
    for name, message in {
        "newer.h5": "format_version 2.*Upgrade",
        "foreign.h5": "does not hold the results",
        "short.h5": "damaged or cut short",
        "text.h5": "not a results file",
        "absent.h5": "No such file",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            open_results(name)


def test_an_existing_file_is_kept_unless_overwritten():
    first = run_ensemble("sir", seed=1)
    with pytest.raises(InputError, match=r"exists.*--overwrite"):
        run_ensemble("sir", seed=2)
    with pytest.raises(SimulationError):
        run_ensemble("sir", seed=2, max_events=1, overwrite=True)
    assert open_results("results.h5").attrs["seed"] == 1
    assert run_ensemble("sir", seed=2, overwrite=True).attrs["seed"] == 2
    assert only(first).equals(simulate("sir", seed=1))


def test_an_input_is_never_replaced():
    Path("s.toml").write_text("[scenarios]\na = {}\n")
    run_ensemble("sir")
    for model, out in (("sir", "s.toml"), ("results.h5", "results.h5")):
        with pytest.raises(InputError, match="input of the job"):
            run_ensemble(model, out, scenarios="s.toml", overwrite=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": "nowhere/x.h5"}, "no folder nowhere"),
        ({"out": "."}, "must be a file"),
        ({"out": 3}, "out must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"shard": "3/3"}, "from 0 to N - 1"),
        ({"sample": "LHS"}, "Did you mean 'lhs'"),
        ({"record": ["J"]}, "record"),
        ({"runs": 10**14}, r"at least [\d,.]+ TB of disk"),
    ],
    ids=str,
)
def test_bad_requests_leave_nothing_behind(options, message):
    with pytest.raises(InputError, match=message):
        run_ensemble("sir", **options)
    assert not list(Path().iterdir())


def test_the_disk_estimate_is_near_the_real_size(monkeypatch):
    run_ensemble("sir", "real.h5", runs=5000, seed=1)
    size, usage = Path("real.h5").stat().st_size, shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size))
    with pytest.raises(InputError, match=r"about [\d.]+ MB of disk"):
        run_ensemble("sir", runs=5000, seed=1)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=3 * size))
    assert run_ensemble("sir", runs=5000, seed=1).sizes["run"] == 5000


def test_a_run_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("simcore._engine.memory.memory_limit", lambda: 2**28)
    with pytest.raises(InputError, match=r"about [\d.]+ MB of memory"):
        run_ensemble("sir", every=1e-4)


def test_a_failure_names_its_scenario_and_run():
    with pytest.raises(SimulationError, match="scenario 'bad': run 0 stopped"):
        run_ensemble("sir", scenarios={"good": {}, "bad": {"beta": -1}}, runs=20, jobs=2)


def test_the_command_prints_outcomes_and_records_the_seed(cli):
    code, out, err = cli("run", "sir", "--runs=20", "--set", "beta=.3", "--record=I,infection")
    results = open_results("results.h5")
    assert code == 0 and "peak" in out and f"seed {results.attrs['seed']}" in err
    assert list(results.data_vars) == ["I", "infection"]
    assert model_of(results) == load_model("sir").with_parameters({"beta": 0.3})
    assert cli("run", "results.h5", "--out=again.h5", "--quiet") == (0, out, "")
    for flags in (["--set=beta"], ["--set=beta=[1,"], ["--set=N=1", "--set=N=2"], []):
        code, out, err = cli("run", "sir", *flags)
        assert (code, out) == (2, "") and err.startswith("Error: ")


def test_a_small_job_needs_no_workers_and_no_heavy_library():
    run_ensemble("sir", "warm.h5")
    script = (
        "import sys; from simcore.runners._jobs.job import plan_job, run_job;"
        "run_job(plan_job('sir', None, runs=100));"
        "print({'joblib', 'numba', 'xarray', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
