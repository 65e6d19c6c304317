import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import every_method, last, run, stochastic
from sampling import assert_distribution, assert_mean, assert_same_distribution
from scipy import stats

import simcore
from simcore import InputError, Model, SimulationError

# Two herds keep runs in the lanes, and many are islands.
FEW, MANY = 2, 70
both_ways = pytest.mark.parametrize("herds", [FEW, MANY])


def table(*rows, names=("time", "from", "to", "n"), **keys):
    columns = {name: [row[i] for row in rows] for i, name in enumerate(names)}
    return {"rows": columns, "stratum": "herd", "among": ["S", "I", "R"], "into": "S", **keys}


def sir(*rows, herds=FEW, first=(10, 6, 4), beta=0, gamma=0, **keys):
    return Model(
        dict(zip("SIR", first, strict=True)),
        {
            "infection": {"from": "S", "to": "I", "hazard": "beta * I / (S + I + R)"},
            "recovery": {"from": "I", "to": "R", "hazard": "gamma"},
        },
        strata={"herd": herds},
        parameters={"beta": beta, "gamma": gamma},
        transfers={"trade": table(*rows, **keys)},
    )


def sizes(results):
    return (results.S + results.I + results.R).values


@pytest.mark.parametrize(
    ("first", "n"),
    [
        ((10, 6, 4), 1),
        ((10, 6, 4), 13),
        ((20, 15, 1), 33),
        ((300, 2, 200), 250),
        ((5000, 3000, 2000), 9900),
        ((10**6, 10**7, 40), 3 * 10**6),
    ],
)
def test_a_draw_is_multivariate_hypergeometric(first, n):
    results = run(sir((1, 0, 1, n), first=first), times=[1], runs=40_000)
    moved = np.array([last(results, c)[:, 1] - k for c, k in zip("SIR", first, strict=True)])
    assert (moved.sum(axis=0) == n).all()
    assert (last(results, "I").sum(axis=1) == 2 * first[1]).all()
    if n < 10**6:  # SciPy's quantiles take too long beyond
        for sample, marked in zip(moved, first, strict=True):
            assert_distribution(sample, stats.hypergeom(sum(first), marked, n), cells=30)
    shares = np.array(first) / sum(first)
    covariance = (
        (np.diag(shares) - np.outer(shares, shares)) * n * (sum(first) - n) / (sum(first) - 1)
    )
    centred = moved - n * shares[:, None]
    for i, j in zip(*np.triu_indices(3), strict=True):
        assert_mean(centred[i], 0)
        assert_mean(centred[i] * centred[j], covariance[i, j])


@pytest.mark.parametrize("n", [5, 60])
def test_islands_draw_alike(n):
    model = sir(*((1, herd, None, n) for herd in range(MANY)), herds=MANY, first=(50, 30, 20))
    assert_distribution(
        30 - last(run(model, times=[1], runs=300), "I"), stats.hypergeom(100, 30, n)
    )


def test_the_ode_moves_proportions():
    results = run(sir((1, 0, 1, 5), (2, 1, None, 10), gamma=0.1), "ode", times=[1, 2])
    left = 6 * np.exp([-0.1, -0.2])
    assert results.I[0].values == pytest.approx(left[:, None] * [[0.75, 1.25], [0.75, 0.75]])


@every_method
@both_ways
def test_rows_apply_in_order_and_before_the_output_of_their_time(method, herds):
    rows = [(2, None, 0, 3), (2, 0, 1, 3), (0, 0, 1, 20), (0.5, 1, 1, 40), (-1, 0, 1, 5)]
    model = sir(*rows, (2.5, 1, None, 43), herds=herds, beta=0.5, gamma=0.2)
    results = run(model, method, dt=0.3, until=3, runs=3, record=[*"SIR", "trade"])
    for each in range(3):
        expected = [[0, 40], [0, 40], [0, 43], [0, 0]]
        assert sizes(results)[each, :, :2] == pytest.approx(np.array(expected), abs=1e-9)
        counts = [[20, 0], [0, 40], [6, 0], [0, 43]]
        assert results.trade.values[each, :, :2] == pytest.approx(np.array(counts))
    assert results.trade.kind == "event"
    assert "trade" not in run(model, method, until=1)


@every_method
@both_ways
def test_a_row_that_asks_for_too_many_stops_the_run_or_takes_what_there_is(method, herds):
    rows = (3, 1, 0, 4), (1, 1, None, 17)
    message = "time 3: row 1 of the transfers 'trade' takes 4 from herd '1', which has 3 in S, I, R"
    with pytest.raises(SimulationError, match=message):
        run(sir(*rows, herds=herds), method, until=5)
    model = sir(*rows, (4, 1, 0, 100), herds=herds, partial=True)
    results = run(model, method, times=[0, 5], record=[*"SIR", "trade"])
    assert sizes(results)[0, 1, :2] == pytest.approx([23, 0])
    assert results.trade.sum() == pytest.approx(20)


def test_tables_apply_in_the_order_declared_and_a_failure_names_its_own():
    tables = {"born": table((1, None, 0, 5)), "sold": table((0, 1, 0, 0), (1, 0, None, 25))}
    assert sizes(run(sir().replace(transfers=tables), times=[1])).tolist() == [[[0, 20]]]
    tables = {"idle": table((0, 0, 1, 0)), **dict(reversed(tables.items()))}
    with pytest.raises(SimulationError, match="row 2 of the transfers 'sold' takes 25"):
        run(sir().replace(transfers=tables), times=[1])


@stochastic
@both_ways
def test_recoveries_go_on_undisturbed_between_transfers(method, herds):
    rows = [(0.25 * k, k % 2, 1 - k % 2, 3) for k in range(1, 12)]
    results = run(sir(*rows, herds=herds, gamma=0.3), method, dt=0.25, times=[3], runs=3000)
    assert_distribution(last(results, "I")[:, :2].sum(axis=1), stats.binom(12, np.exp(-0.9)))


@pytest.mark.parametrize(("method", "herds"), [("exact", FEW), ("exact", MANY), ("binomial", FEW)])
def test_it_agrees_with_the_same_model_written_with_events(method, herds):
    rows = [(t, 0, 1, 1) for t in range(1, 9)] + [(t, None, 0, 2) for t in range(1, 9)]
    model = sir(*rows, herds=herds, first=(10, 2, 0), beta=0.6, gamma=0.2)
    taken = {"S": "x < S0", "I": "(x >= S0) * (x < S0 + I0)", "R": "x >= S0 + I0"}
    changes = {
        f"{c}{h}": f"{c}{h} {sign} ({taken[c]})" for c in "SIR" for h, sign in enumerate("-+")
    }
    by_hand = Model(
        {f"{c}{h}": n for c, n in zip("SIR", (10, 2, 0), strict=True) for h in "01"},
        {
            f"{a}{b}{h}": {"from": a + h, "to": b + h, "hazard": hazard}
            for h in "01"
            for a, b, hazard in (("S", "I", f"0.6 * I{h} / (S{h} + I{h} + R{h})"), ("I", "R", 0.2))
        },
        draws={"u": "uniform(0, 1)"},
        derived={"x": "u * (S0 + I0 + R0)"},
        events={"trade": {"every": 1, "set": changes | {"S0": changes["S0"] + " + 2"}}},
    )
    ours, theirs = (
        run(each, method, dt=0.25, times=[8], runs=10_000, seed=seed)
        for seed, each in enumerate((model, by_hand))
    )
    for name in "SIR":
        for herd in range(2):
            assert_same_distribution(last(ours, name)[:, herd], last(theirs, f"{name}{herd}"))


@pytest.mark.parametrize("herds", [FEW, MANY, 300])
@pytest.mark.parametrize("first", [(30, 1, 0), (30_000, 900, 0)])
def test_a_run_depends_on_neither_its_outputs_nor_the_number_of_runs(herds, first):
    """Without outputs between transfers, quiet islands are sifted out. With them, none is."""
    rows = [(t, t % herds, (t + 1) % herds, 4) for t in range(1, 9)]
    model = sir(*rows, herds=herds, first=first, beta=0.3, gamma=0.1)
    daily, finer = run(model, until=8, runs=2), run(model, until=8, every=0.5, runs=3)
    assert daily.infection.sum() > 0
    assert daily[[*"SIR"]].equals(finer[[*"SIR"]].isel(run=[0, 1], time=slice(None, None, 2)))
    assert daily.infection.sum("time").equals(finer.infection[:2].sum("time"))


def test_sifting_that_takes_long_is_finished_in_the_usual_way():
    model = sir((1, 0, 1, 4), herds=MANY, first=(0, 10**6, 0), gamma=1)
    whole, halved = run(model, times=[0, 1]), run(model, times=[0, 0.5, 1])
    assert (last(whole, "I") == last(halved, "I")).all()
    assert whole.recovery.sum() == whole.R[0, -1].sum()


def test_sifting_hides_no_fault():
    with pytest.raises(SimulationError, match="'recovery' in herd '0' is negative"):
        run(sir((1, 0, 1, 1), herds=MANY, gamma=-1e-9), until=1)
    with pytest.raises(SimulationError, match="max_events"):
        run(sir((1, 0, 1, 1), herds=MANY, gamma=1), until=1, max_events=100)


@both_ways
def test_driven_runs_need_no_cursor(herds):
    model = sir(*((t, 0, 1, t) for t in range(6)), herds=herds, beta=0.5, gamma=0.2)
    runs = simcore.start(model, runs=9, seed=1)
    runs.advance(2)
    assert (runs["trade"][:, 0] == 3).all()
    other = runs.copy()
    other.advance(5)
    assert (other["I"] == last(run(model, times=[5], runs=9), "I")).all()
    runs.resample(np.arange(9)[::-1])
    runs.set({"beta": 0.1})
    runs.advance(2)
    runs.advance(4)
    assert (runs["S + I + R"][:, :2] == [10, 30]).all()
    assert (sizes(run(model, t0=4, times=[4, 5]))[0, :, 0] == [16, 11]).all()


@every_method
def test_events_and_schedules_of_that_time_follow_the_transfers(method):
    model = sir((2, None, 0, 7), (4, None, 0, 100)).replace(
        parameters={"beta": 0, "gamma": {"at": [0, 1.5], "values": [1, 0]}},
        events={
            "jab": {"at": 2, "set": {"S": 0, "R": "R + S"}},
            "end": {"at": 3, "stop": True},
        },
    )
    results = run(model, method, until=5)
    assert (results.S[0, 2:] == 0).all()
    assert (results.I[0, 2:] == results.I[0, 2]).all()
    assert sizes(results)[0, -1] == pytest.approx([27, 20])


def aged(*rows, **keys):
    return Model(
        {
            "S": "N",
            "I": 12,
            "R": 0,
            "B": {"over": ["herd"], "value": "5"},
        },
        {"recovery": {"from": "I", "to": "R", "hazard": "gamma", "stages": 3}},
        strata={"age": ["calf", "cow"], "herd": 3},
        parameters={"gamma": 0, "N": {"over": "age", "value": [30, 10]}},
        transfers={"trade": table(*rows, names=("time", "from", "to", "n", "age"), **keys)},
    )


@pytest.mark.parametrize("method", ["exact", "ode"])
def test_individuals_keep_their_other_labels_and_a_row_may_pick_them(method):
    model = aged((1, 0, 1, 22, "cow"), (1, None, 2, 3, "cow"), (1, 2, 0, 67, None))
    results = run(model, method, times=[0, 1], record=["S", "I", "trade"]).isel(run=0, time=1)
    assert results.S.values == pytest.approx(np.array([[60, 30, 0], [13, 20, 0]]))
    assert results.I.values == pytest.approx(np.array([[24, 12, 0], [12, 24, 0]]))
    assert results.trade.values == pytest.approx(np.array([[0, 0, 42], [22, 0, 28]]))
    with pytest.raises(
        SimulationError, match="23 from herd '0', age 'cow', which has 22 in S, I, R"
    ):
        run(aged((1, 0, 1, 23, "cow")), method, until=1)


@pytest.mark.parametrize("method", ["exact", "ode"])
def test_individuals_keep_their_stage_and_arrivals_begin_in_the_first(method):
    model = aged((2, 0, 1, 64, None), (2, None, 0, 12, "cow"), into="I")
    results = run(model, method, times=[4], runs=2000, parameters={"gamma": 0.25})
    staying = stats.gamma(3, scale=4 / 3).sf
    for sample, n, wait in ((results.I[:, 0, 0, 1], 24, 4), (results.I[:, 0, 1, 0], 12, 2)):
        assert_mean(sample, n * staying(wait), n * staying(wait) * (1 - staying(wait)))


def test_compartments_of_different_strata_are_drawn_from_together():
    model = aged((1, 0, 1, 9, None), among=["S", "B"], into="B")
    results = run(model, times=[0, 1], runs=5000, record=["B", "trade"])
    assert_distribution(last(results, "B")[:, 1] - 5, stats.hypergeom(45, 5, 9))
    assert (last(results, "trade") == [9, 0, 0]).all()


def test_dwells_elsewhere_go_on_and_line_lists_are_refused():
    model = sir((1, 0, 1, 14), among=["S", "R"]).replace(
        transitions={"recovery": {"from": "I", "to": "R", "dwell": "fixed(2)"}}
    )
    assert run(model, until=2).R[0].values.tolist() == [[4, 4], [0, 8], [6, 14]]
    with pytest.raises(InputError, match=r"transfers\.trade: a line list"):
        simcore.line_list(sir(), until=1)


_END = st.sampled_from([None, 0, 1])
_ROWS = st.tuples(st.sampled_from([0, 0.1, 1, 1.7, 2]), _END, _END, st.integers(0, 60))


@settings(max_examples=40)
@given(
    st.lists(_ROWS.filter(lambda row: row[1:3] != (None, None)), max_size=12),
    st.sampled_from(["exact", "tau", "binomial", "ode"]),
    st.sampled_from([FEW, MANY]),
)
def test_sizes_follow_the_table_whatever_happens_within_herds(rows, method, herds):
    expected = {0: 20, 1: 20, None: np.inf}
    for _, source, target, n in sorted(rows, key=lambda row: row[0]):
        moved = min(n, expected[source])
        expected[source] -= moved
        expected[target] += moved
    model = sir(*rows, herds=herds, beta=1, gamma=0.5, partial=True)
    results = run(model, method, dt=0.25, times=[2], runs=9)
    assert sizes(results)[:, 0, :2] == pytest.approx(np.tile([expected[0], expected[1]], (9, 1)))
    assert min(results[name].min() for name in "SIR") >= 0
