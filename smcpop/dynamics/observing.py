"""What follows from given states: observations, with their error or without, and outputs."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from smcpop.data.text import listing
from smcpop.engine.evaluation import Formulas
from smcpop.engine.layout import COVARIATES, END
from smcpop.engine.program import Program
from smcpop.engine.schedule.clocks import clocks
from smcpop.engine.skeleton import expected_observations
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.errors import ModelError
from smcpop.language.expression import Expr, Symbol, Term, rewrite
from smcpop.language.lowering.lags import holds_lag
from smcpop.language.model import Model
from smcpop.language.visits import covariates_of


def draw_observations(
    model: Model, free: np.ndarray, rows: np.ndarray, states: np.ndarray, streams: Streams, threads: int
) -> dict[str, np.ndarray]:
    """Draw each observed variable along `states`, which are shaped (states, paths, rows)."""
    swarm = Swarm(Program(model, own_parameters=True), len(free), streams, threads)
    swarm.set_parameters(free)
    values = np.empty((len(model.observed), len(free), len(rows)))
    for index, row in enumerate(rows):
        swarm.states[:] = states[:, :, index]
        values[:, :, index] = swarm.observe(row)
    return dict(zip(model.observed, values, strict=True))


def along(
    model: Model, terms: Sequence[Term], free: np.ndarray, rows: np.ndarray, states: np.ndarray | Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Evaluate formulas without draws along `states`, which are shaped (states, paths, rows).

    Each result is shaped (paths, rows). It is NaN where a state is, and where it reads a `ByTime` parameter at a time
    that has no value, or a covariate that is missing. For outputs, the model must be one from `with_output_lags`.
    """
    if holds_lag(terms):
        raise ModelError(f'These paths of model "{model.name}" have not kept the earlier values that a lag needs.')
    at_end = rows[:, COVARIATES + len(model._scheduled) :].T
    known: dict[tuple[str, str], Term] = {
        ("time", "t"): rows[:, END],
        **{("parameter", key): np.float64(value) for key, value in model.fixed.items()},
        **{("parameter", key): each[:, np.newaxis] for key, each in zip(model.priors, free.T, strict=True)},
        **{("state", key): each for key, each in zip(model.states, states, strict=True)},
        **{("covariate", key): each for key, each in zip(model.covariates, at_end, strict=False)},
    }
    # The schedule's own clocks stop at their first and last values, so they cannot tell that one is lacking.
    for clock, curve in clocks(model).items():
        readings, last = curve(rows[:, END]), curve.values[-2]
        known["covariate", clock] = readings.clip(0, last)
        known["covered", clock] = (readings >= 0) & (readings <= last)

    def if_covered(node: Expr, args: list[Term]) -> Term | None:
        return Expr("where", Symbol("covered", args[0].name), node, np.nan) if node.op == "element" else None

    lost = functools.reduce(np.logical_or, map(np.isnan, states))
    gaps = [sum((np.isnan(known["covariate", name]) for name in covariates_of([each])), 0) > 0 for each in terms]
    found = Formulas(rewrite(terms, if_covered))(known)
    return [np.where(lost | gap, np.nan, each) for each, gap in zip(found, gaps, strict=True)]


def expected_values(model: Model, name: str, free: np.ndarray, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The mean of an observed variable along `states`; for log-normal error, its median."""
    with np.errstate(all="ignore"):
        centre = [expected_observations(model)[name]]
    return along(model, centre, free, rows, states)[0]


def output_values(
    model: Model, free: np.ndarray, rows: np.ndarray, states: np.ndarray | Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """Each of the model's outputs along `states`."""
    if not model.outputs:
        return {}
    return dict(zip(model.outputs, along(model, model._equations.output_terms, free, rows, states), strict=True))


def about_outputs(outputs: Mapping[str, np.ndarray], times: np.ndarray, state: np.ndarray) -> tuple[str, ...]:
    """Warn of outputs that are NaN on paths that are not, as any one `state` shows."""
    undefined = {name: where for name, each in outputs.items() if (where := np.isnan(each) & ~np.isnan(state)).any()}
    if not undefined:
        return ()
    (name, where), *others = undefined.items()
    return (
        f'The output "{name}" is undefined (NaN) in {where.any(axis=1).sum():,} of {len(where):,} paths, first at time '
        f"{times[where.any(axis=0).argmax()]:.10g}"
        + (f", and so in places {'is' if len(others) == 1 else 'are'} {listing(list(dict(others)))}" if others else "")
        + ". The usual causes are 0 / 0, the log of a negative number, a missing covariate, and a time before a ByTime "
        "parameter's first.",
    )
