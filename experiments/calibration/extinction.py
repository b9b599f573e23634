"""Are predicted chances of quasi-extinction calibrated?

Each case draws parameters from the prior, and from them counts and a future. Only the counts are fitted. The control
forecasts at the posterior means of the best model, as if they were known.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import smcpop as smc
from experiments.calibration.parallel import side_by_side
from experiments.calibration.ranks import is_alarm, uniformity
from experiments.output import Output

ROWS, AHEAD = 10, 20
_TREND = {"u": smc.Normal(-0.02, 0.08), "q": smc.Uniform(0.05, 0.35), "r": smc.Uniform(0.05, 0.35)}
_LOGS = {"initial": lambda p: {"X": smc.Normal(4, 0.5)}, "observe": lambda x, p, t: {"y": smc.LogNormal(x.X, p.r)}}
WALK = smc.Model("walk", parameters=_TREND, process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u, p.q)}), **_LOGS)
REGULATED = smc.Model(
    "regulated",
    parameters={"b": smc.Uniform(0.3, 0.9), "q": _TREND["q"], "r": _TREND["r"]},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(4 + p.b * (x.X - 4), p.q)}),
    **_LOGS,
)
DIFFUSION = smc.Model(
    "diffusion",
    parameters=_TREND,
    process=smc.Diffusion(lambda x, p, t: {"X": p.u}, lambda x, p, t: {"X": p.q}),
    **_LOGS,
)
BIRTHS = smc.Model(
    "births",
    parameters={"b": smc.Uniform(0.25, 0.45), "d": smc.Uniform(0.35, 0.5)},
    initial=lambda p: {"N": smc.Poisson(30)},
    process=smc.Jumps(lambda x, p, t: [smc.Reaction(p.b * x.N, {"N": 1}), smc.Reaction(p.d * x.N, {"N": -1})]),
    observe=lambda x, p, t: {"y": smc.Poisson(x.N)},
)
PLOTS = WALK.with_parameters(r=0.2)


class Case(NamedTuple):
    """The models to fit, the data, and the lowest value that the population went on to have."""

    models: list[smc.Model]
    data: Any
    lowest: float


def _drawn(model: smc.Model, rng: np.random.Generator) -> dict[str, float]:
    return {name: prior.sample(seed=rng) for name, prior in model.priors.items()}


def _series(values: np.ndarray) -> smc.TimeSeries:
    return smc.TimeSeries(range(ROWS), {"y": values})


def _log_path(v: dict[str, float], rng: np.random.Generator) -> tuple[np.ndarray, smc.TimeSeries]:
    path = [rng.normal(4, 0.5)]
    for _ in range(ROWS + AHEAD - 1):
        path.append(rng.normal(4 + v["b"] * (path[-1] - 4) if "b" in v else path[-1] + v["u"], v["q"]))
    return np.array(path), _series(rng.lognormal(path[:ROWS], v.get("r", 0.2)))


def _one_of(models: list[smc.Model], rng: np.random.Generator) -> Case:
    path, data = _log_path(_drawn(models[rng.integers(len(models))], rng), rng)
    return Case(models, data, np.exp(path[ROWS:].min()))


def _diffusion(rng: np.random.Generator) -> Case:
    path, data = _log_path(v := _drawn(DIFFUSION, rng), rng)
    before, after = path[ROWS - 1 : -1], path[ROWS:]
    dips = (before + after - np.sqrt((after - before) ** 2 + 2 * v["q"] ** 2 * rng.exponential(size=AHEAD))) / 2
    return Case([DIFFUSION], data, np.exp(dips.min()))


def _births(rng: np.random.Generator) -> Case:
    v, times, sizes = _drawn(BIRTHS, rng), [0.0], [rng.poisson(30)]
    while sizes[-1] and (time := times[-1] + rng.exponential(1 / (sizes[-1] * (v["b"] + v["d"])))) < ROWS - 1 + AHEAD:
        times.append(time)
        sizes.append(sizes[-1] + (1 if rng.random() < v["b"] / (v["b"] + v["d"]) else -1))
    places = np.searchsorted(times, range(ROWS), "right") - 1
    return Case([BIRTHS], _series(rng.poisson(np.take(sizes, places))), min(sizes[places[-1] :]))


def _plots(rng: np.random.Generator) -> Case:
    v = _drawn(PLOTS, rng)
    paths, series = zip(*(_log_path(v, rng) for _ in range(4)), strict=True)
    return Case([PLOTS], smc.Panel(dict(zip("abcd", series, strict=True))), np.exp(paths).sum(axis=0)[ROWS:].min())


STUDIES: dict[str, Callable[[np.random.Generator], Case]] = {
    "Random walk": lambda rng: _one_of([WALK], rng),
    "Diffusion": _diffusion,
    "Births and deaths": _births,
    "Average of two models": lambda rng: _one_of([WALK, REGULATED], rng),
    "Total of four plots": _plots,
}


def one_case(task: tuple[str, int]) -> list[dict[str, Any]]:
    study, index = task
    rng = np.random.default_rng([list(STUDIES).index(study), index])
    case = STUDIES[study](rng)
    fits = [
        smc.smc2(model, case.data, seed=1000 * index + k, threads=1, progress=False)
        for k, model in enumerate(case.models)
    ]
    is_panel, best = isinstance(case.data, smc.Panel), max(fits, key=lambda fit: fit.log_evidence)
    level = 0.4 * sum(each["y"][-1] for each in (case.data.units.values() if is_panel else [case.data]))
    means = replace(best, draws={name: np.full(len(each), each.mean()) for name, each in best.draws.items()})
    rows = []
    for control, source in enumerate([smc.compare(fits) if len(fits) > 1 else best, means]):
        found = smc.forecast(source, ahead=AHEAD, below=level, paths=1000, threads=1)
        found = found.total() if is_panel else found
        minima = found.extinction.minima
        rank = (minima < case.lowest).mean() + rng.random() * (minima == case.lowest).mean()
        outcome = {"chance": found.extinction.probability, "fell": case.lowest <= level, "rank": rank}
        rows.append({"study": study, "control": bool(control), **outcome, "alarm": is_alarm(found.warnings)})
    return rows


def _p_value(ranks: pd.Series) -> str:
    return f"{p:.2g}" if (p := uniformity(ranks.to_frame())) > 1e-6 else "< 1e-6"


def _by_study(cases: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for study, both in cases.groupby("study", sort=False):
        own, control = both[~both.control], both[both.control]
        rows.append(
            {
                "Study": study,
                "Cases": len(own),
                "Falls predicted": f"{own.chance.sum():.0f} ± {np.sqrt((own.chance * (1 - own.chance)).sum()):.0f}",
                "Falls": own.fell.sum(),
                "Lowest value in its 90% interval": f"{(abs(own['rank'] - 0.5) < 0.45).mean():.1%}",
                "p-value of uniform ranks": _p_value(own["rank"]),
                "Alarms": own.alarm.sum(),
                "Control: in its 90% interval": f"{(abs(control['rank'] - 0.5) < 0.45).mean():.1%}",
            }
        )
    return pd.DataFrame(rows)


def _by_chance(cases: pd.DataFrame) -> pd.DataFrame:
    rows, own = [], cases[~cases.control]
    for low, high in itertools.pairwise([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1]):
        if len(inside := own[(own.chance >= low) & ((own.chance < high) | (high == 1))]):
            ends = stats.binomtest(int(inside.fell.sum()), len(inside)).proportion_ci()
            fell = f"{inside.fell.mean():.1%} ({ends.low:.1%} to {ends.high:.1%})"
            rows.append([f"{low:.0%} to {high:.0%}", len(inside), f"{inside.chance.mean():.1%}", fell])
    return pd.DataFrame(rows, columns=["Predicted chance", "Cases", "Its mean", "Share that fell (95% interval)"])


def run(out: Output) -> None:
    results = side_by_side(one_case, itertools.product(STUDIES, range(out.size(200, 2))))
    cases = pd.DataFrame(itertools.chain(*results))
    out.table("calibration-extinction", _by_study(cases))
    out.table("calibration-extinction-chances", _by_chance(cases))
