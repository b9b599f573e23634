"""Forecasts of one population under several ways of managing it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from smcpop.errors import SmcpopError, warn
from smcpop.inference.comparison import Comparison
from smcpop.inference.forecasts.forecasting import forecasts
from smcpop.inference.forecasts.scenario import Scenario
from smcpop.inference.forecasts.scenario_results import Scenarios
from smcpop.inference.forecasts.tracks import Levels
from smcpop.inference.results import Fit


def scenarios(
    fit: Fit | Comparison,
    plans: Mapping[str, Scenario],
    times: Any = None,
    *,
    unit: Any = None,
    new_unit: Any = None,
    ahead: float | None = None,
    threshold: float | None = None,
    below: float | None = None,
    variable: str | Callable[[Any, Any, Any], Any] | None = None,
    covariates: Any = None,
    peak: bool | None = None,
    paths: int = 4000,
    seed: int | None = None,
    threads: int | None = None,
) -> Scenarios:
    """Forecast under each of several scenarios, with no new fit.

    The paths of one number have the same model, parameter draw, starting state, future `ByTime` values and random
    numbers in every scenario. A difference between two scenarios is therefore mostly their effect, and not noise.

    Parameters
    ----------
    fit
        A `Fit` from any sampler; or a `Comparison`, over whose models each scenario is averaged.
    plans
        Each `Scenario`, by name. The others are compared with the first, so that is usually to do nothing.
    times, unit, new_unit, ahead, threshold, below, variable, peak, paths, seed, threads
        As in `forecast`.
    covariates
        As in `forecast`. They hold in every scenario that does not set them itself.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.sis(model, smc.TimeSeries(range(6), {"count": [5, 8, 14, 16, 22, 70]}), seed=1)
    >>> spray = smc.Scenario(action=lambda x, p, t: {"N": smc.where(t == 5, smc.Binomial(x.N, 0.1), x.N)})
    >>> plans = smc.scenarios(fit, {"wait": smc.Scenario(), "spray": spray}, ahead=1, paths=400)
    >>> plans.chance_higher("wait", "spray") > 0.9
    True
    """
    options = (
        unit,
        new_unit,
        times,
        ahead,
        Levels.checked(threshold, below),
        variable,
        covariates,
        peak,
        paths,
        seed,
        threads,
    )
    found = forecasts(fit, "scenarios", _checked(plans), *options)
    result = Scenarios({name: found[name] for name in plans})
    warn(result.warnings)
    return result


def _checked(plans: Any) -> dict[str | None, Scenario]:
    if not isinstance(plans, Mapping) or not plans:
        raise SmcpopError(
            'scenarios needs a dictionary of them by name, such as {"do nothing": smc.Scenario(), "release": '
            f"smc.Scenario(action=...)}}, not {plans!r}."
        )
    for name, plan in plans.items():
        if not isinstance(name, str) or not name.strip():
            raise SmcpopError(f"A scenario's name must be text, not {name!r}.")
        if not isinstance(plan, Scenario):
            raise SmcpopError(
                f'Scenario "{name}" must be a smc.Scenario, as in smc.Scenario(parameters=..., action=...), not a '
                f"{type(plan).__name__}."
            )
    return dict(plans)
