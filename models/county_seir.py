"""One county's outbreak, seen through its cumulative cases (Engbert et al. 2020).

doi:10.1101/2020.04.13.20063768. A run begins at the first report, I0, which is as uncertain as
the later ones. Those who are still latent then are in balance with the infectious.
"""

from simcore import Event, Model, Parameter, Transition

model = Model(
    name="county-seir",
    description="One county's outbreak, seen through its cumulative cases",
    start="2020-03-01",
    simulation={"until": 30},
    parameters={
        "N": 100_000,
        "I0": 30,
        "beta": Parameter(0.6, prior="uniform(0.1, 1.5)"),
        "latent_period": 5.2,
        "infectious_period": 3,
        "variance": 10,
    },
    compartments={"S": "N - round(E0) - round(I0)", "E": "round(E0)", "I": "round(I0)", "R": 0},
    draws={
        "E_error": "normal(mean=0, sd=sqrt(variance))",
        "I_error": "normal(mean=0, sd=sqrt(variance))",
    },
    derived={
        "E0": "I0 * latent_period / infectious_period",
        "E_start": "max(round(E0 + E_error), 0)",
        "I_start": "max(round(I0 + I_error), 0)",
    },
    events={
        "uncertain_start": Event(
            when="N > 0",
            once=True,
            set={"S": "N - E_start - I_start", "E": "E_start", "I": "I_start"},
        ),
    },
    transitions={
        "infection": Transition("S", "E", hazard="beta / N * I", infection=True),
        "onset": Transition("E", "I", hazard="1 / latent_period"),
        "recovery": Transition("I", "R", hazard="1 / infectious_period"),
    },
    observations={"cases": "normal(mean=I + R, sd=sqrt(variance))"},
)
