"""Find the noise that fixed values switch off, such as a standard deviation of 0. It has no density to integrate."""

from __future__ import annotations

from smcpop.errors import ModelError
from smcpop.language.calculus import equals
from smcpop.language.distribution import remove_noise
from smcpop.language.expression import Expr, Term, rewrite, substitute
from smcpop.language.model import Model

NORMAL_FAMILIES = ("Normal", "LogNormal", "LogitNormal")


class NoProcessNoise(ModelError):
    """The fixed values leave the process no noise."""


def without_idle_noise(model: Model, term: Term) -> Term:
    """Return `term` at the model's fixed values, without the draws that these leave no effect."""

    def rule(node: Expr, args: list[Term]) -> Term | None:
        if node.op in NORMAL_FAMILIES and equals(args[1], 0):
            return remove_noise([node.with_args(*args)])[0]
        if (node.op == "multiply" and equals(args[1], 0)) or (node.op in ("multiply", "divide") and equals(args[0], 0)):
            return 0.0
        return 1.0 if node.op == "power" and equals(args[1], 0) else None

    return rewrite(substitute([term], {("parameter", name): value for name, value in model.fixed.items()}), rule)[0]
