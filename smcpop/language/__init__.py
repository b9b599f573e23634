"""What a user declares: distributions, processes and the `Model`."""

from smcpop.language.by_time import ByTime
from smcpop.language.continuous import (
    Beta,
    Exponential,
    Gamma,
    InverseGamma,
    LogitNormal,
    LogNormal,
    LogUniform,
    Normal,
    TruncatedNormal,
    Uniform,
)
from smcpop.language.discrete import BetaBinomial, Binomial, DiscreteUniform, Exact, NegativeBinomial, Poisson
from smcpop.language.distribution import Distribution
from smcpop.language.families.custom import Custom
from smcpop.language.families.m_arrays import Recaptures, Recoveries
from smcpop.language.families.modified import Censored, Rounded, ZeroInflated
from smcpop.language.families.symmetric import HalfCauchy, HalfNormal, StudentT
from smcpop.language.functions import (
    cos,
    exp,
    expit,
    expm1,
    floor,
    lgamma,
    log,
    log1p,
    logit,
    maximum,
    minimum,
    normal_cdf,
    sin,
    sqrt,
    where,
)
from smcpop.language.lowering.lags import lag
from smcpop.language.lowering.multivariate import EulerMultinomial, Multinomial, MultivariateNormal
from smcpop.language.lowering.noise import gamma_noise
from smcpop.language.model import Model
from smcpop.language.processes import Diffusion, Euler, Jumps, Map, Reaction
from smcpop.language.projection import growth_rate

__all__ = [
    "Beta",
    "Exponential",
    "Gamma",
    "InverseGamma",
    "LogitNormal",
    "LogNormal",
    "LogUniform",
    "Normal",
    "TruncatedNormal",
    "Uniform",
    "Binomial",
    "DiscreteUniform",
    "Exact",
    "NegativeBinomial",
    "Poisson",
    "BetaBinomial",
    "Censored",
    "Custom",
    "HalfCauchy",
    "HalfNormal",
    "Rounded",
    "StudentT",
    "ZeroInflated",
    "lgamma",
    "normal_cdf",
    "Distribution",
    "cos",
    "exp",
    "expit",
    "expm1",
    "floor",
    "log",
    "log1p",
    "logit",
    "maximum",
    "minimum",
    "sin",
    "sqrt",
    "where",
    "lag",
    "gamma_noise",
    "growth_rate",
    "EulerMultinomial",
    "Multinomial",
    "MultivariateNormal",
    "Recaptures",
    "Recoveries",
    "ByTime",
    "Model",
    "Euler",
    "Diffusion",
    "Jumps",
    "Map",
    "Reaction",
]
