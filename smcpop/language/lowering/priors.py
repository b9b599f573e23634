"""Priors that depend on other parameters, and the parameters' values at normal scores."""

from __future__ import annotations

import functools
import graphlib
from collections.abc import Callable, Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np

from smcpop.errors import ModelError, unknown
from smcpop.language.continuous import Gamma
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Term, substitute, symbols
from smcpop.language.printing import Printer

Declared = dict[str, Distribution | float]
_DRAWS = 4000  # of a dependent prior's parents, which give its quantiles to about a percentage point
_FARTHEST = 8.0  # the prior puts 1e-15 beyond this normal score
_LEAST_TABULATED_SHAPE = 0.1  # below it, a gamma's quantiles underflow within the table


def parameters_in(terms: Iterable[Term]) -> set[str]:
    """The names of the parameters that the terms hold."""
    return {symbol.name for symbol in symbols(terms, "parameter")}


def refuse_circle(names: Iterable[str]) -> NoReturn:
    raise ModelError(
        f"The priors depend on each other in a circle: {' on '.join(names)}. Give one of them a prior of plain numbers."
    )


def parents_first(parameters: Mapping[str, Distribution | float]) -> list[str]:
    """Return the names in an order in which each prior depends only on parameters before it."""
    graph = {name: sorted(parameters_in([value])) for name, value in parameters.items()}
    for name, parents in graph.items():
        if strays := [each for each in parents if each not in parameters]:
            raise ModelError(f'In the prior of "{name}": {unknown("parameter", strays[0], parameters)}')
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        refuse_circle(error.args[1][::-1])


class _Joint:
    """Fixed draws of the dependent priors and their parents. One table serves all, or a chain would cost its square."""

    def __init__(self, priors: Mapping[str, Distribution]) -> None:
        self._priors = priors

    def _draws(self, scale: float) -> dict[str, np.ndarray]:
        """The normal scores are stretched by `scale`."""
        from scipy.special import ndtri

        dependent = {name: prior for name, prior in self._priors.items() if is_dependent(prior)}
        needed = {*dependent, *parameters_in(dependent.values())}
        priors = {name: prior for name, prior in self._priors.items() if name in needed}
        even = np.clip(scale * ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS), -_FARTHEST, _FARTHEST)
        scores = np.random.default_rng(0).permuted(np.tile(even, (len(priors), 1)), axis=1).T
        return dict(zip(priors, np.ascontiguousarray(prior_values(priors, scores).T), strict=True))

    @functools.cached_property
    def usual(self) -> dict[str, np.ndarray]:
        return self._draws(1.0)

    @functools.cached_property
    def extreme(self) -> dict[str, np.ndarray]:
        return self._draws(_FARTHEST)


class _DependentPrior(Distribution):
    """A prior whose arguments hold free parameters. Its `support` and `quantile` are those of its margin."""

    def __init__(self, name: str, conditional: Distribution, joint: _Joint) -> None:
        self.op, self.args = conditional.op, conditional.args
        self.name, self.conditional, self._joint = name, conditional, joint
        self.parents = sorted(parameters_in([conditional]))
        vars(self).update(discrete=conditional.discrete, _range=conditional._range)
        vars(self).update(_mixed=conditional._mixed, _form=conditional._form)

    def given(self, values: Mapping[str, Term]) -> Distribution:
        """Return the prior at arrays of its parents' values."""
        known = {("parameter", name): values[name] for name in self.parents if name in values}
        return substitute([self.conditional], known)[0]

    @property
    def margin(self) -> dict[str, np.ndarray]:
        """Fixed draws of this parameter and those that it descends from, among others."""
        return self._joint.usual

    def check(self) -> None:
        """Refuse a prior whose parents can give it impossible arguments."""
        met = self.given(self.margin)
        with np.errstate(all="ignore"):
            broken = [rule for holds, rule in met._rules(*met._values) if not np.all(holds)]
        if broken:
            parents = ", ".join(self.parents)
            raise ModelError(
                f'In the prior of "{self.name}", {self!r}, {broken[0]}, which fails at some values that the prior of '
                f"{parents} allows. Narrow that prior, or transform it, as with smc.exp."
            )

    def quantile(self, probability: Any) -> Any:
        return np.quantile(self.margin[self.name], probability, method="inverted_cdf")

    @functools.cached_property
    def support(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return self.given(self._joint.extreme).support

    def log_density(self, value: Term) -> Term:
        raise self._alone()

    def _frozen(self) -> Any:
        raise self._alone()

    def _alone(self) -> ModelError:
        return ModelError(
            f'The prior of "{self.name}", {self!r}, depends on other parameters, so it cannot be used by itself.'
        )

    def __repr__(self) -> str:
        return Printer(list(self.args)).call(self.conditional)


def resolve(parameters: Mapping[str, Distribution | float]) -> dict[str, Distribution]:
    """Return the free parameters' priors, with the fixed parameters' values put into them."""
    priors = {name: value for name, value in parameters.items() if isinstance(value, Distribution)}
    fixed = {("parameter", name): np.float64(value) for name, value in parameters.items() if name not in priors}
    joint = _Joint(priors)
    for name, prior in priors.items():
        if not prior._constant:
            (met,) = substitute([prior], fixed)
            plain = met.with_args(*map(float, met.args)) if met._constant else None
            priors[name] = _DependentPrior(name, met, joint) if plain is None else plain
    return priors


def check_priors(parameters: Mapping[str, Distribution | float]) -> None:
    """Refuse priors that depend on each other in a circle, or on values that they cannot take."""
    dependent = {name for name, value in parameters.items() if isinstance(value, Distribution) and not value._constant}
    if not dependent:
        return
    priors = resolve(parameters)
    for name in (name for name in parents_first(parameters) if name in dependent):
        prior = priors[name]
        if isinstance(prior, _DependentPrior):
            prior.check()
        elif broken := [rule for holds, rule in prior._rules(*prior._values) if not holds]:
            raise ModelError(f'At the fixed values, the prior of "{name}" is {prior!r}, but {broken[0]}.')


def is_dependent(prior: Distribution) -> bool:
    """Whether one of `Model.priors` depends on other free parameters."""
    return isinstance(prior, _DependentPrior)


def marginal_log_density(prior: Distribution, values: np.ndarray) -> np.ndarray:
    """Return the log density of one of `Model.priors` by itself. A dependent one is averaged over its parents."""
    if not isinstance(prior, _DependentPrior):
        return prior.log_density(values)
    with np.errstate(all="ignore"):
        return np.log(np.exp(prior.given(prior.margin).log_density(values[..., np.newaxis])).mean(axis=-1))


@functools.lru_cache(maxsize=64)
def _log_gamma_quantiles(shape: float) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import CubicSpline

    knots = np.linspace(-_FARTHEST, _FARTHEST, 513)
    return CubicSpline(knots, np.log(Gamma(shape=shape, rate=1)._from_normal(knots)), extrapolate=False)


def _is_tabulated(prior: Distribution) -> bool:
    return isinstance(prior, Gamma) and prior.args[0] >= _LEAST_TABULATED_SHAPE


def _gamma_values(prior: Distribution, normal_scores: np.ndarray) -> np.ndarray:
    """From a spline that is good to 1e-8. The exact quantiles would take a tenth of an aphid fit, on one thread."""
    values = np.exp(_log_gamma_quantiles(prior.args[0])(normal_scores)) / prior.args[1]
    if (beyond := np.isnan(values)).any():
        values[beyond] = prior._from_normal(normal_scores[beyond])
    return values


@np.errstate(all="ignore")  # a vague prior reaches 0 and infinity
def quantiles_at(distribution: Distribution, scores: np.ndarray) -> np.ndarray:
    """Return F⁻¹(Φ(z)) at normal `scores`, or NaN where the arguments, which may be arrays, are impossible."""
    if any(map(np.ndim, distribution.args)):
        distribution = distribution.with_args(
            *(np.broadcast_to(arg, scores.shape).ravel() for arg in distribution.args)
        )
    elif _is_tabulated(distribution) and distribution._valid():
        return _gamma_values(distribution, scores)
    return np.where(distribution._valid(), distribution._from_normal(scores.ravel()), np.nan).reshape(scores.shape)


def fill_dependent(
    priors: Mapping[str, Distribution], scores: np.ndarray, values: np.ndarray, known: Collection[str] = ()
) -> np.ndarray:
    """Set each dependent parameter's column of `values` to the quantile at its score, given its parents' values.

    That is the Rosenblatt transform, so independent standard normal scores give the joint prior.
    """
    if any(map(is_dependent, priors.values())):
        columns, places = dict(zip(priors, values.T, strict=True)), {name: j for j, name in enumerate(priors)}
        for name in parents_first(priors):
            if isinstance(prior := priors[name], _DependentPrior) and name not in known:
                columns[name][:] = quantiles_at(prior.given(columns), scores[:, places[name]])
    return values


def prior_values(
    priors: Mapping[str, Distribution], scores: np.ndarray, known: Mapping[str, np.ndarray] = MappingProxyType({})
) -> np.ndarray:
    """Return the parameters' values, one row for each row of normal `scores`. Some may be `known` already."""
    values, columns = np.empty(scores.shape[::-1]), np.ascontiguousarray(scores.T)
    with np.errstate(all="ignore"):  # a vague prior reaches 0 and infinity
        for index, (name, prior) in enumerate(priors.items()):
            if name in known:
                values[index] = known[name]
            elif not is_dependent(prior):  # its arguments were checked when it was declared
                values[index] = (
                    _gamma_values(prior, columns[index]) if _is_tabulated(prior) else prior._from_normal(columns[index])
                )
    values = np.ascontiguousarray(values.T)
    return fill_dependent(priors, scores, values, known)


def draw_from_priors(priors: Mapping[str, Distribution], size: int, rng: np.random.Generator) -> np.ndarray:
    """Return `size` draws from the joint prior, one to a row."""
    return prior_values(priors, rng.standard_normal((len(priors), size)).T)
