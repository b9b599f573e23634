"""Which of the hoopoes' rates vary between years, and whether the peregrines' drift or fluctuate, by Bayes factors.

One rate changes at a time, and the others fluctuate as in the book. Each model has three priors for its SDs.
"""

from __future__ import annotations

import itertools
import math
from pathlib import Path

import pandas as pd

import smcpop as smc
from experiments.calibration.parallel import side_by_side
from experiments.integrated.studies import FILES, study
from experiments.output import Output
from experiments.published import published_files, with_se

RATES = {
    "hoopoes": {"phij": "Juvenile survival", "phia": "Adult survival", "omega": "Immigration"}
    | {"f1": "Young of new breeders", "f2": "Young of older breeders"},
    "peregrines": {"s1": "First-year survival", "s2": "Later survival", "rho": "Young for each brood"},
}
PATTERNS = {"hoopoes": ["constant"], "peregrines": ["constant", "drifts"]}
PRIORS = {"The book's": None, "Uniform(0, 1)": smc.Uniform(0, 1), "HalfNormal(0.2)": smc.HalfNormal(0.2)}
Task = tuple[str, Path, str, str, str, float]


def _evidence(task: Task) -> tuple[float, float, tuple[str, ...]]:
    name, folder, prior, rate, pattern, se = task
    problem = study(name, folder, PRIORS[prior], **{rate: pattern} if rate else {})
    fit = smc.smc2(*problem, target_se=se, seed=1, threads=1, progress=False)
    return fit.log_evidence, fit.log_evidence_se, fit.warnings


def run(out: Output) -> None:
    for name in out.size(list(RATES), ["hoopoes"]):
        if not (files := published_files(*FILES[name])):
            return
        changes = list(itertools.product(RATES[name], PATTERNS[name]))[: out.size(None, 1)]
        cases = list(itertools.product(priors := list(PRIORS)[: out.size(None, 1)], [("", ""), *changes]))
        tasks = [(name, files[0].parent, prior, *change, out.size(0.03, 0.2)) for prior, change in cases]
        found, rows = dict(zip(cases, side_by_side(_evidence, tasks), strict=True)), []
        for rate, pattern in changes:
            rows.append(
                {"Rate": f"{RATES[name][rate]}, `{rate}`", "Fluctuates, against": pattern.replace("drifts", "drifting")}
            )
            for prior in priors:
                (ours, our_se, doubts), (theirs, their_se, more) = found[prior, ("", "")], found[prior, (rate, pattern)]
                rows[-1][prior] = with_se(ours - theirs, math.hypot(our_se, their_se)) + " (warned)" * bool(
                    doubts or more
                )
        print(*(f"{case}: {each[2]}" for case, each in found.items() if each[2]), sep="\n")
        out.table(f"{name}-variation", pd.DataFrame(rows))
