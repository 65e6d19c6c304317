"""Reading data, and summarising, fitting, forecasting and plotting."""

from typing import TYPE_CHECKING

from simcore._lazy import lazy_exports

if TYPE_CHECKING:
    from simcore.analysis._backtesting.backtest import backtest
    from simcore.analysis._backtesting.baseline import baseline_forecast
    from simcore.analysis._backtesting.existing import score_forecasts
    from simcore.analysis._display.csv import write_csv
    from simcore.analysis._display.fit_plots import plot_fit
    from simcore.analysis._display.forecast_plots import plot_forecast
    from simcore.analysis._display.plots import plot_ensemble
    from simcore.analysis._display.report import report
    from simcore.analysis._display.scenario_plots import plot_scenarios
    from simcore.analysis._ensembles.compare import compare
    from simcore.analysis._ensembles.outcomes import outcomes
    from simcore.analysis._ensembles.sensitivity import sensitivity
    from simcore.analysis._ensembles.summarize import summarize
    from simcore.analysis._filtering.kalman import kalman_filter
    from simcore.analysis._filtering.particle import particle_filter
    from simcore.analysis._filtering.profile import profile_over_time
    from simcore.analysis._fitting.fit import fit
    from simcore.analysis._fitting.store import open_fit
    from simcore.analysis._forecasting.forecast import forecast
    from simcore.analysis._forecasting.hubverse import hubverse_table
    from simcore.analysis._forecasting.pool import pool
    from simcore.analysis._hubs.checks import check_submission
    from simcore.analysis._incidence.cori import estimate_rt
    from simcore.analysis._latent.fit import fit_latent_infections
    from simcore.analysis._reproduction.next_generation import growth_rate, reproduction_number
    from simcore.analysis._series.plain_table import read_table
    from simcore.analysis._series.read import read_series
    from simcore.analysis._smoothing.smooth import smooth
    from simcore.analysis._survival.fit import fit_survival_convolution
    from simcore.analysis._trees.tree import transmission_tree

__all__ = [
    "backtest",
    "baseline_forecast",
    "check_submission",
    "compare",
    "estimate_rt",
    "fit",
    "fit_latent_infections",
    "fit_survival_convolution",
    "forecast",
    "growth_rate",
    "hubverse_table",
    "kalman_filter",
    "open_fit",
    "outcomes",
    "particle_filter",
    "plot_ensemble",
    "plot_fit",
    "plot_forecast",
    "plot_scenarios",
    "pool",
    "profile_over_time",
    "read_series",
    "read_table",
    "report",
    "reproduction_number",
    "score_forecasts",
    "sensitivity",
    "smooth",
    "summarize",
    "transmission_tree",
    "write_csv",
]

__getattr__, __dir__ = lazy_exports(__name__)
