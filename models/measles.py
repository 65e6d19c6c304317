"""Measles in a made-up city before vaccination. Time is in days from the peak of transmission."""

from simcore import Model, Parameter, Transition

model = Model(
    name="measles",
    description="Recurrent measles with births, seasonal transmission and imported cases",
    simulation={"until": 3640, "every": 7},
    parameters={
        "N": 500_000,
        "R0": Parameter(17, prior="uniform(12, 22)"),  # its mean over the year
        "amplitude": Parameter(0.15, prior="uniform(0, 0.3)"),
        "latent_period": 8,
        "infectious_period": 5,
        "lifespan_years": 50,
        "imports_per_year": 10,
        "susceptible_share": 0.06,
        "E0": 200,
        "I0": 130,
    },
    compartments={"S": "S0", "E": "E0", "I": "I0", "R": "N - S0 - E0 - I0"},
    derived={
        "S0": "round(susceptible_share * N)",
        "mu": "1 / (365.25 * lifespan_years)",
        "mean_beta": "R0 * (1 + mu * latent_period) * (1 / infectious_period + mu)",
        "beta": "mean_beta * (1 + amplitude * cos(2 * pi * t / 365.25))",
    },
    transitions={
        "birth": Transition(None, "S", rate="mu * N"),
        "infection": Transition("S", "E", hazard="beta * I / N", infection=True),
        "importation": Transition(None, "I", rate="imports_per_year / 365.25"),
        "onset": Transition("E", "I", hazard="1 / latent_period"),
        "recovery": Transition("I", "R", hazard="1 / infectious_period"),
        **{f"death_{c}": Transition(c, None, hazard="mu") for c in "SEIR"},
    },
)
