"""Panels of the linear Gaussian model, whose posterior and evidence follow from the Kalman filter by quadrature.

The units share `a`. One more parameter, `level` or `q`, is shared, pooled, separate or set by a trait. Its prior's
normal score lies on a fine grid, on which a normal distribution of the units about their mean is a matrix.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, stats

import smcpop as smc
from experiments.calibration.linear import LINEAR, Truth, kalman

PRIORS = {"level": smc.Normal(1, 1), "q": smc.LogNormal(-0.7, 0.6)}
KINDS = ("shared", "pooled", "separate", "trait")
_LOW, _HIGH, _EFFECT_SD = 0.1, 0.9, 0.7
_STEP = 0.025
_GRID = np.arange(-200, 201) * _STEP


def _value(name: str, score: object) -> object:
    mean, sd = PRIORS[name].args
    return mean + sd * score if name == "level" else smc.exp(mean + sd * score)


def model_of(kind: str, name: str = "level") -> smc.Model:
    """Under "trait", a unit's score is Normal(base + effect for a wet unit, spread)."""
    plain = LINEAR.with_parameters({"a": smc.Uniform(_LOW, _HIGH), name: PRIORS[name]}).with_name(kind)
    if kind != "trait":
        return plain.by_unit({name: kind})
    return plain.by_unit(
        {name: lambda p, unit: _value(name, smc.Normal(p.base + p.effect * (unit.water == "wet"), p.spread))},
        parameters={
            "base": smc.Normal(0, _EFFECT_SD),
            "effect": smc.Normal(0, _EFFECT_SD),
            "spread": smc.Uniform(0, 1),
        },
    )


def design(lengths: Sequence[int]) -> smc.Panel:
    """Units with these numbers of rows, dry and wet in turn."""
    units = {f"u{i}": smc.TimeSeries(range(1, rows + 1), {"y": np.zeros(rows)}) for i, rows in enumerate(lengths)}
    return smc.Panel(units, pd.DataFrame({"water": np.resize(["dry", "wet"], len(units))}, index=list(units)))


def _nodes(low: float, high: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights / 2


def _masses(distances: np.ndarray, sd: float) -> np.ndarray:
    """A normal distribution on the grid. Its cells' masses would add a variance, so they serve only where they must."""
    if sd > 0.6 * _STEP:
        return stats.norm.pdf(distances, scale=sd) * _STEP
    return np.select(
        [np.abs(distances) < _STEP / 2, np.abs(distances) < 1.5 * _STEP], [1 - (sd / _STEP) ** 2, (sd / _STEP) ** 2 / 2]
    )


def exact(kind: str, name: str, panel: smc.Panel) -> Truth:
    """The evidence, and the moments of `a`, of any spread and of the first unit's value, which is called "unit"."""
    (memories, widths), values = _nodes(_LOW, _HIGH, 24), _value(name, _GRID)
    at = {**LINEAR.fixed, "a": memories[:, np.newaxis], name: values}
    logs = np.array([kalman(series["y"], **at) for series in panel.units.values()])
    tops = logs.max(axis=(1, 2), keepdims=True)
    likelihoods, wet = np.exp(logs - tops), (panel.traits.water == "wet").to_numpy() & (kind == "trait")
    likelihoods = np.concatenate([likelihoods, likelihoods[:1] * values, likelihoods[:1] * values**2])
    spreads, shares = {"shared": ([0.0], [1.0]), "separate": ([1.0], [1.0])}.get(kind) or _nodes(0, 1, 32)
    sums, effects = [], linalg.toeplitz(_masses(_GRID - _GRID[0], _EFFECT_SD))
    for spread, share in zip(spreads, shares, strict=True):
        given_mean = likelihoods @ linalg.toeplitz(_masses(_GRID - _GRID[0], spread))
        means = _masses(_GRID, _EFFECT_SD if kind == "trait" else np.sqrt(1 - spread**2))
        others = given_mean[1:-2]
        rest = others[~wet[1:]].prod(axis=0) * (others[wet[1:]].prod(axis=0) @ effects if wet.any() else 1)
        sums.append(share * widths * ((given_mean[[0, -2, -1]] * rest) @ means))
    masses, first, second = np.moveaxis(sums, 1, 0)
    total, points = masses.sum(), {"a": memories}
    if kind in ("pooled", "trait"):
        points["spread" if kind == "trait" else f"{name}_spread"] = np.array(spreads)[:, np.newaxis]
    moments = {key: [(masses * each**power).sum() / total for power in (1, 2)] for key, each in points.items()}
    moments["unit"] = [first.sum() / total, second.sum() / total]
    return Truth(
        float(np.log(total) + tops.sum()),
        {key: float(mean) for key, (mean, _) in moments.items()},
        {key: float(np.sqrt(square - mean**2)) for key, (mean, square) in moments.items()},
    )
