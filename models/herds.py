"""An infection that trade carries between herds. The herds and their trade are made up.

For real ones, call `with_trade` with the herds' counts and the path of a table of movements.
"""

from collections.abc import Mapping
from typing import Any

from simcore import Model, Parameter, Transition


def with_trade(susceptible: Mapping[Any, int], infected: Mapping[Any, int], **table: Any) -> Model:
    """The counts are by herd, as dicts or Series. `table` has the `file` or `rows` of the trade."""
    return Model(
        name="herds",
        description="An infection that recorded trade carries between herds",
        simulation={"until": 365},
        strata={"herd": list(dict(susceptible))},
        parameters={"beta": Parameter(0.16, prior="uniform(0.1, 0.2)"), "gamma": 0.01},
        compartments={
            "S": Parameter(susceptible, over="herd"),
            "I": Parameter(infected, over="herd"),
            "R": 0,
        },
        transitions={
            "infection": Transition("S", "I", hazard="beta * I / (S + I + R)", infection=True),
            "recovery": Transition("I", "R", hazard="gamma"),
        },
        transfers={"trade": {"stratum": "herd", "among": ["S", "I", "R"], "into": "S", **table}},
    )


_HERDS = range(20)
# Each week, every herd sells two animals to another, sends one to slaughter and gains a calf.
_TRADE = [
    (1 + 7 * week + herd % 7, *row)
    for week in range(52)
    for herd in _HERDS
    for row in ((herd, (herd + 1 + week % 3) % 20, 2), (herd, None, 1), (None, herd, 1))
]

model = with_trade(
    susceptible={herd: 60 + 5 * herd for herd in _HERDS},
    infected=dict.fromkeys(_HERDS, 0) | {0: 3},
    rows=dict(zip(("time", "from", "to", "n"), zip(*_TRADE, strict=True), strict=True)),
)
