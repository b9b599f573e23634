"""Read a prior from text such as `Gamma(shape=2, rate=1)`. The text is parsed, never evaluated."""

from __future__ import annotations

import ast
import math
import re

from smcpop.errors import ModelError, unknown
from smcpop.language.distribution import FAMILIES, Distribution
from smcpop.language.families.custom import NOT_A_PRIOR, Custom
from smcpop.language.families.modified import _Modified


def _number(node: ast.expr) -> float:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return -_number(node.operand) if isinstance(node.op, ast.USub) else _number(node.operand)
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value)
    if isinstance(node, ast.Name) and node.id == "inf":
        return math.inf
    raise ModelError(f"A prior's arguments must be plain numbers, not {ast.unparse(node)}.")


def parse_prior(text: str) -> Distribution:
    """Return the distribution that `text` spells."""
    try:
        call = ast.parse(re.sub(r"\bsmc\.", "", text.strip()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        call = None
    return _distribution(call, text)


def _distribution(call: ast.expr | None, text: str) -> Distribution:
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise ModelError(f'Cannot read the prior "{text}". Write it like Gamma(shape=2, rate=1) or Uniform(0, 1).')
    if call.func.id not in FAMILIES:
        raise ModelError(unknown("distribution", call.func.id, FAMILIES))
    family = FAMILIES[call.func.id]
    if family is Custom:
        raise ModelError(NOT_A_PRIOR)
    modifies = issubclass(family, _Modified)

    def read(node: ast.expr) -> float | Distribution:
        return _distribution(node, text) if modifies and isinstance(node, ast.Call) else _number(node)

    keywords = [each.arg for each in call.keywords]
    if len(set(keywords)) < len(keywords):
        raise ModelError(f'The prior "{text}" gives an argument twice.')
    try:
        return family(*map(read, call.args), **{str(each.arg): read(each.value) for each in call.keywords})
    except (TypeError, OverflowError, RecursionError):
        names = ("distribution", *family._own) if issubclass(family, _Modified) else family._arguments
        spelled = ", ".join(f"{name}=..." if family._by_keyword else name for name in names)
        raise ModelError(f'Cannot read the prior "{text}". Write it as {family.__name__}({spelled}).') from None
