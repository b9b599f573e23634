from . import datasets as datasets, models as models, plots as plots
from ._version import __version__ as __version__
from .data.accepting import as_series as as_series
from .data.capture_histories import m_array as m_array
from .data.panel import Panel as Panel
from .data.panel_reader import read_panel as read_panel
from .data.reading.reader import read_series as read_series
from .data.series import TimeSeries as TimeSeries
from .dynamics.closed_forms import aphid_curve as aphid_curve
from .dynamics.panel_paths import PanelPaths as PanelPaths
from .dynamics.paths import Paths as Paths
from .dynamics.skeleton import bifurcation as bifurcation, trajectory as trajectory
from .errors import (
    DataError as DataError,
    ModelError as ModelError,
    SmcpopError as SmcpopError,
    SmcpopWarning as SmcpopWarning,
)
from .inference.comparison import Comparison as Comparison, compare as compare
from .inference.forecasts.forecast_parts import (
    Exceedance as Exceedance,
    Extinction as Extinction,
    Peak as Peak,
    Trend as Trend,
)
from .inference.forecasts.forecast_results import Forecast as Forecast
from .inference.forecasts.forecasting import forecast as forecast
from .inference.forecasts.panel_forecast import PanelForecast as PanelForecast
from .inference.forecasts.scenario import Scenario as Scenario
from .inference.forecasts.scenario_results import Scenarios as Scenarios
from .inference.forecasts.scenarios import scenarios as scenarios
from .inference.history import History as History
from .inference.mle.least_squares import LeastSquaresResult as LeastSquaresResult, least_squares as least_squares
from .inference.mle.maximise import MaximiseResult as MaximiseResult, maximise as maximise
from .inference.mle.mle import Search as Search, mle as mle
from .inference.mle.profile import Profile as Profile, profile as profile
from .inference.mle.slices import likelihood_slice as likelihood_slice
from .inference.panel.results import PanelFit as PanelFit
from .inference.power.analysis import power as power
from .inference.prediction.one_step_scores import one_step_scores as one_step_scores
from .inference.prediction.panel_checks import PanelCheck as PanelCheck
from .inference.prediction.predictive_checks import (
    PredictiveCheck as PredictiveCheck,
    predictive_check as predictive_check,
)
from .inference.prediction.simulation import simulate as simulate
from .inference.prediction.smoothing import smooth as smooth
from .inference.priors.reweighting import reweight as reweight
from .inference.results import Fit as Fit, Posterior as Posterior
from .inference.samplers.ensemble import ensemble as ensemble
from .inference.samplers.pmmh import pmmh as pmmh
from .inference.samplers.sir import sir as sir
from .inference.samplers.sis import sis as sis
from .inference.samplers.smc2 import smc2 as smc2
from .interop.arviz import to_arviz as to_arviz
from .interop.particles import to_particles as to_particles
from .language import (
    Beta as Beta,
    BetaBinomial as BetaBinomial,
    Binomial as Binomial,
    ByTime as ByTime,
    Censored as Censored,
    Custom as Custom,
    Diffusion as Diffusion,
    DiscreteUniform as DiscreteUniform,
    Distribution as Distribution,
    Euler as Euler,
    EulerMultinomial as EulerMultinomial,
    Exact as Exact,
    Exponential as Exponential,
    Gamma as Gamma,
    HalfCauchy as HalfCauchy,
    HalfNormal as HalfNormal,
    InverseGamma as InverseGamma,
    Jumps as Jumps,
    LogitNormal as LogitNormal,
    LogNormal as LogNormal,
    LogUniform as LogUniform,
    Map as Map,
    Model as Model,
    Multinomial as Multinomial,
    MultivariateNormal as MultivariateNormal,
    NegativeBinomial as NegativeBinomial,
    Normal as Normal,
    Poisson as Poisson,
    Reaction as Reaction,
    Recaptures as Recaptures,
    Recoveries as Recoveries,
    Rounded as Rounded,
    StudentT as StudentT,
    TruncatedNormal as TruncatedNormal,
    Uniform as Uniform,
    ZeroInflated as ZeroInflated,
    cos as cos,
    exp as exp,
    expit as expit,
    expm1 as expm1,
    floor as floor,
    gamma_noise as gamma_noise,
    growth_rate as growth_rate,
    lag as lag,
    lgamma as lgamma,
    log as log,
    log1p as log1p,
    logit as logit,
    maximum as maximum,
    minimum as minimum,
    normal_cdf as normal_cdf,
    sin as sin,
    sqrt as sqrt,
    where as where,
)
from .likelihood.densities.model_densities import (
    observation_density as observation_density,
    transition_density as transition_density,
)
from .likelihood.filter_runs import FilterResult as FilterResult
from .likelihood.grid_filter import grid_filter as grid_filter
from .likelihood.kalman.filter import KalmanResult as KalmanResult, kalman_filter as kalman_filter
from .likelihood.marginal.laplace import laplace as laplace
from .likelihood.panel.filtering import PanelFilterResult as PanelFilterResult
from .likelihood.particle_filter import particle_filter as particle_filter
from .likelihood.quadrature.likelihood import IntegrationResult as IntegrationResult
from .runs.running import resume as resume, run as run, update as update
from .runs.saving import load as load, save as save
