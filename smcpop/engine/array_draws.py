"""Draws from any distribution by NumPy, for the few that no kernel makes."""

from __future__ import annotations

import functools

import numpy as np

from smcpop.engine.evaluation import Inputs
from smcpop.language.distribution import Distribution, Draw, expand_draws, remove_noise, unchecked
from smcpop.language.expression import Expr, Symbol, Term, rewrite, substitute

_LARGEST_MEAN = 1e18  # of NumPy's Poisson


@functools.lru_cache(maxsize=64)
def _formulas(family: str, form: object, arguments: int) -> tuple[Term, Term]:
    general = unchecked(family, *(Symbol("argument", str(place)) for place in range(arguments)), form=form)
    return expand_draws([general])[0], remove_noise([general])[0]


def _basic_draw(op: str, args: list[Term], size: int, rng: np.random.Generator) -> np.ndarray:
    """Arguments may be impossible in a branch that is not taken, so they are clipped. The formula guards the rest."""
    if op == "draw_truncated_normal":
        from scipy.stats import truncnorm

        return truncnorm.ppf(rng.random(size), *args)
    a = [np.fmin(np.fmax(arg, 0), _LARGEST_MEAN) for arg in args]
    return {
        "draw_uniform": lambda: rng.random(size),
        "draw_normal": lambda: rng.standard_normal(size),
        "draw_poisson": lambda: rng.poisson(a[0], size),
        "draw_binomial": lambda: rng.binomial(np.asarray(a[0], dtype=np.int64), np.minimum(a[1], 1), size),
        "draw_gamma": lambda: rng.standard_gamma(a[0], size),
        "draw_log_gamma": lambda: np.log(rng.standard_gamma(a[0] + 1, size)) - rng.standard_exponential(size) / a[0],
    }[op]().astype(float)


@np.errstate(all="ignore")
def drawn_values(terms: list[Term], known: Inputs, size: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Evaluate formulas in basic draws at `size` values of their symbols, with fresh draws for each."""

    def rule(node: Expr, args: list[Term]) -> Term | None:
        if isinstance(node, Symbol):
            return known[node.op, node.name]
        return _basic_draw(node.op, args, size, rng) if isinstance(node, Draw) else None

    return [np.broadcast_to(each, size) for each in rewrite(terms, rule)]


@np.errstate(all="ignore")
def draws_and_means(met: Distribution, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return `size` draws and their means, from a distribution whose arguments are numbers or arrays of that size."""
    drawn, mean = _formulas(met.op, met._form, len(met.args))
    known = {("argument", str(place)): arg for place, arg in enumerate(met._values)}
    return drawn_values([drawn], known, size, rng)[0], np.broadcast_to(substitute([mean], known)[0], size)
