"""The integral over a model's paths, by the normal curve that matches their density at its peak."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcpop.engine.laplace.graph import Graph
from smcpop.engine.laplace.integral import Integral, Peaks
from smcpop.language.normal_curve import log_normal_mass
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.quadrature.joint_density import JointDensity, Path


@dataclass(frozen=True, eq=False)
class PathIntegral:
    """An integral over the `paths` of some series, and over any random effects.

    `effects` are the nodes of those, and `parameters` the nodes of each series' free parameters.
    """

    density: JointDensity
    integral: Integral
    paths: Sequence[Path]
    effects: Mapping[str, int] = field(default_factory=dict)
    parameters: Sequence[Sequence[int]] = ()

    def peaks(self, inputs: np.ndarray, nodes: Any = (), **options: Any) -> Peaks:
        """Do as `Integral.peaks` does, and cut the normal curve off at the ends of a bounded first state."""
        return self.with_shares(inputs, nodes, **options)[0]

    @np.errstate(all="ignore")
    def with_shares(self, inputs: np.ndarray, nodes: Any = (), **options: Any) -> tuple[Peaks, np.ndarray]:
        """Also return the log of the normal curve's mass between those ends, with a column for each series."""
        bounded = np.array([[path.states[0, 0], *path.ends] for path in self.paths if len(path.ends)], dtype=int)
        count, wanted = len(nodes), np.append(nodes, bounded).astype(int)
        found = self.integral.peaks(inputs, wanted, **options)
        if not bounded.size:
            return found, np.zeros((len(inputs), 0))
        first, one, other = (found.values[:, count + k :: 3] for k in range(3))
        ends, sd = np.where(np.isnan([one, other]), -np.inf, [one, other]), np.sqrt(found.variances[:, count::3])
        shares = log_normal_mass((ends.min(axis=0) - first) / sd, (ends.max(axis=0) - first) / sd)
        total = np.fmax(found.log_integral + shares.sum(axis=1), -np.inf)
        values, variances, curvatures = (each[:, :count] for each in found[2:5])
        return Peaks(total, found.converged, values, variances, curvatures, found.precise), shares


class Forms:
    """An integral in two forms, which `build` makes from whether the states are to be unknowns themselves.

    That is the usual form. It has no density where a state has no noise, and loses its precision where a state has
    very little. Then the other, in which the states are computed from their draws, takes over. For additive normal
    noise the two have the same value.
    """

    def __init__(self, build: Callable[[bool], PathIntegral]) -> None:
        self._build, self.usual = build, build(True)

    @functools.cached_property
    def _other(self) -> PathIntegral:
        return self._build(False)

    def _evaluate(self, inputs: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray]:
        found = self.usual.peaks(inputs, **options)
        rows = np.flatnonzero((~found.precise | (found.log_integral == -np.inf)) & self.usual.density.centred)
        if len(rows):
            other = self._other.peaks(inputs[rows], **options)
            better = other.converged & (other.precise | ~found.converged[rows])
            found.log_integral[rows := rows[better]] = other.log_integral[better]
        return found.log_integral, rows

    def log_integrals(self, inputs: np.ndarray, **options: Any) -> np.ndarray:
        return self._evaluate(inputs, **options)[0]

    def at(self, inputs: np.ndarray) -> PathIntegral:
        """The form that serves a batch of one row."""
        return self._other if len(self._evaluate(inputs)[1]) else self.usual


def over_states(problem: Problem, density: JointDensity) -> PathIntegral:
    """The integral over the states of one series, whose inputs are the free parameters."""
    graph = Graph(density.library, len(problem.names))
    path = density.add_to(graph, problem, dict(zip(problem.names, graph.inputs.tolist(), strict=True)).__getitem__)
    return PathIntegral(density, graph.finish(), [path])
