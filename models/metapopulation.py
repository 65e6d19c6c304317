"""An outbreak that travellers carry along the roads between six made-up towns."""

from simcore import Model, Parameter, Transition

_POPULATION = {
    "capital": 50_000,
    "port": 20_000,
    "market": 10_000,
    "mill": 5000,
    "farm": 2000,
    "island": 1000,
}
# Travellers a day in each direction, so that every town keeps its size on average.
_ROADS = [
    ("capital", "port", 100),
    ("capital", "market", 50),
    ("market", "mill", 20),
    ("market", "farm", 10),
    ("port", "island", 2),
]
_TRAVEL = [
    (origin, destination, travellers / _POPULATION[origin])
    for one, other, travellers in _ROADS
    for origin, destination in ((one, other), (other, one))
]

model = Model(
    name="metapopulation",
    description="An outbreak that travellers carry between six towns",
    simulation={"until": 250},
    strata={"town": list(_POPULATION)},
    parameters={
        "N": Parameter(_POPULATION, over="town"),
        "I0": Parameter(dict.fromkeys(_POPULATION, 0) | {"port": 10}, over="town"),
        "travel": Parameter(entries=_TRAVEL, over=("town", "town")),
        "mobility": 1,
        "beta": Parameter(0.4, prior="uniform(0.3, 0.5)"),
        "infectious_period": 5,
    },
    compartments={"S": "N - I0", "I": "I0", "R": 0},
    transitions={
        "infection": Transition("S", "I", hazard="beta * I / (S + I + R)", infection=True),
        "recovery": Transition("I", "R", hazard="1 / infectious_period"),
        **{f"travel_{c}": Transition(c, c, hazard="mobility", move="travel") for c in "SIR"},
    },
)
