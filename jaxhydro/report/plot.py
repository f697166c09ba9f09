"""Every figure in the reports, as a function that returns a matplotlib Figure."""

from jaxhydro.report.annual_checks import (
    annual_autocorrelation,
    annual_distribution,
    long_totals,
    sample_replicates,
    site_correlation,
    statistic_boxes,
)
from jaxhydro.report.daily_diagnostics import (
    correlation_by_distance,
    correlation_matrices,
    evaporation_residuals,
    phi_by_site,
)
from jaxhydro.report.daily_grades import all_site_average, graded_statistic, pair_correlations, wettest_days
from jaxhydro.report.daily_phases import phases_by_site, phases_over_time, rain_against_evaporation
from jaxhydro.report.drought import (
    drought_by_climate,
    drought_curves,
    restriction_spells,
    runoff_line,
    storage_trace,
    yield_spread,
)
from jaxhydro.report.flood import adjusted_totals, frequency_curve, monthly_means, wet_and_dry_spells
from jaxhydro.report.flow_checks import flow_statistics
from jaxhydro.report.network_figures import fan_chart, system_diagram, worst_droughts
from jaxhydro.report.posterior import convergence, model_probabilities, pooling, posteriors
from jaxhydro.report.record_analysis import annual_series, correlograms, moving_statistics
from jaxhydro.report.regimes import (
    next_year,
    record_length,
    regime_maps,
    state_differences,
    state_history,
    transition_posterior,
    water_year_signal,
)
from jaxhydro.report.runoff import annual_flows, driest_years, flow_duration, held_back_years, hydrograph
from jaxhydro.report.sensitivity import factor_ranking, yield_curves, yield_map
from jaxhydro.report.state_checks import state_correlation, state_ellipses, wet_years

__all__ = [
    "adjusted_totals",
    "all_site_average",
    "annual_autocorrelation",
    "annual_distribution",
    "annual_flows",
    "annual_series",
    "convergence",
    "correlation_by_distance",
    "correlation_matrices",
    "correlograms",
    "driest_years",
    "drought_by_climate",
    "drought_curves",
    "evaporation_residuals",
    "factor_ranking",
    "fan_chart",
    "flow_duration",
    "flow_statistics",
    "frequency_curve",
    "graded_statistic",
    "held_back_years",
    "hydrograph",
    "long_totals",
    "model_probabilities",
    "monthly_means",
    "moving_statistics",
    "next_year",
    "pair_correlations",
    "phases_by_site",
    "phases_over_time",
    "phi_by_site",
    "pooling",
    "posteriors",
    "rain_against_evaporation",
    "record_length",
    "regime_maps",
    "restriction_spells",
    "runoff_line",
    "sample_replicates",
    "site_correlation",
    "state_correlation",
    "state_differences",
    "state_ellipses",
    "state_history",
    "statistic_boxes",
    "storage_trace",
    "system_diagram",
    "transition_posterior",
    "water_year_signal",
    "wet_and_dry_spells",
    "wet_years",
    "wettest_days",
    "worst_droughts",
    "yield_curves",
    "yield_map",
    "yield_spread",
]
