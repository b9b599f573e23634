"""Convergence of Markov chains, which are arrays of shape (chains, iterations, parameters)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from smcpop.inference.results import Fit

ENOUGH = 1000  # effective draws, which give a mean to 3% of a standard deviation
_FEW = 200  # effective draws, below which an interval's ends are rough
_R_HAT_WANTED = 1.01  # as Vehtari et al. (2021) advise
_R_HAT_ALARM = 1.02  # higher, so that chance alone seldom warns
_MAX_ITERATIONS = 10_000  # chains that need more need the user's attention


def convergence(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021)."""
    from arviz_stats.base import array_stats

    r_hats, sizes = np.full(chains.shape[2], math.inf), np.ones(chains.shape[2])
    for index, values in enumerate(np.moveaxis(chains, 2, 0)):
        if np.ptp(values, axis=1).max() > 0:
            # One chain's halves stand in for two chains.
            several = values if len(values) > 1 else values[0, : values.shape[1] // 2 * 2].reshape(2, -1)
            with np.errstate(all="ignore"):
                r_hats[index], sizes[index] = array_stats.rhat(several), array_stats.ess(several)
    return np.nan_to_num(r_hats, nan=math.inf, posinf=math.inf), np.nan_to_num(sizes, nan=1.0)


def length_needed(chains: np.ndarray) -> int:
    """The length at which to look again; the present one if the chains have converged."""
    (r_hats, sizes), length = convergence(chains), chains.shape[1]
    shortfall = max(ENOUGH / sizes.min(initial=math.inf), (r_hats.max(initial=1.0) - 1) / (_R_HAT_WANTED - 1))
    return length if shortfall <= 1 else min(int(length * min(1.1 * shortfall, 2)), _MAX_ITERATIONS)


def longest_stays(chains: np.ndarray) -> np.ndarray:
    """For each chain, the most iterations that it spent at one point."""
    changes = (np.flatnonzero(np.diff(chain, axis=0).any(axis=1)) for chain in chains)
    return np.array([np.diff(each, prepend=-1, append=chains.shape[1] - 1).max() for each in changes])


def with_convergence(fit: Fit, chains: np.ndarray, **diagnostics: float) -> Fit:
    """Add to a fit what its `chains` show."""
    (r_hats, sizes), names = convergence(chains), list(fit.draws)
    by_name = {
        "r_hat": dict(zip(names, r_hats.tolist(), strict=True)),
        "ess": dict(zip(names, sizes.tolist(), strict=True)),
    }
    for name, values in fit.derived.items():
        if np.isfinite(values).all() and np.ptp(values) > 0:
            r_hat, size = convergence(values.reshape(len(chains), -1, 1))
            by_name["r_hat"][name], by_name["ess"][name] = r_hat.item(), size.item()
    return replace(
        fit,
        chains=len(chains),
        effective_sample_size=float(sizes.min()) if names else fit.effective_sample_size,
        diagnostics={**fit.diagnostics, **diagnostics, **by_name},
        warnings=(*(_warnings(chains, names, r_hats, sizes) if names else ()), *fit.warnings),
    )


def _warnings(chains: np.ndarray, names: list[str], r_hats: np.ndarray, sizes: np.ndarray) -> Iterator[str]:
    stays = longest_stays(chains)
    if stays.max() > max(0.15 * chains.shape[1], 150):
        yield (
            f"Chain {stays.argmax() + 1} stuck at one point for {stays.max():,} of its {chains.shape[1]:,} iterations. "
            "A noisy likelihood does that: use more state particles, or let the sampler choose them."
        )
    if r_hats.max() > _R_HAT_ALARM:
        yield (
            f'The chains disagree about "{names[r_hats.argmax()]}" (R-hat {r_hats.max():.3f}, above {_R_HAT_ALARM}). '
            "Run more iterations."
        )
    if sizes.min() < _FEW:
        yield f'The chains are worth only {sizes.min():.0f} draws of "{names[sizes.argmin()]}". Run more iterations.'
