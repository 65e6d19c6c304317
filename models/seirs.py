"""Recurring outbreaks, as immunity wanes."""

from simcore import Transition
from simcore.models.seir import model as seir

model = seir.replace(
    name="seirs",
    description="Recurring outbreaks, as immunity wanes",
    simulation={"until": 730},
    parameters={**seir.parameters, "immune_period": 180},
    transitions={**seir.transitions, "waning": Transition("R", "S", hazard="1 / immune_period")},
)
