"""What a comparison's Bayes factor rests on. Every factor here is for the best model, as in the conclusion."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smcpop.errors import SmcpopError
from smcpop.inference.comparison import Comparison
from smcpop.inference.display import show_factor
from smcpop.inference.priors.sensitivity import sensitivity_rows
from smcpop.inference.results import Fit
from smcpop.inference.verdicts import MARGIN, spoken, strength, strengths
from smcpop.likelihood.problem import bind
from smcpop.reporting.plots.series import log_factors_over_time
from smcpop.reporting.report.explanations import about_history
from smcpop.reporting.report.wording import joined, number, when

_NOTABLE = math.log(1.3)  # a row's log factor; smaller ones can be the sequential sampler's noise
_MOST_NAMED = 3
_CARRIED = 0.5  # the share of the log Bayes factor that the named rows must supply, to be said to carry it
_ASTRAY = 0.5, 0.25  # how far the rows' sum may be from the final log factor: absolutely, or as a share of it
_STRETCH = 2.0


def _observation(fit: Fit, row: int) -> str:
    data, columns = fit.data, bind(fit.model, fit.data).observed
    values = [f"{column} = {number(data[column][row])}" for column in columns if not np.isnan(data[column][row])]
    side = " with the side data" if row == 0 and fit.model._equations.side_data else ""
    return f"{joined(values, 3) or 'the row'} {when(data.times[row], fit)}{side}"


def about_observations(result: Comparison) -> Iterator[str]:
    """Which rows carry the factor for the best model against the next best."""
    best, second, *_ = result._ranked()
    if best.history is None or second.history is None:
        only = "Only fresh fits by smc2 or sis follow the evidence from row to row, so this report cannot say which."
        yield about_history(best) or about_history(second) or only
        return
    if doubts := [f"{fit.model.name}: {doubt}" for fit in (best, second) for doubt in fit._history_doubts]:
        yield "The warnings cast doubt on the evidence from row to row, so no row is named."
        yield doubts[0]
        return
    gains = np.diff(log_factors_over_time(best, second, best.data.times), prepend=0.0)
    gap, ours, theirs = best.log_evidence - second.log_evidence, best.model.name, second.model.name
    if not abs(gains.sum() - gap) < max(_ASTRAY[0], _ASTRAY[1] * gap):
        yield "The sampler's estimates for the single rows do not add up to the final factor, so no row is named."
        return

    def listed(rows: list[int]) -> str:
        return joined([f"{_observation(best, row)} (a factor of {spoken(abs(gains[row]))})" for row in rows])

    order = np.argsort(-gains)
    helping = [row for row in order[:_MOST_NAMED] if gains[row] > _NOTABLE]
    if not helping:
        yield f"No single observation does much for {ours} against {theirs}."
    elif gains[helping].sum() > _CARRIED * gap:
        yield f"The evidence for {ours} against {theirs} comes mostly from {listed(helping)}."
        rest = gains.sum() - gains[helping].sum()
        if abs(rest) > _NOTABLE:
            yield f"The other rows together favour {ours if rest > 0 else theirs}, by a factor of {spoken(abs(rest))}."
        else:
            yield "The other rows together favour neither model."
    else:
        yield f"The evidence for {ours} against {theirs} builds up over many rows. Most comes from {listed(helping)}."
    if gains[order[-1]] < -_NOTABLE:
        yield f"The observation that does most for {theirs} is {listed([order[-1]])}."
    yield "A row's factor says how much better one model predicted it from the rows before it."


@dataclass(frozen=True)
class Trial:
    """The factor for the best model against its strongest `rival`, under one changed prior. NaN if unsupported."""

    parameter: str
    change: str
    prior: str
    changed_in: str
    rival: str
    log_factor: float
    se: float
    doubt: str

    @property
    def tried(self) -> bool:
        return not math.isnan(self.log_factor)

    @property
    def verdict(self) -> str:
        if abs(self.log_factor) <= MARGIN * self.se:
            return "too close to call"
        words = strength(abs(self.log_factor), self.se)
        return words if self.log_factor > 0 else f"{words}, for {self.rival}"


def _trials(result: Comparison) -> Iterator[Trial]:
    rows = sensitivity_rows(result._ranked(), _STRETCH)
    while group := list(itertools.islice(rows, len(result) - 1)):
        row = max(group, key=lambda each: (math.isnan(each["log_bayes_factor"]), each["log_bayes_factor"]))
        labels = {key: row[key] for key in ("parameter", "change", "prior", "changed_in")}
        figures = {"log_factor": -row["log_bayes_factor"], "se": row["log_bayes_factor_se"]}
        yield Trial(**labels, **figures, rival=row["model"], doubt=row["warning"])


def _changes(trials: list[Trial]) -> str:
    named = [f"{each.parameter} is {each.change} ({each.verdict})" for each in trials[:_MOST_NAMED]]
    return ", or that of ".join(named) + (", and in other cases" if len(trials) > len(named) else "")


def _about_trials(result: Comparison, trials: list[Trial]) -> Iterator[str]:
    best, second, *_ = result._ranked()
    gap, se = best.log_evidence - second.log_evidence, math.hypot(best.log_evidence_se, second.log_evidence_se)
    if not (tried := [each for each in trials if each.tried]):
        yield "The draws support no change of the priors, so it is not known whether the verdict survives one."
        return
    lost = [each for each in tried if not each.log_factor > MARGIN * each.se]
    moved = [each for each in tried if not set(strengths(each.log_factor, each.se)) & set(strengths(gap, se))]
    if not gap > MARGIN * se:
        yield "The best two models are too close to call under the priors as given."
    elif lost:
        yield "The verdict does not survive other priors."
        yield f"{best.model.name} loses its lead if the prior of {_changes(lost)}."
    elif moved:
        yield (
            f"{best.model.name} stays ahead under every prior that was tried, but the strength of the evidence changes "
            f"if the prior of {_changes(moved)}."
        )
    else:
        yield "The verdict survives every prior that was tried."
    low, high = (show_factor(end(each.log_factor for each in tried)) for end in (min, max))
    yield (
        f"As each prior in turn is made half or twice as wide, the factor for {best.model.name} against its nearest "
        f"rival stays between {low} and {high}."
    )
    if untried := [f"{each.parameter} {each.change}" for each in trials if not each.tried]:
        yield f"These changes could not be tried, for the reasons in the table: {joined(untried)}."
    if doubted := sum(bool(each.doubt) for each in tried):
        yield f"The table gives reasons to doubt {doubted} of the figures."


def about_priors(result: Comparison) -> tuple[list[str], list[Trial]]:
    """Whether the verdict survives narrower and wider priors, and the table behind that."""
    try:
        trials = list(_trials(result))
    except SmcpopError as error:
        return [str(error)], []
    if not trials:
        return ["No parameter is free, so no prior affects the verdict."], []
    return list(_about_trials(result, trials)), trials
