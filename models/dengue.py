"""One serotype of dengue in a made-up town, where people have ages and mosquitoes have none.

Only people's infections are marked, so R0 runs from person to person. Time is in days.
"""

from simcore import Model, Parameter, Transition

model = Model(
    name="dengue",
    description="A vector-borne disease, with one pool of mosquitoes that bites all ages",
    simulation={"until": 500, "method": "tau"},
    strata={"age": ["child", "adult"]},
    parameters={
        "N": Parameter([15_000, 35_000], over="age"),
        "attraction": Parameter([0.6, 1], over="age"),
        "symptomatic": Parameter([0.2, 0.4], over="age"),
        "mosquitoes": Parameter(100_000, prior="uniform(70_000, 130_000)"),
        "bites": Parameter(0.5, prior="uniform(0.4, 0.6)"),  # by each mosquito in a day
        "to_person": 0.5,
        "to_mosquito": 0.5,
        "lifespan": 10,
        "extrinsic_period": 10,
    },
    compartments={
        **{"S": "N - 5", "E": 0, "A": 0, "I": 5, "R": 0},
        "Sm": Parameter("mosquitoes", over=()),
        "Em": Parameter(0, over=()),
        "Im": Parameter(0, over=()),
    },
    derived={"bitten": "bites * attraction / total(attraction * N)"},  # one person, by one mosquito
    transitions={
        "infection": Transition("S", "E", hazard="to_person * bitten * Im", infection=True),
        "onset": Transition("E", {"I": "symptomatic", "A": "1 - symptomatic"}, hazard=1 / 6),
        "recovery": Transition(["A", "I"], "R", hazard=1 / 5),
        "emergence": Transition(None, "Sm", rate="mosquitoes / lifespan"),
        "uptake": Transition("Sm", "Em", hazard="to_mosquito * total(bitten * (A + I))"),
        "incubation": Transition("Em", "Im", hazard="1 / extrinsic_period", stages=4),
        "death": Transition(["Sm", "Em", "Im"], None, hazard="1 / lifespan"),
    },
    observations={"cases": "poisson(0.5 * onset_to_I)"},
)
