"""One population of harbour seals or four: the published likelihoods, and the Bayes factors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.output import Output
from experiments.published import fitted_figure, interval, published_files, timed_fit, warnings_of, with_se
from experiments.seals import model
from experiments.seals.model import CORRELATED, INDEPENDENT, ONE, REGIONS

AT_ONE: dict[str, Any] = {
    **{"u": 0.05537, "sigma": 0.00642**0.5, "X0": 6.2281},
    **{"a": [0, 0.79583, 0.27528, -0.54335], "tau": np.sqrt([0.02883, 0.03063, 0.01661, 0.01168])},
}
AT_FOUR: dict[str, Any] = {
    **{"u": 0.05735, "sigma": 0.01317**0.5, "rho": 0.80483},
    **{"X0": [6.05582, 6.70586, 6.56605, 5.75566], "tau": np.sqrt([0.02452, 0.00275, 0.00172, 0.00817])},
}
LIKELIHOODS = [(ONE, AT_ONE, "21.62931", "21.629312"), (CORRELATED, AT_FOUR, "34.091", "34.0944")]
REFERENCE_EVIDENCE = {CORRELATED.name: "11.489"}


def run(out: Output) -> None:
    out.code("seals", model)
    if not (files := published_files("harbour_seal_wa.csv")):
        return
    data = smc.read_series(files[0], columns=REGIONS)
    rows = [
        (each.name, published, reference, f"{smc.kalman_filter(each, data, values).log_likelihood:.6f}")
        for each, values, published, reference in LIKELIHOODS
    ]
    out.table("seals-likelihoods", pd.DataFrame(rows, columns=["Model", "Published", "Reference", "Ours"]))
    options: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.2})
    fits = [timed_fit(each, data, **options) for each in (ONE, INDEPENDENT, CORRELATED)]
    first = fits[0][0]
    evidences = [
        {
            "Model": fit.model.name,
            "Log evidence": with_se(fit.log_evidence, fit.log_evidence_se),
            "Reference": REFERENCE_EVIDENCE.get(fit.model.name, ""),
            "Log Bayes factor": f"{fit.log_evidence - first.log_evidence:.1f}",
            "Growth `u`": interval(fit.draws["u"]),
            "Filter": fit.diagnostics["filter"],
            "Seconds": f"{seconds:.1f}",
        }
        for fit, seconds in fits
    ]
    out.table("seals-evidence", pd.DataFrame(evidences))
    out.table("seals-warnings", warnings_of({fit.model.name: fit for fit, _ in fits}))
    out.figure("seals", fitted_figure(fits[-1][0], REGIONS, out.size(1000, 20)))
