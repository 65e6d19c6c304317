"""simcore compare"""

from simcore.cli import _summary_options as shared
from simcore.cli._output import check_target, note, show_table
from simcore.cli._startup import without_dask


@without_dask()
def command(
    file: shared.File,
    chosen: shared.Selection,
    baseline: shared.Baseline = None,
    out: shared.Table = None,
) -> None:
    """Compare scenarios with a baseline: differences and ratios."""
    from simcore.analysis import compare

    if out:
        check_target(out, [file])
    options = chosen.keywords
    options["strata"] = chosen.strata or ()
    table = compare(file, shared.parse_baseline(baseline), **options)
    show_table(table, out)
    note(
        "estimate compares the means, and mc_error is its standard error. "
        f"{100 * chosen.level:g}% of the pairs of runs lie between lower and upper."
    )
