"""Periodic and spline schedules, against SciPy and against the same model written out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from methods import every_method, last, run
from sampling import assert_distribution
from scipy import stats
from scipy.interpolate import CubicSpline

import simcore
from simcore import InputError, Model, Schedule, Transition
from simcore.analysis import reproduction_number

AT, VALUES = [1, 2.5, 3, 7], [4, 9, 8, 3]
NATURAL = CubicSpline(AT, VALUES, bc_type="natural")
PERIODIC = CubicSpline([*AT, 11], [*VALUES, 4], bc_type="periodic")


def arrivals(schedule, strata=None, **parameters):
    return Model(
        {"X": 0},
        {"arrival": Transition(None, "X", rate="s")},
        parameters={"s": schedule, **parameters},
        strata=strata,
    )


def followed(model, times, **settings):
    return run(model, "ode", times=times, t0=times[0], record=["s"], **settings).s.values


@given(
    st.lists(st.tuples(st.floats(0.1, 9), st.floats(-5, 5)), min_size=2, max_size=8), st.booleans()
)
def test_the_spline_is_scipys(knots, periodic):
    gaps, values = np.array(knots).T
    ends = np.cumsum([-3, *gaps])
    shape = {"period": gaps.sum()} if periodic else {"hold": "both"}
    model = arrivals(Schedule(ends[:-1], values, between="spline", **shape))
    model = model.replace(transitions={"arrival": Transition(None, "X", rate="s * s")})
    times = np.linspace(-20, 80, 41)
    if periodic:
        expected = CubicSpline(ends, [*values, values[0]], bc_type="periodic")(times)
    else:
        expected = CubicSpline(ends[:-1], values, bc_type="natural")(times.clip(-3, ends[-2]))
    assert followed(model, times)[0] == pytest.approx(expected, abs=1e-8)
    asked = [simcore.start(model, method="ode", t0=time)["s"][0] for time in times[::8]]
    assert asked == pytest.approx(expected[::8], abs=1e-8)


@every_method
@pytest.mark.parametrize("strata", [None, {"herd": 64}], ids=["plain", "islands"])
@pytest.mark.parametrize("period", [None, 10])
def test_arrivals_are_poisson_about_the_integral(method, strata, period):
    model = arrivals(Schedule(AT, VALUES, between="spline", period=period), strata)
    mean = PERIODIC.integrate(1, 24) if period else NATURAL.integrate(1, 7) + 3 * 17
    runs = 1 if method == "ode" else 2048 // (64 if strata else 1)
    found = last(run(model, method, t0=1, times=[24], runs=runs), "X").ravel()
    if method == "ode":
        assert found == pytest.approx(float(mean), rel=1e-7)
    else:
        assert_distribution(found, stats.poisson(mean))


def test_islands_follow_a_line_past_its_knots():
    model = arrivals(Schedule([0, 2, 4], [0, 100, 0], between="linear"), {"herd": 64})
    found = last(run(model, "binomial", dt=0.5, times=[10], runs=8), "X").ravel()
    assert_distribution(found, stats.poisson(200))


def test_thinning_gives_the_exact_time_of_the_first_event():
    model = arrivals(Schedule(AT, np.divide(VALUES, 40), between="spline", period=10))
    model = model.replace(events={"done": {"when": "X > 0", "stop": True}})
    times = simcore.line_list(model, until=200, runs=1500, seed=1)["time"].to_numpy()
    hazards = [PERIODIC.integrate(0, time) / 40 for time in times]
    assert len(times) == 1500 and stats.kstest(hazards, "expon").pvalue > 0.001


@every_method
@pytest.mark.parametrize("between", ["step", "linear"])
def test_a_period_is_the_table_written_out(method, between):
    at, values = [1, 2, 3.5, 5, 6], [4, 4, 9, 9, 4]
    repeated = [time + 8 * cycle for cycle in range(-1, 5) for time in at]
    short, long = (
        run(arrivals(schedule), method, until=30, runs=8, dt=0.3, record=["X", "s"])
        for schedule in (
            Schedule(at, values, between=between, period=8),
            Schedule(repeated, values * 6, between=between),
        )
    )
    assert (short.X == long.X).all() and (short.s == long.s).all()


def test_awkward_periods_lose_no_cycle():
    model = arrivals(Schedule([0.1, 0.3], [1, 0], period=0.7))
    assert last(run(model, "ode", t0=-700, times=[7000]), "X") == pytest.approx(11_000 * 0.2)


def test_the_first_row_may_be_repeated_and_a_line_may_drop_back():
    times = np.linspace(0, 30, 61)
    closed = arrivals(Schedule([*AT, 11], [*VALUES, 4], between="spline", period=10))
    assert followed(closed, times)[0] == pytest.approx(PERIODIC(times))
    teeth = arrivals(Schedule([0, 4], [0, 4], between="linear", period=4))
    assert followed(teeth, times)[0] == pytest.approx(times % 4)


def test_each_run_and_stratum_has_its_own_spline():
    schedule = Schedule([0, "peak", 6], ["low", [5, 7], 6], between="spline", period="P", over="a")
    model = arrivals(schedule, {"a": 2}, peak=2, P=9, low={"over": "a", "value": 1})
    own = {"peak": [1, 2, 4], "P": [8, 9, 12], "low": [[4, 6], [3, 4], [2, 2]]}
    runs = simcore.start(model, runs=3, method="ode", parameters=own)
    splines = [
        CubicSpline([0, peak, 6, period], [low, [5, 7], [6, 6], low], bc_type="periodic")
        for peak, period, low in zip(*own.values(), strict=True)
    ]
    runs.advance(13)
    runs.resample([2, 0, 0])
    runs.advance(20)
    expected = np.array([splines[k].integrate(0, 20) for k in (2, 0, 0)])
    assert runs["X"] == pytest.approx(expected, rel=1e-7)
    assert runs["s"] == pytest.approx(np.array([splines[k](20) for k in (2, 0, 0)]))


def test_from_a_file_with_dates(tmp_path):
    rows = "".join(
        f"2021-01-{1 + 2 * time:02.0f},{v}\n" for time, v in zip(AT, VALUES, strict=True)
    )
    (file := tmp_path / "season.csv").write_text("date,s\n" + rows)
    table = {"file": file, "between": "spline", "period": 20}
    model = Model({"X": 0}, parameters={"s": table}, start="2021-01-01")
    assert Model.from_dict(model.to_dict()) == model and "period 20" in str(model)
    times = np.arange(100.0)
    assert followed(model, times)[0] == pytest.approx(PERIODIC(times / 2))
    assert followed(model, times, parameters={"s": 2})[0] == pytest.approx(2)
    doubled = followed(model, times, parameters={"s": [2 * v for v in VALUES]})
    assert doubled[0] == pytest.approx(2 * PERIODIC(times / 2))


def test_the_reproduction_number_follows_it():
    model = Model(
        {"S": 99, "I": 1},
        {
            "infection": Transition("S", "I", hazard="s * I / 100", infection=True),
            "recovery": Transition("I", "S", hazard=2),
        },
        parameters={"s": Schedule(AT, VALUES, between="spline", period=10)},
    )
    assert reproduction_number(model, time=38.5) == pytest.approx(PERIODIC(38.5) / 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"period": 5}, "within one period, but 7 is not before 6"),
        ({"period": 6}, "the first one again, a period later, but has another value"),
        ({"period": 0}, "period must be"),
        ({"period": "-3"}, "period must be above 0, not -3"),
        ({"period": "t"}, "period: it cannot use the time"),
        ({"period": 9, "hold": "both"}, "hold has no meaning with period"),
        ({"at": [0, 1, 1, 2], "between": "spline"}, "cannot jump, but it has the time 1 twice"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=f"parameters.s: .*{message}"):
        arrivals({"at": AT, "values": VALUES} | table)
