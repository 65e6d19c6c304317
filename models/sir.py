"""A closed outbreak with lasting immunity."""

from simcore import Model, Parameter, Transition

model = Model(
    name="sir",
    description="A closed outbreak with lasting immunity",
    simulation={"until": 180},
    parameters={
        "N": 1000,
        "I0": 10,
        "beta": Parameter(0.16, prior="uniform(0.1, 0.3)"),
        "gamma": 0.077,
    },
    compartments={"S": "N - I0", "I": "I0", "R": 0},
    transitions={
        "infection": Transition("S", "I", hazard="beta * I / N", infection=True),
        "recovery": Transition("I", "R", hazard="gamma"),
    },
)
