"""The larch budmoth (King, Ionides, Ellner and others): food quality Q, density N and parasitised fraction S."""

from __future__ import annotations

from typing import Any

from smcpop import language as smc

RESCUE = 1e-6  # keeps the parasitoids from dying out, as in the published series


def step(x: Any, p: Any, t: Any) -> dict[str, Any]:
    memory = smc.LogitNormal(smc.logit(p.alpha), p.sigma_alpha)
    fecundity = smc.Gamma(mean=p.lam, sd=p.sigma_lam)
    attacks = p.a * smc.exp(smc.Normal(0, p.sigma_a)) * x.S * x.N
    unharmed = smc.exp(-(attacks + 2 * RESCUE) / (1 + p.w * attacks))
    return {
        "Q": (1 - memory) * p.gamma / (p.gamma + x.N) + memory * x.Q,
        "N": fecundity * x.N * (1 - x.S) * smc.exp(-p.g * x.N - p.delta * (1 - x.Q)),
        "S": 1 - RESCUE - unharmed,
    }


def observe(x: Any, p: Any, t: Any) -> dict[str, Any]:
    return {
        "Qobs": smc.LogNormal(smc.log(p.beta0 + p.beta1 * x.Q), p.sigma_Q),
        "Nobs": smc.LogNormal(smc.log(x.N), p.sigma_N),
        "Sobs": smc.LogitNormal(smc.logit(p.u * x.S), p.sigma_S),
    }


BOX = {
    **{"gamma": (10, 75), "lam": (2.5, 33), "sigma_lam": (0.125, 7.5), "g": (0.01, 0.12)},
    **{"delta": (0.25, 15), "a": (0.5, 2.55), "sigma_a": (0.05, 1.5), "w": (0, 0.225)},
}
KNOWN = {
    **{"alpha": 0.5, "sigma_alpha": 0.1, "beta0": 0, "beta1": 35, "u": 0.9},
    **{"sigma_Q": 0.03, "sigma_N": 0.5, "sigma_S": 0.1, "Q0": 0.96, "N0": 0.02, "S0": 0.22},
}
LABELS = {
    "Q": "food quality",
    "N": "budmoth density",
    "S": "fraction parasitised",
    "Qobs": "measured food quality",
    "Nobs": "measured budmoth density",
    "Sobs": "measured fraction parasitised",
    "gamma": "density that halves food quality",
    "lam": "mean fecundity",
    "sigma_lam": "SD of fecundity",
    "g": "strength of crowding",
    "delta": "effect of poor food on growth",
    "a": "parasitoids' attack rate",
    "sigma_a": "SD of the log attack rate",
    "w": "parasitoids' interference",
    "alpha": "share of food quality carried over",
    "sigma_alpha": "SD of that share's logit",
    "beta0": "measured food quality at Q = 0",
    "beta1": "rise in measured food quality from Q = 0 to 1",
    "u": "share of parasitism that is detected",
    "sigma_Q": "SD of the log error in food quality",
    "sigma_N": "SD of the log error in density",
    "sigma_S": "SD of the logit error in parasitism",
    "Q0": "food quality at the start",
    "N0": "budmoth density at the start",
    "S0": "fraction parasitised at the start",
}
REGIMES = {  # in the order of BOX
    "tri": (50, 22, 0.25, 0.08, 10, 1.7, 0.1, 0.15),
    "para1": (50, 22, 0.25, 0.08, 0.5, 1.7, 0.1, 0.15),
    "food": (20, 5, 0.25, 0.02, 10, 1, 0.1, 0),
    "para2": (50, 10, 5, 0.08, 0.5, 1.7, 1, 0.15),
}


def budmoth(name: str, parameters: dict[str, Any], description: str) -> smc.Model:
    return smc.Model(
        name=name,
        parameters={**parameters, **KNOWN},
        initial=lambda p: {"Q": p.Q0, "N": p.N0, "S": p.S0},
        process=smc.Map(step),
        observe=observe,
        lead_time=1,
        labels=LABELS,
        time_unit="year",
        description=description,
    )


MODELS = [
    budmoth("budmoth", {name: smc.Uniform(*ends) for name, ends in BOX.items()}, "Larch budmoth, food and parasitoids"),
    *(
        budmoth(f"budmoth-{regime}", dict(zip(BOX, values, strict=True)), f"budmoth, fixed in the {regime} regime")
        for regime, values in REGIMES.items()
    ),
]
