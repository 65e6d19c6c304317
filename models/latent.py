"""Unseen infections in several regions, a share of which are reported after a delay.

Hyafil and Moriña (2020), doi:10.1016/j.gaceta.2020.05.003.
"""

from simcore import Model, Parameter, Schedule, Transition

model = Model(
    name="latent-infections",
    description="Unseen growth in policy phases, reported in part and late",
    simulation={"until": 70},
    strata={"region": ["north", "south", "east", "west"]},
    parameters={
        "R": Schedule([0, 25, 42], [4, 1.8, 0.5]),
        "infectious_period": 20,
        "ascertainment": 0.15,
        "delay_median": 10.2,
        "delay_sdlog": 0.418,
        "I0": Parameter([200, 100, 50, 50], over="region"),
    },
    compartments={"I": "I0", "pending": "I0", "reported": 0, "missed": 0},
    transitions={
        # An infection is reported or missed whether or not it is still infectious by then.
        "infection": Transition("I", "2 I + pending", hazard="R / infectious_period"),
        "recovery": Transition("I", hazard="1 / infectious_period"),
        "outcome": Transition(
            "pending",
            {"reported": "ascertainment", "missed": "1 - ascertainment"},
            dwell="lognormal(median=delay_median, sdlog=delay_sdlog)",
        ),
    },
)
