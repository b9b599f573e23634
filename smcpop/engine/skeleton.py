"""A model's deterministic skeleton, solved for a batch of parameter values at once."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping

import numpy as np

from smcpop.engine.layout import COVARIATES, END
from smcpop.engine.observation_draws import ObservationDensity
from smcpop.engine.program import Program
from smcpop.engine.schedule import observations_in
from smcpop.engine.side_data import side_log_likelihood
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.language.distribution import is_random, remove_noise
from smcpop.language.error_models import expected_count
from smcpop.language.expression import Term, symbols
from smcpop.language.model import Model, as_model, at_values


def with_needed_values(
    model: Model, values: Mapping[str, float] | None, terms: Iterable[Term], but: str | None = None
) -> Model:
    """Return `model` with no free parameter. Only those in `terms`, other than `but`, must be given a value."""
    model = as_model(model).with_parameters(values)
    needed = {symbol.name for symbol in symbols(terms, "parameter")} - {but}
    return at_values(
        model, {name: float(prior.quantile(0.5)) for name, prior in model.priors.items() if name not in needed}
    )


def expected_observations(model: Model) -> dict[str, Term]:
    """Return the formula for the centre of each observed variable: its mean, or a log-normal's median.

    A draw among its arguments is held at its own mean.
    """
    centres = remove_noise(map(expected_count, model._equations.marginals.values()))
    return dict(zip(model.observed, centres, strict=True))


class Skeleton:
    """Solves a deterministic model through the schedule `rows`, with one vector lane for each row of values."""

    def __init__(self, model: Model, rows: np.ndarray, observed: Iterable[str] = ()) -> None:
        self.model, self.rows = model, rows
        self._program = Program(model, list(observed), own_parameters=True)

    def _walk(self, values: np.ndarray, weighed: bool) -> list[np.ndarray]:
        """Return the states at each row or, if `weighed`, the log density of its observations."""
        for role in ("initial", "advance", "weigh")[: 2 + weighed]:
            self._program.kernel(role)  # compiled on this thread, which hears Ctrl-C
        swarm = Swarm(self._program, len(values), Streams(0), threads=1)
        swarm.set_parameters(values)

        def steps() -> list[np.ndarray]:
            swarm.start(self.rows[0])
            found = []
            for row in self.rows:
                swarm.advance(row)
                swarm.states[:, swarm.log_weights == -np.inf] = np.nan
                if weighed:
                    swarm.weigh(row)
                found.append((swarm.log_weights if weighed else swarm.states).copy())
            return found

        return swarm.in_one_task(steps)

    def states(self, values: np.ndarray) -> np.ndarray:
        """Return an array of shape (states, batch, times), which is NaN from where the solver gave up."""
        return np.stack(self._walk(values, weighed=False), axis=-1)

    def log_likelihoods(self, values: np.ndarray) -> np.ndarray:
        """Return the log density of the schedule's observations and the side data for each row of values."""
        total = side_log_likelihood(self.model, values)
        with np.errstate(invalid="ignore"):
            if is_random(self.model._equations.observation_arguments):
                total += self._with_draws_integrated(values)
            else:
                total = sum(self._walk(values, weighed=True), total)
        return np.where(total < np.inf, total, -np.inf)

    @functools.cached_property
    def _density(self) -> ObservationDensity:
        return ObservationDensity([self.model._equations.observations[name] for name in self._program.observed])

    def _with_draws_integrated(self, values: np.ndarray) -> np.ndarray:
        model, states, seen = self.model, self.states(values), observations_in(self.model, self.rows).T
        inputs: dict[tuple[str, str], Term] = {
            ("time", "t"): self.rows[:, END],
            **{("observed", name): np.nan for name in model.observed},
        }
        for role, names, arrays in [
            ("state", model.states, states),
            ("parameter", model.parameters, self._program.thetas(values).T[:, :, np.newaxis]),
            ("covariate", model._scheduled, self.rows.T[COVARIATES + len(model._scheduled) :]),
            ("observed", self._program.observed, seen),
            ("value", map(str, range(len(seen))), seen),
        ]:
            inputs.update({(role, name): array for name, array in zip(names, arrays, strict=False)})
        flat = {key: np.broadcast_to(each, states.shape[1:]).ravel() for key, each in inputs.items()}
        found = self._density(flat, states[0].size).reshape(states.shape[1:]).sum(axis=1)
        return np.where(np.isnan(states).any(axis=(0, 2)), np.nan, found)
