"""The benchmark models. Those that peers run too are mass-action networks, written once."""

from dataclasses import dataclass

import numpy as np

from simcore import Model, Parameter, Transition


@dataclass(frozen=True)
class Network:
    """Initial counts, and reactions as (reactants, products, rate constant)."""

    initial: dict[str, int]
    reactions: list[tuple[list[str], list[str], float]]
    until: int
    compared: str  # the species whose final count peers must agree on

    def model(self) -> Model:
        return Model(
            self.initial,
            {
                f"r{j}": Transition(
                    "+".join(taken), "+".join(given), rate="*".join([f"k{j}", *taken])
                )
                for j, (taken, given, _) in enumerate(self.reactions)
            },
            parameters={f"k{j}": reaction[2] for j, reaction in enumerate(self.reactions)},
            simulation={"until": self.until},
        )


SEIR = Network(
    {"S": 99_950, "E": 0, "I": 50, "R": 0},
    [(["S", "I"], ["E", "I"], 0.6 / 100_000), (["E"], ["I"], 1 / 5.2), (["I"], ["R"], 1 / 3)],
    200,
    "R",
)


def seir_model(size: int = 100_000, until: int = 200, contact: str = "1") -> Model:
    """The same outbreak as a modeller would declare it."""
    return Model(
        {"S": "N - 50", "E": 0, "I": 50, "R": 0},
        {
            "infection": Transition("S", "E", hazard=f"beta * ({contact}) * I / N"),
            "onset": Transition("E", "I", hazard="1 / 5.2"),
            "recovery": Transition("I", "R", hazard="1 / 3"),
        },
        parameters={"N": size, "beta": 0.6},
        simulation={"until": until},
    )


SIR_SMALL = Network(
    {"S": 990, "I": 10, "R": 0},
    [(["S", "I"], ["I", "I"], 0.16 / 1000), (["I"], ["R"], 0.077)],
    180,
    "R",
)

# Vilar, Kueh, Barkai and Leibler (2002), doi:10.1073/pnas.092133899.
VILAR = Network(
    {"Da": 1, "Dr": 1, "Dpa": 0, "Dpr": 0, "Ma": 0, "Mr": 0, "A": 0, "R": 0, "C": 0},
    [
        (["Da", "A"], ["Dpa"], 1),
        (["Dr", "A"], ["Dpr"], 1),
        (["Dpa"], ["Da", "A"], 50),
        (["Dpr"], ["Dr", "A"], 100),
        (["Da"], ["Da", "Ma"], 50),
        (["Dr"], ["Dr", "Mr"], 0.01),
        (["Dpa"], ["Dpa", "Ma"], 500),
        (["Dpr"], ["Dpr", "Mr"], 50),
        (["Ma"], ["Ma", "A"], 50),
        (["Mr"], ["Mr", "R"], 5),
        (["A", "R"], ["C"], 2),
        (["C"], ["R"], 1),
        (["Ma"], [], 10),
        (["Mr"], [], 0.5),
        (["A"], [], 1),
        (["R"], [], 0.2),
    ],
    200,
    "C",
)


def ring(patches: int) -> Model:
    onward = [(patch, (patch + 1) % patches, 1) for patch in range(patches)]
    return Model(
        {"S": 1000, "I": 10, "R": 0},
        {
            "infection": Transition("S", "I", hazard="0.3 * I / 1000"),
            "recovery": Transition("I", "R", hazard=0.1),
            "travel": Transition("I", "I", hazard=0.01, move="onward"),
        },
        strata={"patch": patches},
        parameters={"onward": Parameter(entries=onward, over=["patch", "patch"])},
        simulation={"until": 100},
    )


def regions_by_ages(regions: int, ages: int) -> Model:
    return Model(
        {"S": 1000, "E": 0, "I": 5, "R": 0},
        {
            "infection": Transition("S", "E", hazard="q * mix(C, I) / 1000"),
            "onset": Transition("E", "I", hazard=0.2),
            "recovery": Transition("I", "R", hazard=0.3),
        },
        strata={"region": regions, "age": ages},
        parameters={"q": 0.6 / ages, "C": Parameter(1, over=["age", "age"])},
        simulation={"until": 100},
    )


def chain(size: int, edit: int = 0) -> Model:
    """Transitions in a row, each with a hazard of its own. Each `edit` is a new model."""
    hazard = "1.1 * (1 + X{} / ({} + X{}))"
    return Model(
        {f"X{i}": 100 for i in range(size + 1)},
        {
            f"step{i}": Transition(
                f"X{i}", f"X{i + 1}", hazard=hazard.format(7 * i % size, 100 + edit, i + 1)
            )
            for i in range(size)
        },
        simulation={"until": 1},
    )


def contacts(ages: int) -> np.ndarray:
    near = 1 / (1 + np.abs(np.subtract.outer(range(ages), range(ages))))
    return 0.6 * near / near.sum(axis=1, keepdims=True)


def country(regions: int, ages: int, size: int, *, travel: float = 0) -> Model:
    """An SEIR by age in each region. `travel` is the share of contacts with the next region."""
    strata = {"region": regions, "age": ages} if regions > 1 else {"age": ages}
    parameters = {"N": size, "C": Parameter(contacts(ages), over=["age", "age"])}
    met = "mix(C, I)"
    if travel:
        shares = ((0, 1 - travel), (1, travel))
        entries = [
            (r, (r + step) % regions, share) for r in range(regions) for step, share in shares
        ]
        parameters["M"], met = Parameter(entries=entries, over=["region"] * 2), f"mix(M, {met})"
    return Model(
        {"S": "N - 5", "E": 0, "I": 5, "R": 0},
        {
            "infection": Transition("S", "E", hazard=f"{met} / N"),
            "onset": Transition("E", "I", hazard="1 / 5.2"),
            "recovery": Transition("I", "R", hazard="1 / 3"),
        },
        strata=strata,
        parameters=parameters,
        simulation={"record": ["S", "E", "I", "R"]},
    )


PATCHES = Model(
    {"S": 1000, "I": 10, "R": 0},
    {
        "infection": Transition("S", "I", hazard="0.3 * I / (S + I + R)"),
        "recovery": Transition("I", "R", hazard=0.1),
    },
    strata={"patch": 1600},
    simulation={"record": ["S", "I", "R"]},
)
