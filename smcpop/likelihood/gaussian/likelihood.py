"""The approximate log-likelihood of a model, side data included, as a function of its parameters' values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.engine.autodiff.tape import Block, Tape
from smcpop.engine.evaluation import tidy
from smcpop.language.model import Model
from smcpop.likelihood.gaussian.filter import record_filter
from smcpop.likelihood.problem import Problem


def record_likelihood(
    tape: Tape,
    model: Model,
    series: Sequence[Problem],
    shared: Mapping[str, int],
    free: Mapping[str, Any],
    first: float,
) -> None:
    """Add the `model`'s side data and the `series` to the tape's first total, in turns from `first` on.

    The side data see the slots of the `shared` parameters. Each of the series' `free` ones has one, or one for each.
    """
    if model._equations.side_data:
        logs = tidy(each._formula(np.float64(value), *each._values) for each, value in model._equations.side_data)
        variables = {("parameter", name): slot for name, slot in shared.items()}
        fixed = {("parameter", name): value for name, value in model.fixed.items()}
        tape.add(Block(np.array([first]), (), [sum(logs[1:], logs[0])], variables, fixed))
    constants = {name: tape.constant(value) for name, value in series[0].model.fixed.items()}
    record_filter(tape, series, constants | dict(free), first + 1)
