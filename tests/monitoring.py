"""Comparisons whose future evidences are known exactly, since all their observations are jointly normal."""

import functools
import math

import numpy as np
from scipy import stats

import smcpop as smc
from smcpop.inference.power.analysis import run_trials

SMALL = {"particles": 200, "target_se": 0.02, "seed": 1, "threads": 1, "progress": False}
LEAD = math.log(20)
NOISE, ERROR = 0.2, 0.3


def walk(name, drift, **more):
    """A random walk from 0 at time 0, with a prior or a value for its drift."""
    declaration = {
        "name": name,
        "parameters": {"u": drift},
        "initial": lambda p: {"X": 0.0},
        "process": smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u, NOISE)}),
        "observe": lambda x, p, t: {"y": smc.Normal(x.X, ERROR)},
    }
    return smc.Model(**{**declaration, **more})


def series(values):
    return smc.TimeSeries(np.arange(len(values)) + 1, {"y": values}, t0=0)


def walk_law(rows, mean, sd):
    """The distribution of a `walk`'s first observations, if its drift is Normal(mean, sd)."""
    times = np.arange(rows) + 1.0
    covariance = sd**2 * np.outer(times, times) + NOISE**2 * np.minimum.outer(times, times) + ERROR**2 * np.eye(rows)
    return stats.multivariate_normal(mean * times, covariance)


def after(law, seen, size, rng):
    """Draws of all the values of a normal `law`, given that its first are those `seen`."""
    known, covariance = len(seen), law.cov
    gain = np.linalg.solve(covariance[:known, :known], covariance[:known, known:]).T
    mean = law.mean[known:] + gain @ (seen - law.mean[:known])
    new = rng.multivariate_normal(mean, covariance[known:, known:] - gain @ covariance[:known, known:], size)
    return np.hstack([np.tile(seen, (size, 1)), new])


def verdicts(log_evidences, lead=LEAD):
    """The model that leads, or -1, for log evidences with the models along the last axis."""
    ranked = np.sort(log_evidences, axis=-1)
    return np.where(ranked[..., -1] - ranked[..., -2] >= lead, np.argmax(log_evidences, axis=-1), -1)


def chances(laws, truth, wholes):
    found = verdicts(np.column_stack([law.logpdf(wholes) for law in laws]))
    return np.mean([found == truth, (found != truth) & (found >= 0), found < 0], axis=1)


def z_scores(row, expected):
    names = ["right", "wrong", "undecided"]
    return np.abs(row[names].to_numpy() - expected) / row[[f"{name}_se" for name in names]].to_numpy()


def trials_of(comparison, aheads, futures, **options):
    return run_trials(comparison, aheads, LEAD, futures, seed=1, **options)


SEEN = np.array([0.3, 0.1, 0.6, 0.9, 0.6, 1.1])
DRIFTS = {"free": (0.0, 0.3), "level": (0.0, 0.0), "rising": (0.3, 0.0)}
WALKS = [walk(name, smc.Normal(mean, sd) if sd else mean) for name, (mean, sd) in DRIFTS.items()]


@functools.cache
def walks(count=2):
    return smc.compare(WALKS[:count], series(SEEN), **SMALL)
