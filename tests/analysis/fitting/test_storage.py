"""Fit files, resuming, workers and regions."""

import dataclasses
import shutil

import h5py
import pandas as pd
import pytest

from simcore import InputError, Parameter
from simcore.analysis import fit, forecast, hubverse_table, open_fit, read_series, summarize
from simcore.analysis._fitting import work

SMALL = {"algorithm": "pmcmc", "particles": 10, "iterations": 40, "chains": 2}
pytestmark = pytest.mark.filterwarnings("ignore:the fit has not converged")


def assert_same(first, second):
    for field in dataclasses.fields(first):
        one, other = getattr(first, field.name), getattr(second, field.name)
        if isinstance(one, pd.DataFrame):
            pd.testing.assert_frame_equal(one, other, check_exact=True, check_freq=False)
        else:
            assert one == other


@pytest.mark.parametrize("algorithm", ["trajectory", "pmcmc"])
def test_a_stored_fit_reads_back_unchanged(steady, counts, tmp_path, algorithm):
    model, path = steady(start="2020-03-01", name="<b>"), tmp_path / "fit.h5"
    data = counts.set_axis(pd.date_range("2020-03-02", periods=8))
    found = fit(model, data, algorithm=algorithm, jobs=1, out=path, seed=1)
    assert_same(found, open_fit(path))
    assert "&lt;b&gt;" in found._repr_html_()
    with pytest.raises(InputError, match="the file exists"):
        fit(model, data, out=path)


def test_the_first_format_still_opens_and_forecasts(repository):
    found = open_fit(repository / "tests" / "fixtures" / "fit-v1.h5")
    assert found.parameters == pytest.approx({"k": 21}, rel=1e-4)
    assert found.data["cases"].sum() == 84
    assert forecast(found, runs=5, seed=1, jobs=1)["cases"].shape == (1, 5, 5)


def test_other_files_are_refused(repository, tmp_path):
    newer = shutil.copy(repository / "tests" / "fixtures" / "fit-v1.h5", tmp_path / "newer.h5")
    (tmp_path / "cut.h5").write_bytes(newer.read_bytes()[:3000])
    (tmp_path / "text.h5").write_text("time,cases\n")
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 2
    messages = {"newer": "Upgrade", "cut": "damaged", "text": "not a fit", "none": "cannot read"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=f"{name}.h5: .*{message}"):
            open_fit(tmp_path / f"{name}.h5")


def test_workers_do_not_change_the_result(half_reported, counts):
    assert_same(*(fit(half_reported(), counts, seed=2, jobs=jobs, **SMALL) for jobs in (1, 2)))


def test_a_resumed_fit_repeats_no_work_and_equals_an_unbroken_one(
    half_reported, counts, tmp_path, monkeypatch
):
    perform, calls, stop_at = work._perform, [], [10]

    def counted(problem, task):
        if len(calls) in stop_at:
            stop_at.clear()
            raise KeyboardInterrupt
        calls.append(task.seed)
        return perform(problem, task)

    monkeypatch.setattr(work, "_perform", counted)
    options = {**SMALL, "jobs": 1, "out": tmp_path / "fit.h5"}
    with pytest.raises(KeyboardInterrupt):
        fit(half_reported(), counts, **options)
    with pytest.raises(InputError, match="unfinished"):
        open_fit(options["out"])
    with pytest.raises(InputError, match="checksum of the data"):
        fit(half_reported(), counts + 1, resume=True, **options)
    resumed = fit(half_reported(), counts, resume=True, **options)
    assert len(calls) == len(set(calls)) > 10
    assert_same(resumed, fit(half_reported(), counts, resume=True, **options))
    with pytest.raises(InputError, match="differs from this one: level was"):
        fit(half_reported(), counts, resume=True, level=0.5, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.h5"]
    assert_same(resumed, fit(half_reported(), counts, seed=resumed.settings.seed, jobs=1, **SMALL))


def test_regions_are_fitted_one_by_one_with_their_own_fixed_values(steady, tmp_path):
    rows = [f"{day},{name},{count}" for day in (1, 2) for name, count in (("A", 10), ("B/C", 30))]
    (tmp_path / "cases.csv").write_text("\n".join(["day,region,reported", *rows]))
    (tmp_path / "seen.csv").write_text("region,seen\nB/C,1\nA,0.5\n")
    data = read_series(tmp_path / "cases.csv").assign(empty=float("nan"))
    model = steady(
        parameters={"k": Parameter(15, prior="uniform(5, 50)"), "seen": 1},
        observations={"cases": "poisson(arrival * seen)"},
    )
    fits = fit(model, data, regions=tmp_path / "seen.csv", seed=3, jobs=1)
    assert list(fits.estimates["estimate"]) == pytest.approx([30, 20], rel=1e-3)
    with pytest.warns(match="'empty': .*left out"):
        fit(model, data, out=tmp_path / "fit.h5", seed=3, jobs=2)
    every = open_fit(tmp_path / "fit.h5")
    assert "2 of 3 regions converged" in repr(every)
    assert_same(fits["B/C"], every["B/C"])
    both, one = (forecast(fits, runs=50, seed=1, jobs=1, region=name) for name in (None, "A"))
    assert (both["cases"].sel(region="A") == one["cases"]).all()
    assert set(hubverse_table(both)["location"]) == set(summarize(both)["region"]) == {"A", "B/C"}
