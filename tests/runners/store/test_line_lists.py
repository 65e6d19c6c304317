"""Line lists in results files."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simcore import InputError, Model, SimcoreWarning, line_list
from simcore.analysis import transmission_tree
from simcore.runners import open_line_list, open_results, run_ensemble

FIXTURE = Path(__file__).parents[2] / "fixtures" / "line-list-v1.h5"
NAMES = ["=Ann", "Bo", "Zoë", *(f"p{n}" for n in range(37))]
OPTIONS = {"runs": 21, "seed": 3, "until": 60, "every": 20}
SCENARIOS = {"usual": {}, "none": {"first": 0}, "fast": {"beta": 0.4}}


def village(ids=NAMES):
    people = pd.DataFrame({"id": ids, "layer": ["low", "high"] * (len(ids) // 2)})
    return Model.from_dict(
        {
            "start": "2020-03-01",
            "people": {"rows": people},
            "strata": {"layer": ["low", "high"]},
            "contacts": {"net": {"degree": "poisson(k)"}},
            "parameters": {"beta": 0.2, "first": 1, "k": {"value": 4, "prior": "uniform(2, 6)"}},
            "compartments": {"S": f"{len(ids)} - first", "I": "first", "R": 0},
            "transitions": {
                "infection": {"from": "S", "to": "I", "hazard": "beta * mix(net, I)"},
                "recovery": {"from": "I", "to": "R", "dwell": "fixed(4)"},
            },
        }
    )


def assert_agrees_with_counts(path):
    table, results = open_line_list(path), open_results(path, strata=())
    for name in ("infection", "recovery"):
        own = table[table.transition == name]
        listed = np.zeros(results[name].shape, int)
        np.add.at(
            listed, (own.scenario.cat.codes, own.run, results.time.values.searchsorted(own.time)), 1
        )
        assert listed.any() and (listed == results[name].values).all()


@pytest.mark.parametrize("ids", [NAMES, range(1000, 1400, 10)], ids=["texts", "numbers"])
def test_it_is_the_line_list_of_the_very_same_runs(ids):
    model = village(ids)
    listed = run_ensemble(model, "a.h5", **OPTIONS, scenarios=SCENARIOS, line_list=True)
    assert listed.equals(plain := run_ensemble(model, "b.h5", **OPTIONS, scenarios=SCENARIOS))
    assert "line_list" not in plain.attrs["settings"] and listed.attrs["format_version"] == 1
    assert_agrees_with_counts("a.h5")
    stored = open_line_list("a.h5", scenarios="fast").drop(columns="scenario")
    direct = line_list(model, runs=21, seed=3, until=60, parameters={"beta": 0.4})
    pd.testing.assert_frame_equal(stored, direct)
    assert {*stored.layer.dropna()} == {"net"} and {*stored.stratum_layer} == {"low", "high"}
    assert {*stored.individual} <= {*ids}
    whole, part = open_line_list("a.h5"), open_line_list("a.h5", runs=[20, 3, 4, 0])
    assert part.to_csv(index=False) == whole[whole.run.isin([0, 3, 4, 20])].to_csv(index=False)
    assert open_line_list("a.h5", scenarios="none").empty
    for engine in ("h5netcdf", "netcdf4"):
        with xr.open_dataset("a.h5", group="line_list", engine=engine) as group:
            assert (group["time"].values == whole.time).all()
            assert group["row_count"].sum() == len(whole) == group["individual"].values.size


def test_the_file_does_not_depend_on_how_work_is_shared(monkeypatch, cli, pieces):
    monkeypatch.setattr("simcore.runners._store.events._CHUNK_ROWS", 64)
    options = {**OPTIONS, "scenarios": SCENARIOS, "sample": "random", "line_list": True}
    run_ensemble(village(), "whole.h5", **options)
    monkeypatch.setattr("simcore.runners._jobs.tasks._MOST_EVENTS", 50)
    for shard in ("0/2", "1/3", "2/3"):  # which overlap, and leave gaps
        run_ensemble(village(), **options, shard=shard)
    with pytest.warns(SimcoreWarning), pytest.raises(InputError, match="once the job is finished"):
        open_line_list("results.h5")
    with pytest.raises(InputError, match="line_list was True"):
        run_ensemble(village(), **options | {"line_list": False}, resume=True)
    pieces()[0].write_bytes(b"damaged")
    with pytest.warns(SimcoreWarning, match="damaged"):
        run_ensemble("results.h5", resume=True)
    assert Path("results.h5").read_bytes() == Path("whole.h5").read_bytes()
    for shard in ("0/2", "1/2"):
        assert cli("run", "whole.h5", "--out=merged.h5", f"--shard={shard}")[0] == 0
    assert cli("merge", "merged.h5")[0] == 0
    assert open_line_list("merged.h5").equals(open_line_list("whole.h5"))


def test_a_long_list_ends_a_piece_early(monkeypatch, pieces):
    monkeypatch.setattr("simcore.runners._jobs.tasks._MOST_EVENTS", 1)
    run_ensemble(village(), **OPTIONS | {"runs": 256}, line_list=True, shard="0/2")
    assert len(pieces()) == 128


def test_contacts_follow_sampled_parameters_and_scenarios():
    options = {"scenarios": {"drawn": {}, "dense": {"k": 9}, "none": {"first": 0}}}
    run_ensemble(village(), **OPTIONS, **options, sample="random", line_list=True)
    tree = transmission_tree("results.h5")
    assert (tree.layers.contacts[:2] >= tree.layers.infections[:2] * 0.5).all()
    assert tree.summary.cases[2] == 0 and tree.layers.attack_rate[2] == 0
    table = transmission_tree(open_line_list("results.h5"))
    assert table.summary.equals(tree.summary)
    with pytest.warns(SimcoreWarning, match="sampled parameters"):
        assert table.layers.contacts[:2].isna().all()


def test_no_rows_at_all(cli):
    run_ensemble(village(), **OPTIONS, parameters={"first": 0}, line_list=True)
    assert cli("line-list", "results.h5")[1].count("\n") == 1
    tree = transmission_tree("results.h5")
    assert tree.summary.R.isna().all() and tree.offspring.empty and tree.reproduction.empty
    assert tree.layers.infections.tolist() == [0]
    with pytest.raises(InputError, match="no tree"):
        tree.plot()


def test_counts_and_refusals(cli):
    flags = ["sir", "--runs=5", "--seed=1", "--until=30", "--line-list"]
    assert cli("run", *flags)[0] == 0
    assert_agrees_with_counts("results.h5")
    assert "only a model with [people]" in cli("tree", "results.h5")[2]
    assert "no single events" in cli("run", *flags, "--method=tau", "--out=b.h5")[2]
    assert " --line-list " in cli("submit", *flags, "--out=b.h5", "--print")[1]
    assert cli("run", "results.h5", "--no-line-list", "--out=b.h5")[0] == 0
    assert "no line list" in cli("line-list", "b.h5")[2]
    with pytest.raises(InputError, match="open_line_list"):
        line_list("results.h5")
    assert "no run 5" in cli("line-list", "results.h5", "--run=5")[2]
    assert "scenario" in cli("line-list", "results.h5", "--scenario=other")[2]


def test_the_export_comes_in_parts_and_keeps_text_as_text(cli, monkeypatch):
    run_ensemble(village(), **OPTIONS, line_list=True)
    whole = cli("line-list", "results.h5")[1]
    monkeypatch.setattr("simcore.cli._commands.line_list._PART_ROWS", 30)
    assert cli("line-list", "results.h5", "--out=a.csv")[0] == 0
    assert Path("a.csv").read_text(encoding="utf-8") == whole and ",'=Ann," in whole
    read = pd.read_csv(io.StringIO(whole))
    np.testing.assert_allclose(read.time, open_line_list("results.h5").time, rtol=1e-12)


def test_a_stored_file_still_opens():
    assert_agrees_with_counts(FIXTURE)
    table = open_line_list(FIXTURE)
    assert "Zoë" in {*table.infector} and str(table.date.min()).startswith("2020-03-01")
    assert transmission_tree(FIXTURE).summary.cases.sum() == (table.transition == "infection").sum()
