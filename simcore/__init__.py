"""Stochastic simulation of compartment models: declare once, then simulate, store and fit."""

import os
from typing import TYPE_CHECKING

from simcore._lazy import lazy_exports

if TYPE_CHECKING:
    from simcore._declaration.events import Event
    from simcore._declaration.parameters import Parameter, Schedule
    from simcore._declaration.transitions import Transition
    from simcore._engine.simulate import line_list, simulate, start
    from simcore._errors import InputError, SimcoreError, SimcoreWarning, SimulationError
    from simcore._loading.sources import load_model
    from simcore._model import Model

__version__ = "1.0.0"

__all__ = [
    "Event",
    "InputError",
    "Model",
    "Parameter",
    "Schedule",
    "SimcoreError",
    "SimcoreWarning",
    "SimulationError",
    "Transition",
    "line_list",
    "load_model",
    "simulate",
    "start",
]

# In a clone, `analysis` and its like are links to the folders beside this one. Where git makes no
# links, as on Windows, it leaves plain files in their place.
if os.path.isfile(os.path.join(__path__[0], "analysis")):
    __path__.append(os.path.dirname(__path__[0]))

__getattr__, __dir__ = lazy_exports(__name__)
