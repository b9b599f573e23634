"""The scale on which each state's cost is taken to be quadratic: its own, its logarithm or its logit.

The formulas are tried at many points, since their form seldom proves a range. A wrong guess costs only efficiency.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from smcpop.engine.evaluation import Formulas
from smcpop.engine.lookahead.innovations import COUNTED
from smcpop.engine.lookahead.nodes import Nodes
from smcpop.engine.lookahead.steps import Step
from smcpop.language.expression import Term, walk
from smcpop.language.functions import exp, expit, log, logit
from smcpop.language.model import Model

# "count" is the state's own scale, on which the path is kept from falling below zero.
Scale = Literal["logit", "log", "count", "identity"]
_PROBES = 256
_NEARLY_ZERO = 1e-30  # a state from which only noise that does not shrink with it can lead below zero
_WILD = 1e3  # standard deviations, so that a small noise shows whether it is additive


def to_state(scale: Scale, u: Term) -> Term:
    return exp(u) if scale == "log" else expit(u) if scale == "logit" else u


def to_scale(scale: Scale, x: Term) -> Term:
    return log(x) if scale == "log" else logit(x) if scale == "logit" else x


class Probes:
    """Random inputs to a model's formulas, the same every time."""

    def __init__(self, model: Model, nodes: Nodes) -> None:
        self._rng, self._states = np.random.default_rng(0), model.states
        chosen = self._rng.integers(min(1, len(nodes) - 1), len(nodes), _PROBES)
        self._given = {key: values[chosen] for key, values in nodes.inputs.items()}
        self._given.update({("parameter", name): np.full(_PROBES, value) for name, value in model.fixed.items()})
        for name, prior in model.priors.items():
            shares, (low, high) = self._rng.uniform(0.02, 0.98, _PROBES), prior._range
            plausible = shares if high == 1 else shares / (1 - shares) if low == 0 else logit(shares)
            self._given["parameter", name] = prior.quantile(shares) if prior._constant else plausible

    def states(self, scales: Sequence[Scale]) -> list[np.ndarray]:
        normal = self._rng.standard_normal((len(scales), _PROBES))
        return [to_state("log" if scale == "count" else scale, 2 * z) for scale, z in zip(scales, normal, strict=True)]

    def __call__(self, terms: Formulas, states: Sequence[np.ndarray], spread: float = 1.0) -> np.ndarray:
        inputs = {key: spread * self._rng.standard_normal(_PROBES) for key in terms.inputs if key[0] == "w"}
        inputs.update({("state", name): values for name, values in zip(self._states, states, strict=True)})
        return np.array([np.broadcast_to(each, _PROBES) for each in terms({**self._given, **inputs})])


def working_scales(model: Model, initial: Step, process: Step, probes: Probes) -> list[Scale]:
    """Start from the narrowest range, and widen each state's until no step leaves it."""
    equations = model._equations
    counted = [any(node.op in (*COUNTED, "floor") for node in walk([each])) for each in process.results]
    first, later = (Formulas(step.smoothed()[0]) for step in (initial, process))
    if equations.dynamics.reactions:
        return [
            "count" if low >= 0 else "identity" for low in probes(first, probes.states(["log"] * len(counted))).min(1)
        ]
    scales: list[Scale] = [
        "count" if count or name in equations.accumulators else "logit"
        for name, count in zip(model.states, counted, strict=True)
    ]
    while True:
        states, wider = probes.states(scales), list(scales)
        start, usual = probes(first, states, 2.0), probes(later, states, 2.0)
        wild = probes(later, states, _WILD)
        for index, scale in enumerate(scales):
            edge = probes(later, [*states[:index], np.full(_PROBES, _NEARLY_ZERO), *states[index + 1 :]], _WILD)[index]
            # Euler steps overshoot zero from absurd states, which says nothing of the process.
            seen = np.append(start[index], usual[index] if equations.dynamics.kind == "map" else [])
            if (edge < -1e-20).any() or (seen < 0).mean() > (0.5 if scale == "count" else 0):
                wider[index] = "count" if counted[index] and (start[index] >= 0).all() else "identity"
            elif scale in ("logit", "log") and ((start[index] == 0).any() or (usual[index] == 0).mean() > 0.3):
                wider[index] = "count"
            elif scale == "logit" and ((seen >= 1).any() and (start[index] >= 1).any() or (wild[index] > 1).any()):
                wider[index] = "log"
        if wider == scales:
            return scales
        scales = wider
