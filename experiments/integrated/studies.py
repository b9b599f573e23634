"""Each model with its data, the priors that were published for it, and its published results."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

import smcpop as smc
from experiments.integrated import models

FILES = {
    "hoopoes": ("hoopoe.csv", "hoopoe_marray.csv"),
    "peregrines": ("peregrine.csv", "peregrine_marray.csv"),
    "woodchats": ("woodchat10.csv", "woodchat10_marray.csv"),
    "seals": ("harbour_seal_coast.csv",),
}
LARGEST_SD = {"hoopoes": 3, "peregrines": 5, "woodchats": 10}
# The posterior means and SDs of JAGS in the scripts of Schaub and Kéry (2022).
PUBLISHED = {
    "hoopoes": {
        **{"mean_phij": (0.123, 0.012), "mean_phia": (0.364, 0.020), "mean_omega": (0.281, 0.047)},
        **{"mean_f1": (5.463, 0.286), "mean_f2": (6.137, 0.381), "p": (0.794, 0.033), "pj": (0.604, 0.040)},
        **{"sigma": (3.87, 2.64), "sd_phij": (0.280, 0.103), "sd_phia": (0.175, 0.107), "sd_omega": (0.236, 0.190)},
        **{"sd_f1": (0.192, 0.046), "sd_f2": (0.226, 0.054)},
    },
    "peregrines": {
        **{"mean_s1": (0.595, 0.049), "mean_s2": (0.780, 0.016), "alpha": (0.476, 0.184), "mean_rho": (1.424, 0.048)},
        **{"sd_rho": (0.191, 0.028), "beta1": (-1.713, 0.348), "beta2": (-0.019, 0.011)},
    },
    "woodchats": {
        **{"mean_sj": (0.284, 0.029), "mean_sa": (0.542, 0.027), "p": (0.633, 0.033), "mean_f": (1.529, 0.093)},
        "sigma": (2.34, 0.85),
    },
    "seals": {},
}
# Log evidences that were computed without smcpop, and their standard errors or their rounding.
EVIDENCES = {"hoopoes": (-408.26, 0.02), "peregrines": (-643.28, 0.04), "seals": (9.42, 0.01)}


def study(name: str, folder: Path, sd: Any = None, **patterns: str) -> tuple[smc.Model, Any]:
    """`sd` is the prior of the SDs between years, and `patterns` are those of `models.yearly`, by rate."""
    table, *marked = (pd.read_csv(folder / file) for file in FILES[name])
    if name == "seals":
        logs = table.set_index("Year").drop(columns="HoodCanal")
        regions = {each: smc.TimeSeries(logs.index, {"y": logs[each]}, t0=logs.index[0] - 1) for each in logs}
        return models.seals(logs.index), smc.Panel(regions)
    ages = [rows for _, rows in marked[0].groupby("age", sort=False)] if "age" in marked[0] else marked
    m_arrays = [rows.loc[:, "released":].to_numpy()[:, 1:] for rows in ages]
    model = getattr(models, name)(table, *m_arrays, smc.Uniform(0, LARGEST_SD[name]) if sd is None else sd, **patterns)
    return model, smc.TimeSeries(table.year, {each: table[each] for each in model.observed}, t0=table.year[0])
