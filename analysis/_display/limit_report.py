"""What a report shows of when limits are passed."""

from simcore.analysis._display import style
from simcore.analysis._display.factor_tables import FactorTables
from simcore.analysis._display.multiples import Curves
from simcore.analysis._display.page import Html, section
from simcore.analysis._ensembles.grid import Grid
from simcore.analysis._ensembles.headline import outcome_label
from simcore.analysis._ensembles.measures import Measures


def passing_section(measures: Measures, scenarios: list[str], grid: Grid | None = None) -> Html:
    """Unlike the times of the runs that pass, these curves can be compared between scenarios."""
    ensemble, charts = measures.ensemble, []
    drawn = scenarios if grid else scenarios[: len(style.COLOURS)]
    grid = grid or Grid("", [""], [""], {(name,): {"": name} for name in drawn})
    for variable in [each for each in measures.variables if each.name in measures.above]:
        curves = Curves.of_passing(measures, variable, drawn)
        if any((own > 0).any() for own in curves.of.values()):
            label = outcome_label(variable.name, "above", measures.above)
            caption = f"The share of runs that have had {label} by each time"
            caption += f", in the first {len(drawn)} scenarios." if drawn != scenarios else "."
            charts.append(curves.html(grid, caption, FactorTables(ensemble.factors).levels))
    return section("When a limit is passed", *charts)
