"""Sections 10.4.6 and 10.6.1: trajectories, as a map and a vector field, and the bifurcation diagram."""

from __future__ import annotations

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.output import Output
from experiments.ricker.example import RICKER, TIMES

VECTOR_FIELD = smc.Model(
    name="ricker-vector-field",
    parameters={"r": 12, "N0": 1},
    initial=lambda p: {"N": p.N0},
    process=smc.Diffusion(drift=lambda x, p, t: {"N": p.r * x.N * smc.exp(-x.N)}),
    observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
)


def trajectories() -> Figure:
    years = range(1960, 1987)
    paths = {
        "map, r = 44.7, N0 = 7": smc.trajectory(RICKER, TIMES),
        "map, r = 5, N0 = 3": smc.trajectory(RICKER, TIMES, {"r": 5, "N0": 3}),
        "map, r = 12, N0 = 1": smc.trajectory(RICKER, years, {"r": 12, "N0": 1}, t0=1959),
        "vector field, r = 12, N0 = 1": smc.trajectory(VECTOR_FIELD, years, t0=1959),
    }
    figure, grid = plt.subplots(2, 2, figsize=(9, 4.4))
    for (title, path), ax in zip(paths.items(), grid.flat, strict=True):
        ax.plot(path["N"], linewidth=1.2)
        ax.set(title=title, xlabel="time", ylabel="N", ylim=(0, 1.05 * path["N"].max()))
    return figure


def diagram() -> Figure:
    visits = smc.bifurcation(RICKER, "r", np.geomspace(2, 40, 800), {"N0": 0.5}, burn_in=199, keep=801)
    figure, ax = plt.subplots(figsize=(8, 4.2))
    ax.plot(visits["N"], ",", color="black", alpha=0.3)
    ax.set(xscale="log", xlabel="r", ylabel="N")
    ax.set_xticks(ticks := [2, 5, 10, 20, 40], map(str, ticks))
    ax.minorticks_off()
    return figure


def landmarks(burn_in: int) -> pd.DataFrame:
    """Near a split the orbit settles slowly, so this takes a far longer burn-in than the diagram."""
    visits = smc.bifurcation(RICKER, "r", np.arange(500, 1600) / 100, {"N0": 0.5}, burn_in=burn_in, keep=1024)["N"]
    cycling = visits.groupby("r").std() > 0.001
    # The mean log slope of the map along an orbit, which is its Lyapunov exponent, is that of |1 - N|.
    chaotic = np.log(abs(1 - visits)).groupby("r").mean() > 0.01
    rows = [
        ("Equilibrium at r = 5", "log r", f"{math.log(5):.4f}", f"{visits.loc[5.0].iloc[-1]:.4f}"),
        ("First r with a cycle", "around 0.8", f"e² = {math.e**2:.3f}", f"{cycling.idxmax():.2f}"),
        ("First r with chaos", "solid lines from around 18", "", f"{chaotic.idxmax():.2f}"),
    ]
    return pd.DataFrame(rows, columns=["Feature", "The notes", "Exact", "smcpop"])


@smc.plots.style()
def run(out: Output) -> None:
    out.figure("ricker-trajectories", trajectories())
    out.figure("ricker-bifurcation", diagram())
    out.table("ricker-skeleton", landmarks(out.size(50_000, 1000)))
