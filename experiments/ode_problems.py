"""Seeded families of ordinary equations, each with its solution from SciPy.

SciPy is told what our solver must find out: where the switches and pulses are, and to work on the log scale.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import smcpop as smc
from smcpop.dynamics.simulation import forward_rows
from smcpop.engine.skeleton import Skeleton


class Values(dict):
    __getattr__ = dict.__getitem__


@dataclass(frozen=True)
class Family:
    priors: dict
    start: Callable
    slopes: Callable
    times: np.ndarray
    reference: Callable

    def model(self, **solver: Any) -> smc.Model:
        names = [f"x{index}" for index in range(len(self.start(Values.fromkeys(self.priors, 1.0))))]

        def drift(x: Any, p: Any, t: Any) -> dict[str, Any]:
            return dict(zip(names, self.slopes(t, [x[name] for name in names], p), strict=True))

        return smc.Model(
            parameters=self.priors,
            initial=lambda p: dict(zip(names, self.start(p), strict=True)),
            process=smc.Diffusion(drift, **solver),
            observe=lambda x, p, t: {"y": smc.Poisson(x.x0)},
        )

    def draw(self, count: int, seed: int = 1) -> np.ndarray:
        rng = np.random.default_rng(seed)
        return np.column_stack([prior.sample(count, seed=rng) for prior in self.priors.values()])

    def solve(self, values: np.ndarray, **solver: Any) -> np.ndarray:
        """Shaped (problems, times, states)."""
        model = self.model(**solver)
        return Skeleton(model, forward_rows(model, self.times, None)[0]).states(values).transpose(1, 2, 0)

    def expected(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array([self.reference(self, Values(zip(self.priors, row, strict=True))) for row in values])


def in_pieces(
    slopes: Callable,
    start: Any,
    times: np.ndarray,
    cuts: Sequence[float] = (),
    method: str = "DOP853",
    atol: float = 1e-13,
) -> np.ndarray:
    ends = np.unique([*times, *(cut for cut in cuts if times[0] < cut < times[-1])])
    path = [np.array(start, dtype=float)]
    for span in zip(ends, ends[1:], strict=False):
        path.append(solve_ivp(slopes, span, path[-1], method, rtol=1e-12, atol=atol).y[:, -1])
    return np.array(path)[np.isin(ends, times)]


def on_log_scale(family: Family, p: Values, cuts: Sequence[float] = ()) -> np.ndarray:
    def slopes(t: float, logs: np.ndarray) -> np.ndarray:
        return np.array(family.slopes(t, np.exp(logs), p)) / np.exp(logs)

    return np.exp(in_pieces(slopes, np.log(family.start(p)), family.times, cuts))


def forced_slopes(t: Any, x: Any, p: Any) -> list[Any]:
    season = (t % 1 > p.opens) & (t % 1 < p.opens + p.length)
    cull = smc.exp(-(((t - p.peak) / p.width) ** 2)) / p.width
    flood = (smc.expit((t - p.rise) / p.width) - smc.expit((t - p.rise) / p.width - 10)) / (10 * p.width)
    return [x[0] * (p.births * season / p.length - cull + flood - 0.001 * x[0])]


def forced_reference(family: Family, p: Values) -> np.ndarray:
    seasons = [year + p.opens + part for year in range(5) for part in (0, p.length)]
    near = [centre + p.width * each for centre in (p.peak, p.rise) for each in (-40, -7, 0, 7, 17, 50)]
    return on_log_scale(family, p, seasons + near)


def stiff_slopes(t: Any, x: Any, p: Any) -> list[Any]:
    """Robertson's reactions, with a seasonal rate."""
    onset, back, on = 0.04 * (1 + p.season * smc.sin(t)) * x[0], p.back * x[1] * x[2], p.fast * x[1] ** 2
    return [back - onset, onset - back - on, on]


def stiff_reference(family: Family, p: Values) -> np.ndarray:
    return in_pieces(lambda t, x: family.slopes(t, x, p), family.start(p), family.times, method="LSODA", atol=1e-25)


FAMILIES = {
    "forced": Family(
        {
            "opens": smc.Uniform(0, 0.6),
            "length": smc.LogUniform(1e-4, 0.4),
            "births": smc.Uniform(0.2, 1),
            "peak": smc.Uniform(0, 5),
            "rise": smc.Uniform(0, 5),
            "width": smc.LogUniform(1e-5, 0.1),
        },
        lambda p: [100.0],
        forced_slopes,
        np.array([0.0, 1, 5]),
        forced_reference,
    ),
    "stiff": Family(
        {"season": smc.Uniform(0, 1), "back": smc.LogUniform(1e2, 1e7), "fast": smc.LogUniform(1e4, 1e11)},
        lambda p: [1.0, 0.0, 0.0],
        stiff_slopes,
        np.array([0.0, 0.5, 5, 40]),
        stiff_reference,
    ),
    "trough": Family(
        {"prey": smc.LogUniform(10, 300), "death": smc.Uniform(0.7, 2)},
        lambda p: [p.prey, 1.0],
        lambda t, x, p: [x[0] * (1 - x[1]), x[1] * (x[0] - p.death)],
        np.arange(0.0, 400, 40),
        on_log_scale,
    ),
}
