"""The table of panels' calibration: the coverage of the evidence, and the ranks of shared and unit parameters."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.calibration.linear_panels import design, exact, model_of
from experiments.calibration.parallel import side_by_side
from experiments.calibration.ranks import RICKER, ranks_in, uniformity
from experiments.output import Output

_UNEVEN = (1, 2, 3, 4, 8, 15, 30, 60)


class Study(NamedTuple):
    """With `known`, the kind and the parameter of a linear model, there is an exact evidence."""

    model: smc.Model
    lengths: Sequence[int]
    sets: int
    known: tuple[str, str] | None = None
    method: str = "smc2"
    filter: str = "auto"


def _linear(kind: str, name: str, sets: int, lengths: Sequence[int] = _UNEVEN, **options: str) -> Study:
    return Study(model_of(kind, name), lengths, sets, (kind, name), **options)


STUDIES = {
    "linear, `q` pooled": _linear("pooled", "q", 60),
    "linear, `level` by a trait": _linear("trait", "level", 30),
    "linear, `q` separate": _linear("separate", "q", 30),
    "linear, `level` pooled, 40 units": _linear("pooled", "level", 20, _UNEVEN * 5),
    "linear, `q` pooled, by `pmmh`": _linear("pooled", "q", 20, method="pmmh"),
    "linear, `q` pooled, by bootstrap filters": _linear(
        "pooled", "q", 20, (1, 2, 3, 4, 5, 6, 8, 12), filter="bootstrap"
    ),
    "Ricker, `r` and `phi` pooled": Study(
        RICKER.by_unit({"r": "pooled", "phi": "pooled"}), (2, 4, 6, 8, 10, 12, 14, 16), 20
    ),
}


def one_panel(task: tuple[str, int]) -> dict[str, Any]:
    """Draw all values from the prior and a panel from them, and fit. Rank the first unit's values and the last's."""
    study, index = STUDIES[task[0]], task[1]
    paths = smc.simulate(study.model, design(study.lengths), seed=index, threads=1)
    panel = paths.panel()
    fit = getattr(smc, study.method)(study.model, panel, filter=study.filter, seed=1_000_000 + index, threads=1)
    truth, own = {name: values[0] for name, values in paths.parameters.items()}, {}
    for name, place in itertools.product(fit.unit_draws, (0, -1)):
        own[key := f"{name}[{place}]"] = fit.unit_draws[name][:, place]
        truth[key] = paths[list(panel)[place]].parameters[name][0]
    known = exact(*study.known, panel).log_evidence if study.known else np.nan
    return {
        "z": (fit.log_evidence - known) / fit.log_evidence_se,
        "shared": ranks_in(fit.draws, truth),
        "own": ranks_in(own, truth),
        "narrowed": ranks_in({**fit.draws, **own}, truth, 0.7),
        "warned": bool(fit.warnings),
    }


def _ranked(results: Sequence[dict[str, float]]) -> str:
    ranks = pd.DataFrame(list(results))
    p_value = uniformity(ranks)
    return f"{(abs(ranks - 0.5) < 0.45).to_numpy().mean():.0%}, " + (
        f"p = {p_value:.2g}" if p_value > 1e-6 else "p < 1e-6"
    )


def run(out: Output) -> None:
    rows = []
    for name, study in out.size(STUDIES, dict([next(iter(STUDIES.items()))])).items():
        found = pd.DataFrame(side_by_side(one_panel, itertools.product([name], range(out.size(study.sets, 2)))))
        z = found.z.dropna()
        rows.append(
            {
                "Model": name,
                "Panels (that warned)": f"{len(found)} ({found.warned.sum()})",
                "Evidence within two standard errors": f"{(z.abs() < 2).mean():.0%}" if len(z) else "",
                "Its error in standard errors: mean (SD)": f"{z.mean():+.2f} ({z.std():.2f})" if len(z) else "",
                "Shared parameters": _ranked(found.shared),
                "Units' parameters": _ranked(found.own),
                "Wrong: 30% too narrow": _ranked(found.narrowed),
            }
        )
        print(rows[-1], flush=True)
    out.table("calibration-panels", pd.DataFrame(rows))
