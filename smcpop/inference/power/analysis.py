"""The chances that more monitoring decides between the models of a comparison."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads
from smcpop.errors import SmcpopError, warn, whole_number
from smcpop.inference.comparison import Comparison
from smcpop.inference.power.carrying import Carrier
from smcpop.inference.power.chances import chances_of, warnings_of
from smcpop.inference.power.futures import draw_futures
from smcpop.inference.power.judging import Trial, seed_at
from smcpop.inference.power.surveys import designs_for
from smcpop.inference.prediction.posterior_draws import seed_after
from smcpop.inference.progress import Progress, progress_line

if TYPE_CHECKING:
    import pandas as pd

_MOST_FUTURES = 100_000
_FUTURES, _CARRIER, _TRIAL = range(3)


def power(
    comparison: Comparison,
    ahead: float | Sequence[float],
    *,
    factor: float = 20,
    futures: int = 200,
    covariates: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Find the chances that more monitoring would decide between the models, and decide rightly.

    Each model in turn is taken as true, and gives futures from its posterior predictive distribution. Every model's
    posterior is carried through each future by importance weights, and is fitted afresh where those give out. The
    surveys come at the data's median gap, with the same columns, and bring no new side data. Each unit of a panel goes
    on from its own last observation.

    Parameters
    ----------
    comparison
        From `compare` with any sampler, or from `load`.
    ahead
        How long the monitoring goes on, in the data's unit of time: one length, or a list of them.
    factor
        The Bayes factor by which a model must lead all the others. The data so far count towards it.
    futures
        How many futures each model gives. With 200, a chance has a standard error of up to about 0.035.
    covariates
        For each covariate, a value for each new survey or one for all. Or a table of them, with its times. By default,
        those in the data's own rows after the last observation. A table that names a panel's units gives
        each its own. `effort` holds for every visit, and `effort2` for the second.
    seed, threads
        One seed gives one result on any number of threads. The default is the first fit's.
    progress
        Whether to show the progress, on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        Indexed by `ahead` and the `model` that is taken as true. `right`, `wrong` and `undecided` are the chances that
        this model, another or none leads at the end of that time, and `right_se` and so on are their Monte Carlo
        errors. `doubtful` is the share of the futures whose verdict cannot be trusted. `attrs` holds the `warnings`,
        the `seed`, and the number of `refits`.

    Examples
    --------
    >>> import smcpop as smc
    >>> trend = smc.Model(
    ...     name="trend",
    ...     parameters={"u": smc.Normal(0, 0.1)},
    ...     initial=lambda p: {"X": smc.Normal(4, 1)},
    ...     process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u, 0.1)}),
    ...     observe=lambda x, p, t: {"count": smc.LogNormal(x.X, 0.1)},
    ... )
    >>> counts = smc.TimeSeries(range(6), {"count": [60, 52, 55, 43, 45, 38]})
    >>> result = smc.compare([trend, trend.with_parameters(u=0).with_name("level")], counts, seed=1)
    >>> chances = smc.power(result, ahead=[5, 40], futures=100)
    >>> bool(chances.right[40, "trend"] > chances.right[5, "trend"])
    True
    """
    import pandas as pd

    _check_comparison(comparison)
    wanted, lead = _checked_aheads(ahead), math.log(_checked_factor(factor))
    count, seed = whole_number("futures", futures, high=_MOST_FUTURES), seed_after(comparison.fits[0], seed)
    aheads = sorted(map(float, wanted))
    with progress_line("power", bool(progress)) as line:
        trials = run_trials(comparison, aheads, lead, count, covariates, seed, checked_threads(threads), line.show)
    index = pd.MultiIndex.from_product([wanted, comparison.names], names=["ahead", "model"])
    table = pd.DataFrame([chances_of(trial, aheads.index(float(each))) for each in wanted for trial in trials], index)
    warnings = tuple(dict.fromkeys([*comparison.warnings, *(each for trial in trials for each in warnings_of(trial))]))
    table.attrs.update(warnings=warnings, seed=seed, refits=sum(trial.refits for trial in trials))
    warn(warnings)
    return table


def run_trials(
    comparison: Comparison,
    aheads: Sequence[float],
    lead: float,
    count: int,
    covariates: Any = None,
    seed: int = 0,
    threads: int = 1,
    show: Callable[[Progress], None] = lambda progress: None,
) -> list[Trial]:
    """Draw and judge `count` futures of each model. `aheads` are in order."""
    designs, futures, carriers = designs_for(comparison.fits, aheads, covariates), [], []
    for model, design in enumerate(designs):
        show(Progress(0.0, f"simulating {design.fit.model.name}"))
        futures.append(draw_futures(design, count, Streams(seed_at(seed, _FUTURES, model)), threads))
        carriers.append(Carrier.of(design, aheads, futures[-1], Streams(seed_at(seed, _CARRIER, model)), threads))
    trials = [Trial(carriers, at, each, lead, seed_at(seed, _TRIAL, at), threads) for at, each in enumerate(futures)]
    total = count * len(trials)
    for done in range(total):
        show(Progress(done / total / 2, f"carrying the posteriors, {done:,} of {total:,}"))
        trials[done % len(trials)].carry_next()
    for own in (each for each in trials if not each.misses_its_own()):
        for trial in trials:
            trial.believe_zeros(own.truth)
    for trial in trials:

        def settled(done: int, before: int = trial.truth * count) -> None:
            show(Progress(0.5 + (before + done) / total / 2, f"settling future {before + done:,} of {total:,}"))

        trial.judge(settled)
    return trials


def _check_comparison(comparison: Any) -> None:
    if not isinstance(comparison, Comparison):
        raise SmcpopError(
            f"power needs a comparison of two or more models, not a {type(comparison).__name__}. Make one with "
            "smc.compare(models, data), or from fits with smc.compare([fit, rival])."
        )
    for fit in comparison.fits:
        if not math.isfinite(fit.log_evidence):
            raise SmcpopError(f'The fit of "{fit.model.name}" has no evidence, so more data cannot be added to it.')


def _is_above(value: Any, bound: float) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bound < float(value) < math.inf


def _checked_aheads(ahead: Any) -> list[Any]:
    """The lengths as they were given, without repeats."""
    listed = list(ahead) if np.iterable(ahead) and not isinstance(ahead, str) else [ahead]
    if not listed or not all(_is_above(each, 0) for each in listed):
        raise SmcpopError(
            f"ahead must be a positive length of time in the data's unit, or a list of them, not {ahead!r}."
        )
    return list(dict.fromkeys(listed))


def _checked_factor(factor: Any) -> float:
    if not _is_above(factor, 1):
        raise SmcpopError(f"factor must be a Bayes factor above 1, such as 20, and not {factor!r}.")
    return float(factor)
