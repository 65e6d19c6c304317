import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import assert_mean
from scipy import stats

from simcore import InputError, Model, SimcoreWarning
from simcore._engine.running.block import Block
from simcore._engine.running.splicing import Splice
from simcore._engine.simulate import prepare
from simcore._engine.simulator import Simulator
from simcore.analysis import particle_filter, read_series
from simcore.analysis._filtering.blocks import check_blocks
from simcore.analysis._filtering.particle import run_particles
from simcore.analysis._filtering.reports import align

PLACES = {
    "strata": {"age": ["young", "old"], "region": ["a", "b", "c"]},
    "compartments": {"S": 40, "I": 3},
    "parameters": {"beta": 0.02, "own": {"over": "region", "value": 30}},
    "transitions": {"infection": {"from": "S", "to": "I", "hazard": "beta * total(I, age)"}},
    "observations": {"y": "poisson(total(infection, age) + 0.1)"},
    "simulation": {"method": "binomial", "dt": 1},
}
REPORTS = pd.DataFrame({"a": [9, 20, 25], "b": [12, None, 20], "c": [4, 10, 22]}, [1.0, 2.0, 3.0])


def places(**sections):
    return Model(**PLACES | {key: PLACES.get(key, {}) | more for key, more in sections.items()})


def replicates(model, data, blocks, filters, particles):
    """The (labels, filters) log-likelihoods of separate filters."""
    model, resolved = prepare(model, seed=1)
    block = Block(Simulator(model, resolved), filters * particles, 1)
    return run_particles(block, align(model, data, 0), groups=filters, blocks=blocks).terms.sum(2)


def test_separate_regions_have_the_kalman_likelihood_without_bias(gaussian):
    exact = gaussian()
    data = exact.data(8)
    found = replicates(exact.model, data, "region", filters=300, particles=200).sum(axis=0)
    assert_mean(np.exp(found - exact.log_likelihood(data)), 1)
    assert found.std() < replicates(exact.model, data, None, 20, 200).std() / 3


def test_states_are_those_of_the_kalman_filter(gaussian):
    exact = gaussian()
    data = exact.data(5)
    states = particle_filter(exact.model, data, blocks="region", particles=20_000, seed=1).states
    mean, covariance = exact.smoothed(data)
    last, sd = states["x"].values[:, -1], np.sqrt(covariance.diagonal()[-6:])
    assert (abs(last.mean(axis=0) - mean[-6:]) < 4 * sd / np.sqrt(1000)).all()
    assert (abs(last.std(axis=0) / sd - 1) < 4 / np.sqrt(2000)).all()


def test_coupling_leaves_the_bias_of_a_kalman_filter_that_forgets_correlations(gaussian):
    exact = gaussian(keep=0.3, couple=0.6)
    data, step = exact.data(10), 0.3 * np.eye(6) + 0.1
    mean, variance, limit = np.zeros(6), np.zeros(6), 0.0
    for y in data.to_numpy():
        mean, variance = step @ mean, step**2 @ variance + 1
        limit += stats.norm.logpdf(y, mean, np.sqrt(variance + 0.49)).sum()
        gain = variance / (variance + 0.49)
        mean, variance = mean + gain * (y - mean), (1 - gain) * variance
    found = replicates(exact.model, data, "region", filters=20, particles=4000).sum(axis=0)
    assert_mean(np.exp(found - limit), 1)


def test_each_block_agrees_with_a_filter_of_that_region_alone():
    delayed = {"y": {"distribution": PLACES["observations"]["y"], "delay": [0.7, 0.3]}}
    model = places(observations=delayed)
    together = np.exp(replicates(model, REPORTS, "region", filters=1000, particles=20))
    for found, region in zip(together, REPORTS, strict=True):
        data = REPORTS.assign(**{other: np.nan for other in REPORTS if other != region})
        alone = np.exp(replicates(model, data, None, filters=1000, particles=20)[0])
        error = np.hypot(found.std(), alone.std()) / np.sqrt(1000)
        assert abs(found.mean() - alone.mean()) < 4 * error


@settings(max_examples=10)
@given(st.lists(st.integers(0, 4), min_size=15, max_size=15))
def test_each_label_takes_all_of_its_state_from_its_own_ancestor(numbers):
    ancestors = np.reshape(numbers, (3, 5))
    model, resolved = prepare(places(), seed=1)
    own = np.arange(15.0).reshape(5, 3)
    block = Block(Simulator(model, resolved), 5, 1, {"own": own})
    block.advance(2)
    before = {name: block[name] for name in ("S", "I", "infection", "own")}
    block.splice(Splice(block.simulator.system, "region", ancestors))
    for name, values in before.items():
        for label, chosen in enumerate(ancestors):
            assert (block[name][..., label] == values[chosen][..., label]).all()


def test_schedules_follow_the_parameters_of_their_label():
    model = places(parameters={"beta": {"over": "region", "at": [0, 1], "values": [0, "own"]}})
    model, resolved = prepare(model, seed=1)
    block = Block(Simulator(model, resolved), 2, 1, {"own": [[0, 0, 0], [99, 99, 99]]})
    block.splice(Splice(block.simulator.system, "region", np.array([[0, 0], [1, 1], [1, 0]])))
    block.advance(2)
    assert block["S"][:, 0].tolist() == [[40, 0, 0], [40, 0, 40]]


def test_the_result_gives_each_block_its_terms_and_carries_on():
    result = particle_filter(places(), REPORTS, blocks="region", seed=1, record=["total(S)", "S"])
    terms = result.table[[f"log_likelihood[{region}]" for region in REPORTS]]
    assert np.allclose(terms.sum(axis=1), result.table["log_likelihood"])
    assert terms.iloc[1, 1] == 0 and "biases the likelihood" in repr(result)
    assert (result.states["total_S"] == result.states["S"].sum(["age", "region"])).all()
    ahead = result.simulate(until=4)
    assert (ahead["S"].values[:, 0] == result.states["S"].values[:, -1]).all()
    assert (ahead["S"] + ahead["I"] == 43).all()


def test_an_impossible_report_and_a_collapse_name_their_place(gaussian):
    model = places(observations={"y": "binomial(total(infection, age), 0.9)"})
    with pytest.warns(SimcoreWarning, match="can produce c = 99 at time 2"):
        found = particle_filter(model, REPORTS.assign(c=[4, 99, 0]), blocks="region", seed=1)
    assert found.log_likelihood == -np.inf
    model, outlying = gaussian().model, gaussian().data(1).assign(b=900)
    with pytest.warns(SimcoreWarning, match="first at time 1 in b"):
        particle_filter(model, outlying, blocks="region", seed=1)
    with pytest.warns(SimcoreWarning, match="blocks='region'"):
        particle_filter(model, outlying, seed=1)


def checked(model, data=REPORTS, blocks="region"):
    check_blocks(model._system, align(model, data, 0), blocks)


def leaving(**keys):
    return {"transitions": {"leave": {"from": "I", "to": "S", **keys}}}


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"compartments": {"M": {"over": [], "value": 1}}}, "'M', which all of region share"),
        ({"levels": {"w": {"over": "age", "value": 0, "change": 1}}}, "'w', which all"),
        ({"parameters": {"beta": {"value": 1, "walk": 0.1}}}, "'beta'.*'walk of beta'"),
        (leaving(dwell="gamma(mean=2, shape=2)"), "the dwell 'leave'"),
        (leaving(hazard=1, limit="200 - total(S)"), "the limit of 'leave'"),
        (leaving(supply=5), "the supply of 'leave'"),
        ({"events": {"e": {"when": "total(I) > 9", "set": {"own": 1}}}}, "'e', whose condition"),
        ({"events": {"e": {"when": "I > 9", "stop": True}}}, "stops a whole run"),
        ({"events": {"e": {"at": 1, "set": {"beta": "1 / total(I)"}}}}, "'e' changes by chance"),
        ({"observations": {"y": "poisson(own * total(I))"}}, "the observation 'y'"),
        ({"observations": {"y": "multinomial(p=total(I, age))"}}, "the observation 'y'"),
    ],
)
def test_what_belongs_to_no_one_block_is_refused_by_name(sections, cause):
    with pytest.raises(InputError, match=f"blocks cannot split.*{cause}"):
        checked(places(**sections))


def test_a_shared_observation_is_refused_only_if_it_has_data():
    model = places(observations={"deaths": "poisson(total(I))"})
    with pytest.warns(SimcoreWarning, match="not used"):
        checked(model)
    with pytest.raises(InputError, match="the observation 'deaths'"):
        checked(model, REPORTS.assign(deaths=1))
    with pytest.raises(InputError, match="region"):
        checked(places(), blocks="regoin")


def test_transfers_timed_events_and_what_each_label_has_of_its_own_work():
    rows = {"time": [0.5, 1.5], "from": ["a", "b"], "to": ["b", "c"], "n": [10, 4]}
    model = places(
        parameters={"own": {"over": "region", "value": 70, "walk": 0.01}},
        transitions={
            "infection": PLACES["transitions"]["infection"] | {"limit": "own - total(I, age)"}
        },
        events={"close": {"at": 2, "set": {"beta": "beta / 2"}}},
        transfers={"trade": {"rows": rows, "stratum": "region", "among": ["S", "I"]}},
    )
    states = particle_filter(model, REPORTS, blocks="region", seed=1).states.isel(time=-1)
    assert ((states["S"] + states["I"]).sum("age") == [76, 92, 90]).all()
    assert (states["beta"] == 0.01).all()


def test_the_likelihood_of_twenty_cities_is_spatpomps(data, repository):
    """spatPomp's filters of this size give -4,937, with a standard deviation of 3."""
    model = runpy.run_path(repository / "examples" / "_cities.py")["cities_model"](data / "cities")
    reports = read_series(data / "cities" / "simulated_cases_20.csv")
    found = particle_filter(model, reports, blocks="city", seed=1, record="I")
    assert found.log_likelihood == pytest.approx(-4937, abs=4 * 3)
