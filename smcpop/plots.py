"""Plots in one colour-blind-safe style. Each takes matplotlib axes, or makes its own, and returns them."""

from smcpop.reporting.plots.forecasts import forecast, risk, scenario_bands
from smcpop.reporting.plots.panels import unit_bands, unit_intervals, unit_shares
from smcpop.reporting.plots.parameters import pairs, posterior_over_time, prior_posterior, traces
from smcpop.reporting.plots.series import bands, evidence_over_time
from smcpop.reporting.plots.style import PALETTE, style
from smcpop.reporting.plots.vectors import by_time

__all__ = [
    "PALETTE",
    "bands",
    "by_time",
    "evidence_over_time",
    "forecast",
    "pairs",
    "posterior_over_time",
    "prior_posterior",
    "risk",
    "scenario_bands",
    "style",
    "traces",
    "unit_bands",
    "unit_intervals",
    "unit_shares",
]
