"""The table that kernels step through: one row for each time, with its interval, covariates and observations."""

from smcpop.engine.schedule.counts import initial_counts
from smcpop.engine.schedule.covariates import Covariates
from smcpop.engine.schedule.pieces import observations_in, unfolded, unknown_observations, with_stops
from smcpop.engine.schedule.rows import MAX_STEPS, about_accumulators, schedule

__all__ = [
    "MAX_STEPS",
    "Covariates",
    "initial_counts",
    "about_accumulators",
    "observations_in",
    "schedule",
    "unfolded",
    "unknown_observations",
    "with_stops",
]
