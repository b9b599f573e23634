"""From the verdicts of one model's futures to chances, their Monte Carlo errors, and reasons to doubt them."""

from __future__ import annotations

import collections

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.power.draws import draw_count
from smcpop.inference.power.judging import Trial
from smcpop.inference.power.thresholds import THRESHOLDS

_OUTCOMES = "right", "wrong", "undecided"


def _shares(log_evidences: np.ndarray, truth: int, lead: float) -> np.ndarray:
    """Those of the outcomes, among evidences that have the models along their last axis."""
    ranked = np.sort(log_evidences, axis=-1)
    decided = (ranked[..., -1] > -np.inf) & (ranked[..., -1] >= ranked[..., -2] + lead)
    right = decided & (log_evidences.argmax(axis=-1) == truth)
    return np.array([right.mean(), (decided & ~right).mean(), (~decided).mean()])


def chances_of(trial: Trial, horizon: int) -> dict[str, float]:
    """The errors come from the futures, from the draws that made them, and from the present and future evidences.

    Noise in the last moves futures over the line, mostly from the fuller side. Adding as much again shows how far.
    """
    found, count = [each[horizon] for each in trial.evidences], len(trial.futures)
    figures = np.array([[(each.value, each.se, each.is_final) for each in models] for models in found])
    values, errors, is_final = figures.transpose(2, 0, 1)
    values[[trial.is_lost(number, horizon) for number in range(count)]] = -np.inf

    def shares(shifts: np.ndarray | float) -> np.ndarray:
        return _shares(values + shifts, trial.truth, trial.lead)

    fits, chances = [each.design.fit for each in trial.carriers], shares(0.0)
    true, hedged = fits[trial.truth], (count * chances + 0.5) / (count + 1)  # a chance of 0 is not known exactly
    variances = hedged * (1 - hedged) * (1 / count + (1 / true.effective_sample_size if draw_count(true) else 0))
    for present in np.diag(np.nan_to_num([fit.log_evidence_se for fit in fits])):
        variances += np.square((shares(present * (1 - is_final)) - shares(-present * (1 - is_final))) / 2)
    noise = Streams(trial.seed).rng.standard_normal((THRESHOLDS.jitters, *values.shape))
    variances += np.square(shares(np.nan_to_num(errors) * noise) - chances)
    doubtful = np.mean([bool(trial.doubt(number, horizon)) for number in range(count)])
    names = [*_OUTCOMES, *(f"{name}_se" for name in _OUTCOMES), "doubtful"]
    return dict(zip(names, map(float, [*chances, *np.sqrt(variances), doubtful]), strict=True))


def warnings_of(trial: Trial) -> list[str]:
    """Those of the true model's futures, and one for the horizon that has the most doubtful verdicts."""
    carrier, count = trial.carriers[trial.truth], len(trial.futures)
    name = carrier.design.fit.model.name
    found = [*carrier.design.warnings, *(f"{name}: {each}" for each in carrier.warnings or trial.futures.warnings)]
    doubts = {
        ahead: [doubt for number in range(count) if (doubt := trial.doubt(number, horizon))]
        for horizon, ahead in enumerate(carrier.aheads)
    }
    ahead = max(doubts, key=lambda each: len(doubts[each]))
    if (share := len(doubts[ahead]) / count) > THRESHOLDS.doubtful_share:
        found.append(
            f"If {name} is true, the chances at ahead={ahead:g} may be off by up to {share:.2g}. In that share of the "
            f"futures, {collections.Counter(doubts[ahead]).most_common(1)[0][0]}"
        )
    return found
