"""The R0 and growth that binomial steps really have."""

import numpy as np
import pytest
from sampling import assert_mean
from scipy import optimize, stats

from simcore import InputError, Model, simulate
from simcore.analysis import growth_rate, reproduction_number

STEPPED = {"method": "binomial"}


def close(expected):
    return pytest.approx(expected, rel=1e-8)


def seir(beta=0.415, dt=1, onset=None, recovery=None, more=None, **sections):
    """There are so many susceptibles that the mean grows exponentially."""
    return Model(
        {"S": 10**13, "E": 100, "I": 100, "R": 0},
        {
            **(more or {}),
            "infection": {"from": "S", "to": "E", "hazard": "beta * I / 1e13", "infection": True},
            "onset": {"from": "E", "to": "I", **(onset or {"hazard": "1 / 1.5"})},
            "recovery": {"from": "I", "to": "R", **(recovery or {"hazard": "1 / 2"})},
        },
        parameters={"beta": beta, **sections.pop("parameters", {})},
        simulation={"method": "binomial", "dt": dt, **sections.pop("simulation", {})},
        **sections,
    )


def assert_grows_as_said(model, early=20, late=30, runs=400):
    found = simulate(model, until=late, runs=runs, seed=1)
    infectious = found.I.sum([*model.strata]) if model.strata else found.I
    factor = np.exp((late - early) * growth_rate(model, **STEPPED))
    assert_mean(infectious[:, late] - factor * infectious[:, early], 0)


def test_steps_can_turn_a_decline_into_growth():
    model = seir()
    onset, recovery = -np.expm1(-1 / 1.5), -np.expm1(-0.5)
    assert reproduction_number(model) == close(0.83)
    assert reproduction_number(model, **STEPPED) == close(0.415 / recovery)
    step = np.array([[1 - onset, 0.415], [onset, 1 - recovery]])
    assert growth_rate(model, **STEPPED) == close(np.log(np.linalg.eigvals(step).max()))
    assert growth_rate(model) < 0 < growth_rate(model, **STEPPED)
    assert_grows_as_said(model)


def test_the_step_is_the_one_that_runs_take():
    def number(step):
        return 0.415 * step / -np.expm1(-0.5 * step)

    assert reproduction_number(seir(dt=0.3), **STEPPED) == close(number(0.25))
    assert reproduction_number(seir(dt=7), **STEPPED) == close(number(1))
    assert reproduction_number(seir(dt=7, simulation={"every": 7}), **STEPPED) == close(number(7))
    assert reproduction_number(seir(), dt=0.3) == close(number(0.3))
    assert reproduction_number(seir(), dt=1e-9) == close(0.83)
    with pytest.raises(InputError, match="needs a step"):
        reproduction_number("sir", **STEPPED)


def test_along_runs_it_gives_the_next_step_s_expected_infections():
    model = seir(beta=0.9).with_parameters({"S": 10**13, "I": 10**12})
    runs = simulate(model, until=5, runs=2, seed=1)
    each = runs.S * -np.expm1(-0.9 * runs.I / 1e13) / runs.I
    assert reproduction_number(runs, **STEPPED).values == close(each.values / -np.expm1(-0.5))


def test_noise_draws_and_dt_in_rates():
    noisy = seir(recovery={"hazard": 0.5, "noise": 0.8})
    leaving = 1 - (1 + 0.5 * 0.64) ** (-1 / 0.64)
    assert reproduction_number(noisy, **STEPPED) == close(0.415 / leaving)
    drawn = seir(recovery={"hazard": "h"}, draws={"h": "empirical([0.1, 2])"})
    assert reproduction_number(drawn, **STEPPED) == close(0.83 / (2 - np.exp(-0.1) - np.exp(-2)))
    exact = seir(dt=0.5, recovery={"hazard": "-log(1 - 0.5 * dt) / dt"})
    assert reproduction_number(exact, **STEPPED) == close(0.83)
    with pytest.raises(InputError, match='give method="binomial"'):
        reproduction_number(exact)


def test_a_fixed_dwell_counts_by_whole_steps():
    model = seir(onset={"dwell": "fixed(2)"}, recovery={"dwell": "fixed(2.25)"}, beta=0.8)
    assert reproduction_number(model, **STEPPED) == close(1.8)
    expected = optimize.brentq(lambda z: 0.8 * (z**-3 + z**-4 + z**-5 / 4) - 1, 1, 2)
    assert growth_rate(model, **STEPPED) == close(np.log(expected))


def test_one_dwell_after_another_has_an_error_of_second_order():
    onset, recovery = ({"dwell": f"gamma(mean={mean}, shape=2)"} for mean in (2, 3))
    model, shares = seir(beta=0.8, onset=onset, recovery=recovery), (np.arange(400) + 0.5) / 400
    latent, infectious = stats.gamma(2).ppf(shares), stats.gamma(2, scale=1.5)

    def exact(step):
        starts = step * np.arange(1, 60 / step)
        since = starts[:, None, None] - step * (np.arange(20)[:, None] + 0.5) / 20 - latent
        present = np.where(since > 0, infectious.sf(since), 0).mean(axis=(1, 2))
        return optimize.brentq(lambda r: 0.8 * step * present @ np.exp(-r * starts) - 1, 0, 1)

    found, right = (np.array([f(1), f(0.5)]) for f in (lambda h: growth_rate(model, dt=h), exact))
    assert [found[0], right[0]] == pytest.approx([0.2060, 0.2074], abs=1e-4)  # as documented
    assert 3 < (found - right)[0] / (found - right)[1] < 5


def test_runs_with_dwells_and_competing_hazards_grow_as_said():
    death = {"death": {"from": "I", "hazard": 0.2}}
    model = seir(beta=0.55, recovery={"dwell": "gamma(mean=4, shape=3)"}, more=death)
    assert_grows_as_said(model, runs=200)


@pytest.mark.parametrize("recovery", [{"hazard": 0.5}, {"dwell": "gamma(mean=2.5, shape=3)"}])
def test_runs_with_travel_and_vaccination_grow_as_said(recovery):
    model = seir(
        beta={"over": "town", "value": [0.1, 0.9]},
        recovery=recovery,
        more={
            "travel": {"from": "I", "to": "I", "hazard": 1, "move": "roads"},
            "leaving": {"from": "S", "hazard": 0.3},
            "arriving": {"to": "S", "rate": "1e13 * (1 - exp(-0.3))"},
        },
        parameters={"roads": {"over": ["town", "town"], "value": [[0, 0], [0.4, 0]]}},
        strata={"town": 2},
    )
    assert_grows_as_said(model, runs=200)


def test_check_gives_both(tmp_path, command):
    (path := tmp_path / "m.py").write_text(
        f"from simcore import Model\nmodel = Model.from_dict({seir().to_dict()})"
    )
    done = command("check", path)
    assert done.returncode == 0
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert "R0 0.83 (in continuous time)" in lines
    assert "R0 in steps of 1 1.055 (what these runs have)" in lines
