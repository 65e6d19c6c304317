"""A random method's step, with the levels and supplies that go on beside it."""

from simcore._kernel.lanes import Frame
from simcore._kernel.layout import DT, LIVE, TIME
from simcore._kernel.memory import Tables, call


def wrapped_step(frame: Frame, tables: Tables) -> int:
    """Each part is called only if the model needs it."""
    live, began = frame[LIVE], frame[TIME]
    if tables.plan_doses:
        call(tables.plan_doses, frame, tables)
    if tables.plan_levels:
        call(tables.plan_levels, frame, tables)
    work = call(tables.bare_solver, frame, tables) + tables.step_cost
    frame[LIVE], frame[DT] = live, frame[TIME] - began
    if tables.follow_levels:
        work += call(tables.follow_levels, frame, tables)
    if tables.deliver:
        call(tables.deliver, frame, tables)
    return work
