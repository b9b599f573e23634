"""The table and the figure `jackrabbit-searches`: IF2 from the report's point, and from all over its box."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.jackrabbit.setting import POINT, exact_maximum, model
from experiments.output import Output

BOX = {"a": (20, 100), "b": (0.5, 4), "sigma": (0.4, 0.8)}
# The worst, the median and the best end.
PUBLISHED = {"local": ("-374.9", "-374.8", "-374.8"), "global": ("-375.2", "-374.8", "-374.7")}


def exact_at_ends(search: smc.Search, data: smc.TimeSeries) -> np.ndarray:
    ends = pd.DataFrame(dict(search.ends)).to_dict("records")
    return np.array([smc.grid_filter(search.model, data, end).log_likelihood for end in ends])


def draw(searches: dict[str, smc.Search], heights: dict[str, np.ndarray], supremum: float) -> Figure:
    figure, axes = plt.subplots(2, 4, figsize=(11, 5))
    for kind, colour in [("global", "C0"), ("local", "C1")]:
        search = searches[kind]
        traces = {"log-likelihood, perturbed": search.perturbed_log_likelihoods, **search.traces}
        for ax, (name, values) in zip(axes[0], traces.items(), strict=True):
            ax.plot(1 + np.arange(values.shape[1]), values[:20].T, color=colour, linewidth=0.6, alpha=0.6)
            ax.set(xlabel="iteration", title=name, yscale="log" if name in ("a", "b") else "linear")
        axes[1, 0].loglog(search.ends["a"], search.ends["b"], ".", color=colour, label=kind)
        for ax, (name, values) in zip(axes[1, 1:], search.ends.items(), strict=True):
            ax.plot(values, heights[kind], ".", color=colour)
            ax.axhline(supremum, color="black", linestyle=":")
            ax.set(xlabel=name, title="log-likelihood at the end", xscale="linear" if name == "sigma" else "log")
    axes[1, 0].set(xlabel="a", title="b at the end")
    axes[1, 0].legend()
    return figure


def run(out: Output) -> None:
    data, rng, count = smc.datasets.load("jackrabbit"), np.random.default_rng(1), out.size(100, 3)
    sizes: dict[str, Any] = {
        "particles": out.size(2000, 200),
        "iterations": out.size(100, 5),
        "threads": 1,
        "progress": False,
    }
    options: dict[str, dict[str, Any]] = {
        "local": {"starts": out.size(20, 2), "start": POINT, "random_walk": 0.1, "seed": 1},
        "global": {"starts": count, "start": {name: rng.uniform(*BOX[name], count) for name in BOX}, "seed": 2},
    }
    searches = {kind: smc.mle(model(), data, **sizes, **own) for kind, own in options.items()}
    heights = {kind: exact_at_ends(search, data) for kind, search in searches.items()}
    supremum, rows = exact_maximum(model(), data).log_likelihood, []
    for kind, search in searches.items():
        name, ends = f"IF2, {kind}, {len(heights[kind])} starts", np.quantile(heights[kind], [0, 0.5, 1])
        for which, published, ours in zip(("worst", "median", "best"), PUBLISHED[kind], ends, strict=True):
            rows.append([f"{name}: {which} end", published, f"{ours:.2f}"])
        rows.append([f"{name}: as `mle` reports it", "", f"{search.log_likelihood:.2f} ± {search.se:.2f}"])
    rows.append(["Supremum of the grid likelihood", "", f"{supremum:.2f}"])
    out.table("jackrabbit-searches", pd.DataFrame(rows, columns=["Log-likelihood", "Published", "smcpop"]))
    with smc.plots.style():
        out.figure("jackrabbit-searches", draw(searches, heights, supremum))
