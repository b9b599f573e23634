"""One-step-ahead scores: how well each observation was predicted from the rows before it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.panel import about_units
from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads
from smcpop.errors import DataError, warn, whole_number
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import chosen_units, each_unit, refuse_unit, unit_fit
from smcpop.inference.prediction.horizon import date_at
from smcpop.inference.prediction.posterior_draws import SCORE, as_fit, seed_after, smoother_for, some_draws
from smcpop.inference.prediction.statistics import SURPRISING, against
from smcpop.inference.results import Fit
from smcpop.language.lowering.priors import draw_from_priors
from smcpop.likelihood.panel.problem import bind_panel
from smcpop.likelihood.particle.prediction import predictions
from smcpop.likelihood.problem import Problem, bind

if TYPE_CHECKING:
    import pandas as pd

_DRAWS_A_GROUP = 16
_COLUMNS = ["time", "column", "observed", "q025", "median", "q975", "log_score", "tail_probability"]
_NO_HISTORY = (
    "The parameters behind these scores have seen all the data, because the history of so many is slow to compute. "
    "To wait for it, call fit.history.to_frame() first."
)


def _draws_before(fit: Fit, row: int, size: int, streams: Streams) -> np.ndarray:
    if fit.history is None or not fit.model.priors:
        return some_draws(fit.draws, fit, size, streams)
    if not row:
        return draw_from_priors(fit.model.priors, size, streams.rng)
    return some_draws({name: each[row - 1] for name, each in fit.history.draws.items()}, fit, size, streams)


def _samplers_scores(fit: Fit, problem: Problem) -> dict[int, float]:
    """The log scores of rows with one observation. The sampler reached far tails by tempering, so its are better."""
    if fit.history is None:
        return {}
    alone = np.sum([~np.isnan(problem.data[column]) for column in problem.observed], axis=0) == 1
    gains = np.diff(fit.history.log_evidence, prepend=0.0)
    return {int(row): float(gains[row]) for row in np.flatnonzero(alone)}


def one_step_scores(
    fit: Fit, *, unit: Any = None, draws: int = 4000, seed: int | None = None, threads: int | None = None
) -> pd.DataFrame:
    """Predict each observation from the rows before it, and score the prediction (Dawid 1984).

    After `smc2` or `sis`, the parameters too are those given the earlier rows. The other samplers and panels keep no
    such history, so their parameters have seen all the data, and the scores flatter the model. With dozens of free
    parameters the history is slow to compute, and is used only if `fit.history` has been read already.

    Parameters
    ----------
    fit
        A `Fit` from any sampler.
    unit
        Of a panel, one unit or a list of them. By default all. The table then starts with the column `unit`.
    draws
        How many draws of each observation. A tail probability is never below 2 / (draws + 1).
    seed, threads
        One seed gives one result on any number of threads. The default is the fit's.

    Returns
    -------
    DataFrame
        A row for each observation: `time` (and `date`, for dated data), `column`, `observed`, the prediction's
        `q025`, `median` and `q975`, `log_score` (its log density at the observed value), the two-sided
        `tail_probability`, `missed` (that is below 0.01) and `out_of_sample`. `attrs["warnings"]` has any warnings.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> scores = smc.one_step_scores(smc.sis(model, smc.datasets.load("sim-b"), seed=1))
    >>> len(scores), bool(scores.out_of_sample.all())
    (11, True)
    """
    fit, draws = as_fit(fit, "one_step_scores"), whole_number("draws", draws, low=400, high=1_000_000)
    refuse_unit(fit, unit=unit)
    seed = seed_after(fit, seed)
    if isinstance(fit, PanelFit):
        scores = _of_panel(fit, unit, draws, seed, threads)
    else:
        scores = _scores(used := fit._without_dear_history(), draws, seed, threads)
        scores.attrs["warnings"] += (_NO_HISTORY,) * (used is not fit)
    warn(scores.attrs["warnings"])
    return scores


def _of_panel(fit: PanelFit, unit: Any, draws: int, seed: int, threads: int | None) -> pd.DataFrame:
    import pandas as pd

    problem = bind_panel(fit.model, fit.data)
    observed = {problem.unit_names[place] for place in problem.observed_units}
    if not (units := [name for name in chosen_units(fit, unit) if name in observed]):
        raise DataError(f"There is nothing to score: no observation was made in {unit!r}.")
    found = each_unit(fit, units, seed, lambda name, own: _scores(unit_fit(fit, name), draws, own, threads))
    scores = pd.concat(found, names=["unit"]).reset_index("unit").reset_index(drop=True)
    scores.attrs["warnings"] = about_units((name, each.attrs["warnings"]) for name, each in found.items())
    return scores


def _scores(fit: Fit, draws: int, seed: int, threads: int | None) -> pd.DataFrame:
    import pandas as pd

    problem, streams = bind(fit.model, fit.data), Streams(seed, SCORE)
    data, wanted = problem.data, draws // _DRAWS_A_GROUP
    smoother = smoother_for(fit, problem, some_draws(fit.draws, fit, wanted, streams), streams, threads)
    count, learning = smoother.affordable(wanted), fit.history is not None or not fit.model.priors
    known, rows, lost = _samplers_scores(fit, problem), [], []
    for each in predictions(
        smoother,
        lambda row: _draws_before(fit, row, count, streams),
        learning,
        draws,
        streams,
        checked_threads(threads),
    ):
        labels = {"time": data.times[each.row], "column": each.column}
        score = known.get(each.row, each.log_density)
        rows.append({**labels, **against(data[each.column][each.row], each.draws), "log_score": score})
        lost.append(np.isnan(each.draws).mean())
    scores = pd.DataFrame(rows, columns=_COLUMNS)
    scores["missed"], scores["out_of_sample"] = scores.tail_probability < SURPRISING, learning
    if data.origin is not None:
        scores.insert(1, "date", [date_at(data, time) for time in scores.time])
    warnings = list(smoother.warnings)
    if doubts := fit._history_doubts:
        warnings.append(f"These scores rest on the fit's history, which is in doubt: {doubts[0]}")
    if max(lost) > 0.025:
        warnings.append(
            f"At time {scores.time[np.argmax(lost)]:.10g}, {max(lost):.0%} of the predicted paths exploded or became "
            "undefined. Bands and tail probabilities leave such paths out."
        )
    scores.attrs["warnings"] = tuple(warnings)
    return scores
