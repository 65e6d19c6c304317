from itertools import combinations
from pathlib import Path
from typing import Annotated

import typer

from simcore.cli._filter_options import Algorithm, Blocks, Data, Particles, Rounding, Update
from simcore.cli._options import (
    ModelArgument,
    Record,
    Solving,
    parse_record,
)
from simcore.cli._output import check_target, note, show_table
from simcore.cli._reading import Reading


def command(
    model: ModelArgument,
    data: Data,
    reading: Reading,
    solving: Solving,
    algorithm: Algorithm = "particle",
    particles: Particles = 1000,
    record: Record = None,
    update: Update = None,
    rounding: Rounding = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write the likelihood of each report here."),
    ] = None,
    states: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write a summary of the filtered states here."),
    ] = None,
    blocks: Blocks = None,
    past: Annotated[
        Path | None,
        typer.Option(metavar="FILE.h5", help="Write paths given all the data, as a results file."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file of --past if it exists.")
    ] = False,
) -> None:
    """Find the likelihood and hidden states at given parameters."""
    from simcore import InputError, load_model
    from simcore._inputs import check_choice
    from simcore.analysis import kalman_filter, particle_filter, smooth, summarize
    from simcore.analysis._filtering.kalman import kalman_options
    from simcore.runners._store.workspace import check_target as check_file

    filters: dict = {"particle": particle_filter, "enkf": kalman_filter}
    options = kalman_options(check_choice("algorithm", algorithm, tuple(filters)), update, rounding)
    if blocks is not None:
        if algorithm != "particle":
            raise InputError("blocks applies to the algorithm 'particle' alone.")
        options["blocks"] = blocks
    for target in (out, states):
        if target:
            check_target(target, [Path(model), data])
    if past:
        check_file(past, [model, data])
    flags = {"--out": out, "--states": states, "--past": past}
    for (one, first), (other, second) in combinations(flags.items(), 2):
        if first and second and first.resolve() == second.resolve():
            raise InputError(f"{one} and {other} name the same file. Give each its own.")
    options |= {"particles": particles, "record": parse_record(record), **solving.keywords}
    result = filters[algorithm](load_model(model), reading.read(data), **options)
    print(result)
    if out:
        show_table(result.table, out)
    if states:
        if not result.states.sizes["time"]:
            raise InputError("there are no states to write: the filter stopped at the first row.")
        show_table(summarize(result.states), states)
    if past:
        kept = {"record": options["record"], "overwrite": overwrite, "progress": True}
        smooth(result, past, seed=result.seed, **kept).close()
        note(f"Wrote {past}")
