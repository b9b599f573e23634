"""Recognise a model that is linear and normal in its states or their logarithms, and write it as linear maps."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from smcpop.engine.kalman import Affine, LinearMap, LinearSystem
from smcpop.engine.vector.kalman_layout import OBSERVE
from smcpop.language.continuous import _Gaussian
from smcpop.language.expression import Symbol, Term, as_number, substitute
from smcpop.language.functions import where
from smcpop.language.model import Model
from smcpop.likelihood.kalman import forms
from smcpop.likelihood.kalman.forms import Exponential, Form, NotLinear, Reader
from smcpop.likelihood.kalman.scales import state_scales
from smcpop.likelihood.kalman.timing import columns_at, one_step

MAX_STATES = 250  # the covariances of 1,000 parameter values then take 500 MB
_NOT_LINEAR = "is not linear in the states or their logarithms"


@contextlib.contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except NotLinear as fault:
        raise NotLinear(f"{what} {str(fault) or _NOT_LINEAR}") from None


def _with_priors(model: Model, terms: Sequence[Term]) -> list[Term]:
    """Put in the fixed values, and mark the parameters that cannot be negative."""
    known: dict[tuple[str, str], Term] = {("parameter", name): np.float64(value) for name, value in model.fixed.items()}
    for name, prior in model.priors.items():
        if prior._range[0] >= 0 or (prior.op == "Uniform" and forms.is_positive(prior.args[0])):
            known["parameter", name] = forms.Positive("parameter", name)
    with np.errstate(all="ignore"):
        return [as_number(term) for term in substitute(terms, known)]


class LinearModel:
    """A model as the Kalman filter sees it. Making one raises `NotLinear`, with the reason, for any other model.

    The filter's state holds, in this order:

    - the model's states, those in `logged` as the logarithms of their sizes. A state that no draw reaches has no
      variance and may follow any formula;
    - the signs of the logged states, unless the priors show them to be positive;
    - the draws inside the observations' means, which columns may share.

    `observed` names the variable in each column of the data.
    """

    def __init__(self, model: Model, observed: Sequence[str]) -> None:
        equations, self._names = model._equations, model.states
        step = one_step(equations)
        for name in observed:
            if not isinstance(family := equations.observations[name], _Gaussian):
                raise NotLinear(f'"{name}" is observed with {family.op} error, which is neither normal nor log-normal')
        if len(self._names) > MAX_STATES:
            raise NotLinear(
                f"it has {len(self._names)} states with its lags, above that filter's limit of {MAX_STATES}"
            )
        initial, update = (
            dict(zip(self._names, _with_priors(model, [terms[name] for name in self._names]), strict=True))
            for terms in (equations.initial, step)
        )
        arguments = _with_priors(model, [arg for name in observed for arg in equations.observations[name].args])
        self._scales = state_scales([initial, update], arguments[::2])
        self.logged = [index for index, name in enumerate(self._names) if self._scales.get(name)]
        moves = [("the initial", initial), ("the step of", update)]
        self._signs: dict[int, Symbol] = {}
        if not all(forms.is_positive(each.factor) for move in moves for each in self._read(*move, 0)[1]):
            self._signs = {index: Symbol("state", f"the sign of {self._names[index]}") for index in self.logged}
        self._lasting = len(self._names) + len(self._signs)
        means, variances, self.size = self._observations(observed, arguments)
        start, advance = (self._move(*move) for move in moves)
        same = [Affine(0.0, {index: 1.0}) for index in range(self._lasting)]
        refresh = same + [Affine(0.0, {self.size + k: 1.0}) for k in range(self.size - self._lasting)]
        before, after = columns_at(model, observed, end=False), columns_at(model, observed, end=True)
        self._maps = [LinearMap(outputs, before) for outputs in (start, advance, refresh)]
        self._maps.append(LinearMap(means, after, variances))
        self._parameters = tuple(model.priors)
        self.refreshes = self.size > self._lasting

    def _reader(self, inputs: int) -> Reader:
        states: dict[str, Form] = {}
        for index, name in enumerate(self._names):
            if name in self._scales:
                own = Affine(0.0, {index: 1.0})
                states[name] = Exponential(self._signs.get(index, 1.0), own) if self._scales[name] else own
        return Reader(states, inputs)

    def _read(self, what: str, terms: Mapping[str, Term], inputs: int) -> tuple[list[Affine], list[Exponential]]:
        """Return each state's new value on its linear scale, and the logged ones' on their own."""
        reader, linear, logged = self._reader(max(inputs, len(terms))), [], []
        for name, term in terms.items():
            with _reading(f'{what} "{name}"'):
                [form] = reader.read([term])
                if self._scales.get(name):
                    logged.append(form := forms.exponential(form))
                    size = form.factor if forms.is_positive(form.factor) else abs(form.factor)
                    form = forms.logarithm(replace(form, factor=size))
                linear.append(forms.affine(form))
        return linear, logged

    def _move(self, what: str, terms: Mapping[str, Term]) -> list[Affine]:
        linear, logged = self._read(what, terms, self.size)
        signs = [Affine(where(each.factor < 0, -1.0, 1.0)) for each in logged if self._signs]
        return linear + signs + [Affine()] * (self.size - self._lasting)

    def _observations(self, observed: Sequence[str], arguments: list[Term]) -> tuple[list[Affine], list[Term], int]:
        reader, means, variances = self._reader(self._lasting), [], []
        for name, mean, sd in zip(observed, arguments[::2], arguments[1::2], strict=True):
            with _reading(f'the observation of "{name}"'):
                means.append(forms.checked_normal(*reader.read([mean, sd])))
            variances.append(sd * sd)
        return means, variances, reader.inputs

    def system(self, constants: int = 0) -> LinearSystem:
        """Return the filter's tables, with some more states at the end that never change and are not observed."""

        def widened(linear: LinearMap) -> LinearMap:
            outputs = [
                Affine(each.constant, {k + constants * (k >= self.size): slope for k, slope in each.slopes.items()})
                for each in linear.outputs
            ]
            return replace(linear, outputs=outputs + [Affine(0.0, {self.size + k: 1.0}) for k in range(constants)])

        names = [*self._names, *(sign.name for sign in self._signs.values())]
        return LinearSystem(self._parameters, names, [*map(widened, self._maps[:OBSERVE]), self._maps[OBSERVE]])

    def natural(self, points: np.ndarray) -> np.ndarray:
        """Turn the filter's states, along the last axis, into the model's."""
        states = points[..., : len(self._names)].copy()
        with np.errstate(over="ignore"):
            states[..., self.logged] = np.exp(states[..., self.logged])
        states[..., list(self._signs)] *= points[..., len(self._names) : self._lasting]
        return states

    def moments(self, means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn means and variances of the filter's states into means and standard deviations of the model's.

        Where the logarithm has mean m and variance v, they are exp(m + v / 2), and that times √(exp(v) - 1).
        """
        centres, spreads = means.copy(), variances[..., self.logged]
        centres[..., self.logged] += spreads / 2
        mean, sd = self.natural(centres), np.sqrt(variances[..., : len(self._names)])
        with np.errstate(over="ignore", invalid="ignore"):
            sd[..., self.logged] = np.abs(mean[..., self.logged]) * np.sqrt(np.expm1(spreads))
        return mean, sd
