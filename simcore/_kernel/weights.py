"""Sparse sums whose weights are each run's own."""

from simcore._kernel.lanes import Frame, Lanes, any_of, filled, inline, whole
from simcore._kernel.memory import Pointer, Tables, as_floats
from simcore._kernel.values import SHORT_WORD


@inline
def first_weights(frame: Frame, tables: Tables) -> Pointer:
    """The weights of the first lane's run."""
    return as_floats(whole(as_floats(frame.shifted(tables.weights_row))[0]))


@inline
def _from_each(addresses: Lanes, position: int) -> Lanes:
    """The float at this position after each lane's address."""
    if addresses.width == 1:
        return as_floats(whole(addresses))[position]
    lanes = addresses
    for lane in map(SHORT_WORD, range(addresses.width)):
        weights = as_floats(whole(addresses.emit("extract_element", addresses, lane)))
        lanes = lanes.emit("insert_element", lanes, weights[position], lane)
    return lanes


@inline
def _differ(frame: Frame, tables: Tables) -> bool:
    return any_of(frame[tables.weights_row] != as_floats(frame.shifted(tables.weights_row))[0])


def computed_sum(frame: Frame, tables: Tables, index: int) -> int:
    """Fill a sum's row. Its entries of `sum_weight` are positions among the run's weights."""
    total, addresses = filled(frame, 0.0), frame[tables.weights_row]
    first, last = tables.sum_start[index], tables.sum_start[index + 1]
    if _differ(frame, tables):
        for entry in range(first, last):
            weight = _from_each(addresses, int(tables.sum_weight[entry]))
            total += weight * frame[tables.sum_source[entry]]
    else:
        weights = first_weights(frame, tables)
        for entry in range(first, last):
            total += weights[int(tables.sum_weight[entry])] * frame[tables.sum_source[entry]]
    frame[tables.sum_row[index]] = total
    return 0
