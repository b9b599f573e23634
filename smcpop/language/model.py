"""The `Model`: one declaration from which simulator, densities, skeleton and filter all follow."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NoReturn

from smcpop.errors import PANEL_METHODS, ModelError, unknown, warn, whole_number
from smcpop.language.ambiguities import shared_draws
from smcpop.language.assembly import (
    check_values,
    checked_accumulators,
    checked_covariates,
    checked_labels,
    finished,
    without_unused,
)
from smcpop.language.distribution import Distribution
from smcpop.language.equations import Equations
from smcpop.language.error_models import ERROR_MODELS, expected_count
from smcpop.language.expression import Term, as_number, symbols, walk
from smcpop.language.lowering.declaration import declare
from smcpop.language.lowering.priors import Declared, parameters_in, resolve
from smcpop.language.lowering.retiming import merged, retimed
from smcpop.language.lowering.side_data import trace_side_data
from smcpop.language.lowering.timed import Timetable, as_wholes, time_label, vectors_in, whole_name
from smcpop.language.processes import Jumps, check_solver
from smcpop.language.tracing import Process, Tracer

Parameters = Mapping[str, Any]
Observe = Callable[[Any, Any, Any], Mapping[Any, Any]]


class Model:
    """A stochastic population model. It is immutable: methods return changed copies.

    Each function is called on symbols, when the model is made. `x` holds the states (`x.N`), `p` the parameters and
    covariates (`p.r`), and `t` is the data's time.

    Parameters
    ----------
    name
        What results call the model.
    parameters
        A prior or a fixed value for each parameter. A list makes a vector, and a function such as
        `lambda p: smc.Normal(p.m, 2)` a prior that depends on other parameters. A `ByTime` has a value for each time.
    initial
        `initial(p)` returns the states at t0, by name. They may be random. A list makes a vector.
    process
        A `Map`, `Euler`, `Jumps` or `Diffusion`.
    observe
        `observe(x, p, t)` returns a distribution for each observed column, by name. A vector of distributions, or a
        joint one, goes under a tuple of names.
    covariates
        Columns of the data that the functions read from `p`. Each holds its value until its next time. In a
        dictionary, each is "step" (the same) or "linear". One that only `observe` reads is needed only where its
        observation is, and each visit may have its own, as `count2` has `effort2`.
    accumulators
        States that are set to 0 after each row of the data, so that they count what happened between two rows.
    side_data
        `side_data(p)` returns a list of (distribution, value): other data on the same parameters.
    derived
        `derived(p)` returns formulas of the parameters, by name, which summaries show beside the parameters.
    outputs
        `outputs(x, p, t)` returns further variables, by name, for simulations, smoothed states and forecasts. They
        hold no draw, and change no fit.
    labels, time_unit
        Words for the model's names and its unit of time, for tables, axes and the report.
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
    time_unit: str | None = None
    _labels: Mapping[str, str] = MappingProxyType({})
    _timed: Timetable = MappingProxyType({})
    _visits: Mapping[str, tuple[str, int | None]] = MappingProxyType({})  # see `smcpop.language.visits`
    _parameters: Declared
    _equations: Equations

    def __init__(
        self,
        name: str = "model",
        *,
        parameters: Parameters,
        initial: Callable[[Any], Mapping[str, Term]],
        process: Process,
        observe: Observe,
        covariates: Sequence[str] | Mapping[str, str] = (),
        lead_time: float = 0.0,
        abundance: Callable[[Any, Any, Any], Term] | None = None,
        description: str = "",
        accumulators: Sequence[str] = (),
        side_data: Callable[[Any], Sequence[tuple[Any, Any]]] | None = None,
        derived: Callable[[Any], Mapping[str, Term]] | None = None,
        outputs: Callable[[Any, Any, Any], Mapping[str, Term]] | None = None,
        labels: Mapping[str, str] | None = None,
        time_unit: str | None = None,
    ) -> None:
        if not isinstance(lead_time, numbers.Real) or not 0 <= lead_time < math.inf:
            raise ModelError(f"lead_time must be a number, 0 or more, not {lead_time!r}.")
        if not isinstance(time_unit, str | None):
            raise ModelError(f'time_unit must be a word, such as "week", not {time_unit!r}.')
        kinds, (checked, timed) = checked_covariates(covariates), declare(parameters, (), {})
        tracer = Tracer(checked, timed, list(kinds))
        traced = Equations(
            states := tracer.initial(initial),
            tracer.dynamics(process),
            tracer.observations(observe),
            None if abundance is None else as_number(tracer.of_state("abundance", abundance), "abundance"),
            accumulators=checked_accumulators(accumulators, states),
            interpolated=tuple(each for each, kind in kinds.items() if kind == "linear"),
            **({} if side_data is None else trace_side_data(tracer, side_data)),
            derived=() if derived is None else tracer.derived(derived),
            outputs=() if outputs is None else tracer.outputs(outputs),
            written=tracer.written,
        )
        equations = finished(traced, checked, timed, kinds)
        warn(shared_draws(checked, equations))
        names = [*checked, *states, *equations.observations, *kinds, *dict(equations.derived + equations.outputs)]
        self.__dict__.update(
            name=str(name),
            covariates=tuple(kinds),
            lead_time=float(lead_time),
            description=str(description),
            time_unit=time_unit,
            _labels=checked_labels({} if labels is None else labels, names, timed),
            _timed=timed,
            _parameters=checked,
            _equations=equations,
        )

    @property
    def parameters(self) -> Mapping[str, Distribution | float]:
        """Every parameter's prior or fixed value. A vector's elements are named like `s[0]`."""
        return MappingProxyType(dict(self._parameters))

    @property
    def priors(self) -> dict[str, Distribution]:
        """The free parameters' priors."""
        return dict(self._priors)

    @functools.cached_property
    def _priors(self) -> dict[str, Distribution]:
        return resolve(self._parameters)

    @property
    def _by_time(self) -> dict[str, tuple[float, ...]]:
        """The times of each `ByTime` parameter."""
        return {name: each.times for name, each in self._timed.items()}

    @property
    def _scheduled(self) -> tuple[str, ...]:
        """The covariates that a schedule holds: the user's, their values before t0, and the `ByTime` clocks."""
        earlier = (each.name for each in self._equations.earlier)
        return (*self.covariates, *earlier, *dict.fromkeys(each.clock for each in self._timed.values()))

    @property
    def labels(self) -> dict[str, str]:
        """The words for each name that has some. A vector's elements share its words, unless they have their own."""
        computed = dict(self._equations.derived + self._equations.outputs)
        names = [*self._parameters, *self.states, *self.observed, *self.covariates, *computed]
        found = {name: self._labels.get(name) or self._labels.get(name.rpartition("[")[0]) for name in names}
        whole = {name: self._labels.get(name) for name in vectors_in(names, self._timed)}
        return {name: words for name, words in {**found, **whole}.items() if words}

    @property
    def fixed(self) -> dict[str, float]:
        """The fixed parameters' values."""
        return {name: value for name, value in self._parameters.items() if not isinstance(value, Distribution)}

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states. Those that hold a lag's earlier values come last."""
        return tuple(self._equations.initial)

    @property
    def observed(self) -> tuple[str, ...]:
        """The names of the observed variables."""
        return tuple(self._equations.observations)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return tuple(dict(self._equations.outputs))

    def with_name(self, name: str) -> Model:
        """Return a copy under another name."""
        return self._with(name=str(name))

    def with_parameters(self, changes: Parameters | None = None, /, **more: Any) -> Model:
        """Return a copy with new priors or fixed values for some parameters.

        A value may lie outside the prior's bounds, but not outside the kind of range that the prior implies:
        not negative, a proportion, or a whole number.

        A `ByTime` parameter takes a list with a value for each time; one value or prior for all times, later ones
        included; or a new `ByTime`. Its elements can also be changed one by one, as in `{"e[2002]": 0.3}`.
        """
        checked, timed = self._declared(changes, more)
        known = {*self._parameters, *(each for name in self._timed for each in timed[name].names(name))}
        for name, value in checked.items():
            if name not in known:
                raise ModelError(f'Model "{self.name}": {self._unknown(name, timed)}')
            if name in self._priors and not isinstance(value, Distribution):
                _check_range(name, value, self._priors[name])
        parameters = merged(self._parameters, checked, self._timed, timed)
        equations = retimed(self._equations, self._timed, timed)
        if checked:
            check_values(equations, parameters)
        return self._with(_parameters=parameters, _equations=equations, _timed=timed)

    def _unknown(self, name: str, timed: Timetable) -> str:
        whole = whole_name(name)
        if whole in self._timed:
            first, *_, last = map(time_label, timed[whole].times)
            return f'there is no "{name}". The elements of "{whole}" are named by its times, {first} to {last}.'
        return unknown("parameter", whole if whole in timed else name, as_wholes(self._parameters, self._timed))

    def _declared(self, changes: Parameters | None, more: Parameters) -> tuple[Declared, Timetable]:
        """What the arguments of `with_parameters` say of each scalar, and the parameters that then have times."""
        checked, timed = declare({} if changes is None else changes, self._parameters, self._timed)
        further, timed = declare(more, self._parameters, timed)
        return checked | further, timed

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
        added, timed = declare({} if parameters is None else parameters, self._parameters, self._timed)
        old = retimed(self._equations, self._timed, timed)
        if isinstance(observe, str):
            if observe not in ERROR_MODELS:
                raise ModelError(unknown("observation model", observe, ERROR_MODELS))
            error_model, abundance = ERROR_MODELS[observe], self._abundance()
            taken = {
                each.name
                for each in symbols([*old.initial.values(), *old.dynamics.terms, *old.side_arguments, abundance])
            }
            if clash := sorted(taken & set(self._parameters) & set(error_model.parameters)):
                raise ModelError(
                    f'The {observe} observation model has a parameter "{clash[0]}", which model "{self.name}" '
                    "uses for something else. Rename it in the model."
                )
            added = {**error_model.parameters, **added}

            def observe(x: Any, p: Any, t: Any) -> dict[str, Distribution]:
                return {self.observed[0]: error_model.around(abundance, p)}

        declared = merged(self._parameters, added, self._timed, timed)
        tracer = Tracer(declared, timed, self.covariates, self.states)
        observations, written = tracer.observations(observe), old.written_but("observations") + tracer.written
        new = finished(replace(old, observations=observations, written=written), declared, timed, self.covariates)
        used = parameters_in([*new.terms, new.abundance, *declared.values()])
        if unused := [name for name in added if name not in used]:
            raise ModelError(f"The new observation model: {unknown('parameter', unused[0], sorted(used))}")
        return self._with(**without_unused(old, new, declared, timed))

    def with_leap(self, leap: float | None, *, max_events: int = 100_000) -> Model:
        """Return a copy of a jump model that takes tau leaps of at most `leap`, or is exact for None."""
        old = self._equations.dynamics
        if not (reactions := old.reactions):
            raise ModelError(f'Model "{self.name}" is not a jump process.')
        jumps = Jumps(lambda x, p, t: reactions, leap=leap, max_events=whole_number("max_events", max_events))
        dynamics = Tracer(self._parameters, self._timed, self.covariates, self.states).dynamics(jumps)
        dynamics = replace(dynamics, tolerance=old.tolerance, max_step=old.max_step)
        equations = finished(
            replace(self._equations, dynamics=dynamics), self._parameters, self._timed, self.covariates
        )
        return self._with(_equations=equations)

    def with_solver(
        self, *, dt: float | None = None, tolerance: float | None = None, max_step: float | None = None
    ) -> Model:
        """Return a copy of a model in continuous time that is solved with other settings.

        Parameters
        ----------
        dt
            The longest Euler-Maruyama step of a diffusion with noise, or the longest step of an `Euler` process.
        tolerance, max_step
            The relative error allowed in one step, and the longest step, of an ordinary equation or a skeleton.
        """
        old = self._equations.dynamics
        if old.kind == "map":
            raise ModelError(f'Model "{self.name}" is a map, which has no solver.')
        if dt is not None and old.kind not in ("sde", "euler"):
            instead = "max_step= for its longest step" if old.kind == "ode" else "model.with_leap for its leap"
            raise ModelError(f'Model "{self.name}" takes no Euler-Maruyama steps, so it has no dt. Use {instead}.')
        tolerance = old.tolerance if tolerance is None else tolerance
        max_step = old.max_step if max_step is None else max_step
        check_solver(1.0 if dt is None else dt, tolerance, max_step)
        new = replace(old, dt=old.dt if dt is None else float(dt), tolerance=float(tolerance), max_step=float(max_step))
        new = replace(new, limit=old.limit and replace(old.limit, tolerance=new.tolerance, max_step=new.max_step))
        return self._with(_equations=replace(self._equations, dynamics=new))

    def by_unit(self, varying: Mapping[str, Any], parameters: Parameters | None = None) -> Model:
        """Return a model of a `Panel` in which some parameters vary by unit. The units share all the others.

        Parameters
        ----------
        varying
            How each of them varies. "separate" gives each unit an independent draw from the parameter's prior.
            "pooled" lies between that and "shared": on the prior's normal score a unit has sqrt(1 - s²) z + s e, with
            z shared, e its own and s ~ Uniform(0, 1). For `lam`, results show the value at z as `lam`, and s as
            `lam_spread`. Each unit keeps the declared prior under all three, so their Bayes factors are fair.
            A function of `(p, unit)` returns a distribution or a formula, in which `unit.water` is a trait, and the
            parameter's own name is a shared value with the declared prior.
        parameters
            Priors or values for the shared parameters that those functions bring, or for a spread.

        Examples
        --------
        >>> import smcpop as smc
        >>> aphids = smc.models.get("aphid-birth-death")
        >>> list(aphids.by_unit({"lam": "pooled", "mu": "separate"}).priors)
        ['lam', 'sigma2', 'cv', 'lam_spread']
        >>> watered = aphids.by_unit(
        ...     {"lam": lambda p, unit: p.lam * smc.exp(p.wet * (unit.water == "high"))},
        ...     parameters={"wet": smc.Normal(0, 0.5)},
        ... )
        """
        from smcpop.language.panel_model import by_unit

        return by_unit(self, varying, parameters)

    def skeleton(self) -> Model:
        """Return the deterministic skeleton, with the same observation model.

        Each draw in the initial state and the process becomes its mean (a logit-normal, its median), a diffusion loses
        its noise, and a jump process becomes its rate equations, switch times included. Parameters that only the
        noise used are dropped.
        """
        if self._equations.one_path:
            return self
        kept = without_unused(self._equations, self._equations.skeleton(), self._parameters, self._timed)
        return self._with(name=f"{self.name}-skeleton", **kept)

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
        copy.__dict__.update({name: value for name, value in vars(self).items() if name != "_priors"}, **changes)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        # The nodes go first, leaves before their users, or pickle would recurse once for each term of a long sum.
        return {"_nodes": walk(self._equations.all_terms), **vars(self._with())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: value for name, value in state.items() if name != "_nodes"})

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A Model is immutable. Use with_parameters, with_observation or with_name for a copy.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in {**self._parameters, **self._priors}.items()}
        for name, each in self._timed.items():
            elements = [element for element in each.names(name) if element in shown]
            for element in elements[2:-1]:
                del shown[element]
            if len(elements) > 3:
                shown[elements[1]] += ", ..."
        listed = ", ".join(f"{name}={text}" for name, text in shown.items())
        states = ", ".join(declared_states(self))
        states += f"; outputs {', '.join(self.outputs)}" if self.outputs else ""
        return f"<Model {self.name!r}: states {states}; observes {', '.join(self.observed)}; {listed}>"


def as_model(model: Any, *, of_panel: bool = False) -> Model:
    """Return `model`, or say what was passed in its place. Only a model `of_panel` may vary by unit."""
    if isinstance(model, Model):
        if hasattr(model, "_variations") and not of_panel:
            raise ModelError(
                f'Model "{model.name}" has parameters that vary by unit, so it needs a panel (smc.Panel or '
                f"smc.read_panel) and a method that takes one: {PANEL_METHODS}."
            )
        return model
    hint = f" For a catalogue model, write smc.models.get({model!r})." if isinstance(model, str) else ""
    raise ModelError(f"Expected a Model, not {type(model).__name__}.{hint}")


def declared_states(model: Model) -> tuple[str, ...]:
    """The states that results show: all but those that hold a lag's earlier values."""
    return model.states[: len(model.states) - len(model._equations.lags)]


def at_values(model: Model, values: Mapping[str, float] | None, *, of_panel: bool = False) -> Model:
    """Return `model` with `values` fixed, which must leave no parameter free."""
    model = as_model(model, of_panel=of_panel).with_parameters(values)
    if model.priors:
        first, *_ = lacking = as_wholes(model.priors, model._timed)
        raise ModelError(
            f'Model "{model.name}" needs a value for {", ".join(lacking)}. '
            f"Give one for each (on the command line: --set {first}=VALUE)."
        )
    return model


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
