"""A partially alive filter (after Sherlock, Golightly and Lee, arXiv:2601.23173), as a rival of the look-ahead one."""

from __future__ import annotations

import math

import numpy as np

from smcpop.interop.particles_kernels import Kernels

_CHUNK, _MOST_CHUNKS = 512, 200


def alive_filter(kernels: Kernels, successes: float, peak: float) -> tuple[float, list[int]]:
    """Return the log-likelihood of a model without free parameters, and the number of paths that each row needed.

    A path's success is its weight over `peak`, the highest there can be. A row ends once these add up to `successes`.
    Leaving out the path that completes the sum keeps the estimate unbiased.
    """
    theta, cloud, chances = kernels.program.thetas(np.empty((1, 0)))[0], np.empty(0), np.empty(0)
    log_likelihood, paths = 0.0, []
    for t, row in enumerate(kernels.problem.rows):
        ends, weights = [], np.empty(0)
        while weights.sum() < successes * peak and len(ends) < _MOST_CHUNKS:
            if t == 0:
                ends.append(kernels.start(theta, _CHUNK))
            else:
                ends.append(kernels.advance(theta, t, cloud[np.random.choice(len(cloud), _CHUNK, p=chances)]))
            weights = np.append(weights, np.exp(kernels.weigh(theta, t, ends[-1], row[-kernels.columns :])))
        kept = int(np.searchsorted(weights.cumsum(), successes * peak))
        cloud, chances = np.concatenate(ends)[:kept], weights[:kept] / weights[:kept].sum()
        log_likelihood += math.log(weights[:kept].mean())
        paths.append(min(kept + 1, len(weights)))
    return log_likelihood, paths
