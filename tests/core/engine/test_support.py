"""Combinations of features that no method can honour."""

import pytest
from methods import run

from simcore import InputError, Model, Transition


def ageing_while_ill(**ageing):
    transitions = {
        "recovery": Transition("I", "R", dwell="fixed(5)"),
        "ageing": Transition("I", "I", move="age", **ageing),
    }
    return Model({"I": [100, 0], "R": 0}, transitions, strata={"age": 2})


def test_a_move_by_a_dwell_may_not_restart_another_wait():
    with pytest.raises(InputError, match=r"transitions\.ageing.*restart the wait for 'recovery'"):
        run(ageing_while_ill(dwell="fixed(3)"), until=5)
    results = run(ageing_while_ill(hazard="1 / 3"), times=[4.99, 5])
    assert results.R.sum("age").values.tolist() == [[0, 100]]
