"""simcore compare"""

from simcore.cli import _summary_options as shared
from simcore.cli._output import check_target, note, show_table
from simcore.cli._startup import without_dask


@without_dask()
def command(
    file: shared.File,
    baseline: shared.Baseline = None,
    out: shared.Table = None,
    variables: shared.Variables = None,
    outcomes: shared.Outcomes = None,
    scenarios: shared.Scenarios = None,
    strata: shared.Strata = None,
    since: shared.Since = None,
    until: shared.Until = None,
    threshold: shared.Threshold = None,
    level: shared.Level = 0.95,
) -> None:
    """Compare scenarios with a baseline: differences and ratios."""
    from simcore.analysis import compare

    if out:
        check_target(out, [file])
    table = compare(
        file,
        baseline,
        variables=variables,
        outcomes=outcomes,
        scenarios=scenarios,
        strata=strata or (),
        since=since,
        until=until,
        threshold=threshold,
        level=level,
    )
    show_table(table, out)
    note(
        f"estimate compares the means, and mc_error is its standard error. {100 * level:g}% of "
        "the pairs of runs lie between lower and upper."
    )
