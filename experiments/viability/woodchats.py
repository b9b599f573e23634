"""The woodchat shrikes' management options in Schaub and Kéry (2022), and the same in plain NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

import smcpop as smc

NOW, AHEAD = 20, 15
_LATER = range(NOW + 1, NOW + AHEAD)  # the young of the last year are counted already, and the book leaves them be
PLANS = {
    "Do nothing": smc.Scenario(),
    "20% more young": smc.Scenario(parameters=lambda p: {f"f[{year}]": 1.2 * p[f"f[{year}]"] for year in _LATER}),
    "Steadier survival": smc.Scenario(parameters=lambda p: {"sd_sa": p.sd_sa / 2**0.5}),
    "Releases": smc.Scenario(action=lambda x, p, t: {"N2": x.N2 + 3 * (t < NOW + 6)}),
}


def population(x: Any, p: Any, t: Any) -> Any:
    return {"N": x.N1 + x.N2}


def plain_ends(control: smc.Forecast, name: str, rng: np.random.Generator) -> np.ndarray:
    """The sizes at the end, from the control's starts. As in the book, only the rates that stay the same are shared."""
    v, sizes = control.paths.parameters, control.trend.starts.astype(int)
    for year in range(NOW, NOW + AHEAD):
        young, adults, noise = v[f"f[{year}]"], v[f"sa[{year}]"], rng.standard_normal(len(sizes))
        if name == "20% more young" and year in _LATER:
            young = 1.2 * v["mean_f"] * np.exp(v["sd_f"] * noise)
        if name == "Steadier survival":
            adults = special.expit(special.logit(v["mean_sa"]) + v["sd_sa"] / 2**0.5 * noise)
        sizes = sizes + 3 * (name == "Releases" and year < NOW + 6)
        sizes = rng.poisson(v[f"sj[{year}]"] * young * sizes) + rng.binomial(sizes, adults)
    return sizes
