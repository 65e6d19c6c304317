"""A closed outbreak with a latent period."""

from simcore import Model, Parameter, Transition

model = Model(
    name="seir",
    description="A closed outbreak with a latent period",
    simulation={"until": 200},
    parameters={
        "N": 100_000,
        "I0": 50,
        "beta": Parameter(0.6, prior="uniform(0.4, 0.8)"),
        "latent_period": 5.2,
        "infectious_period": 3,
    },
    compartments={"S": "N - I0", "E": 0, "I": "I0", "R": 0},
    transitions={
        "infection": Transition("S", "E", hazard="beta / N * I", infection=True),
        "onset": Transition("E", "I", hazard="1 / latent_period"),
        "recovery": Transition("I", "R", hazard="1 / infectious_period"),
    },
)
