"""An outbreak in four age groups that mix through a contact matrix. The numbers are made up."""

from simcore import Model, Parameter, Transition

# Daily contacts of one person in the row's group with people in the column's. They are
# reciprocal: N[i] * contacts[i, j] equals N[j] * contacts[j, i].
_CONTACTS = [
    [8.0, 3.0, 2.4, 0.5],
    [2.0, 6.0, 3.5, 0.6],
    [1.6, 3.5, 4.5, 1.0],
    [0.5, 0.9, 1.5, 2.5],
]

model = Model(
    name="age-seir",
    description="An outbreak in four age groups that mix through a contact matrix",
    simulation={"until": 250},
    strata={"age": ["0-19", "20-39", "40-64", "65+"]},
    parameters={
        "N": Parameter([20_000, 30_000, 30_000, 20_000], over="age"),
        "I0": Parameter([0, 10, 10, 0], over="age"),
        "contacts": Parameter(_CONTACTS, over=("age", "age")),
        "susceptibility": Parameter([0.6, 1, 1, 1.2], over="age"),
        "transmissibility": Parameter(0.05, prior="uniform(0.03, 0.07)"),
        "latent_period": 3,
        "infectious_period": 4,
    },
    compartments={"S": "N - I0", "E": 0, "I": "I0", "R": 0},
    derived={"force": "transmissibility * susceptibility * mix(contacts, I / max(N, 1))"},
    transitions={
        "infection": Transition("S", "E", hazard="force", infection=True),
        "onset": Transition("E", "I", hazard="1 / latent_period"),
        "recovery": Transition("I", "R", hazard="1 / infectious_period"),
    },
)
