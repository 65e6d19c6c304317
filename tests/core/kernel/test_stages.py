"""Stages, branches on hazards, and transitions with several sources."""

import numpy as np
import pytest
from methods import every_method, last, run, stochastic
from sampling import assert_distribution, assert_mean
from scipy import stats

from simcore import InputError, Model, SimulationError, Transition, line_list, start

ONSET = Transition("E", {"A": "p", "I": "1 - p"}, hazard="1 / 5", stages=3)
STAGED = Model(
    {"E": 200, "A": 0, "I": 0},
    {"onset": ONSET, "death": Transition(["E", "A", "I"], hazard="mu")},
    parameters={"p": 0.3, "mu": 0.05},
)
WAIT = stats.gamma(3, scale=5 / 3)


def assert_share(sample, method, share, size=200):
    if method == "ode":
        np.testing.assert_allclose(sample, size * share, rtol=1e-6)
    else:
        assert_distribution(sample, stats.binom(size, share))


@every_method
def test_an_erlang_wait_with_branches_and_deaths(method):
    results = run(STAGED, method, dt=0.002, times=[0, 4], runs=1000)
    assert list(results) == ["E", "A", "I", "onset", "onset_to_A", "onset_to_I", "death"]
    alive = np.exp(-0.2)
    assert_share(last(results, "E"), method, alive * WAIT.sf(4))
    assert_share(last(results, "A"), method, alive * WAIT.cdf(4) * 0.3)
    assert_share(last(results, "death"), method, 1 - alive)
    np.testing.assert_allclose(results.onset, results.onset_to_A + results.onset_to_I)


@every_method
def test_it_is_the_model_written_out_by_hand(method):
    speed = "1 / 5 * 3"
    by_hand = Model(
        {"E1": 200, "E2": 0, "E3": 0, "A": 0, "I": 0},
        {
            "a": Transition("E1", "E2", hazard=speed),
            "b": Transition("E2", "E3", hazard=speed),
            "c": Transition("E3", "A", hazard="1 / 5 * p * 3"),
            "d": Transition("E3", "I", hazard="1 / 5 * (1 - p) * 3"),
            **{f"die_{c}": Transition(c, hazard="mu") for c in ("E1", "E2", "E3", "A", "I")},
        },
        parameters=STAGED.parameters,
    )
    ours, theirs = (run(model, method, dt=0.5, until=9, runs=9) for model in (STAGED, by_hand))
    np.testing.assert_allclose(ours.E, theirs.E1 + theirs.E2 + theirs.E3)
    np.testing.assert_allclose(ours.I, theirs.I)


@every_method
def test_ageing_and_shedding_keep_the_stage(method):
    model = Model(
        {"E": "200 * (age == 0)", "I": 0, "W": 0},
        {
            "onset": Transition("E", "I", hazard="1 / 5", stages=3),
            "ageing": Transition(["E", "I"], ["E", "I"], hazard=1, move="age"),
            "shed": Transition("E", "E + W", rate="2 * E"),
        },
        strata={"age": 2},
    )
    results = run(model, method, dt=0.002, times=[4], runs=500)
    assert_share(last(results, "E").sum(axis=1), method, WAIT.sf(4))


@every_method
def test_an_event_adds_to_the_first_stage_and_takes_from_all(method):
    events = {
        "cull": {"at": 2, "set": {"E": "round(E / 2)"}},
        "add": {"at": 50, "set": {"E": "E + 200"}},
    }
    model = STAGED.replace(events=events).with_parameters({"mu": 0})
    results = run(model, method, dt=0.005, times=[2, 5, 54], runs=500)
    stays = results.E[:, 1] - results.E[:, 0] * WAIT.sf(5) / WAIT.sf(2)
    if method == "ode":
        np.testing.assert_allclose(stays, 0, atol=1e-5)
    else:
        assert_mean(stays, 0)
    assert_share(last(results, "E"), method, WAIT.sf(4))


def test_a_program_sets_stages_as_an_event_does():
    runs = start(STAGED, runs=4000, seed=1, parameters={"mu": 0})
    runs.advance(2)
    runs.set({"E": 1})
    runs.advance(5)
    assert_distribution(runs["E"], stats.bernoulli(WAIT.sf(5) / WAIT.sf(2)))


def test_a_line_list_shows_whole_waits():
    events = line_list(STAGED, until=100, runs=5, seed=1, parameters={"mu": 0})
    assert len(events) == 1000 and {*events.transition} == {"onset_to_A", "onset_to_I"}
    assert_distribution(events.time, WAIT)


@stochastic
def test_probabilities_that_do_not_add_up_stop_the_run(method):
    onset = Transition("E", {"A": "p", "I": "mu"}, hazard=1)
    with pytest.raises(SimulationError, match=r"probabilities of the transition 'x' are 0.3, 0.05"):
        run(STAGED.replace(transitions={"x": onset}), method, until=1)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Transition("E", hazard=1, stages=2), "gives E stages already"),
        (Transition("A", rate=1, stages=2), "stages apply to a hazard"),
        (Transition("A", hazard=1, stages=2.5), "stages must be a whole number"),
        (Transition("E", dwell="fixed(1)"), "E has stages"),
        (Transition("2 E", rate=1), "E has stages"),
        (Transition(["A", "I"], rate=1), "Write a hazard"),
        (Transition(["A", "A"], hazard=1), "listed twice"),
        (Transition(["A", "2 I"], hazard=1), "single compartments"),
        (Transition("A", ["E", "I"], hazard=1), "one target for each"),
        (Transition("A", {"E": 0.5, "I": 0.6}, hazard=1), "add up to 1.1"),
        (Transition("A", {"E": "t", "I": "p"}, hazard=1), "do not always add up"),
    ],
)
def test_refusals(other, message):
    with pytest.raises(InputError, match=f"transitions.other: .*{message}"):
        STAGED.replace(transitions={"onset": ONSET, "other": other})


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"derived": {"x": "Estage1"}}, "Choose from: E, I,"),
        ({"compartments": {"E": 10, "I": "E"}}, "cannot use the compartment 'E',"),
        ({"events": {"e": {"at": 0, "set": {"E": "E - 50"}}}}, "set E to -40"),
        ({"events": {"e": {"at": 0.1, "set": {"E": 22.5}}}}, "set E to 22.5"),
        ({"transitions": {"x": Transition("E", rate=50)}}, r"take E below .* where\(E >= 1"),
    ],
)
def test_errors_speak_of_the_compartment_and_not_of_its_stages(sections, message):
    transitions = {
        "on": Transition("E", "I", hazard=1, stages=3),
        **sections.get("transitions", {}),
    }
    declared = {"compartments": {"E": 10, "I": 0}, **sections, "transitions": transitions}
    with pytest.raises((InputError, SimulationError), match=message):
        run(Model.from_dict(declared), until=9)


@pytest.mark.parametrize(
    "sections",
    [
        {"levels": {"on_to_overflow": {"value": 0, "change": 1}}},
        {"strata": {"on_to_overflow": 2}},
        {"transitions": {"on_to": Transition("E", "I", hazard=1, limit="1 - I", overflow="I")}},
    ],
)
def test_a_branch_is_not_counted_under_a_name_that_is_taken(sections):
    branching = Transition("E", {"I": 0.5, "overflow": 0.5}, hazard=1)
    sections = sections | {"transitions": {"on": branching, **sections.get("transitions", {})}}
    with pytest.raises(InputError, match="counted as 'on_to_overflow', which is taken"):
        Model({"E": 1, "I": 0, "overflow": 0}, **sections)


def test_a_program_cannot_set_one_stage():
    runs = start(Model({"E": 5}, {"onset": Transition("E", hazard=1, stages=2)}))
    with pytest.raises(InputError, match="unknown compartment, level or plain parameter"):
        runs.set({"E stage 2": 1})
