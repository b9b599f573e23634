"""One model with most of the language's constructs. It is linear and normal, so its exact answers are known."""

import numpy as np
from scipy import stats

import smcpop as smc

ERROR = np.array([[0.5, 0.3], [0.3, 0.8]])
RAIN = smc.TimeSeries([0, 1.25, 4], {"rain": [1, -1, 2]})
TABLE = smc.TimeSeries([1, 2, 3], {"a": [0.9, None, 1.5], "b": [0.2, -0.4, 0.8]}, t0=0).with_covariates(RAIN)


def wandering(states, **more):
    def step(x, p, t, dt):
        moved = smc.Normal(p.s * x.X + p.rain * dt, smc.sqrt(dt))
        return {"X": moved, **{name: x[name] + moved * dt for name in states[1:]}}

    declaration = {
        "parameters": {"s": 0.6, "w": [2, 3]},
        "initial": lambda p: dict.fromkeys(states, 0),
        "process": smc.Euler(step, 0.6),
        "observe": lambda x, p, t: {("a", "b"): smc.MultivariateNormal([x.X, x[states[-1]]], ERROR)},
        "covariates": {"rain": "linear"},
        "side_data": lambda p: [(smc.Binomial(40, p.s), 23)],
        "derived": lambda p: {"odds": p.s / (1 - p.s)},
        "labels": {"s": "persistence"},
        "time_unit": "week",
    }
    return smc.Model(**{**declaration, **more})


def exact(accumulated, s=0.6):
    """The log-likelihood of TABLE and the side data, as one normal density that is written out by hand."""
    memory = np.tril(s ** np.abs(np.subtract.outer(range(6), range(6))))
    picks = np.kron(np.eye(3), [[0, 1], [0.5, 0.5] if accumulated else [0, 1]]) @ memory
    mean = picks @ np.interp(np.arange(6) / 2, RAIN.times, RAIN["rain"]) / 2
    covariance, y = picks @ picks.T / 2 + np.kron(np.eye(3), ERROR), np.column_stack([TABLE["a"], TABLE["b"]]).ravel()
    seen = ~np.isnan(y)
    series = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(y[seen])
    return series + stats.binom(40, s).logpmf(23)


COUNTING = wandering(["X", "H"], accumulators=["H"])
FREE = COUNTING.with_parameters(w=[smc.Uniform(1, 8), 3], s=lambda p: smc.Beta(p.w[0], p.w[1]))


def _broods(x, p, t):
    stay, mature, _ = smc.Multinomial(x.N[0], [p.s / 2, p.s / 2, 1 - p.s])
    born = smc.Poisson(smc.lag(x.N[1], 2, before=[3, 4]) * smc.gamma_noise(0.3) * smc.exp(p.rain / 4))
    return {"N": [stay + born, mature]}


def _errors(x, p, t):
    laplace = smc.Custom(log_density=lambda y: -abs(y - x.N[1] / 4) - smc.log(2), draw=x.N[1] / 4 + _laplace())
    return {"a": smc.StudentT(df=4, location=x.N[0] / 8), "b": laplace}


def _laplace():
    return smc.Exponential(rate=1) - smc.Exponential(rate=1)


# The constructs that FREE lacks, for the same data.
DELAYED = wandering(
    [],
    name="delayed",
    parameters={"s": smc.Beta(3, 2)},
    initial=lambda p: {"N": [5, 3]},
    process=smc.Map(_broods),
    observe=_errors,
)
