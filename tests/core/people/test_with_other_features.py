"""People with scenarios, workers, events, driving, filters and forecasts."""

import numpy as np
import pandas as pd
import pytest
from agents import sir
from methods import last, run
from sampling import assert_distribution, assert_same_mean
from scipy import stats

import simcore
from simcore import InputError, Model, SimulationError, line_list, start
from simcore.analysis import kalman_filter, outcomes, particle_filter, reproduction_number
from simcore.runners import open_results, run_ensemble

LAYERS = {"home": {"groups": {2: 0.5, 4: 0.5}}, "work": {"degree": "poisson(k)"}}


def town(people=600, **sections):
    return sir(
        people,
        LAYERS,
        "0.1 * mix(home, I) + beta * open * mix(work, spread * I * (1 - isolated))",
        8,
        recovery="gamma(mean=4, shape=2)",
        traits={"spread": "gamma(mean=1, shape=2)", "age": {"young": 0.3, "old": 0.7}},
        strata={"age": ["young", "old"]},
        parameters={"beta": {"value": 0.1, "prior": "uniform(0.05, 0.2)"}, "open": 1, "k": 6},
        responses={"isolated": {"on": "infection", "chance": 0.3, "delay": 1, "duration": 5}},
        **sections,
    )


def everyone(**sections):
    """Both follow one law, whose likelihood the filter of counts already gives."""
    observed = {"observations": {"cases": "poisson(0.8 * infection + 0.1)"}}
    people = sir(150, {"all": {"groups": "all"}}, "beta / 150 * mix(all, I)", 5, recovery=0.3,
                 parameters={"beta": 0.7}, **observed, **sections)  # fmt: skip
    moves = {**people.to_dict()["transitions"]}
    moves["infection"] = {"from": "S", "to": "I", "hazard": "beta / 150 * I"}
    return people, people.replace(people=None, contacts=None, transitions=moves)


def test_a_run_is_the_same_by_any_road(tmp_path):
    model, given = town(), {"runs": 12, "until": 30, "seed": 4}
    expected = simcore.simulate(model, **given)
    whole = run_ensemble(model, tmp_path / "a.h5", jobs=2, **given)
    for shard in ("1/2", "0/2"):
        run_ensemble(model, tmp_path / "b.h5", shard=shard, jobs=1, **given)
    joined = run_ensemble(model, tmp_path / "b.h5", resume=True, jobs=1, **given)
    again = run_ensemble(tmp_path / "a.h5", tmp_path / "c.h5", jobs=1)
    runs = start(model, runs=12, seed=4)
    for day in (3, 17, 30):
        runs.advance(day)
    for name in ("I", "R", "isolated_now"):
        for found in (whole, joined, again):
            np.testing.assert_array_equal(found[name][0], expected[name])
        np.testing.assert_array_equal(runs[name], last(expected, name))
    cases = line_list(model, **given).query("transition == 'infection'")
    counted = cases.groupby(["run", "age"], observed=False).size().unstack()
    np.testing.assert_array_equal(counted, expected.infection.sum("time"))
    assert {*outcomes(whole).outcome} >= {"final_size", "peak"}


def test_a_network_is_a_runs_own_unless_it_is_fixed():
    def pairs(people, beta, seed=1):
        model = sir(people, {"net": {"degree": 1}}, f"{beta} * mix(net, I)", list(range(5)))
        table = line_list(model, until=1e4, runs=2, seed=seed)
        return [
            {*zip(own.infector, own.individual, strict=True)} for _, own in table.groupby("run")
        ]

    first, second = pairs(200, 1)
    assert first != second and pairs(200, 7) == [first, second]
    fixed = {"count": 200, "seed": 3}
    assert len({frozenset(each) for seed in (1, 2) for each in pairs(fixed, 1, seed)}) == 1


def test_scenarios_and_samples_reach_the_network_and_the_hazards(tmp_path):
    scenarios = {"usual": {}, "same": {"open": 1}, "alone": {"k": 0}, "shut": {"open": 0}}
    given = {"runs": 200, "times": [0, 200], "seed": 1, "sample": "random", "jobs": 1}
    results = run_ensemble(
        town({"count": 300, "seed": 1}), tmp_path / "a.h5", scenarios=scenarios, **given
    )
    usual, same, alone, shut = results.R.sum("age").values[:, :, -1]
    assert (usual == same).all() and usual.mean() > 5 * shut.mean()
    assert_same_mean(alone, shut)
    assert stats.spearmanr(results.parameter_beta[0], usual).pvalue < 1e-6


def test_an_event_closes_a_layer_and_brings_in_cases():
    events = {
        "close": {"when": "total(R) >= 20", "set": {"open": 0}},
        "visit": {"at": 60, "set": {"S": "S - 2", "I": "I + 2"}},
    }
    table = line_list(town(events=events), until=200, runs=5, seed=1)
    for _, own in table.groupby("run"):
        closed = own.query("transition == 'recovery'").time.iloc[19]
        assert 0 < own.query("layer == 'work'").time.max() < closed
        counts = own.transition.value_counts()
        assert counts["recovery"] == counts["infection"] + 8 + 4
    uneven = {"visit": {"at": 1, "set": {"I": "I + 2"}}}
    with pytest.raises(SimulationError, match="2 more people than there are in age 'young'"):
        run(town(events=uneven), until=2)


def test_counts_that_are_set_move_people_at_random():
    each = {"strata": {"half": 2}, "traits": {"half": "id >= 10"}}
    model = sir(
        20, {"net": [(0, 1)]}, "0 * mix(net, I)", 0, recovery="fixed(1 + (id % 10 < 3))", **each
    )
    runs = start(model, runs=2000, seed=1)
    runs.set({"S": [[6, 10]], "I": [[4, 0]]})
    runs.advance(1.5)
    assert not runs["I + R"][:, 1].any()
    assert_distribution(runs["I"][:, 0], stats.hypergeom(10, 3, 4))
    with pytest.raises(InputError, match="would change the number of people"):
        runs.set({"I": 0})
    with pytest.raises(InputError, match="k: people's traits or contacts were drawn with it"):
        start(town()).set({"k": 3})


def test_copies_go_their_own_way_and_resampled_runs_carry_everything():
    runs = start(town(), runs=6, seed=1)
    runs.advance(8)
    twin, before = runs.copy(), runs["isolated_now"]
    third = runs.copy()
    third.resample([2, 2, 0, 2, 5, 5])
    np.testing.assert_array_equal(third["isolated_now"], before[[2, 2, 0, 2, 5, 5]])
    sizes = third["S + I + R"]
    third.set({"beta": 0})
    for each in (runs, third, twin):
        each.advance(300)
    np.testing.assert_array_equal(runs["R"], twin["R"])
    np.testing.assert_array_equal(third["S + R"], sizes)
    assert not third["isolated_now"].any() and third["R"].sum() < runs["R"].sum()


def test_the_filter_and_its_forecast_agree_with_those_of_counts():
    people, counts = everyone()
    data = pd.Series(run(counts, until=10, seed=3).cases.values[0, 1:], range(1, 11), name="cases")
    found = [
        [particle_filter(m, data, particles=300, seed=s) for s in range(12)]
        for m in (people, counts)
    ]
    assert_same_mean(*([np.exp(each.log_likelihood + 30) for each in own] for own in found))
    ahead = (
        [each.simulate(until=16, parameters={"beta": 0.3}).R[..., -1].mean() for each in own]
        for own in found
    )
    assert_same_mean(*ahead)
    with pytest.raises(InputError, match=r"cannot tell which of the \[people\]"):
        kalman_filter(people, data)


def test_a_forecast_cannot_change_what_the_network_was_drawn_with():
    model = sir(
        50,
        {"net": {"degree": "poisson(k)"}},
        "b * mix(net, I)",
        5,
        parameters={"k": 4, "b": 0.1},
        events={"early": {"at": 1, "set": {"S": "S + 0 * b"}}},
        observations={"cases": "poisson(infection + 1)"},
    )
    filtered = particle_filter(model, pd.Series([2, 3], [1, 2], name="cases"), particles=20, seed=1)
    with pytest.raises(InputError, match="contacts were drawn with 'k'"):
        filtered.simulate(until=5, parameters={"k": 1})
    assert not filtered.simulate(until=5, parameters={"b": 0}).infection[:, 1:].any()


def test_other_methods_and_r0_are_refused_by_name():
    with pytest.raises(InputError, match=r"people: the method 'tau' does not .* Use 'exact'"):
        run(town(), "tau", until=1)
    with pytest.raises(InputError, match=r"with \[people\], the reproduction number"):
        reproduction_number(town())
    text = str(town())
    assert "degree poisson(k)" in text and "on infection, chance 0.3" in text
    assert "isolated" in town()._repr_html_()


def test_a_large_table_is_shared_and_results_open_without_it(tmp_path, monkeypatch):
    monkeypatch.setattr("simcore._shelf.LARGE_BYTES", 1000)
    monkeypatch.setattr("simcore._shelf._shelves", lambda: [tmp_path / "shelf"])
    ring = np.column_stack([np.arange(500), (np.arange(500) + 1) % 500])
    model = sir(500, {"net": ring}, "mix(net, I)", 5, recovery=0.2)
    stored = model.to_dict()
    assert len(stored["contacts"]["net"]["edges"]) < 300
    expected = run_ensemble(model, tmp_path / "a.h5", runs=3, until=9, seed=1, jobs=1).R.values
    monkeypatch.setattr("simcore._declaration.columns._known", {})
    np.testing.assert_array_equal(run(Model.from_dict(stored), runs=3, until=9).R, expected[0])
    (members,) = tmp_path.glob("shelf/*/members.npy")
    members.unlink()
    monkeypatch.setattr("simcore._declaration.columns._known", {})
    assert "final_size" in {*outcomes(open_results(tmp_path / "a.h5")).outcome}
    with pytest.raises(InputError, match=r"contacts.net: its table is too large to be stored"):
        run(Model.from_dict(stored), until=8)
