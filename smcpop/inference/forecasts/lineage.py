"""How the parameters of a series or a unit follow from one another, and their values in each path.

A unit's parameter that `by_unit` gives by a function follows from shared ones. Where that function reads the
parameter's own shared value, the value is named here with a leading `#`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smcpop.errors import ModelError
from smcpop.inference.prediction.later_values import Origin
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, Symbol, Term, rewrite, substitute, walk
from smcpop.language.lowering.priors import quantiles_at
from smcpop.language.panel_model import parts_of

Values = dict[str, np.ndarray]
_FARTHEST, _HALVINGS = 8.0, 45  # the prior puts 1e-15 beyond this normal score, which is then found to 1e-12


@dataclass(frozen=True)
class Lineage:
    """Each parameter's prior or formula, its `values`, and any `scores` from which those are known to have come.

    The `formulas` are the names of those that `by_unit` gives by a function.
    """

    laws: Mapping[str, Term]
    formulas: frozenset[str]
    values: Values
    scores: Values

    @staticmethod
    def of(origin: Origin, end: float, own: Values, draws: np.ndarray, seed: int) -> Lineage:
        """`own` are the values of the parameters of `origin.model_until(end)` at these posterior `draws`."""
        shared, scores = origin.shared_until(end, draws, seed)
        model = origin.hierarchy_until(end).model
        variations = parts_of(model)[1]
        formulas = {name: each.term for name, each in variations.items() if each.kind == "formula"}
        shared |= {name: np.broadcast_to(value, len(draws)) for name, value in model.fixed.items()}
        names = {name: f"#{name}" if name in formulas else name for name in shared}
        hidden = {("parameter", name): Symbol("parameter", f"#{name}") for name in formulas}
        laws = {names[name]: substitute([law], hidden)[0] for name, law in model._parameters.items()}
        laws |= origin.model_until(end)._parameters
        traits = {key: np.float64(each[0]) for key, each in origin.traits.items()}
        for name, term in formulas.items():
            [laws[name]] = substitute([term], {**traits, ("parameter", name): hidden["parameter", name]})
        known = {names[name]: each for name, each in scores.items() if name in formulas or name not in variations}
        return Lineage(laws, frozenset(formulas), {names[name]: each for name, each in shared.items()} | own, known)

    def given(self, name: str, parents: Values, rng: np.random.Generator) -> np.ndarray:
        """A parameter's values if some of its `parents` had other ones. Its draw keeps its normal score."""
        draws = [node for node in walk([self.laws[name]]) if isinstance(node, Distribution)]
        if len(draws) > 1:
            raise ModelError(
                f'The formula of "{name}" in by_unit has several draws, so its luck cannot be kept when '
                f"{min(parents).lstrip('#')} changes. Change it directly."
            )
        scores = self.scores.get(name)
        if scores is None and draws:
            scores = self._scores_of(name, draws[0].discrete or draws[0]._mixed, rng)
        return self._at(name, self.values | parents, scores)

    @np.errstate(all="ignore")
    def _at(self, name: str, values: Values, scores: np.ndarray | None) -> np.ndarray:
        def rule(node: Expr, args: list[Term]) -> Term | None:
            if isinstance(node, Distribution) and scores is not None:
                return quantiles_at(node.with_args(*args), scores)
            return values[node.name] if isinstance(node, Symbol) else None

        return np.broadcast_to(rewrite([self.laws[name]], rule)[0], len(self.values[name]))

    def _scores_of(self, name: str, has_atoms: bool, rng: np.random.Generator) -> np.ndarray:
        """Invert the law by bisection. Where a range of scores gives one value, draw from that range."""
        from scipy.special import ndtr, ndtri

        wanted = self.values[name]
        low, high = (self._at(name, self.values, np.full(len(wanted), end)) for end in (-_FARTHEST, _FARTHEST))
        sign = np.where(high < low, -1.0, 1.0)

        def edge(beyond: np.ufunc) -> np.ndarray:
            scores, step = np.zeros(len(wanted)), _FARTHEST
            for _ in range(_HALVINGS):
                step /= 2
                scores += np.where(beyond(sign * self._at(name, self.values, scores), sign * wanted), -step, step)
            return scores

        if not has_atoms and not (high == low).any():
            return edge(np.greater)
        return ndtri(rng.uniform(ndtr(edge(np.greater_equal)), ndtr(edge(np.greater))))
