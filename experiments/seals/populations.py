"""One population of harbour seals or four: the published likelihoods, and the Bayes factors."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.output import Output
from experiments.published import (
    fitted_figure,
    interval,
    published_files,
    reference_evidence,
    timed_fit,
    warnings_of,
    with_se,
)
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
LIKELIHOODS = [(ONE, AT_ONE, "21.62931"), (CORRELATED, AT_FOUR, "34.091")]


def exact_log_likelihood(data: smc.TimeSeries, v: dict[str, Any]) -> np.ndarray:
    """With no filter: the log counts are one multivariate normal. `v` has a column of values for each parameter."""
    table = np.column_stack([data[name] for name in REGIONS])
    rows, regions = np.nonzero(~np.isnan(table))
    years, shape = data.times[rows] - data.times[0] + 1, np.shape(v["sigma"])

    def by_region(name: str) -> np.ndarray:
        return np.hstack([np.broadcast_to(v[f"{name}[{k}]"], shape) for k in range(len(REGIONS))])[:, regions]

    start, rho = (v["X0"] + by_region("a"), 1.0) if "X0" in v else (by_region("X0"), v["rho"])
    shared = np.where(np.equal.outer(regions, regions), 1.0, np.reshape(rho, (-1, 1, 1)))
    covariance = v["sigma"][..., np.newaxis] ** 2 * shared * np.minimum.outer(years, years)
    covariance += by_region("tau")[..., np.newaxis] ** 2 * np.eye(len(rows))
    errors = table[rows, regions] - start - v["u"] * years
    distances = (errors * np.linalg.solve(covariance, errors[..., np.newaxis])[..., 0]).sum(axis=1)
    return -(distances + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def likelihoods(data: smc.TimeSeries) -> pd.DataFrame:
    rows = []
    for each, values, published in LIKELIHOODS:
        at = {name: np.full((1, 1), value) for name, value in each.with_parameters(values).fixed.items()}
        found = exact_log_likelihood(data, at)[0], smc.kalman_filter(each, data, values).log_likelihood
        rows.append((each.name, published, *(f"{value:.6f}" for value in found)))
    return pd.DataFrame(rows, columns=["Model", "Published", "Reference", "smcpop"])


def run(out: Output) -> None:
    out.code("seals", model)
    if not (files := published_files("harbour_seal_wa.csv")):
        return
    data = smc.read_series(files[0], columns=REGIONS)
    out.table("seals-likelihoods", likelihoods(data))
    options: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.2})
    fits = [timed_fit(each, data, **options) for each in (ONE, INDEPENDENT, CORRELATED)]
    first = fits[0][0]
    evidences = [
        {
            "Model": fit.model.name,
            "Log evidence": with_se(fit.log_evidence, fit.log_evidence_se),
            "Reference": reference_evidence(fit, partial(exact_log_likelihood, data), out.size(40_000, 1000)),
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
