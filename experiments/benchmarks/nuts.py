"""Effective draws a second of the worst parameter: whole default `smc2` fits against NumPyro's NUTS.

Run `make benchmark-nuts`. Both samplers get one core and are timed by processor time,
without compilation. They take turns, with the same few seeds.

NUTS samples parameters and states together (`peer_nuts`). It starts at the posterior's centre, where `smc2` starts from
the prior. Each chain has 500 iterations of warm-up, which are timed, and 4,000 draws. Its worth is the bulk effective
sample size of all the chains together. Each case uses the parameterisation that did best in `compare_forms`, which
`python -m experiments.benchmarks.nuts` runs.

A fit's worth is the least of the effective sample size that it reports and what its draws show (`worth`). The benchmark
stops if the two posteriors differ, or if the fits differ among themselves, by more than those sizes allow.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import smcpop as smc
from experiments.benchmarks.cases import covariates, species
from experiments.benchmarks.ratio import Ratio
from experiments.jackrabbit.setting import POINT
from experiments.kangaroo import gompertz
from experiments.published import series_or_stand_in
from experiments.ricker import example
from smcpop.inference.diagnostics.convergence import convergence

_WARM_UP, _DRAWS, _SEEDS = 500, 4000, 3
_FALSE_ALARM = 1e-5  # for each comparison of posteriors


@dataclass(frozen=True)
class Case:
    title: str
    model: smc.Model
    data: Callable[[], smc.TimeSeries]
    peer: str
    form: str


def _jackrabbit() -> smc.TimeSeries:
    published = smc.models.get("beverton-holt").with_parameters(POINT, N0=100)
    return series_or_stand_in("jackrabbit.csv", published, range(1, 94), seed=100)


_GOMPERTZ = gompertz.MODEL.with_parameters(gompertz.TRUTH)
CASES = {
    "ricker": Case("Ricker, 51 rows", smc.models.get("ricker"), example.series, "ricker", "mixed"),
    "jackrabbit": Case("Jackrabbit, 93 rows", smc.models.get("beverton-holt"), _jackrabbit, "beverton-holt", "mixed"),
    "gompertz-100": Case(
        "Gompertz, 100 rows",
        gompertz.MODEL,
        lambda: series_or_stand_in("gompertz_jss.csv", _GOMPERTZ, range(1, 101), seed=100),
        "gompertz",
        "centred",
    ),
    "gompertz-1000": Case(
        "Gompertz, 1,000 rows",
        gompertz.MODEL,
        lambda: smc.simulate(_GOMPERTZ, range(1, 1001), seed=1, threads=1).series(),
        "gompertz",
        "centred",
    ),
    **{
        errors: Case(
            f"Four species, {title}", species(errors)[0], lambda errors=errors: species(errors)[1], errors, "centred"
        )
        for errors, title in [("log-normal", "log-normal"), ("poisson", "Poisson")]
    },
    **{
        f"covariates-{count}": Case(
            f"{count} covariates",
            covariates(count)[0],
            lambda count=count: covariates(count)[1],
            "covariates",
            "centred",
        )
        for count in (10, 40)
    },
}


def _normal_scores(values: np.ndarray) -> np.ndarray:
    return special.ndtri((stats.rankdata(values).reshape(values.shape) - 0.5) / values.size)


def worth(fit: smc.Fit) -> np.ndarray:
    """For each parameter, the number of independent draws that would give its mean as precisely.

    A draw that resampling repeats m times, with the normal score z, adds (m z / n)² to the variance of the mean score.
    """
    sizes = []
    for values in fit.draws.values():
        _, first, repeats = np.unique(values, return_index=True, return_counts=True)
        sizes.append(len(values) ** 2 / np.square(repeats * _normal_scores(values)[first]).sum())
    return np.minimum(sizes, min(fit.effective_sample_size, len(values)))


def check_agreement(title: str, fits: list[smc.Fit], chains: np.ndarray) -> None:
    """Compare each parameter's mean normal score: between the samplers, and among the fits."""
    worths, their_worths = np.array([worth(fit) for fit in fits]), convergence(chains)[1]
    for index, name in enumerate(fits[0].draws):
        samples = [*(fit.draws[name] for fit in fits), chains[..., index].ravel()]
        scores = np.split(_normal_scores(np.concatenate(samples)), np.cumsum([len(each) for each in samples])[:-1])
        *means, theirs = (each.mean() for each in scores)
        sizes = worths[:, index]
        ours = np.average(means, weights=sizes)
        if (ours - theirs) ** 2 / (1 / sizes.sum() + 1 / their_worths[index]) > stats.chi2.isf(_FALSE_ALARM, 1):
            raise RuntimeError(f"{title}: the samplers' means of {name} differ by {ours - theirs:.3f} SDs.")
        if sizes @ np.square(means - ours) > stats.chi2.isf(_FALSE_ALARM, len(fits) - 1):
            raise RuntimeError(f"{title}: the fits' means of {name} vary more than their effective sizes allow.")


def _peer(case: Case, form: str, draws: int) -> Callable[[int], tuple[np.ndarray, float]]:
    from experiments.benchmarks.peer_nuts import MODELS, regression_sampler, sampler

    data, order = case.data(), list(case.model.priors)
    counts = np.column_stack([data[name] for name in data.columns if name not in case.model.covariates])
    if case.peer in MODELS:
        run = sampler(case.peer, counts[:, 0], form, _WARM_UP, draws)
    else:
        inputs = np.reshape([data[name][:-1] for name in case.model.covariates], (-1, len(counts) - 1)).T
        run = regression_sampler(case.peer, counts[~np.isnan(counts[:, 0])], inputs, form, _WARM_UP, draws)
        order = ["a", "B", "sigma", "beta"]

    def chain(seed: int) -> tuple[np.ndarray, float]:
        found, seconds = run(seed)
        return np.column_stack([found[name].reshape(draws, -1) for name in order if name in found]), seconds

    return chain


def _ratio(case: Case, quick: bool) -> Ratio:
    data, peer = case.data(), _peer(case, case.form, _DRAWS // 4 if quick else _DRAWS)
    with warnings.catch_warnings(action="ignore", category=smc.SmcpopWarning):
        smc.smc2(case.model, data, particles=100, target_se=0.5, seed=0, threads=1, progress=False)  # to compile
    fits, chains, ours, theirs = [], [], 0.0, 0.0
    for seed in range(1, 1 + (2 if quick else _SEEDS)):
        began = time.process_time()
        fits.append(smc.smc2(case.model, data, seed=seed, threads=1, progress=False))
        ours += time.process_time() - began
        chain, seconds = peer(seed)
        chains.append(chain)
        theirs += seconds
    check_agreement(case.title, fits, np.array(chains))
    sizes = sum(map(worth, fits)).min(), convergence(np.array(chains))[1].min()
    for name, size, seconds in zip(("smc2", "NUTS"), sizes, (ours, theirs), strict=True):
        print(
            f"{case.title}, {name}: {size / len(fits):,.0f} effective draws in {seconds / len(fits):.2f} s", flush=True
        )
    ours, theirs = sizes[0] / ours, sizes[1] / theirs
    return Ratio(f"{case.title}, against {case.form} NUTS", ours, theirs, ours / theirs, 2)


def measure(quick: bool) -> list[Ratio]:
    return [_ratio(CASES[name], quick) for name in (["gompertz-100"] if quick else CASES)]


def compare_forms(cases: Sequence[str] = tuple(CASES), draws: int = 1000) -> None:
    """Print NUTS's effective draws a second in each parameterisation. Only counts can have the mixed one."""
    from experiments.benchmarks.peer_nuts import FORMS

    forms = {
        "gompertz": FORMS[::2],
        "log-normal": ("centred", "marginal"),
        "poisson": FORMS[:1],
        "covariates": FORMS[:1],
    }
    for case in (CASES[name] for name in cases):
        for form in forms.get(case.peer, FORMS):
            chain, seconds = _peer(case, form, draws)(1)
            size = convergence(chain[np.newaxis])[1].min()
            print(
                f"{case.title}, {form}: {size:.0f} draws in {seconds:.2f} s, {size / seconds:.1f} a second", flush=True
            )


if __name__ == "__main__":
    compare_forms()
