"""The table of coverage and ranks where particle filters are weakest. Each data set has an exact posterior.

A rank is that of one draw from the exact posterior among a fit's draws. It is uniform if the fit is right, also for
data that the model did not make.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import smcpop as smc
from experiments.calibration import narrow_modes, quadrature
from experiments.calibration.linear import LINEAR, simulated
from experiments.calibration.parallel import side_by_side
from experiments.calibration.quadrature import Posterior
from experiments.calibration.ranks import is_alarm, ranks_in, uniformity
from experiments.output import Output

_SDS = {"q": smc.Uniform(0, 1), "r": smc.Uniform(0, 1)}
_MISS = 4.0  # standard errors, which a right fit passes once in 16,000
AUTOREGRESSION = LINEAR.with_parameters(a=0.7, level=0, **_SDS)


def _bent(x: Any) -> Any:
    return smc.log(x + smc.sqrt(1 + x * x))


def _unbent(x: Any) -> Any:
    return (smc.exp(x) - smc.exp(-x)) / 2


# The autoregression with sinh(X) as its state. It has the same likelihood, but the filter meets a nonlinear model.
BENT = smc.Model(
    name="bent",
    parameters={"a": 0.7, **_SDS},
    initial=lambda p: {"S": 0.0},
    process=smc.Map(lambda x, p, t: {"S": _unbent(p.a * _bent(x.S) + smc.Normal(0, p.q))}),
    observe=lambda x, p, t: {"y": smc.Normal(_bent(x.S), p.r)},
    lead_time=1,
)
# The same again, with part of the error drawn inside the observation model, which rules out steering.
BLIND = BENT.with_observation(lambda x, p, t: {"y": smc.Normal(_bent(x.S) + smc.Normal(0, 0.6 * p.r), 0.8 * p.r)})
RICKER = smc.models.get("ricker").with_parameters(r=smc.Uniform(5, 30), sigma=smc.Uniform(0.15, 0.8), N0=1.0)

Data = smc.TimeSeries | smc.Panel
Case = tuple[Data, Posterior | narrow_modes.Exact]
Task = tuple[str, int, Data, float, dict[str, float]]


def autoregressive(indices: Sequence[int], rows: int = 30, shock: float = 0.0, at: int = 0) -> list[Case]:
    """Series from the priors, with `shock` added to the row `at`."""
    found = []
    for index in indices:
        plain = simulated(AUTOREGRESSION, rows, seed=index)
        data = smc.TimeSeries(plain.times, {"y": plain["y"] + shock * (plain.times == plain.times[at])})
        found.append((data, quadrature.of_linear(AUTOREGRESSION, data)))
    return found


def ricker(indices: Sequence[int], phi: float, rows: int = 25) -> list[Case]:
    model = RICKER.with_parameters(phi=phi)
    series = [smc.simulate(model, range(rows), seed=index, threads=1).series() for index in indices]
    return list(zip(series, quadrature.of_ricker(model, series), strict=True))


@dataclass(frozen=True)
class Group:
    model: smc.Model
    cases: Callable[[Sequence[int]], list[Case]]
    size: int
    max_state_particles: int = 4096


_KINDS = {
    "SDs that reach 0": autoregressive,
    "an outlier": functools.partial(autoregressive, shock=10, at=14),
    "a surprising last row": functools.partial(autoregressive, shock=4.5, at=-1),
}
_LONG = functools.partial(autoregressive, rows=1000)
GROUPS = {
    **{f"Linear, {kind}": Group(AUTOREGRESSION, cases, 150) for kind, cases in _KINDS.items()},
    "Linear, 1,000 rows": Group(AUTOREGRESSION, _LONG, 60),
    **{f"Nonlinear, {kind}": Group(BENT, cases, 100) for kind, cases in _KINDS.items()},
    "Nonlinear, 1,000 rows": Group(BENT, _LONG, 30),
    "Chaotic, large counts": Group(RICKER.with_parameters(phi=10), functools.partial(ricker, phi=10), 100),
    "Chaotic, mostly zeros": Group(RICKER.with_parameters(phi=0.3), functools.partial(ricker, phi=0.3), 100),
    "Not steerable, SDs that reach 0": Group(BLIND, autoregressive, 50),
    # With the default limit on particles, each of these fits would take minutes.
    **{f"Not steerable, {kind}": Group(BLIND, _KINDS[kind], 6, 512) for kind in list(_KINDS)[1:]},
    **{
        f"{name}{' for each unit' * by_unit}": Group(
            family.model.by_unit({"k": "separate"}) if by_unit else family.model,
            functools.partial(narrow_modes.problems, name, by_unit),
            20 if by_unit else 60,
        )
        for by_unit in (False, True)
        for name, family in narrow_modes.FAMILIES.items()
    },
}


@dataclass(frozen=True)
class Outcome:
    """`z` is the log evidence's error in its reported standard errors."""

    z: float
    se: float
    ranks: dict[str, float]
    filter: str
    warnings: tuple[str, ...]

    @property
    def alarmed(self) -> bool:
        return is_alarm(self.warnings)


def attempt(task: Task, **options: Any) -> Outcome:
    name, index, data, log_evidence, point = task
    options["max_state_particles"] = GROUPS[name].max_state_particles
    fit = smc.smc2(GROUPS[name].model, data, seed=1_000_000 + index, threads=1, progress=False, **options)
    z = (fit.log_evidence - log_evidence) / fit.log_evidence_se
    draws = {**fit.draws, **{key: each[:, 0] for key, each in getattr(fit, "unit_draws", {}).items()}}
    return Outcome(z, fit.log_evidence_se, ranks_in(draws, point), fit.diagnostics["filter"], fit.warnings)


def tasks(name: str, indices: Sequence[int]) -> list[Task]:
    rng = np.random.default_rng(list(GROUPS).index(name))
    pairs = zip(indices, GROUPS[name].cases(indices), strict=True)
    return [(name, index, data, exact.log_evidence, exact.draw(rng)) for index, (data, exact) in pairs]


def summary(name: str, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    z, size = np.array([each.z for each in outcomes]), len(outcomes)
    covered, missed = int((np.abs(z) < 2).sum()), [each for each in outcomes if not abs(each.z) < _MISS]
    low, high = stats.binomtest(covered, size).proportion_ci()
    return {
        "Group": name,
        "Fits": size,
        "Filter": ", ".join(sorted({each.filter for each in outcomes})),
        "Within two standard errors (95% interval)": f"{covered / size:.1%} ({low:.0%} to {high:.0%})",
        "p-value of uniform ranks": f"{uniformity(pd.DataFrame([each.ranks for each in outcomes])):.2g}",
        "Warned": sum(bool(each.warnings) for each in outcomes),
        "Misses": len(missed),
        "Silent misses": sum(not each.alarmed for each in missed),
        "False alarms": sum(each.alarmed and abs(each.z) < _MISS for each in outcomes),
    }


def run(out: Output) -> None:
    rows, quick = [], {name: replace(GROUPS[name], size=3) for name in ["Linear, an outlier", "A threshold"]}
    for name, group in out.size(GROUPS, quick).items():
        outcomes = side_by_side(attempt, tasks(name, range(group.size)))
        rows.append(summary(name, outcomes))
        odd = [f"{index}: {each}" for index, each in enumerate(outcomes) if each.alarmed or not abs(each.z) < _MISS]
        print(rows[-1], *odd, sep="\n  ", flush=True)
    out.table("calibration-weak-spots", pd.DataFrame(rows))
