"""The SEIR model of He, Ionides and King (2010), at their estimates for London. Time is in years."""

from typing import Any

import smcpop as smc

TERMS = [(7, 100), (115, 199), (252, 300), (308, 356)]  # the days of the year on which schools are open


def step(x: Any, p: Any, t: Any, dt: Any) -> Any:
    day, entry = 365.25 * (t % 1), abs(t % 1 - 251 / 365) < dt / 2
    births = smc.Poisson(p.birthrate * ((1 - p.cohort) * dt + p.cohort * entry))
    in_term = sum((day > first - 0.1) & (day < last + 0.1) for first, last in TERMS)  # clear of rounding error
    season = smc.where(in_term > 0, 1 + p.amplitude * 0.2411 / 0.7589, 1 - p.amplitude)
    beta = p.R0 * season * (1 - smc.exp(-(p.gamma + p.mu) * dt)) / dt
    force = beta * (x.I + p.iota) ** p.alpha / p.pop * smc.gamma_noise(p.s)
    infected, s_deaths = smc.EulerMultinomial(x.S, [force, p.mu], dt)
    onsets, e_deaths = smc.EulerMultinomial(x.E, [p.sigma, p.mu], dt)
    recovered, i_deaths = smc.EulerMultinomial(x.I, [p.gamma, p.mu], dt)
    return {
        "S": x.S + births - infected - s_deaths,
        "E": x.E + infected - onsets - e_deaths,
        "I": x.I + onsets - recovered - i_deaths,
        "C": x.C + recovered,
    }


def observe(x: Any, p: Any, t: Any) -> Any:
    m = p.rho * x.C
    return {"cases": smc.Censored(smc.Rounded(smc.Normal(m, smc.sqrt(m * (1 - p.rho + p.psi**2 * m)))), low=0)}


LONDON = smc.Model(
    name="london",
    parameters={
        **{"R0": 56.8, "amplitude": 0.554, "alpha": 0.976, "iota": 2.9, "cohort": 0.557, "s": 0.0878},
        **{"mu": 0.02, "sigma": 28.9, "gamma": 30.4, "rho": 0.488, "psi": 0.116},
        "start": [0.0297, 5.17e-5, 5.14e-5, 0.97],  # the shares in S, E, I and R
    },
    covariates={"pop": "linear", "birthrate": "linear"},
    initial=lambda p: {**{name: round(p.pop * p.start[k] / p.start.sum()) for k, name in enumerate("SEI")}, "C": 0},
    process=smc.Euler(step, dt=1 / 365.25),
    observe=observe,
    accumulators=["C"],
    lead_time=7 / 365.25,
    time_unit="year",
)
