import numpy as np
import pytest
from sampling import assert_mean
from scipy import stats

from simcore import InputError
from simcore.analysis import sensitivity


def sampled(dataset, outcome, **parameters):
    runs = dataset(X=np.array(outcome)[:, None])
    return runs.assign_coords({f"parameter_{k}": ("run", v) for k, v in parameters.items()})


def test_it_is_the_correlation_of_the_residuals_of_ranks(dataset):
    random = np.random.default_rng(1)
    draws = random.uniform(size=(3, 200))
    draws[1] += draws[0]
    outcome = random.poisson(np.exp(2 * draws[0] - draws[1]))  # with many ties
    runs = sampled(dataset, outcome, a=draws[0], b=draws[1], c=draws[2], fixed=np.ones(200))
    table = sensitivity(runs, outcomes="final")
    assert table["parameter"].tolist() == ["a", "b", "c"]
    ranks = stats.rankdata([*draws, outcome], axis=1)
    for index in range(3):
        others = np.c_[np.ones(200), np.delete(ranks[:3], index, axis=0).T]
        pair = ranks[[index, 3]].T
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        assert table["prcc"][index] == pytest.approx(np.corrcoef(residuals.T)[0, 1])


def test_the_interval_covers_no_effect_as_often_as_it_should(dataset):
    random = np.random.default_rng(2)
    draws = random.uniform(size=(3, 60))
    outcome = draws[0][:, None, None] + random.normal(size=(60, 1, 4000))
    runs = dataset(X=outcome, strata={"repeat": range(4000)})
    runs = runs.assign_coords({f"parameter_p{i}": ("run", row) for i, row in enumerate(draws)})
    rows = sensitivity(runs, outcomes="final", strata="repeat", level=0.9).query("parameter=='p2'")
    assert_mean((rows["lower"] < 0) & (rows["upper"] > 0), 0.9, variance=0.09)


def test_perfect_and_absent_effects(dataset):
    a, b = np.random.default_rng(3).uniform(size=(2, 50))
    table = sensitivity(sampled(dataset, -np.exp(a), a=a, b=b)).set_index(["outcome", "parameter"])
    assert table.loc[("final", "a"), "prcc"] == pytest.approx(-1)
    assert np.isnan(table.loc[("final", "b"), "prcc"])
    assert table["prcc"]["peak_time"].isna().all()


def test_array_parameters_appear_by_element(dataset):
    q = np.random.default_rng(4).uniform(size=(50, 2))
    runs = dataset(X=q[:, 1:]).assign_coords(age=["young", "old"], parameter_q=(("run", "age"), q))
    table = sensitivity(runs, outcomes="final").set_index("parameter")
    assert table["prcc"]["q[old]"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "--sample lhs"),
        ({"a": [1, 2, 3, 4, 5], "b": [2, 4, 6, 8, 9]}, "exactly together"),
        ({name: [1, 3, 2, 5, 4] for name in "abc"}, "need 6 runs"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(dataset, parameters, message):
    with pytest.raises(InputError, match=message):
        sensitivity(sampled(dataset, [1, 2, 3, 4, 5], **parameters))
