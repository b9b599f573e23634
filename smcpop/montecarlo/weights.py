"""Arithmetic on importance weights, which are kept as logarithms."""

from __future__ import annotations

import bisect
import math

import numpy as np


def log_sum(log_weights: np.ndarray) -> float:
    """The log of the weights' sum."""
    top = log_weights.max()
    return -math.inf if top == -np.inf else float(top + np.log(np.exp(log_weights - top).sum()))


def log_mean_exp(logs: np.ndarray) -> tuple[float, float]:
    """Return the log of the mean of exp(logs), and its standard error by the delta method."""
    top = logs.max()
    if top == -np.inf:
        return -math.inf, math.nan
    values = np.exp(logs - top)
    se = values.std(ddof=1) / values.mean() / math.sqrt(len(logs)) if len(logs) > 1 else math.nan
    return float(top + math.log(values.mean())), float(se)


def log_ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The difference of two logs. Where the bottom is zero the weight is zero already, and stays so."""
    return top - np.where(bottom > -np.inf, bottom, np.inf)


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to one. At least one must be positive."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(log_weights: np.ndarray) -> float:
    """The number of equally weighted draws that these are worth (Kong, Liu and Wong 1994)."""
    return 0.0 if log_weights.max() == -np.inf else float(1 / np.square(normalised(log_weights)).sum())


def resample(log_weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling. The chosen places are in order, so that relatives stay together."""
    ends = normalised(log_weights).cumsum()
    return np.searchsorted(ends, (np.arange(size) + 1 - rng.random()) / size * ends[-1], side="left")


def largest_power(log_weights: np.ndarray, gains: np.ndarray, limit: float, size: float) -> float:
    """The largest power of exp(gains), up to `limit`, that the weights can take and stay worth `size` draws.

    Where the zeros among the factors alone cost more than that, the power is one that costs the rest a tenth more.
    """
    size = min(size, 0.9 * effective_size(np.where(gains > -np.inf, log_weights, -np.inf)))
    if effective_size(log_weights + limit * gains) >= size:
        return limit
    low, high = -700.0, math.log(limit)  # on the log scale, since a wild prior draw can have a gain of -1e200
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (middle, high) if effective_size(log_weights + math.exp(middle) * gains) >= size else (low, middle)
    return math.exp(low)


def capped(log_weights: np.ndarray, size: float) -> np.ndarray:
    """Cut the largest weights to one level, until they are worth `size` draws (Koblents and Míguez 2015).

    The largest of the result is 1. At least one weight must be positive.
    """
    levels = np.sort(log_weights[log_weights > -np.inf])[::-1][: math.ceil(size)]
    cut = bisect.bisect_left(levels[:-1], size, key=lambda level: effective_size(np.minimum(log_weights, level)))
    return np.minimum(log_weights - levels[cut], 0)


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the weights' upper tail (Vehtari et al. 2024). Above 0.7, their mean cannot be trusted."""
    from arviz_stats.base import array_stats

    positive = log_weights[log_weights > -np.inf]
    if len(positive) < 50:
        return math.inf
    largest = np.sort(positive)[-int(min(len(positive) / 5, 3 * math.sqrt(len(positive)))) :]
    if largest[-1] - largest[len(largest) // 2] < 1e-6:  # level weights have no tail to fit
        return -math.inf
    with np.errstate(all="ignore"):
        shape = float(array_stats.psislw(-positive)[1])
    # A tail of shape k puts the largest of m values about m^k times as high as the m-th. A fit that contradicts this
    # has only followed a bend among nearly equal weights, such as a sharp edge of the posterior makes.
    return math.inf if math.isnan(shape) else min(shape, 2 * (largest[-1] - largest[0]) / math.log(len(largest)))
