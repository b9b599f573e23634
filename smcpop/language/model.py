"""The `Model`: one declaration from which simulator, densities, skeleton and filter all follow."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NoReturn

from smcpop.errors import ModelError, unknown, warn, whole_number
from smcpop.language.ambiguities import shared_draws
from smcpop.language.distribution import Distribution
from smcpop.language.equations import Equations
from smcpop.language.error_models import ERROR_MODELS, expected_count
from smcpop.language.expression import Term, as_number, symbols
from smcpop.language.processes import Diffusion, Jumps, Map, check_solver
from smcpop.language.tracing import Tracer

Parameters = Mapping[str, Distribution | float]
Observe = Callable[[Any, Any, Any], Mapping[str, Distribution]]


class Model:
    """A stochastic population model. It is immutable: methods return changed copies.

    Each function is called on symbols, when the model is made. `x` holds the states (`x.N`), `p` the parameters and
    covariates (`p.r`), and `t` is the data's time.

    Parameters
    ----------
    name
        What results call the model.
    parameters
        A prior or a fixed value for each parameter.
    initial
        `initial(p)` returns the states at t0, by name. They may be random.
    process
        A `Map`, `Jumps` or `Diffusion`.
    observe
        `observe(x, p, t)` returns a distribution for each observed column, by name.
    covariates
        Columns of the data that the functions read from `p`. Each holds its value until the next row.
    lead_time
        How long before the first row of the data the model starts, where the data give no t0.
    abundance
        `abundance(x, p, t)` is the expected count, for `with_observation`. Give it only where that is not
        the centre of the observation model, as when the observations are logarithms.
    description
        One line on what the model is.

    Examples
    --------
    >>> import smcpop as smc
    >>> walk = smc.Model(
    ...     name="walk",
    ...     parameters={"sigma": smc.Uniform(0, 1)},
    ...     initial=lambda p: {"N": 20.0},
    ...     process=smc.Map(lambda x, p, t: {"N": x.N * smc.LogNormal(0, p.sigma)}),
    ...     observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    ... )
    >>> walk.with_parameters(sigma=0.2).fixed
    {'sigma': 0.2}
    """

    name: str
    covariates: tuple[str, ...]
    lead_time: float
    description: str
    _parameters: Parameters
    _equations: Equations

    def __init__(
        self,
        name: str = "model",
        *,
        parameters: Parameters,
        initial: Callable[[Any], Mapping[str, Term]],
        process: Map | Jumps | Diffusion,
        observe: Observe,
        covariates: Sequence[str] = (),
        lead_time: float = 0.0,
        abundance: Callable[[Any, Any, Any], Term] | None = None,
        description: str = "",
    ) -> None:
        covariates = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        if not isinstance(lead_time, numbers.Real) or not 0 <= lead_time < math.inf:
            raise ModelError(f"lead_time must be a number, 0 or more, not {lead_time!r}.")
        if not all(isinstance(each, str) for each in covariates) or len(set(covariates)) < len(covariates):
            raise ModelError(f"covariates must be the names of different columns, not {covariates!r}.")
        checked = _checked(parameters)
        tracer = Tracer(checked, covariates)
        equations = Equations(
            tracer.initial(initial),
            tracer.dynamics(process),
            tracer.observations(observe),
            None if abundance is None else as_number(tracer.of_state("abundance", abundance), "abundance"),
        )
        _check_covariates(covariates, [*checked, *equations.observations])
        warn(shared_draws(checked, equations))
        self.__dict__.update(
            name=str(name),
            covariates=covariates,
            lead_time=float(lead_time),
            description=str(description),
            _parameters=checked,
            _equations=equations,
        )

    @property
    def parameters(self) -> Parameters:
        """Every parameter's prior or fixed value."""
        return MappingProxyType(dict(self._parameters))

    @property
    def priors(self) -> dict[str, Distribution]:
        """The free parameters' priors."""
        return {name: value for name, value in self._parameters.items() if isinstance(value, Distribution)}

    @property
    def fixed(self) -> dict[str, float]:
        """The fixed parameters' values."""
        return {name: value for name, value in self._parameters.items() if not isinstance(value, Distribution)}

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return tuple(self._equations.initial)

    @property
    def observed(self) -> tuple[str, ...]:
        """The names of the observed variables."""
        return tuple(self._equations.observations)

    def with_name(self, name: str) -> Model:
        """Return a copy under another name."""
        return self._with(name=str(name))

    def with_parameters(self, changes: Parameters | None = None, /, **more: Distribution | float) -> Model:
        """Return a copy with new priors or fixed values for some parameters.

        A value may lie outside the prior's bounds, but not outside the kind of range that the prior implies:
        not negative, a proportion, or a whole number.
        """
        checked = _checked({**_named({} if changes is None else changes), **more})
        for name, value in checked.items():
            if name not in self._parameters:
                raise ModelError(f'Model "{self.name}": {unknown("parameter", name, self._parameters)}')
            prior = self._parameters[name]
            if isinstance(prior, Distribution) and not isinstance(value, Distribution):
                _check_range(name, value, prior)
        return self._with(_parameters={**self._parameters, **checked})

    def with_observation(self, observe: str | Observe, parameters: Parameters | None = None) -> Model:
        """Return a copy with another observation model. Parameters that only the old one used are dropped.

        Parameters
        ----------
        observe
            "poisson", "negative-binomial", "log-normal" or "normal" (the aphid models' error), for a model of
            one species; or a function as in `Model`.
        parameters
            Priors or values for the new observation model's parameters. The named ones bring their own.
        """
        old, added = self._equations, _checked({} if parameters is None else parameters)
        if isinstance(observe, str):
            if observe not in ERROR_MODELS:
                raise ModelError(unknown("observation model", observe, ERROR_MODELS))
            error_model, abundance = ERROR_MODELS[observe], self._abundance()
            taken = {each.name for each in symbols([*old.initial.values(), *old.dynamics.terms, abundance])}
            if clash := sorted(taken & set(self._parameters) & set(error_model.parameters)):
                raise ModelError(
                    f'The {observe} observation model has a parameter "{clash[0]}", which model "{self.name}" '
                    "uses for something else. Rename it in the model."
                )
            added = {**error_model.parameters, **added}

            def observe(x: Any, p: Any, t: Any) -> dict[str, Distribution]:
                return {self.observed[0]: error_model.around(abundance, p)}

        merged = {**self._parameters, **added}
        observations = Tracer(merged, self.covariates, self.states).observations(observe)
        _check_covariates(self.covariates, [*merged, *observations])
        new = replace(old, observations=observations)
        used = _parameters_in([*new.terms, new.abundance])
        if unused := [name for name in added if name not in used]:
            raise ModelError(f"The new observation model: {unknown('parameter', unused[0], sorted(used))}")
        dropped = _parameters_in(old.terms) - used
        return self._with(_equations=new, _parameters={k: v for k, v in merged.items() if k not in dropped})

    def with_leap(self, leap: float | None, *, max_events: int = 100_000) -> Model:
        """Return a copy of a jump model that takes tau leaps of at most `leap`, or is exact for None."""
        old = self._equations.dynamics
        if not (reactions := old.reactions):
            raise ModelError(f'Model "{self.name}" is not a jump process.')
        jumps = Jumps(lambda x, p, t: reactions, leap=leap, max_events=whole_number("max_events", max_events))
        dynamics = Tracer(self._parameters, self.covariates, self.states).dynamics(jumps)
        dynamics = replace(dynamics, tolerance=old.tolerance, max_step=old.max_step)
        return self._with(_equations=replace(self._equations, dynamics=dynamics))

    def with_solver(
        self, *, dt: float | None = None, tolerance: float | None = None, max_step: float | None = None
    ) -> Model:
        """Return a copy of a model in continuous time that is solved with other settings.

        Parameters
        ----------
        dt
            The longest Euler-Maruyama step of a diffusion with noise.
        tolerance, max_step
            The relative error allowed in one step, and the longest step, of an ordinary equation or a skeleton.
        """
        old = self._equations.dynamics
        if old.kind == "map":
            raise ModelError(f'Model "{self.name}" is a map, which has no solver.')
        if dt is not None and old.kind != "sde":
            instead = "max_step= for its longest step" if old.kind == "ode" else "model.with_leap for its leap"
            raise ModelError(f'Model "{self.name}" takes no Euler-Maruyama steps, so it has no dt. Use {instead}.')
        tolerance = old.tolerance if tolerance is None else tolerance
        max_step = old.max_step if max_step is None else max_step
        check_solver(1.0 if dt is None else dt, tolerance, max_step)
        new = replace(old, dt=old.dt if dt is None else float(dt), tolerance=float(tolerance), max_step=float(max_step))
        return self._with(_equations=replace(self._equations, dynamics=new))

    def skeleton(self) -> Model:
        """Return the deterministic skeleton, with the same observation model.

        Each draw in the initial state and the process becomes its mean (a logit-normal, its median), a diffusion loses
        its noise, and a jump process becomes its rate equations, switch times included. Parameters that only the
        noise used are dropped.
        """
        if self._equations.one_path:
            return self
        equations = self._equations.skeleton()
        dropped = _parameters_in(self._equations.terms) - _parameters_in([*equations.terms, equations.abundance])
        kept = {name: value for name, value in self._parameters.items() if name not in dropped}
        return self._with(name=f"{self.name}-skeleton", _equations=equations, _parameters=kept)

    def _abundance(self) -> Term:
        if len(self.observed) > 1:
            raise ModelError(
                f'Model "{self.name}" observes {", ".join(self.observed)}. '
                "A named observation model needs a model with one observed variable."
            )
        declared = self._equations.abundance
        return expected_count(self._equations.observations[self.observed[0]]) if declared is None else declared

    def _with(self, **changes: Any) -> Model:
        copy = object.__new__(Model)
        copy.__dict__.update(self.__dict__, **changes)
        return copy

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A Model is immutable. Use with_parameters, with_observation or with_name for a copy.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        return f"<Model {self.name!r}: states {', '.join(self.states)}; observes {', '.join(self.observed)}; {listed}>"


def as_model(model: Any) -> Model:
    """Return `model`, or say what was passed in its place."""
    if isinstance(model, Model):
        return model
    hint = f" For a catalogue model, write smc.models.get({model!r})." if isinstance(model, str) else ""
    raise ModelError(f"Expected a Model, not {type(model).__name__}.{hint}")


def at_values(model: Model, values: Mapping[str, float] | None) -> Model:
    """Return `model` with `values` fixed, which must leave no parameter free."""
    model = as_model(model).with_parameters(values)
    if model.priors:
        first = next(iter(model.priors))
        raise ModelError(
            f'Model "{model.name}" needs a value for {", ".join(model.priors)}. '
            f"Give one for each (on the command line: --set {first}=VALUE)."
        )
    return model


def _parameters_in(terms: Sequence[Term]) -> set[str]:
    return {symbol.name for symbol in symbols(terms, "parameter")}


def _named(parameters: Any) -> dict[str, Any]:
    if not hasattr(parameters, "keys") or not all(isinstance(name, str) for name in dict(parameters)):
        raise ModelError(f'Parameters go in a dictionary by name, such as {{"r": 1.5}}, not {parameters!r}.')
    return dict(parameters)


def _checked(parameters: Any) -> dict[str, Distribution | float]:
    checked: dict[str, Distribution | float] = {}
    for name, value in _named(parameters).items():
        if isinstance(value, Distribution) and value._constant:
            if not all(map(math.isfinite, value.args[:2])) or (value.op.endswith("Normal") and value.args[1] == 0):
                raise ModelError(f'Parameter "{name}": the prior {value!r} must have a finite, positive spread.')
            checked[name] = value
        elif isinstance(value, numbers.Real) and math.isfinite(value):
            checked[name] = float(value)
        else:
            raise ModelError(
                f'Parameter "{name}" must be a finite number, or a prior with plain numbers as its arguments, '
                f"not {value!r}."
            )
    return checked


def _check_covariates(covariates: Sequence[str], other_names: Sequence[str]) -> None:
    for covariate in covariates:
        if covariate in other_names:
            raise ModelError(f'"{covariate}" is a covariate, so it cannot also be a parameter or be observed.')


def _check_range(name: str, value: float, prior: Distribution) -> None:
    if value < 0 and prior.support[0] >= 0:
        need = "must not be negative"
    elif value > prior._range[1]:
        need = f"must be at most {prior._range[1]:g}"
    elif prior.discrete and value % 1 != 0:
        need = "must be a whole number"
    else:
        return
    raise ModelError(f'Parameter "{name}" is {value:g}, outside its support: with the prior {prior!r} it {need}.')
