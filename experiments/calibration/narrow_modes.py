"""Problems whose posterior lies in a few narrow modes: periods, change points, thresholds and chaotic rates.

Each is drawn at random from its priors, as one series or as a panel in which each unit has its own value of the awkward
parameter. The data are a known curve plus normal noise, so the exact posterior needs only a fine grid over that
parameter and the noise's standard deviation. Nothing here uses the package's likelihoods.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import smcpop as smc
from experiments.calibration.quadrature import Posterior

_NOISE = smc.Uniform(0.15, 0.8)
_SD_EDGES = np.linspace(*_NOISE.support, 261)
_UNITS = 5
_NEGLIGIBLE = 25.0  # below the best cell, in log-likelihood


@dataclass(frozen=True)
class Family:
    """`curve(k, t, z)` is the mean at the times t, for the awkward parameter k and a covariate z.

    A `smooth` curve's grid is refined where it matters. Another is level between the `steps` that z or t gives.
    """

    model: smc.Model
    curve: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    rows: tuple[int, int]
    steps: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


def _level(name: str, prior: smc.Distribution, mean: Callable[..., Any], covariates: Sequence[str] = ()) -> smc.Model:
    return smc.Model(
        name=name,
        parameters={"k": prior, "s": _NOISE},
        covariates=list(covariates),
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X + mean(p, t), p.s)},
    )


def _logistic_map(k: np.ndarray, t: np.ndarray, z: np.ndarray) -> np.ndarray:
    states = [np.full(len(k), 0.3)]
    for _ in t[1:]:
        states.append(k[:, 0] * states[-1] * (1 - states[-1]))
    return 10 * np.column_stack(states)


_CHAOS = smc.Model(
    name="chaotic rate",
    parameters={"k": smc.Uniform(3.5, 4), "s": _NOISE},
    initial=lambda p: {"X": 0.3},
    process=smc.Map(lambda x, p, t: {"X": p.k * x.X * (1 - x.X)}),
    observe=lambda x, p, t: {"y": smc.Normal(10 * x.X, p.s)},
)
FAMILIES = {
    "A period": Family(
        _level("period", smc.Uniform(2.2, 20), lambda p, t: 0.6 * smc.sin(2 * np.pi * t / p.k)),
        lambda k, t, z: 0.6 * np.sin(2 * np.pi * t / k),
        (40, 300),
    ),
    "A change point": Family(
        _level("change point", smc.Uniform(0, 200), lambda p, t: smc.where((t > p.k) & (t < p.k + 4), 1.5, 0)),
        lambda k, t, z: 1.5 * ((t > k) & (t < k + 4)),
        (200, 201),
        lambda t, z: t,
    ),
    "A threshold": Family(
        _level("threshold", smc.Uniform(-2, 2), lambda p, t: smc.where(p.z > p.k, 0.8, 0), ["z"]),
        lambda k, t, z: 0.8 * (z > k),
        (40, 200),
        lambda t, z: z,
    ),
    "A chaotic rate": Family(_CHAOS, _logistic_map, (12, 24)),
}


def _log_likelihoods(squares: np.ndarray, rows: int) -> np.ndarray:
    """For sums of squared residuals in the rows, and the noise's cells in the columns."""
    sds = (_SD_EDGES[1:] + _SD_EDGES[:-1]) / 2
    return -rows * np.log(sds * np.sqrt(2 * np.pi)) - squares[:, np.newaxis] / (2 * sds**2)


def _cells(family: Family, series: smc.TimeSeries) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower and upper ends of the cells of k that matter, and their log prior mass times likelihood."""
    (low, high), t, z = family.model.priors["k"].support, series.times, series["z"]

    def squares(k: np.ndarray) -> np.ndarray:
        parts = np.array_split(k, len(k) // 5000 + 1)
        return np.concatenate(
            [np.square(series["y"] - family.curve(each[:, None], t, z)).sum(axis=1) for each in parts]
        )

    edges = np.linspace(low, high, 1_000_001 if len(t) < 30 else 40_001)
    if family.steps is not None:
        edges = np.unique(np.clip([low, *family.steps(t, z), high], low, high))
    lows, highs = edges[:-1], edges[1:]
    for _ in range(0 if family.steps else 2):
        found = squares((lows + highs) / 2)
        near = np.flatnonzero(len(t) / 2 * np.log(found / found.min()) < _NEGLIGIBLE)
        near = np.unique(np.clip([near - 1, near, near + 1], 0, len(lows) - 1))
        shares = np.linspace(0, 1, 1 + int(np.clip(20_000 // len(near), 1, 100)))
        cuts = lows[near, np.newaxis] + shares * (highs - lows)[near, np.newaxis]
        lows, highs = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    found = squares((lows + highs) / 2)
    if len(found) > 20_000:  # an even sample of so many small cells stands for them all
        every = len(found) // 20_000 + 1
        lows, highs, found = lows[::every], lows[::every] + every * (highs - lows)[::every], found[::every]
    return lows, highs, _log_likelihoods(found, len(t)) + np.log((highs - lows) / (high - low))[:, np.newaxis]


@dataclass(frozen=True)
class Exact:
    """The log evidence, and one draw from the posterior of the noise and of the first unit's k."""

    log_evidence: float
    point: dict[str, float]

    def draw(self, rng: np.random.Generator) -> dict[str, float]:
        return self.point


def problem(name: str, index: int, by_unit: bool) -> tuple[smc.TimeSeries | smc.Panel, Exact]:
    family, rng = FAMILIES[name], np.random.default_rng([list(FAMILIES).index(name), index, by_unit])
    sd, units = rng.uniform(*_NOISE.support), []
    for _ in range(_UNITS if by_unit else 1):
        t = np.arange(rng.integers(*family.rows), dtype=float)
        k, z = rng.uniform(*family.model.priors["k"].support, (1, 1)), rng.standard_normal(len(t))
        units.append(smc.TimeSeries(t, {"y": family.curve(k, t, z)[0] + rng.normal(0, sd, len(t)), "z": z}))
    cells = [_cells(family, each) for each in units]
    of_noise = sum(special.logsumexp(logs, axis=0) for *_, logs in cells) - np.log(len(_SD_EDGES) - 1)
    noise, (lows, highs, logs) = Posterior({"s": _SD_EDGES}, of_noise), cells[0]
    point = noise.draw(rng)
    cell = rng.choice(len(lows), p=special.softmax(logs[:, np.searchsorted(_SD_EDGES, point["s"]) - 1]))
    units = [each.select("y", *family.model.covariates) for each in units]
    data = smc.Panel(dict(enumerate(units))) if by_unit else units[0]
    return data, Exact(noise.log_evidence, {**point, "k": rng.uniform(lows[cell], highs[cell])})


def problems(name: str, by_unit: bool, indices: Sequence[int]) -> list[tuple[Any, Exact]]:
    return [problem(name, index, by_unit) for index in indices]
