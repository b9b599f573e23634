"""Models with `ByTime` parameters, whose answers are known another way."""

import numpy as np
from scipy import stats

import smcpop as smc

YEARS = np.arange(2000, 2006)
COUNTS = smc.TimeSeries(YEARS, {"y": [0.2, 1.1, 0.7, 2.4, 2.9, 2.2]})
NOISE, ERROR = 0.3, 0.4


def walk(e=None, **more):
    """X' = X + e + noise, where a year's e carries the state to the next year. It is linear and normal."""
    declaration = {
        "name": "walk",
        "parameters": {
            "m": smc.Normal(0, 1),
            "e": smc.ByTime(lambda p: smc.Normal(p.m, 0.5), YEARS[:-1]) if e is None else e,
        },
        "initial": lambda p: {"X": smc.Normal(0, 1)},
        "process": smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.e, NOISE)}),
        "observe": lambda x, p, t: {"y": smc.Normal(x.X, ERROR)},
    }
    return smc.Model(**{**declaration, **more})


def joint(years, units=1):
    """The covariance of m, each year's e and each unit's y in `walk`, in that order. The units share the e."""
    steps = np.tri(years, years - 1, -1)
    effects = np.ones((years, years)) + np.diag([0] + [0.25] * (years - 1))
    picks = np.vstack([np.eye(years), *[np.column_stack([np.zeros(years), steps])] * units])
    covariance = picks @ effects @ picks.T
    covariance[years:, years:] += np.kron(np.eye(units), 1 + NOISE**2 * steps @ steps.T + ERROR**2 * np.eye(years))
    return covariance


def given_data(rows, years):
    """The log evidence of `walk` for each unit's row of y, and the mean and covariance of all in `joint` given them."""
    rows = np.atleast_2d(rows)
    covariance = joint(years, len(rows))
    seen = (years * np.arange(1, len(rows) + 1)[:, np.newaxis] + np.arange(rows.shape[1])).ravel()
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    evidence = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(rows.ravel())
    return evidence, gain @ rows.ravel(), covariance - gain @ covariance[seen]


def likelihood(e, y):
    """The log-likelihood of `walk` at these year effects."""
    steps = np.tri(len(y), len(y) - 1, -1)
    covariance = 1 + NOISE**2 * steps @ steps.T + ERROR**2 * np.eye(len(y))
    return stats.multivariate_normal(steps @ np.asarray(e), covariance).logpdf(y)
