"""What a message advises can be done."""

import pytest

from simcore import InputError, simulate
from simcore.analysis import particle_filter


def test_only_what_can_be_derived_is_sent_to_derived(half_reported, counts):
    model = half_reported()
    with pytest.raises(InputError, match=r"under \[derived\]"):
        simulate(model, until=1, record=["2 * X"])
    with pytest.raises(InputError, match="Record its parts"):
        simulate(model, until=1, record=["2 * arrival"])
    with pytest.raises(InputError, match="Record the transitions that it counts"):
        particle_filter(model, counts, record=["cases"])


def test_running_totals_are_not_scored_as_new_counts(command, save):
    save(
        'parameters.k = 1 / compartments.X = 0 / transitions.a = { to = "X", rate = "k" } / '
        'observations.y = "poisson(a)"',
        "model.toml",
    )
    data = save("time,y / 1,3 / 2,1 / 3,2")
    done = command("profile", "model.toml", data, "--parameter=k", "--values=1,2", "--accumulate")
    assert done.returncode == 2 and "Leave it out" in done.stderr
