"""A jump process counts individuals, so a state that a reaction lowers must start at a whole number."""

from __future__ import annotations

import numpy as np

from smcpop.engine.layout import COVARIATES
from smcpop.errors import ModelError
from smcpop.language.distribution import Draw, expand_draws
from smcpop.language.equations import Equations
from smcpop.language.expression import Expr, Symbol, Term, rewrite
from smcpop.language.functions import floor, maximum, where
from smcpop.language.lowering.priors import prior_values
from smcpop.language.model import Model

_ROUNDING = 1e-13  # relative: 100 * 0.29 is 28.999999999999996, and was meant to be whole
_TRIES = 64  # values of the free parameters and the draws


def _counted(equations: Equations) -> list[str]:
    dynamics = equations.dynamics
    lowered = {name for each in dynamics.reactions for name, size in each.change.items() if size < 0}
    return [name for name in equations.initial if name in lowered and dynamics.kind in ("exact", "leap")]


def initial_counts(equations: Equations) -> dict[str, Term]:
    """Return the initial state, with each count that misses a whole number by rounding error put right."""
    initial = dict(equations.initial)
    for name in _counted(equations):
        whole = floor(initial[name] + 0.5)
        initial[name] = where(abs(initial[name] - whole) <= _ROUNDING * maximum(whole, 1.0), whole, initial[name])
    return initial


def check_counts(model: Model, first_row: np.ndarray) -> None:
    """Refuse a count that starts below zero, or can start at a fraction, whose last part no event could ever remove."""
    if not (names := _counted(model._equations)):
        return
    rng, initial = np.random.default_rng(0), initial_counts(model._equations)
    terms = [initial[name] for name in names]

    def stand_in(node: Expr, args: list[Term]) -> Term | None:
        if not isinstance(node, Draw):
            return known.get((node.op, node.name)) if isinstance(node, Symbol) else None
        return rng.integers(0, 8, _TRIES) if node.op in ("draw_poisson", "draw_binomial") else rng.random(_TRIES)

    if any(isinstance(term, Expr) for term in terms):
        free = prior_values(model.priors, rng.standard_normal((_TRIES, len(model.priors))))
        values = {**model.fixed, **dict(zip(model.priors, free.T, strict=True))}
        known = {("parameter", name): np.asarray(each) for name, each in values.items()}
        known |= {("covariate", name): first_row[COVARIATES + j] for j, name in enumerate(model._scheduled)}
        terms = rewrite(expand_draws(terms), stand_in)
    for name, counts in zip(names, map(np.atleast_1d, terms), strict=True):
        if (counts < 0).all():
            raise ModelError(
                f'In model "{model.name}", "{name}" starts below zero. A jump process counts individuals, and no '
                "reaction may lower a state that has none. Start it at 0 or more."
            )
        if len(fractions := counts[(floor(counts) != counts) & np.isfinite(counts)]):
            starts = f"starts at {fractions[0]:.10g}" if np.ptp(counts) == 0 else "can start at a fraction"
            raise ModelError(
                f'In model "{model.name}", "{name}" {starts}. A jump process removes whole individuals, so a part of '
                "one would be left for ever. Round it in initial, as in smc.floor(p.N0 + 0.5), or give it a "
                "whole-number value, prior or draw, such as smc.DiscreteUniform or smc.Poisson."
            )
