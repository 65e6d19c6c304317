"""The branching process whose mean is the survival-convolution model.

Wang, Xie, Wang and Zeng (2020), doi:10.1101/2020.04.16.20067306.
"""

from simcore import Event, Model, Schedule, Transition

model = Model(
    name="survival-convolution",
    description="Cases infect others each day until they are detected",
    # The first case's day ends at time -10, so time 0 is the first day of data for a lead of 10.
    simulation={"t0": -11, "until": 60},
    parameters={
        "incubation_mean": 5.2,
        "incubation_shape": 1,
        "infection_rate": Schedule([-1, 15, 35], [0.7, 0.4, 0.1], between="linear", hold="both"),
    },
    compartments={"latent": 1, "detected": 0},
    draws={"infections": "poisson(mean=infection_rate * latent)"},
    transitions={
        "detection": Transition(
            "latent", "detected", dwell="gamma(mean=incubation_mean, shape=incubation_shape)"
        ),
    },
    events={"transmission": Event(every=1, set={"latent": "latent + infections"})},
)
