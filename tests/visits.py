"""Two visits a year, each with its own standard error. All the answers are those of one joint normal distribution."""

import numpy as np
from scipy import stats

import smcpop as smc

NAN = np.nan
A, Q = 0.7, 0.5
SURVEYED = smc.Model(
    name="surveyed",
    parameters={"m": 0.3},
    covariates=["se"],
    initial=lambda p: {"X": smc.Normal(0, 1)},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(A * x.X + p.m, Q)}),
    observe=lambda x, p, t: {"y": smc.Normal(x.X, p.se)},
)
FREE = SURVEYED.with_parameters(m=smc.Normal(0, 1))
VISITS = smc.TimeSeries(
    range(5),
    {
        "y1": [1.0, NAN, 0.3, NAN, -0.4],
        "y2": [3.5, 0.2, NAN, NAN, 2.1],
        "se1": [0.3, NAN, 0.5, NAN, 0.2],
        "se2": [2.0, 0.4, NAN, NAN, 1.9],
    },
)


def exact(data=VISITS, pairs=(("y1", "se1"), ("y2", "se2")), m=0.3, m_sd=0.0):
    """The log density of the observations, where m is fixed or has a normal prior. The times are 0, 1, 2 and so on."""
    lags = np.subtract.outer(data.times, data.times)
    loadings = np.tril(A**lags) * np.where(data.times, Q, 1)
    drift = (1 - A**data.times) / (1 - A)
    covariance = loadings @ loadings.T + m_sd**2 * np.outer(drift, drift)
    y, se = (np.concatenate([data[pair[part]] for pair in pairs]) for part in (0, 1))
    seen = ~np.isnan(y)
    rows = np.tile(np.arange(len(data)), len(pairs))[seen]
    return stats.multivariate_normal(m * drift[rows], covariance[np.ix_(rows, rows)] + np.diag(se[seen] ** 2)).logpdf(
        y[seen]
    )


def counting(**changes):
    """Ten individuals, counted with some effort."""
    parts = {
        "parameters": {},
        "covariates": ["effort"],
        "initial": lambda p: {"N": 10.0},
        "process": smc.Map(lambda x, p, t: {"N": x.N}),
        "observe": lambda x, p, t: {"count": smc.Poisson(x.N * p.effort)},
    }
    return smc.Model(**parts | changes)


COUNTING = counting()
# N adds up the harvests, so that a path shows which values it was given.
HARVESTED = smc.Model(
    name="harvested",
    parameters={"sd": 1.0},
    covariates=["harvest"],
    initial=lambda p: {"N": 0.0},
    process=smc.Map(lambda x, p, t: {"N": x.N + p.harvest}),
    observe=lambda x, p, t: {"y": smc.Normal(x.N, p.sd)},
)
