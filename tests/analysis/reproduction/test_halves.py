import pytest

from simcore import InputError, Model
from simcore.analysis import growth_rate, reproduction_number

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
LEAVE = {"leave": {"from": "S", "hazard": "0.5 * I / 1000"}}
RECOVER = {"recover": {"from": "I", "to": "R", "hazard": 0.25}}


def arrive(to="I", rate="I * S / 2000", infection=True):
    return {f"into_{to}": {"to": to, "rate": rate, "infection": infection}}


def model(transitions, **more):
    counts = {"S": 600, "I": 100, "R": 300} | more
    return Model(compartments=counts, transitions=LEAVE | transitions)


@pytest.mark.parametrize(
    ("transitions", "more"),
    [
        (arrive() | RECOVER, {}),
        (arrive() | arrive("C", infection=False) | RECOVER, {"C": 400}),
        (arrive() | {"end": {"from": "I", "hazard": 0.25}} | arrive("R", "I / 4", False), {}),
        (
            arrive(rate="I * S / 8000")
            | arrive("E", "3 * I * S / 8000")
            | {"onset": {"from": "E", "to": "I", "hazard": 1}}
            | RECOVER,
            {"E": 40, "I": 60},
        ),
    ],
)
def test_an_infection_written_as_an_exit_and_an_arrival_is_one_move(transitions, more):
    halves = model(transitions, **more)
    assert reproduction_number(halves) == pytest.approx(2)
    assert "E" in more or growth_rate(halves) == pytest.approx(0.25)


def test_halves_are_joined_in_each_stratum():
    by_age = {"S": [200, 400], "I": [50, 50], "R": [250, 50]}
    halves = Model(
        strata={"age": ["young", "old"]},
        compartments={n: {"over": "age", "value": counts} for n, counts in by_age.items()},
        transitions={"leave": {"from": "S", "hazard": "total(I) / 2000"}}
        | arrive(rate="0.5 * S * total(I) / 1000")
        | RECOVER,
    )
    assert reproduction_number(halves) == pytest.approx(2)


def test_halves_that_differ_are_refused_where_it_matters():
    unlike = arrive(rate="I * S / 4000") | RECOVER
    with pytest.raises(InputError, match=r"I, R return to S.*both from and to, or start them at 0"):
        reproduction_number(model(unlike))
    assert reproduction_number(model(unlike, S=1000, I=0, R=0)) == pytest.approx(1)
