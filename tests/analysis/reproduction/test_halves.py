import pytest

from simcore import Model, SimcoreWarning
from simcore.analysis import reproduction_number

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")


def test_an_infection_written_as_an_exit_and_an_arrival_says_who_is_not_returned():
    force, recovery = "0.5 * I / 1000", {"from": "I", "to": "R", "hazard": 0.25}
    halves = {
        "leave": {"from": "S", "hazard": force},
        "arrive": {"to": "I", "rate": f"S * {force}", "infection": True},
    }
    whole = {"infect": {"from": "S", "to": "I", "hazard": force, "infection": True}}

    def number(transitions, **counts):
        model = Model(compartments=counts, transitions=transitions | {"recovery": recovery})
        return reproduction_number(model)

    with pytest.warns(SimcoreWarning, match="I, R are not returned to S.*both from and to"):
        number(halves, S=600, I=100, R=300)
    assert number(whole, S=600, I=100, R=300) == pytest.approx(2)
    assert number(halves, S=1000, I=1, R=0) == pytest.approx(2)
