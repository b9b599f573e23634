"""The four published models at the defaults of `smc2`, beside their published posteriors and known evidences."""

from __future__ import annotations

from typing import Any

import pandas as pd

import smcpop as smc
from experiments.integrated import models
from experiments.integrated.studies import EVIDENCES, FILES, PUBLISHED, study
from experiments.output import Output
from experiments.published import published_files, with_se


def run(out: Output) -> None:
    out.code("hoopoes", models.yearly, models.hoopoes)
    out.code("peregrines", models.peregrines)
    options: dict[str, Any] = out.size({}, {"target_se": 0.2})
    means, evidences = [], []
    for name in out.size(list(FILES), ["hoopoes", "seals"]):
        if not (files := published_files(*FILES[name])):
            return
        fit = smc.smc2(*study(name, files[0].parent), seed=1, **options)
        for each, (mean, sd) in PUBLISHED[name].items():
            draws = fit.draws[each]
            ours = f"{draws.mean():.3f} ({draws.std():.3f})"
            means.append(
                (name.capitalize(), f"`{each}`", f"{mean:.3f} ({sd:.3f})", ours, f"{(draws.mean() - mean) / sd:+.2f}")
            )
        evidences.append(
            {
                "Model": name.capitalize(),
                "Parameters": len(fit.draws),
                "Log evidence": with_se(fit.log_evidence, fit.log_evidence_se),
                "Computed without smcpop": f"{EVIDENCES[name][0]:.2f}" if name in EVIDENCES else "",
                "Effective draws": f"{fit.effective_sample_size:,.0f}",
                "Warnings": " ".join(fit.warnings) or "none",
            }
        )
        if name in ("hoopoes", "peregrines"):
            out.figure(name, smc.plots.by_time(fit).flat[0].figure)
    out.table("integrated-evidences", pd.DataFrame(evidences))
    out.table(
        "integrated-posteriors",
        pd.DataFrame(means, columns=["Model", "Parameter", "Published", "smcpop", "Difference, in SDs"]),
    )
