"""Effective draws a second of the hoopoes' worst parameter: a default `smc2` fit against JAGS.

It needs the program `jags`. JAGS samples the states too, starts near the posterior's centre, and runs three chains in
turn, whose adaptation and burn-in are timed. The benchmark stops if the two posteriors differ by more than their
effective sizes allow.
"""

from __future__ import annotations

import resource
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.benchmarks.integrated import timed
from experiments.benchmarks.nuts import worth
from experiments.benchmarks.ratio import Ratio
from experiments.integrated.studies import FILES, PUBLISHED, study
from experiments.published import published_files
from smcpop.inference.diagnostics.convergence import convergence

_RATES = {"phij": ("logit", 1), "phia": ("logit", 1), "omega": ("log", 3), "f1": ("log", 10), "f2": ("log", 10)}
_YEARLY = """
  mean_{0} ~ dunif(0, {2})
  sd_{0} ~ dunif(0, 3)
  for (t in 1:n) {{
    linked_{0}[t] ~ dnorm({1}(mean_{0}), pow(sd_{0}, -2))
    {1}({0}[t]) <- linked_{0}[t]
  }}"""
_REST = """
  p ~ dunif(0, 1)
  pj ~ dunif(0, 1)
  sigma ~ dunif(0.4, 20)
  for (k in 1:3) { N[k, 1] ~ dcat(even) }
  for (t in 1:n) {
    total[t] <- sum(N[, t])
    count[t] ~ dnorm(total[t], pow(sigma, -2))
    J1[t] ~ dpois(f1[t] * B1[t])
    J2[t] ~ dpois(f2[t] * B2[t])
  }
  for (t in 1:(n - 1)) {
    N[1, t + 1] ~ dpois(phij[t] * (f1[t] * (N[1, t] + N[3, t]) + f2[t] * N[2, t]) / 2)
    N[2, t + 1] ~ dbin(phia[t], total[t])
    N[3, t + 1] ~ dpois(omega[t] * total[t])
    alive[1, t, t] <- phij[t]
    alive[2, t, t] <- phia[t]
    cell[1, t, t] <- phij[t] * pj
    cell[2, t, t] <- phia[t] * p
    for (age in 1:2) {
      for (k in (t + 1):(n - 1)) {
        alive[age, t, k] <- (alive[age, t, k - 1] - cell[age, t, k - 1]) * phia[k]
        cell[age, t, k] <- alive[age, t, k] * p
      }
      cell[age, t, n] <- 1 - sum(cell[age, t, t:(n - 1)])
      found[age, t, t:n] ~ dmulti(cell[age, t, t:n], released[age, t])
    }
  }"""


def _dump(values: dict[str, Any]) -> str:
    """R's text format, in which an array's first index runs fastest."""

    def spelled(value: Any) -> str:
        if isinstance(value, str) or not np.ndim(value):
            return f'"{value}"' if isinstance(value, str) else str(value)
        cells = ", ".join("NA" if np.isnan(each) else f"{each:g}" for each in np.ravel(value, order="F"))
        return f"structure(c({cells}), .Dim = c({', '.join(map(str, np.shape(value)))}))"

    return "".join(f'"{name}" <- {spelled(value)}\n' for name, value in values.items())


def _chain(folder: Path, table: pd.DataFrame, seed: int, draws: int) -> np.ndarray:
    third = np.round(table["count"].to_numpy() / 3)
    start = {name: mean for name, (mean, _) in PUBLISHED["hoopoes"].items()} | {"N": np.array([third] * 3)}
    (folder / "start").write_text(_dump(start | {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": seed}), "utf-8")
    steps = [
        'model in "model"',
        'data in "data"',
        "compile",
        'parameters in "start"',
        "initialize",
        f"adapt {draws // 10}",
    ]
    steps += [
        f"update {draws // 10}",
        *(f"monitor {name}" for name in PUBLISHED["hoopoes"]),
        f"update {draws}",
        "coda *",
    ]
    (folder / "script").write_text("\n".join(steps) + "\n", "utf-8")
    subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(-1, draws).T


def measure(quick: bool) -> list[Ratio]:
    if not shutil.which("jags") or not (files := published_files(*FILES["hoopoes"])):
        print("Skipped: this needs the program jags, and the hoopoes' files.")
        return []
    table, marked = map(pd.read_csv, files)
    found = np.array([rows.to_numpy()[:, 2:] for _, rows in marked.groupby("age", sort=False)], dtype=float)
    data = {name: table[name].to_numpy() for name in ("count", "J1", "J2", "B1", "B2")}
    data |= {"n": len(table), "even": np.ones(50), "found": found, "released": found.sum(axis=2)}
    with tempfile.TemporaryDirectory() as name:
        rates = "".join(_YEARLY.format(rate, *rest) for rate, rest in _RATES.items())
        ((folder := Path(name)) / "model").write_text(f"model {{{rates}{_REST}\n}}\n", "utf-8")
        (folder / "data").write_text(_dump(data), "utf-8")
        began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        chains = np.array([_chain(folder, table, seed, 2000 if quick else 50_000) for seed in (1, 2, 3)])
        their_seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began
    fit, seconds = [timed(*study("hoopoes", files[0].parent)) for _ in range(2)][1]
    sizes, our_sizes = convergence(chains)[1], worth(fit)
    for name, theirs, size in zip(PUBLISHED["hoopoes"], chains.T, sizes, strict=True):
        if abs(gap := (fit.draws[name].mean() - theirs.mean()) / theirs.std()) > 4.5 * np.sqrt(
            1 / size + 1 / our_sizes.min()
        ):
            raise RuntimeError(f"The samplers' means of {name} differ by {gap:.2f} SDs.")
    print(f"JAGS: {sizes.min():,.0f} effective draws in {their_seconds:.0f} s")
    ours, theirs = our_sizes.min() / seconds, sizes.min() / their_seconds
    return [Ratio("Hoopoes, against JAGS", ours, theirs, ours / theirs, np.nan)]
