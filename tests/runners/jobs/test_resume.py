"""Unfinished jobs: shards, merging, damage and locks."""

import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore import InputError, SimcoreWarning, SimulationError, load_model, simulate
from simcore.runners import open_results, run_ensemble
from simcore.runners._store import locks
from simcore.runners._store.assembly import merge
from simcore.runners._store.coverage import share
from simcore.runners._store.layout import Layout, Variable
from simcore.runners._store.locks import Lock

SIR = load_model("sir")
JOB = {"runs": 600, "seed": 5, "every": 20}


def assert_complete(results, **options):
    assert results.isel(scenario=0, drop=True).equals(simulate("sir", **{**JOB, **options}))


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def test_three_shards_at_once_merge_to_the_same_arrays(reference, launch, cli):
    shards = [launch("run", *reference.flags, f"--shard={i}/3") for i in range(3)]
    assert [shard.wait() for shard in shards] == [0, 0, 0]
    assert cli("merge", "results.h5")[0] == 0
    reference.assert_matches(open_results("results.h5"))
    assert cli("merge", "results.h5")[0] == 0
    assert os.listdir() == ["results.h5"]


@given(st.integers(1, 4), st.integers(1, 3000), st.integers(1, 40))
def test_shards_cover_every_run_once_and_none_is_idle(scenarios, runs, count):
    layout = Layout({"X": Variable(("time",), (9,), np.dtype("<i8"), "value")}, scenarios, runs)
    seen, shares = np.zeros((scenarios, runs)), [share(layout, (i, count)) for i in range(count)]
    for scenario, part in (span for spans in shares for span in spans):
        assert part[-1] in layout.block_of(part[0])
        seen[scenario, part] += 1
    assert (seen == 1).all()
    assert sum(map(bool, shares)) == min(count, scenarios * runs)


def test_merge_names_missing_and_damaged_shards(cli, pieces):
    assert "no shards" in cli("merge", "results.h5")[2]
    for shard in (0, 2):
        run_ensemble("sir", **JOB, shard=(shard, 4))
    code, _, err = cli("merge", "results.h5")
    assert code == 2 and "shards 1/4, 3/4." in err
    for shard in (1, 3):
        run_ensemble("sir", **JOB, shard=(shard, 4))
    flip_a_bit(pieces()[0])
    assert "damaged, from shard 0/4." in cli("merge", "results.h5")[2]
    assert not Path("results.h5").exists()
    with pytest.warns(SimcoreWarning, match="a damaged block"):
        run_ensemble("sir", **JOB, shard="0/4")
    assert cli("merge", "results.h5")[0] == 0
    assert_complete(open_results("results.h5"))


def test_shards_and_resumes_adopt_the_seed_that_was_drawn():
    options = {**JOB, "seed": None}
    for shard in ("0/3", "1/3", "1/5"):
        run_ensemble("sir", **options, shard=shard)
    results = run_ensemble("sir", **options, resume=True)
    assert_complete(results, seed=results.attrs["seed"])
    assert run_ensemble("sir", **options, resume=True).identical(results)


def test_damaged_swapped_and_foreign_blocks_are_run_again(pieces):
    run_ensemble("sir", "other.h5", **{**JOB, "seed": 6}, shard="0/2")
    run_ensemble("sir", **JOB, shard="0/2")
    flipped, empty, swapped, foreign, sound = pieces()[:5]
    flip_a_bit(flipped)
    empty.write_bytes(b"")
    swapped.write_bytes(sound.read_bytes())
    foreign.write_bytes(Path("other.h5.parts", foreign.name).read_bytes())
    with pytest.warns(SimcoreWarning, match="4 damaged blocks"):
        assert_complete(run_ensemble("sir", **JOB, resume=True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 6}, "seed was 5 and is now 6"),
        ({"runs": 700}, "runs was 600 and is now 700"),
        ({"method": "tau"}, "method was 'exact' and is now 'tau'"),
        ({"parameters": {"gamma": 0.1}}, "model.parameters.gamma was 0.077 and is now 0.1"),
        ({"sample": "random"}, "sample was not given"),
        ({"scenarios": {"baseline": {"N": 20}}}, "scenarios.baseline.parameters.N"),
        ({"model": SIR.replace(transitions=dict([*SIR.transitions.items()][::-1]))}, "order"),
    ],
)
def test_a_resume_of_another_job_names_the_difference(change, message, pieces):
    run_ensemble("sir", **JOB, shard="0/2")
    run_ensemble("sir", "finished.h5", **JOB)
    before = pieces()
    for how in ({"resume": True}, {"shard": "1/2"}, {"resume": True, "out": "finished.h5"}):
        with pytest.raises(InputError, match=message):
            run_ensemble(**{"model": "sir", **JOB, **change, **how})
    assert pieces() == before


def test_an_unfinished_job_is_dropped_only_by_overwrite():
    run_ensemble("sir", **JOB, shard="0/2")
    with pytest.raises(InputError, match=r"unfinished job.*--resume.*--overwrite"):
        run_ensemble("sir", **JOB)
    assert_complete(run_ensemble("sir", **{**JOB, "seed": 9}, overwrite=True), seed=9)


def test_leave_to_overwrite_lasts_until_the_job_is_finished():
    run_ensemble("sir", seed=1)
    run_ensemble("sir", **JOB, shard="0/2", overwrite=True)
    with pytest.warns(SimcoreWarning, match="earlier job"):
        assert open_results("results.h5").attrs["seed"] == 1
    assert_complete(run_ensemble("results.h5", resume=True))


def test_a_file_that_appeared_meanwhile_is_not_replaced(cli):
    run_ensemble("sir", **JOB, shard="0/1")
    Path("results.h5").write_text("precious")
    assert "--overwrite" in cli("merge", "results.h5")[2]
    assert Path("results.h5").read_text() == "precious"


@pytest.mark.parametrize("removed", [[], ["manifest.json"]])
def test_a_job_that_died_while_tidying_up(removed, monkeypatch):
    run_ensemble("sir", **JOB, shard="0/1")
    with monkeypatch.context() as patch:
        patch.setattr("simcore.runners._store.workspace.Workspace._clear", lambda _: None)
        assert merge("results.h5").exists()
    for name in removed:
        Path("results.h5.parts", name).unlink()
    assert_complete(run_ensemble("sir", **JOB, resume=True))
    assert os.listdir() == ["results.h5"]


def test_a_resume_may_raise_the_event_limit():
    options = {**JOB, "scenarios": {"small": {"N": 20}, "large": {}}}
    with pytest.raises(SimulationError, match="max_events"):
        run_ensemble("sir", **options, max_events=500)
    with pytest.warns(SimcoreWarning, match="of 1 of the 2 scenarios"):
        assert open_results("results.h5").scenario.values.tolist() == ["small"]
    results = run_ensemble("sir", **options, resume=True)
    assert results.identical(run_ensemble("sir", "whole.h5", **options))


def test_an_unfinished_job_shows_only_finished_runs():
    options = {**JOB, "sample": "random", "scenarios": {"a": {}, "b": {"N": 500}}}
    whole = run_ensemble("sir", "whole.h5", **options)
    run_ensemble("sir", **options, shard="0/2")
    with pytest.warns(SimcoreWarning, match="of 1,200 runs are done"):
        part = open_results("results.h5")
    expected = whole.sel(run=part.run, scenario=part.scenario)
    assert 0 < part.sizes["run"] < 600 and part.equals(expected)
    for key in ((0, 3, 2), (slice(None), [70, 1], slice(None, None, -2)), (-1, slice(0))):
        assert part.I[key].equals(expected.I[key])


def test_a_slow_model_commits_a_few_runs_at_a_time(monkeypatch, pieces):
    monkeypatch.setattr("simcore.runners._jobs.tasks.LONGEST_SECONDS", 1e-6)
    run_ensemble("sir", **JOB, shard="0/1", jobs=1)
    assert len(pieces()) == 600 / 8
    assert_complete(run_ensemble("results.h5", resume=True))


def test_a_newer_or_damaged_manifest_is_refused():
    run_ensemble("sir", **JOB, shard="0/2")
    for text, message in (('{"format_version": 2}', "newer simcore"), ("{", "is damaged")):
        Path("results.h5.parts/manifest.json").write_text(text)
        with pytest.raises(InputError, match=message):
            run_ensemble("sir", **JOB, resume=True)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", 1.0)


def test_a_dead_job_on_another_machine_does_not_block(tmp_path, impatient):
    claim = tmp_path / "a.all.lock"
    claim.write_text(json.dumps({"owner": "process 1 on node7", "machine": "another"}))
    Lock(tmp_path).release()
    assert not claim.exists()


@pytest.mark.parametrize("has_locks", [True, False])
def test_who_excludes_whom(has_locks, tmp_path, impatient, monkeypatch):
    if not has_locks:
        monkeypatch.setattr(locks, "_try_lock", lambda *_, **__: None)
    held = [Lock(tmp_path, (0, 2)), Lock(tmp_path, (1, 2))]
    for shard in (None, (1, 2), (2, 3)):
        with pytest.raises(InputError, match="another job"):
            Lock(tmp_path, shard)
    for lock in held:
        lock.release()
    assert not os.listdir(tmp_path)


def test_of_two_jobs_that_start_together_one_goes_ahead(tmp_path):
    together, held = threading.Barrier(2), []

    def contend():
        together.wait()
        try:
            held.append(Lock(tmp_path))
        except InputError:
            held.append(None)

    threads = [threading.Thread(target=contend) for _ in range(2)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    (winner,) = filter(None, held)
    winner.release()
