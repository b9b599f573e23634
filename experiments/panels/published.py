"""Print panelPomp's two published likelihoods (Bretó, Ionides and King 2020)."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

import smcpop as smc
from experiments.output import Output, markdown
from experiments.published import data_file, with_se

GOMPERTZ = smc.Model(
    name="panel-gompertz",
    parameters={name: smc.LogNormal(math.log(0.1), 1) for name in ("r", "sigma", "tau")},
    initial=lambda p: {"X": 1.0},
    process=smc.Map(lambda x, p, t: {"X": smc.LogNormal(smc.exp(-p.r) * smc.log(x.X), p.sigma)}),
    observe=lambda x, p, t: {"Y": smc.LogNormal(smc.log(x.X), p.tau)},
    lead_time=1,
)

_MONTHS = 6
_RENEWALS = 4  # that a period can hold. One period in 200,000 would have more


def _period(x: Any, p: Any, t: Any) -> dict[str, Any]:
    """The integral of a rate that is drawn anew at Poisson times."""
    rate, left, total = x.rate, _MONTHS, 0
    for _ in range(_RENEWALS):
        stay = smc.minimum(smc.Gamma(shape=1, rate=p.renewal), left)
        total, left = total + rate * stay, left - stay
        rate = smc.where(left > 0, smc.Gamma(mean=p.mean_rate, sd=p.sd_rate), rate)
    return {"rate": rate, "total": total + rate * left, "D": x.D}


CONTACTS = smc.Model(
    name="contacts",
    parameters={"mean_rate": 1.75, "sd_rate": 2.67, "mean_D": 3.81, "sd_D": 4.42, "renewal": 0.04, "decline": 0.9},
    initial=lambda p: {
        "rate": smc.Gamma(mean=p.mean_rate, sd=p.sd_rate),
        "total": 0.0,
        "D": smc.maximum(smc.Gamma(mean=p.mean_D, sd=p.sd_D), 1e-6),
    },
    process=smc.Map(_period),
    observe=lambda x, p, t: {"contacts": smc.NegativeBinomial(mean=p.decline ** (t - 1) * x.total, size=x.D)},
    lead_time=1,
)


def _split(table: pd.DataFrame, unit: str, time: str, column: str) -> smc.Panel:
    return smc.Panel({name: smc.TimeSeries(rows[time], {column: rows[column]}) for name, rows in table.groupby(unit)})


def gompertz(table: pd.DataFrame) -> smc.Panel:
    return _split(table, "unit", "time", "Y")


def contacts(table: pd.DataFrame) -> smc.Panel:
    return _split(table, "individual", "period", "contacts")


def run(out: Output) -> None:
    files = data_file("panel_gompertz.csv"), data_file("contacts.csv")
    if files[0] is None or files[1] is None:
        print("panel_gompertz.csv and contacts.csv are not in a folder that SMCPOP_DATA names, so this is skipped.")
        return
    growth, men = gompertz(pd.read_csv(files[0])), contacts(pd.read_csv(files[1]))
    growth, men = (out.size(each, each.subset(*list(each)[:5])) for each in (growth, men))
    known = GOMPERTZ.with_parameters(r=0.1, sigma=0.1, tau=0.1)
    cases = [
        ("Gompertz", known, growth, "kalman", 1, "2068.2"),
        ("Gompertz", known, growth, "lookahead", 100, "2068.2"),
        ("Gompertz", known, growth, "bootstrap", 3000, "2068.2"),
        ("Contacts", CONTACTS, men, "bootstrap", 3000, "-9558.1 (SD 2.4)"),
    ]
    rows = []
    for name, model, data, filter, particles, published in cases:
        found = smc.particle_filter(model, data, particles=particles, runs=10, filter=filter, seed=1)
        rows.append([name, filter, f"{particles:,}", with_se(found.log_likelihood, found.se), published])
    columns = ["Panel", "Filter", "Particles, in each of 10 runs", "Log-likelihood", "Published"]
    print(markdown(pd.DataFrame(rows, columns=columns)), flush=True)
