"""The normal distribution that stands for the states, as symbols, and how a step of the process moves it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smcpop.engine.evaluation import tidy
from smcpop.engine.lookahead.observations import dot
from smcpop.engine.lookahead.scales import Scale, to_scale, to_state
from smcpop.language.calculus import equals
from smcpop.language.expression import Symbol, Term, substitute, symbols
from smcpop.language.functions import sqrt
from smcpop.likelihood.gaussian.moments import Noisy, slopes

Entry = tuple[int, ...]
"""(i,) is the mean of state i on its working scale, and (i, j), with j <= i, a covariance."""
_LEAST_COUNT = 0.01  # what a count whose mean is 0 is taken for. The data can pull a normal's mean below that


def _held(terms: Sequence[Term], names: Sequence[str]) -> np.ndarray:
    """Which of the states each term holds."""
    held = [{each.name for each in symbols([term], "state")} for term in terms]
    return np.array([[name in each for name in names] for each in held], dtype=bool).reshape(len(terms), len(names))


def random_groups(names: Sequence[str], steps: Sequence[Noisy], observations: Sequence[Term]) -> np.ndarray:
    """Number the groups of states that can be correlated. A state that no noise reaches gets -1."""
    from scipy.sparse.csgraph import connected_components

    parents, random, ties = _held(steps[-1].results, names), np.zeros(len(names), dtype=bool), []
    for step in steps:
        noises = [{each.name for each in symbols([result], "noise")} for result in step.results]
        ties += [[noise.name in each for each in noises] for noise in step.noises]
        random |= [bool(each) for each in noises]
    for _ in names:
        random |= parents @ random
    tied = np.vstack([*ties, parents | np.eye(len(names), dtype=bool), _held(observations, names)]) & random
    return np.where(random, connected_components(tied.T @ tied)[1], -1)


class Belief:
    """A state's symbol stands for its mean on its working scale. Only states of one group have a covariance."""

    def __init__(self, names: Sequence[str], scales: Sequence[Scale], groups: np.ndarray) -> None:
        self.means, self.groups = [Symbol("state", name) for name in names], groups
        self.scales: list[Scale] = [
            scale if group >= 0 else "identity" for scale, group in zip(scales, groups, strict=True)
        ]
        self.random = np.flatnonzero(groups >= 0).tolist()
        self.symbols: dict[Entry, Symbol] = {(i,): mean for i, mean in enumerate(self.means)}
        pairs = [(i, j) for i in self.random for j in self.random if j <= i and groups[i] == groups[j]]
        self.symbols |= {(i, j): Symbol("covariance", f"{i} {j}") for i, j in pairs}

    def in_means(self, terms: Sequence[Term], positive: bool = True) -> list[Term]:
        """Formulas of the states, as formulas of their means. Counts are kept `positive`, smoothly."""
        states = {
            ("state", u.name): 0.5 * (u + sqrt(u * u + 4 * _LEAST_COUNT**2))
            if scale == "count" and positive
            else to_state(scale, u)
            for u, scale in zip(self.means, self.scales, strict=True)
        }
        return substitute(terms, states)

    def tangent(self, term: Term) -> list[Term]:
        """The derivatives by the random states."""
        return slopes(term, [self.means[i] for i in self.random])

    def covariances_with(self, tangent: Sequence[Term]) -> list[Term]:
        """The covariance of each random state with the linear function that has this tangent."""
        return [dot([self.symbols.get((max(i, j), min(i, j)), 0.0) for j in self.random], tangent) for i in self.random]

    def predicted(self, step: Noisy) -> dict[Entry, Term]:
        """The belief after a step. Its mean allows for the curvature in the noises, but not in the states."""
        results = tidy(map(to_scale, self.scales, self.in_means(step.results)))
        variances, by_noise = self.in_means(step.variances), [slopes(each, step.noises) for each in results]
        after: dict[Entry, Term] = {}
        for i, result in enumerate(results):
            bends = [slopes(slope, [noise])[0] for slope, noise in zip(by_noise[i], step.noises, strict=True)]
            after[i,] = result if equals(shift := dot(bends, variances), 0) else result + 0.5 * shift
        tangents = {i: self.tangent(results[i]) for i in self.random}
        carried = {i: self.covariances_with(tangents[i]) for i in self.random}
        added = {
            i: [dot([slope], [each]) for slope, each in zip(by_noise[i], variances, strict=True)] for i in self.random
        }
        for i, j in (entry for entry in self.symbols if len(entry) == 2):
            after[i, j] = dot([*carried[i], *added[i]], [*tangents[j], *by_noise[j]])
        return dict(zip(after, step.at_the_mean(after.values()), strict=True))

    def updated(self, covariances: Sequence[Term], pull: Term, shrinkage: Term) -> dict[Entry, Term]:
        """The entries that change when the means move by `pull` times the `covariances` with an observed signal."""
        moved = {i: each for i, each in zip(self.random, covariances, strict=True) if not equals(each, 0)}
        after: dict[Entry, Term] = {(i,): self.means[i] + each * pull for i, each in moved.items()}
        pairs = [(i, j) for i in moved for j in moved if j <= i]
        return after | {(i, j): self.symbols[i, j] - moved[i] * shrinkage * moved[j] for i, j in pairs}
