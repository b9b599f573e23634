"""Derivatives of formulas, as formulas."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from smcpop.errors import ModelError
from smcpop.language.expression import CONDITIONS, Expr, Symbol, Term, apply, as_number, walk
from smcpop.language.functions import cos, exp, lgamma, log, log1p, minimum, sin, sqrt, where, xlogy
from smcpop.language.normal_curve import LOG_ROOT_TWO_PI

_SHAPE_STEP = 1e-4  # of the distance over which a tail changes; a second difference still keeps six digits


def equals(term: Term, number: float) -> bool:
    """Whether `term` is this plain number. `==` on a formula would build another formula."""
    return not isinstance(term, Expr) and bool(term == number)


def _power(base: Term, exponent: Term) -> Term:
    return base if equals(exponent, 1) else apply("power", base, exponent)


def _by_shape(place: int) -> Callable[..., Term]:
    """A tail has no closed derivative by a shape, so take a central difference, which is good to about 1e-8."""

    def partial(node: Expr, *args: Term) -> Term:
        step = _SHAPE_STEP * minimum(args[place], sqrt(args[place]))
        ends = [node.with_args(*args[:place], args[place] + move, *args[place + 1 :]) for move in (step, -step)]
        return (ends[0] - ends[1]) / (2 * step)

    return partial


def _gamma_tail_slope(f: Term, a: Term, x: Term, upper: Term) -> Term:
    return (1 - 2 * upper) * exp((a - 1) * log(x) - x - lgamma(a) - f)


def _beta_tail_slope(f: Term, a: Term, b: Term, z: Term) -> Term:
    return exp(lgamma(a + b) - lgamma(a) - lgamma(b) - a * log1p(exp(-z)) - b * log1p(exp(z)) - f)


# For each operation, its partial derivative by each argument, from the node and its arguments.
PARTIALS: dict[str, tuple[Callable[..., Term], ...]] = {
    "add": (lambda f, a, b: 1.0, lambda f, a, b: 1.0),
    "subtract": (lambda f, a, b: 1.0, lambda f, a, b: -1.0),
    "multiply": (lambda f, a, b: b, lambda f, a, b: a),
    "divide": (lambda f, a, b: apply("divide", 1.0, b), lambda f, a, b: -f / b),
    "power": (lambda f, a, b: xlogy(b, _power(a, b - 1)), lambda f, a, b: xlogy(f, log(a))),
    "negative": (lambda f, a: -1.0,),
    "absolute": (lambda f, a: where(a < 0, -1.0, 1.0),),
    "exp": (lambda f, a: f,),
    "expm1": (lambda f, a: exp(a),),
    "log": (lambda f, a: 1 / a,),
    "log1p": (lambda f, a: 1 / (1 + a),),
    "sqrt": (lambda f, a: 0.5 / f,),
    "sin": (lambda f, a: cos(a),),
    "cos": (lambda f, a: -sin(a),),
    "lgamma": (lambda f, a: apply("digamma", a),),
    "digamma": (lambda f, a: apply("trigamma", a),),
    "log_gamma_tail": (_by_shape(0), _gamma_tail_slope, lambda *_: 0.0),
    "log_beta_tail": (_by_shape(0), _by_shape(1), _beta_tail_slope),
    "log_ndtr": (lambda f, a: exp(-0.5 * a * a - LOG_ROOT_TWO_PI - f),),
}


def derivative(term: Term, symbol: Symbol) -> Term:
    """Return the derivative of `term` by `symbol`, which is matched by its role and name.

    The result is the plain number 0.0 where `term` does not vary with `symbol`. Steps (`floor`, conditions) count as
    flat, and a kink takes the slope of one side. Draws are held fixed, so their arguments may not hold `symbol`.
    The derivative of `lgamma` can be evaluated, but not compiled.
    """
    return derivatives([term], symbol)[0]


def derivatives(terms: Sequence[Term], symbol: Symbol) -> list[Term]:
    """Do as `derivative` does for each of `terms`, and work out what they share only once."""
    slopes: dict[int, Term] = {}
    for node in walk(terms):
        if isinstance(node, Symbol):
            slopes[id(node)] = float((node.op, node.name) == (symbol.op, symbol.name))
        else:
            slopes[id(node)] = _chain(node, [slopes.get(id(arg), 0.0) for arg in node.args], symbol)
    return [slopes.get(id(term), 0.0) for term in terms]


def _chain(node: Expr, slopes: list[Term], symbol: Symbol) -> Term:
    if node.op == "floor" or node.op in CONDITIONS or all(equals(slope, 0) for slope in slopes):
        return 0.0
    if node.op == "where":
        return where(node.args[0], slopes[1], slopes[2])
    if node.op == "element":
        return apply("element", node.args[0], *slopes[1:])
    if node.op in ("minimum", "maximum"):
        return where(apply("less_equal" if node.op == "minimum" else "greater_equal", *node.args), *slopes)
    if node.op not in PARTIALS:
        raise ModelError(f'{node.op} has no derivative with respect to "{symbol.name}".')
    parts = [
        _times(partial(node, *node.args), slope)
        for partial, slope in zip(PARTIALS[node.op], slopes, strict=True)
        if not equals(slope, 0)
    ]
    return as_number(sum(parts[1:], parts[0]))


def _times(a: Term, b: Term) -> Term:
    if equals(a, 0):
        return 0.0
    return b if equals(a, 1) else a if equals(b, 1) else a * b
