"""The words on the titles and axes of an ensemble's plots."""

import numpy as np

from simcore._inputs import listing
from simcore.analysis._display.overlays import spans_of
from simcore.analysis._ensembles.ensemble import Ensemble, Variable
from simcore.analysis._ensembles.outbreak import find_outbreak


def figure_title(ensemble: Ensemble) -> str:
    model, count = ensemble.model, len(ensemble.scenarios)
    runs = f"{ensemble.runs:,} run{'s' * (ensemble.runs > 1)}{' each' * (count > 1)}"
    if model is None:
        return runs
    return f"{model.description or model.name} ({runs})"


def time_label(ensemble: Ensemble) -> str:
    return str(ensemble.dataset["time"].attrs.get("units", "time"))


def suffix(ensemble: Ensemble, variable: Variable) -> str:
    """What follows a variable's name on an axis, such as " per 7 days"."""
    steps, sizes = spans_of(ensemble, variable), ensemble.dataset[variable.name].sizes
    added = [s for s in ensemble.strata if sizes.get(s, 1) > 1 and s not in variable.strata]
    if added and variable.kind == "value":  # a sum of rates must not pass for one
        return f", added up over {listing(added)}"
    if not len(steps) or ensemble.has_gaps:
        return ""
    if not np.allclose(steps, steps[0]):
        return " since the last output"
    units = ensemble.dataset["time"].attrs.get("units", "time units")
    units = str(units) if ensemble.dates is None else "days"
    return f" per {units.removesuffix('s') if steps[0] == 1 else f'{steps[0]:g} {units}'}"


def described(ensemble: Ensemble, variable: Variable) -> str:
    """A variable's name, with what the model says of it."""
    model, name = ensemble.model, variable.name
    if model is None:
        return name
    outbreak = find_outbreak(model)
    if name in model.transitions:
        declared = model.transitions[name]
        ends = declared.source, declared.target
        if all(isinstance(end, str) and end.isidentifier() for end in ends):
            return f"{name} ({ends[0]} → {ends[1]})"
    elif outbreak and name in model.compartments:
        sources = [model.transitions[each].source for each in outbreak.infections]
        for role, names in (
            ("infectious", outbreak.infectious),
            ("infected", outbreak.infected),
            ("susceptible", sources),
        ):
            if name in names and name != role:
                return f"{name} ({role})"
    return name
