"""Coverage and ranks with 50 to 200 parameters, on models whose year effects can be integrated out in closed form.

Each has a mean m and a spread s. Given those two, the likelihood is a multivariate normal or a product of negative
binomials, so a fine grid over them gives the evidence.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import smcpop as smc
from experiments.calibration.parallel import side_by_side
from experiments.calibration.ranks import is_alarm, ranks_in, uniformity
from experiments.output import Output

MEMORY, NOISE, DETECTION = 0.5, 0.02, 0.5
# The range of a year's information, as the precision of its observation or the size of its sample.
INFORMATION = {"well": (1000, 1000), "poorly": (0.5, 0.5), "unevenly": (0.1, 3000)}
SIZES = 50, 100, 200


class Case(NamedTuple):
    """`effects` are "normal", "drifting" or "skewed". The truth comes from the prior, unless its SD is `zero`."""

    effects: str
    informed: str
    zero: bool = False

    @property
    def title(self) -> str:
        return f"{self.effects.capitalize()}, {self.informed} informed{', true SD 0' * self.zero}"


CASES = (
    *(Case(effects, informed) for effects in ("normal", "skewed") for informed in INFORMATION),
    Case("drifting", "unevenly"),
    *(Case(effects, informed, True) for effects in ("normal", "skewed") for informed in ("well", "unevenly")),
)


def model_of(effects: str, years: int) -> smc.Model:
    """Normal effects drive an autoregression. Gamma effects scale a number of animals, of which half are seen."""
    if effects == "skewed":
        return smc.Model(
            name=effects,
            parameters={
                **{"m": smc.LogNormal(1, 0.5), "s": smc.Uniform(0, 1)},
                "e": smc.ByTime(lambda p: smc.Gamma(mean=p.m, sd=p.m * p.s), range(years)),
            },
            covariates=["next"],
            initial=lambda p: {"N": 0},
            process=smc.Map(lambda x, p, t: {"N": smc.Poisson(p.e * p.next)}),
            observe=lambda x, p, t: {"y": smc.Binomial(x.N, DETECTION)},
        )

    def around(p: Any) -> Any:
        return smc.Normal(p.m, p.s)

    drifting = smc.ByTime(lambda p, last: smc.Normal(last, p.s), range(years), first=around)
    return smc.Model(
        name=effects,
        parameters={
            "m": smc.Normal(0, 1),
            "s": smc.Uniform(0, 1),
            "e": drifting if effects == "drifting" else smc.ByTime(around, range(years)),
        },
        covariates=["size"],
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(MEMORY * x.X + p.e, NOISE)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, p.size**-0.5)},
    )


def simulated(case: Case, years: int, seed: int) -> tuple[smc.TimeSeries, dict[str, float]]:
    """The data, from NumPy alone, and the true values."""
    rng = np.random.default_rng([seed, years, CASES.index(case) if case in CASES else len(CASES)])
    sizes, s = np.exp(rng.uniform(*np.log(INFORMATION[case.informed]), years)), rng.uniform() * (not case.zero)
    if case.effects == "skewed":
        m = rng.lognormal(1, 0.5)
        effects = m * rng.gamma(s**-2, s**2, years) if s else np.full(years, m)
        y, covariate = rng.binomial(rng.poisson(effects * sizes), DETECTION), {"next": np.append(sizes, 1)}
    else:
        m, shocks = rng.normal(), s * rng.standard_normal(years)
        effects = m + (shocks.cumsum() if case.effects == "drifting" else shocks)
        y = _carrying(years) @ (effects + NOISE * rng.standard_normal(years)) + rng.standard_normal(years) / sizes**0.5
        covariate = {"size": np.append(1, sizes)}
    data = smc.TimeSeries(range(years + 1), {"y": np.append(np.nan, y), **covariate}, t0=0)
    return data, {"m": m, "s": s, "e[0]": effects[0], f"e[{years - 1}]": effects[-1]}


def _carrying(years: int) -> np.ndarray:
    """How much of each year's input is left in each later state."""
    return np.tril(MEMORY ** np.abs(np.subtract.outer(np.arange(years), np.arange(years))))


def exact(effects: str, data: smc.TimeSeries) -> tuple[float, float, float]:
    """The log evidence, and the posterior mean and SD of s."""
    from scipy.linalg import eigh

    y, edges = data["y"][1:], np.linspace(0, 1, 801) ** 3
    s, years = (edges[1:] + edges[:-1]) / 2, len(y)
    if effects == "skewed":
        sizes = DETECTION * data["next"][:-1]
        logs = np.array([_negative_binomial_margin(y, sizes, each) for each in s])
    else:
        carry = _carrying(years)
        moved = carry @ np.tri(years) if effects == "drifting" else carry
        rest = np.outer(*[carry.sum(axis=1)] * 2) + NOISE**2 * carry @ carry.T + np.diag(1 / data["size"][1:])
        gains, axes = eigh(moved @ moved.T, rest)
        variances = 1 + np.outer(s**2, gains)
        logs = -0.5 * (np.log(variances) + (y @ axes) ** 2 / variances).sum(axis=1)
        logs -= np.linalg.slogdet(2 * np.pi * rest)[1] / 2
    logs += np.log(np.diff(edges))
    mean = (weights := special.softmax(logs)) @ s
    return special.logsumexp(logs), mean, np.sqrt(weights @ (s - mean) ** 2)


def _negative_binomial_margin(y: np.ndarray, sizes: np.ndarray, s: float) -> float:
    """The likelihood given s, on a grid of log m that follows its posterior's width."""
    shape = max(s, 1e-4) ** -2
    weights = 1 / (1 / (y.sum() / sizes.sum() * sizes) + 1 / shape)
    centre, width = np.log(weights @ (y / sizes) / weights.sum()), (weights.sum() + 4) ** -0.5
    log_m, step = np.linspace(centre - 12 * width, centre + 12 * width, 61, retstep=True)
    logs = stats.nbinom.logpmf(y, shape, shape / (shape + np.outer(np.exp(log_m), sizes))).sum(axis=1)
    return special.logsumexp(logs + stats.norm.logpdf(log_m, 1, 0.5)) + np.log(step)


def one_fit(case: Case, parameters: int, index: int, **options: Any) -> dict[str, Any]:
    """ "z" is the log evidence's error in its standard errors, and "s" the error of that mean in posterior SDs."""
    data, truth = simulated(case, parameters - 2, index)
    fit = smc.smc2(
        model_of(case.effects, parameters - 2), data, seed=1_000_000 + index, threads=1, progress=False, **options
    )
    log_evidence, mean, sd = exact(case.effects, data)
    return {
        "z": (fit.log_evidence - log_evidence) / fit.log_evidence_se,
        "se": fit.log_evidence_se,
        "s": (fit.draws["s"].mean() - mean) / sd,
        "ranks": list(ranks_in({name: fit.draws[name] for name in truth}, truth).values()),
        "warned": is_alarm(fit.warnings),
    }


def _task(task: tuple[Case, int, int]) -> dict[str, Any]:
    return one_fit(*task, target_se=0.05)


def _row(title: str, found: pd.DataFrame) -> dict[str, Any]:
    ranks = pd.DataFrame(found.ranks[~found.zero].tolist())
    return {
        "Case": title,
        "Fits": len(found),
        "Within two standard errors": f"{(found.z.abs() < 2).mean():.0%}",
        "Mean error, in standard errors": f"{found.z.mean():+.2f}",
        "Largest": f"{found.z[found.z.abs().idxmax()]:+.1f}",
        "Worst mean of s, in SDs": f"{found.s.abs().max():.2f}",
        "Truth in 90% interval": f"{(abs(ranks - 0.5) < 0.45).to_numpy().mean():.0%}" if len(ranks) else "",
        "p-value of uniform ranks": f"{uniformity(ranks):.2g}" if len(ranks) > 1 else "",
        "Alarms": int(found.warned.sum()),
    }


def run(out: Output) -> None:
    tasks = list(itertools.product(out.size(CASES, CASES[2::3]), out.size(SIZES, [20]), range(out.size(8, 1))))
    found = pd.DataFrame(side_by_side(_task, tasks))
    found["title"], found["zero"], found["size"] = zip(
        *((case.title, case.zero, size) for case, size, _ in tasks), strict=True
    )
    rows = [_row(title, group) for title, group in found.groupby("title", sort=False)]
    rows += [_row(f"All with {size} parameters", group) for size, group in found.groupby("size")]
    out.table("calibration-year-effects", pd.DataFrame([*rows, _row("All", found)]))
