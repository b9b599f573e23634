"""The one place that picks an implementation of `Likelihood`."""

from __future__ import annotations

from typing import Any

from smcpop.errors import SmcpopError
from smcpop.likelihood.kalman.likelihood import KalmanLikelihood
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import Likelihood
from smcpop.likelihood.quadrature.grid import GridLikelihood
from smcpop.likelihood.quadrature.laplace import LaplaceLikelihood


def chosen_filter(guided: Any) -> str:
    if guided not in (None, True, False):
        raise SmcpopError(f"guided must be True, False or None (to choose from a pilot run), not {guided!r}.")
    return "auto" if guided is None else "guided" if guided else "bootstrap"


def likelihood_for(
    problem: Problem, method: str = "auto", threads: int | None = None, executor: Any = None
) -> Likelihood:
    """`method` is "grid", "laplace", the name of a filter, or "auto" for any filter that the model can have."""
    if method in ("grid", "laplace"):
        return GridLikelihood(problem) if method == "grid" else LaplaceLikelihood(problem)
    if method == "kalman":
        return KalmanLikelihood(problem, threads, executor)
    return ParticleLikelihood(problem, method, threads, executor)
