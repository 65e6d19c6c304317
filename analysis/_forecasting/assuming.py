"""What a forecast takes for the columns that the data gave until its origin."""

from collections.abc import Mapping
from typing import Any

from simcore import InputError, Model
from simcore._inputs import located, plain, shown, unknown
from simcore._internals import system_of


def assuming(model: Model, assume: Any) -> Model:
    """The model with these under the `assume` of each observation that uses them."""
    if not isinstance(assume, Mapping):
        raise InputError(f'assume must be like {{"tested": 500}}, not {shown(assume)}.')
    declared = dict(model.observations)
    known: set[str] = set()
    for name, observation in system_of(model).observations.items():
        name = observation.shares.name if observation.shares else name
        known.update(observation.assumable)
        if own := {key: value for key, value in assume.items() if key in observation.assumable}:
            keys = plain(declared[name])
            keys = keys if isinstance(keys, dict) else {"distribution": keys}
            declared[name] = keys | {"assume": keys.get("assume", {}) | own}
    for key in assume.keys() - known:
        with located("assume"):
            raise unknown("column", key, sorted(known))
    return model.replace(observations=declared)
