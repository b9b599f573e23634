"""How closely a forecast's variable is watched between the reported times, which depends on the process."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcpop.dynamics.refinement import PIECES, POINTS, refined
from smcpop.engine.layout import BEGIN, END, STEPS
from smcpop.language.expression import Term, symbols, walk
from smcpop.language.model import Model

MOST_LOOKS = 100_000
_NOT_COMPILED = {"growth_rate", "lgamma"}  # the second for its derivative


@dataclass(frozen=True)
class Watch:
    """The paths are looked at after each of the `looks`, among which the forecast's rows are at `places`.
    They are `sparse` if a look at every step of a map, or several in each of the data's gaps, would be too many.

    A `continuous` variable has a value at every moment. If it is `rough`, noise moves it between two looks, and a
    kernel may keep its extremes there. One that `accumulates` is whole only at the forecast's times. `allowance` is as
    in `Tracker`.
    """

    looks: np.ndarray
    places: np.ndarray
    sparse: bool
    continuous: bool
    rough: bool
    accumulates: bool
    allowance: float


def watch(model: Model, variable: Term, rows: np.ndarray, gap: float) -> Watch:
    """`variable` is None for an observed one, and `gap` is the data's usual one."""
    equations, dynamics = model._equations, model._equations.dynamics
    is_map, looks, places = dynamics.kind == "map", rows, np.arange(len(rows))
    sparse = (rows[:, STEPS].sum() if is_map else PIECES * (rows[-1, END] - rows[0, BEGIN]) / gap) > MOST_LOOKS
    if is_map or variable is not None:
        looks, places = refined(model, rows, gap, most=POINTS if sparse else MOST_LOOKS)
    accumulates = any(each.name in equations.accumulators for each in symbols([variable], "state"))
    continuous = variable is not None and not is_map and not accumulates
    every_step = dynamics.kind == "euler" and dynamics.limit is None and looks[:, STEPS].max() <= 1
    rough = continuous and not dynamics.deterministic and not every_step
    allowance = 0.0 if variable is None or is_map or equations.deterministic else 0.999 * gap
    return Watch(looks, places, bool(sparse), continuous, rough, accumulates, allowance)


def can_compile(variable: Term) -> bool:
    return not any(node.op in _NOT_COMPILED for node in walk([variable]))
