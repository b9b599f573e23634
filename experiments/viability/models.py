"""The wild dogs and the albacore."""

from typing import Any

import smcpop as smc

WILD_DOGS = smc.Model(
    name="wild-dogs",
    parameters={"u": smc.Normal(0, 0.1), "q": smc.Uniform(0, 1), "r": smc.Uniform(0, 1)},
    initial=lambda p: {"X": smc.Normal(4, 1)},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u, p.q)}),
    observe=lambda x, p, t: {"Count": smc.LogNormal(x.X, p.r)},
    outputs=lambda x, p, t: {"N": smc.exp(x.X)},
    time_unit="year",
)


def surplus(x: Any, p: Any, t: Any) -> Any:
    left = smc.maximum(x.P + p.r * x.P * (1 - x.P) - p.catch / p.K, 0.001)
    return {"P": smc.LogNormal(smc.log(left), smc.sqrt(p.s2))}


ALBACORE = smc.Model(
    name="albacore",
    parameters={
        "K": smc.LogNormal(5.0429, 0.5157),
        "r": smc.LogNormal(-1.38, 0.51),
        "q": smc.LogUniform(0.01, 2),
        "s2": smc.InverseGamma(shape=3.785, scale=0.0102),
        "t2": smc.InverseGamma(shape=1.709, scale=0.00861),
    },
    covariates=["catch"],
    initial=lambda p: {"P": smc.LogNormal(0, smc.sqrt(p.s2))},
    process=smc.Map(surplus),
    observe=lambda x, p, t: {"cpue": smc.LogNormal(smc.log(p.q * p.K * x.P), smc.sqrt(p.t2))},
    derived=lambda p: {"MSY": p.r * p.K / 4},
    outputs=lambda x, p, t: {"B / Bmsy": 2 * x.P},
    time_unit="year",
)
