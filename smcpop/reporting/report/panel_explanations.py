"""What a panel, and a fit or a comparison on it, mean in sentences."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.data.panel import row_count
from smcpop.data.text import counted, show_number
from smcpop.inference.comparison import Comparison
from smcpop.inference.panel.results import PanelFit
from smcpop.language.expression import Expr, Symbol, Term, rewrite
from smcpop.language.lowering.traits import ROLES, trait_and_level
from smcpop.language.panel_model import parts_of, spread_name
from smcpop.language.printing import Printer, show_name
from smcpop.reporting.report.formulas import ends_only, formulas, with_gaps
from smcpop.reporting.report.panel_figures import columns_of
from smcpop.reporting.report.wording import joined, moment, named, number

_MOST_LEVELS = 6
_NOTABLE = 0.1  # a unit's share of a log Bayes factor, below which it may be Monte Carlo noise
_MOST_NAMED = 3


def of_unit(fit: PanelFit, unit: str) -> Any:
    """The fit with one unit's series, which is all that the wording of times needs."""
    return replace(fit, data=fit.data[unit])  # type: ignore[arg-type]


def about_panel(fit: PanelFit) -> Iterator[str]:
    """How many units there are, what they hold, and their traits."""
    panel = fit.data
    first, last = min(panel, key=lambda unit: panel[unit].times[0]), max(panel, key=lambda unit: panel[unit].times[-1])
    start, end = moment(panel[first].times[0], of_unit(fit, first)), moment(panel[last].times[-1], of_unit(fit, last))
    size = f"{counted(len(panel), 'unit')} and {counted(row_count(panel), 'row')}"
    yield f"{panel.name} has {size}, from {start} to {end}."
    for column in columns_of(panel):
        values = np.concatenate([series[column] for series in panel.units.values() if column in series])
        subject, missing = f"The column {named(column, fit.model.labels.get(column))}", int(np.isnan(values).sum())
        if missing < len(values):
            gaps = f", and is missing in {counted(missing, 'row')}" * bool(missing)
            yield f"{subject} ranges from {number(np.nanmin(values))} to {number(np.nanmax(values))}{gaps}."
    for trait, levels in panel._traits.items():
        counts = collections.Counter(levels)
        if len(counts) > _MOST_LEVELS and isinstance(levels[0], float):
            yield f"The trait {trait} ranges from {number(min(levels))} to {number(max(levels))}."
        else:
            shares = [f"{number(level)} in {counted(count, 'unit')}" for level, count in counts.items()]
            yield f"The trait {trait} is {joined(shares)}."


def about_starts(fit: PanelFit) -> str:
    low, *others = sorted({series.t0 or 0.0 for series in fit.data.units.values()})
    if others:
        return f"Each unit starts at its own t0, from {show_number(low)} to {show_number(others[-1])}."
    return f"Every unit starts at t0 = {show_number(low)}."


def _with_traits_named(term: Term) -> Term:
    def rule(node: Expr, args: list[Term]) -> Term | None:
        if isinstance(node, Symbol) and node.op in ROLES:
            trait, level = trait_and_level(node)
            shown = f'"{level}"' if isinstance(level, str) else level is None or show_number(level)
            return Symbol("text", f"unit.{show_name(trait)}" + f" == {shown}" * (level is not None))
        is_level = node.op == "greater" and isinstance(node.args[0], Symbol) and node.args[0].op == "level"
        return args[0] if is_level else None

    return rewrite([term], rule)[0]


def panel_formulas(fit: PanelFit) -> dict[str, list[str]]:
    """How each parameter varies, and then the equations of one unit."""
    whole, variations, _ = parts_of(fit.model)
    texts = {}
    for name, each in ends_only(whole, variations).items():
        show = Printer([term := _with_traits_named(each.term)], shorten=False)
        spread = spread_name(name, whole._timed)
        how = {
            "formula": f"= {show(term)}",
            "separate": f"~ {show(term)}, separately in each unit",
            "pooled": f"~ {show(term)}, pooled: {spread} is 0 if the units are alike, and 1 if unrelated",
        }
        texts[name] = [f"{show_name(name)} {how[each.kind]}", *show.shared]
    lines = with_gaps(texts, variations)
    return {"In each unit": lines or ["every parameter is shared"], **formulas(whole)}


def about_shares(result: Comparison) -> Iterator[str]:
    """Which units carry the factor for the best model against the next best."""
    best, second, *_ = result._ranked()
    ours, theirs, table = best.model.name, second.model.name, result.unit_shares()
    shares = (table[ours] - table[theirs]).sort_values(ascending=False, kind="stable")
    gap = best.log_evidence - second.log_evidence
    yield (
        f"Of the log Bayes factor of {gap:.2f} for {ours} against {theirs}, the units supply {shares.sum():+.2f}. The "
        f"other {gap - shares.sum():+.2f} is the difference in what the models pay for their shared parameters."
    )
    for model, own in [(ours, shares[shares > _NOTABLE]), (theirs, shares[shares < -_NOTABLE][::-1])]:
        most = joined([f'"{unit}" ({share:+.2f})' for unit, share in own.head(_MOST_NAMED).items()])
        if len(own):
            lead = ", most of all" if len(own) > _MOST_NAMED else ":"
            subject = "1 unit favours" if len(own) == 1 else f"{len(own):,} units favour"
            yield f"{subject} {model} by more than {_NOTABLE}{lead} {most}."
    yield "A share is a posterior mean of log-likelihoods, and is rougher than the factor. unit-shares.csv has all."
