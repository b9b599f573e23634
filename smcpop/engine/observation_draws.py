"""The density of observations whose distribution holds a draw, with that draw integrated out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from smcpop.engine.evaluation import Formulas, Inputs
from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution, remove_noise
from smcpop.language.expression import CONDITIONS, Symbol, Term, rewrite, walk
from smcpop.language.functions import where

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of some cases' numbers, and a row of points for each

_NODES = 97  # of which half or more end up under the peak, and the trapezium rule is then good to many digits
_SCORES = (
    -37.0,
    -8.0,
    0.0,
    1.0,
    8.0,
    37.0,
)  # normal scores: the farthest, the ends of the integral, its centre and scale
_AT_BOUND = 1e-9
_NEGLIGIBLE = 25.0  # below the peak of the log integrand
_MOST_ZOOMS = 8  # each narrows the range up to 48 times
_MOST_SHIFTS = 32  # of the grid of a whole-numbered draw. Where they leave gaps, the integrand is thousands wide
_CASES = 1024  # integrated at once, which keeps the arrays small
_DRAWN = ("draw", "value")
_SHARP_EDGED = {"Exact", "Uniform", "LogUniform", "DiscreteUniform"}


class ObservationDensity:
    """The log density of a row: the sum over draws d of log ∫ p(d) ∏ p(y | d) dd, over the columns y that hold d.

    `columns` are the distributions of the observation columns, whose values are `Symbol("value", "0")` and so on.
    """

    def __init__(self, columns: Sequence[Distribution]) -> None:
        groups: dict[int | None, list[Term]] = {}
        self._draws: dict[int, Distribution] = {}
        for number, column in enumerate(columns):
            draws = {id(node): node for node in walk(column.args) if isinstance(node, Distribution)}
            _check(column, list(draws.values()))
            self._draws |= draws
            given = rewrite(column.args, lambda node, _: Symbol(*_DRAWN) if id(node) in self._draws else None)
            value = Symbol("value", str(number))
            density = where(value == value, column.with_args(*given).log_density(value), 0.0)
            groups.setdefault(next(iter(draws), None), []).append(density)
        self._groups = {key: sum(densities) for key, densities in groups.items()}

    def __call__(self, inputs: Inputs, cases: int) -> np.ndarray:
        """Each input is a number, or an array with an entry for each case."""
        total = np.zeros(cases)
        for begin in range(0, cases, _CASES):
            part = total[begin : begin + _CASES]
            some = {key: np.broadcast_to(each, cases)[begin : begin + _CASES] for key, each in inputs.items()}
            with np.errstate(all="ignore"):
                for key, density in self._groups.items():
                    part += Formulas([density])(some)[0] if key is None else _marginal(self._draws[key], density, some)
        return total


def _check(column: Distribution, draws: Sequence[Distribution]) -> None:
    tests = [node for node in walk(column.args) if node.op in CONDITIONS or node.op == "floor"]
    if len(draws) > 1:
        cause = "several draws in one distribution"
    elif draws and (draws[0]._mixed or draws[0]._innermost.op == "Custom"):
        cause = f"a {draws[0].op} draw inside a distribution"
    elif draws and not draws[0].discrete and (column.op in _SHARP_EDGED or id(draws[0]) in map(id, walk(tests))):
        cause = "a density that jumps as a draw inside it varies"
    else:
        return
    raise ModelError(
        f"The observation model has {cause}, so the skeleton has no likelihood without noise. Use "
        "smc.mle(model.skeleton(), data) for the maximum, or smc.ensemble(model, data) for the posterior."
    )


def _marginal(draw: Distribution, density: Term, inputs: Mapping[tuple[str, str], np.ndarray]) -> np.ndarray:
    cases = len(inputs["value", "0"])
    met = draw.with_args(*(np.broadcast_to(each, cases) for each in Formulas(draw.args)(inputs)))
    joint = Formulas([density + draw.log_density(Symbol(*_DRAWN))])

    def log_joint(chosen: np.ndarray, points: np.ndarray) -> np.ndarray:
        (found,) = joint(
            {**{key: inputs[key][chosen, np.newaxis] for key in joint.inputs if key != _DRAWN}, _DRAWN: points}
        )
        return np.where(found < np.inf, found, -np.inf)

    lowest, *quantiles, highest = (met._from_normal(np.full(cases, score)) for score in _SCORES)
    if draw.discrete:
        found = _sum(log_joint, quantiles[0], quantiles[-1])
    else:
        # Quantiles that have stopped moving have met a bound that the arguments set.
        low, high = (
            np.where(np.abs(farthest - far) < _AT_BOUND * np.abs(far - quantiles[1]), farthest, bound)
            for farthest, far, bound in zip((lowest, highest), (quantiles[0], quantiles[-1]), draw._range, strict=True)
        )
        found = _integral(log_joint, np.array(quantiles), low, high)
    # A draw with no spread has no density, and is its own mean.
    mean, valid = Formulas([*remove_noise([draw]), draw._valid()])(inputs)
    (fixed,) = Formulas([density])({**inputs, _DRAWN: mean})
    return np.where(quantiles[0] < quantiles[-1], found, np.where(valid, fixed, np.nan))


def _integral(log_joint: Integrand, quantiles: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Integrate on a scale that has no bounds and light tails: a log or logit where needed, and then an arcsinh."""
    from scipy.special import logsumexp

    spread_out = quantiles[0] < quantiles[-1]
    above, below = np.isfinite(low[spread_out]).all(), np.isfinite(high[spread_out]).all()
    tiny = np.maximum(np.spacing(np.nan_to_num(np.abs([low, high]), posinf=0.0)), 1e-300)
    gaps = np.log(np.maximum([quantiles - low, high - quantiles], tiny[:, np.newaxis]))
    free = gaps[0] - gaps[1] if above and below else gaps[0] if above else -gaps[1] if below else quantiles
    centre, spread = free[1], free[2] - free[1]

    def integrand(chosen: np.ndarray, points: np.ndarray) -> np.ndarray:
        middle, width, least, most = (each[chosen, np.newaxis] for each in (centre, spread, low, high))
        u = middle + width * np.sinh(points)
        if above and below:
            value = least + (most - least) / (1 + np.exp(-u))
            log_slope = np.log(most - least) - np.logaddexp(0, u) - np.logaddexp(0, -u)
        else:
            value, log_slope = (least + np.exp(u), u) if above else (most - np.exp(-u), -u) if below else (u, 0.0)
        return log_joint(chosen, value) + log_slope + np.log(width * np.cosh(points))

    first, last = np.arcsinh((free[[0, -1]] - centre) / spread)
    _, spacing, logs = _zoomed(integrand, first, last, whole=False)
    return logsumexp(logs, axis=1) + np.log(spacing)


def _sum(log_joint: Integrand, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    from scipy.special import logsumexp

    first, spacing, logs = _zoomed(log_joint, low, high, whole=True)
    total, shifts = logsumexp(logs, axis=1), np.fmin(spacing, _MOST_SHIFTS)
    for shift in range(1, int(shifts.max())):
        chosen = np.flatnonzero(shifts > shift)
        points = _grid((first + shift * spacing // shifts)[chosen], spacing[chosen])
        total[chosen] = np.logaddexp(total[chosen], logsumexp(log_joint(chosen, points), axis=1))
    return total + np.log(spacing / shifts)


def _grid(first: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    return first[:, np.newaxis] + spacing[:, np.newaxis] * np.arange(_NODES)


def _zoomed(
    integrand: Integrand, low: np.ndarray, high: np.ndarray, whole: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Narrow each case's grid until the peak fills half of it. Return its first point, its spacing, and its values."""
    first, spacing, logs = np.empty(len(low)), np.empty(len(low)), np.empty((len(low), _NODES))
    chosen = np.arange(len(low))
    for _ in range(_MOST_ZOOMS):
        gap = (high - low) / (_NODES - 1)
        first[chosen], spacing[chosen] = low, np.maximum(np.ceil(gap), 1) if whole else gap
        points = _grid(first[chosen], spacing[chosen])
        logs[chosen] = values = integrand(chosen, points)
        matters = values >= values.max(axis=1, keepdims=True) - _NEGLIGIBLE
        left = np.maximum(matters.argmax(axis=1) - 1, 0)
        right = np.minimum(_NODES - matters[:, ::-1].argmax(axis=1), _NODES - 1)
        again = np.flatnonzero((right - left < _NODES // 2) & ~(whole & (spacing[chosen] == 1)))
        if not len(again):
            break
        chosen, low, high = chosen[again], points[again, left[again]], points[again, right[again]]
    return first, spacing, logs
