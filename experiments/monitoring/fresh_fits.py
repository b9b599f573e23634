"""The verdicts of `power` against those of fresh fits of every model to the same futures."""

from __future__ import annotations

import itertools
import math
import warnings

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.calibration.parallel import side_by_side
from experiments.monitoring.cases import CASES
from experiments.output import Output
from smcpop.inference.power.analysis import run_trials
from smcpop.inference.power.evidence import leader
from smcpop.inference.power.judging import Trial
from smcpop.language.extension import covering_data

LEAD = math.log(20)


def _fresh(trial: Trial, number: int, horizon: int, model: int) -> float:
    carrier = trial.carriers[model]
    design, seed = carrier.design, 1000 * number + 10 * horizon + model
    data = design.data(design.until(trial.futures[number], carrier.aheads[horizon]))
    options = {"particles": 400, "target_se": 0.05, "seed": seed, "threads": 1, "progress": False}
    return smc.smc2(covering_data(design.fit.model, data), data, **options).log_evidence


def _verdicts(trial: Trial) -> list[dict[str, float]]:
    rows, models = [], range(len(trial.carriers))
    for number, horizon in itertools.product(range(len(trial.futures)), range(len(trial.carriers[0].aheads))):
        fresh = [_fresh(trial, number, horizon, model) for model in models]
        plain = [trial.carried(number, model)[horizon].value for model in models]
        found = zip(fresh, trial.evidences[number][horizon], strict=True)
        rows.append(
            {
                "truth": trial.truth,
                "weights": leader(plain, plain, LEAD),
                "power": trial.verdict(number, horizon),
                "fresh": leader(fresh, fresh, LEAD),
                "from_line": abs(abs(fresh[0] - fresh[1]) - LEAD),
                "over_bound": max(
                    (value - each.high for value, each in found if each.width and not each.is_final), default=-math.inf
                ),
                "doubtful": bool(trial.doubt(number, horizon)),
            }
        )
    return rows


def row(task: tuple[str, bool]) -> dict[str, str | int]:
    name, quick = task
    case = CASES[name]()
    with warnings.catch_warnings(action="ignore", category=smc.SmcpopWarning):
        comparison = smc.compare(case.models, case.data, seed=1, threads=1, progress=False)
        trials = run_trials(comparison, case.aheads[: 1 if quick else None], LEAD, 2 if quick else case.futures, seed=1)
        found = pd.DataFrame([each for trial in trials for each in _verdicts(trial)])

    def differences(method: str) -> str:
        differ = found.from_line[found[method] != found.fresh]
        return f"{len(differ)} ({differ.max():.2f})" if len(differ) else "0"

    return {
        "Models": name,
        "Verdicts": len(found),
        "Refitted": f"{sum(trial.refits for trial in trials) / len(found) / len(trials):.0%}",
        "Differ, by weights alone": differences("weights"),
        "Differ, by `power`": differences("power"),
        "Right, by weights alone": int((found.weights == found.truth).sum()),
        "Right, by `power`": int((found.power == found.truth).sum()),
        "Right, by fresh fits": int((found.fresh == found.truth).sum()),
        "Over a bound": int(np.sum(found.over_bound > 0)),
        "Doubtful": int(found.doubtful.sum()),
    }


def run(out: Output) -> None:
    out.table("monitoring", pd.DataFrame(side_by_side(row, [(name, out.quick) for name in CASES])))
