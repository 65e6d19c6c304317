"""A made-up city that vaccinates its oldest people first, during an outbreak that fills its beds.

The vaccine lowers the chance of infection, and wanes. Whoever needs a bed and finds none is more
likely to die. Time is in days.
"""

from simcore import Model, Parameter, Schedule, Transition

model = Model(
    name="vaccine-rollout",
    description="An age-prioritised vaccine roll-out with waning and a limit on beds",
    simulation={"until": 300, "method": "tau"},
    strata={"age": ["0-19", "20-64", "65+"]},
    parameters={
        "N": Parameter([50_000, 110_000, 40_000], over="age"),
        "contacts": Parameter([[7, 4.4, 0.4], [2, 8, 0.8], [0.5, 2.2, 2]], over=("age", "age")),
        "beta": Parameter(0.036, prior="uniform(0.032, 0.04)"),
        "severe": Parameter([0.002, 0.015, 0.12], over="age"),
        "beds": 100,
        "doses": Schedule(at=[0, 30], values=[0, 800]),
        "rank": Parameter([3, 2, 1], over="age"),
        "coverage": Parameter([0.5, 0.7, 0.9], over="age"),
        "efficacy": 0.8,
        "protected_days": 240,
    },
    compartments={"S": "N - 20", "V": 0, "E": 0, "I": 20, "C": 0, "H": 0, "O": 0, "R": 0, "D": 0},
    derived={"force": "beta * mix(contacts, I / N)"},
    transitions={
        "infection": Transition("S", "E", hazard="force", infection=True),
        "breakthrough": Transition("V", "E", hazard="(1 - efficacy) * force", infection=True),
        "onset": Transition("E", "I", hazard=1 / 4, stages=2),
        "outcome": Transition("I", {"C": "severe", "R": "1 - severe"}, hazard=1 / 5),
        "admission": Transition("C", "H", hazard=1, limit="beds - total(H)", overflow="O"),
        "discharge": Transition("H", {"D": 0.15, "R": 0.85}, hazard=1 / 10),
        "untreated": Transition("O", {"D": 0.5, "R": 0.5}, hazard=1 / 7),
        "vaccination": Transition(
            "S", "V", supply="doses", priority="rank", limit="coverage * N - V"
        ),
        "waning": Transition("V", "S", hazard="1 / protected_days", stages=3),
    },
    scenarios={
        "baseline": {"doses": 0},
        "oldest first": {},
        "adults first": {"rank": [3, 1, 2]},
    },
)
