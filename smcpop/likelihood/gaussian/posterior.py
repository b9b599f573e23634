"""A model's priors and approximate likelihood on one tape, as the `Surrogate` that Hamiltonian moves run on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.autodiff.playing import Recording
from smcpop.engine.autodiff.tape import Tape
from smcpop.language.continuous import _Gaussian
from smcpop.language.expression import substitute
from smcpop.language.hierarchy import Hierarchy
from smcpop.language.lowering.priors import parameters_in
from smcpop.likelihood.gaussian import filter as gaussian_filter, unknowns
from smcpop.likelihood.gaussian.likelihood import record_likelihood
from smcpop.likelihood.gaussian.priors import score_of
from smcpop.likelihood.gaussian.unknowns import Unknowns, record_unknowns
from smcpop.likelihood.problem import Problem
from smcpop.montecarlo.centring import Centring, Effects
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.tuning import TUNING

_WORK = 0.028, 2.5  # of an instruction at one point, and in NumPy for each coordinate of a leapfrog step


def surrogate_for(hierarchy: Hierarchy, series: Mapping[int, Problem], threads: int) -> Surrogate | str:
    """The surrogate of the `series` of these units, or the reason why they have none. One series is a unit too."""
    units, problems = list(series), list(series.values())
    if (dimension := len(hierarchy.model.priors) + len(units) * hierarchy.dimension) > TUNING.most_parameters:
        return f"with the units' own, it has {dimension:,} parameters, and the limit is {TUNING.most_parameters:,}"
    if reason := unknowns.obstacle(hierarchy) or gaussian_filter.obstacle(problems):
        return reason
    whole, alone = Tape(dimension, totals=2), Tape(dimension, totals=2)
    found, traced = record_unknowns(whole, hierarchy, units, False), record_unknowns(alone, hierarchy, units, True)
    record_likelihood(whole, hierarchy.model, problems, found.values, found.free(hierarchy, units), len(found.values))
    tapes = (whole.finish(), found), (alone.finish(), traced)
    return GaussianSurrogate(*tapes, dimension, found.effects, Centring.none(len(found.effects)), threads)


@dataclass(frozen=True, eq=False)
class GaussianSurrogate(Surrogate):
    """The `whole` tape's totals are the log-likelihood and the log prior. A second tape has the priors `alone`."""

    whole: tuple[Recording, Unknowns]
    alone: tuple[Recording, Unknowns]
    dimension: int
    effects: np.ndarray
    centring: Centring
    threads: int

    @property
    def cost(self) -> float:
        return _WORK[0] * self.whole[0].instructions + _WORK[1] * self.dimension

    @np.errstate(all="ignore")
    def log_density(self, points: np.ndarray) -> np.ndarray:
        return _possible(self.whole[0].values(points, self.threads).sum(axis=1))

    @np.errstate(all="ignore")
    def gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        totals, slopes = self.whole[0].gradient(points, self.threads)
        slopes[~(np.abs(slopes).sum(axis=1) < 1e100)] = 0.0
        return _possible(totals[:, 0] + totals[:, 1]), slopes

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        return _possible(self.whole[0].values(points, self.threads)[:, 0])

    def effects_at(self, points: np.ndarray) -> Effects:
        tape, slots = self.alone
        return Effects(*np.split(tape.variables(points, slots.traced.ravel()), 4, axis=1))

    def scores(self, points: np.ndarray) -> np.ndarray:
        scores, (tape, slots) = points.copy(), self.alone
        standard, mean, scale, _ = self.effects_at(points)
        scores[:, self.effects] = standard
        priors = [prior for prior in slots.priors.values() if not prior._constant]
        if skewed := [at for at, prior in enumerate(priors) if not isinstance(prior, _Gaussian)]:
            names = sorted(parameters_in(priors[at] for at in skewed))
            found = tape.variables(points, np.array([slots.values[name] for name in names], dtype=int))
            parents = {("parameter", name): column for name, column in zip(names, found.T, strict=True)}
            parents |= {("score", name): column for name, column in zip(slots.priors, points.T, strict=True)}
            for at in skewed:
                [given] = substitute([priors[at]], parents)
                scores[:, self.effects[at]] = score_of(given, standard[:, at], mean[:, at], scale[:, at])
        return np.nan_to_num(scores, posinf=40.0, neginf=-40.0)

    def centred(self, centring: Centring) -> GaussianSurrogate:
        values = np.array([centring.information, centring.pull])
        whole, alone = ((tape.with_settings(slots.settings, values), slots) for tape, slots in (self.whole, self.alone))
        return replace(self, whole=whole, alone=alone, centring=centring)


def _possible(logs: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(logs), logs, -np.inf)
