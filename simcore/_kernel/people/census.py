"""The counts over everyone that a model uses, and the brackets within which its bounds hold."""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import run_program
from simcore._kernel.lanes import Frame, kernel, larger, smaller
from simcore._kernel.layout import AT, RATES, TIME
from simcore._kernel.memory import Tables, shifted

# Hazards that use a count are bounded for as long as it stays between these multiples of itself.
_BRACKET = 0.7, 1.4


@kernel
def open_brackets(frame: Frame, tables: Tables) -> None:
    """Bracket each count, and find the range over strata of all that a contact's factor uses."""
    frame[AT] = frame[TIME]
    run_program(frame, tables, RATES)
    for row in range(tables.census_row, tables.census_row + tables.bracket_count):
        a, b = _BRACKET[0] * frame[row], _BRACKET[1] * frame[row]
        frame[row + tables.census_count] = smaller(a, b)
        frame[row + 2 * tables.census_count] = larger(a, b)
    for at in range(tables.range_count):
        entry, least, most = shifted(tables.ranges, 4 * at), INF, -INF
        for cell in range(entry[2]):
            least, most = (
                smaller(frame[entry[0] + cell], least),
                larger(frame[entry[1] + cell], most),
            )
        frame[entry[3]], frame[entry[3] + 1] = least, most


@kernel
def take_census(frame: Frame, tables: Tables) -> bool:
    """Count afresh, and return whether every count is still within its bracket."""
    run_program(frame, tables, RATES)
    inside, count = True, tables.census_count
    for row in range(tables.census_row, tables.census_row + tables.bracket_count):
        inside &= not (frame[row] < frame[row + count] or frame[row] > frame[row + 2 * count])
    return inside
