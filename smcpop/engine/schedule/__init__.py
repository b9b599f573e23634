"""The table that kernels step through: one row for each time, with its interval, covariates and observations."""

from smcpop.engine.schedule.covariates import Covariates
from smcpop.engine.schedule.pieces import observations_in, unfolded, with_stops
from smcpop.engine.schedule.rows import about_accumulators, schedule

__all__ = ["Covariates", "about_accumulators", "observations_in", "schedule", "unfolded", "with_stops"]
