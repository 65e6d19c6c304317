"""A model with transfers, through ensembles, filters, fits and forecasts."""

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean
from scipy import stats

from simcore import InputError, Model, simulate
from simcore.analysis import (
    fit,
    forecast,
    kalman_filter,
    open_fit,
    particle_filter,
    reproduction_number,
)
from simcore.analysis._reproduction.overview import overview
from simcore.runners import run_ensemble


def traded(n=3, **sections):
    rows = {"time": range(1, 7), "from": [0] * 6, "to": [1] * 6, "n": [n] * 6}
    return Model(
        {"S": 20, "I": 10, "R": 0},
        {
            "infection": {
                "from": "S",
                "to": "I",
                "hazard": "beta * I / (S + I + R)",
                "infection": True,
            },
            "recovery": {"from": "I", "to": "R", "hazard": "gamma"},
        },
        strata={"herd": 2},
        parameters={"beta": {"value": 0.3, "prior": "uniform(0.1, 0.6)"}, "gamma": 0.1},
        transfers={"trade": {"rows": rows, "among": ["S", "I", "R"]}},
        **sections,
    )


def sizes(results):
    return (results.S + results.I + results.R).values.reshape(-1, results.sizes["time"], 2)


def expected_sizes(times):
    return 30 + 3 * np.minimum(np.asarray(times), 6)[:, None] * [-1, 1]


def test_ensembles_keep_the_table_and_resume_notices_another(tmp_path):
    out = tmp_path / "runs.h5"
    given = {"until": 7, "runs": 5, "seed": 1, "jobs": 1, "sample": "random"}
    given |= {"scenarios": {"usual": {}, "quick": {"gamma": 1}}, "record": [*"SIR", "trade"]}
    with run_ensemble(traded(), out, **given) as results:
        assert (sizes(results) == expected_sizes(range(8))).all()
        assert (results.trade.sum(["time", "herd"]) == 18).all()
    run_ensemble(traded(), out, resume=True, **given).close()
    with pytest.raises(InputError, match=r"transfers\.trade\.rows") as refusal:
        run_ensemble(traded(2), out, resume=True, **given)
    assert len(str(refusal.value)) < 500 + len(str(out))


def test_r0_leaves_transfers_out_and_check_says_so():
    assert reproduction_number(traded()) == pytest.approx(3)
    assert dict(overview(traded()))["R0"] == "3, without transfers"
    along = reproduction_number(runs := simulate(traded(), until=3, seed=1))
    assert along.values == pytest.approx(
        3 * (runs.S / (runs.S + runs.I + runs.R)).max("herd").values
    )


def test_the_particle_filter_gives_the_likelihood_of_what_was_moved():
    seen = {"found": "binomial(n=I[1], p=0.5)", "sold": "poisson(total(trade))"}
    model = traded(observations=seen).with_parameters({"beta": 0, "gamma": 0})
    data = pd.DataFrame({"found": [7], "sold": [10]}, index=[4])
    moved = np.arange(11)
    chances = stats.hypergeom(30, 10, 12).pmf(moved) * stats.binom(10 + moved, 0.5).pmf(7)
    found = [particle_filter(model, data, particles=200, seed=s).log_likelihood for s in range(30)]
    assert_mean(np.exp(found), chances.sum() * stats.poisson(12).pmf(10))


OBSERVED = {"found": "poisson(total(I) + 1)"}
DATA = pd.DataFrame({"found": [24, 25, 29]}, index=[1, 2, 3])


@pytest.mark.parametrize("follow", [particle_filter, kalman_filter])
def test_filters_carry_on_with_the_rest_of_the_table(follow):
    filtered = follow(traded(observations=OBSERVED), DATA, particles=50, seed=1)
    ahead = filtered.simulate(until=8, runs=20, seed=1, parameters={"gamma": 0.3})
    assert (sizes(ahead) == expected_sizes(ahead.time)).all()


def test_a_stored_fit_forecasts_with_its_table(tmp_path):
    model = traded(observations=OBSERVED)
    fit(model, DATA, method="ode", seed=1, jobs=1, out=tmp_path / "fit.h5")
    assert open_fit(tmp_path / "fit.h5").model.transfers == model.transfers
    ahead = forecast(tmp_path / "fit.h5", until=8, runs=10, seed=1, jobs=1, record=[*"SIR"])
    assert np.allclose(sizes(ahead), expected_sizes(ahead.time))


def test_kalman_updates_keep_the_sizes_of_herds_whose_ages_are_drawn():
    rows = traded().transfers["trade"].rows
    model = traded(observations=OBSERVED).replace(
        strata={"herd": 2, "age": 2},
        compartments={"S": 10, "I": 5, "R": 0},
        transfers={"trade": {"rows": rows, "stratum": "herd", "among": ["S", "I", "R"]}},
    )
    states = kalman_filter(model, DATA, particles=50, seed=1).states.sum("age")
    assert (sizes(states) == expected_sizes(states.time)).all()
