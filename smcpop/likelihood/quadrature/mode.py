"""The most probable paths of one state, around which a grid is laid out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smcpop.likelihood.quadrature.markov_chain import Chain

_RESTARTS = (-10, -3, -1, 1, 3, 10)  # shifts of a path, in units of its range plus 1, from which to seek other peaks
_GAPS = 6  # that are tried one by one
_NEGLIGIBLE_PEAK = 7.0  # a peak with so much less log mass moves the log-likelihood by under 0.001


class Mode(NamedTuple):
    """For each row of a batch: the Laplace approximation, and whether the `path` is a strict local maximum.

    Each node has a variance given the data, and a `curvature`, which is its precision given its neighbours too.
    """

    log_likelihood: np.ndarray
    converged: np.ndarray
    path: np.ndarray
    variances: np.ndarray
    curvature: np.ndarray


def find_mode(chain: Chain, values: np.ndarray, path: np.ndarray | None = None) -> Mode:
    """Climb from `path`, or from one that follows the observations."""
    return Mode(*chain.paths.peaks(values, chain.paths.paths[0].states[:, 0], starts=path)[:5])


@np.errstate(all="ignore")
def other_modes(chain: Chain, values: np.ndarray, mode: Mode) -> Mode:
    """Look for further peaks of weight, for one row of values.

    The data may fit two ranges of a state, as when they see its square, or when a humped map hides which side of the
    hump an unobserved state was on. So Newton's method starts again with the path straight through its gaps,
    level, mirrored or shifted: all of it, its unobserved nodes, its first node, or one of its longest gaps.
    """
    [path], nodes = mode.path, np.arange(chain.nodes)
    free = nodes >= (chain.initial is None)
    unobserved = ~np.isin(nodes, np.concatenate([column.nodes for column in chain.columns]))
    straight = np.interp(nodes, nodes[~unobserved], path[~unobserved])
    moved = [straight, np.full_like(path, np.median(path)), -path]
    moved += [path + shift * (np.ptp(path) + 1) for shift in _RESTARTS]
    gaps = np.cumsum(~unobserved)  # each gap has the number of the observations before it
    longest = np.argsort(-np.bincount(gaps, unobserved), kind="stable")[:_GAPS]
    parts = [free, unobserved, nodes == 0, *(unobserved & (gaps == gap) for gap in longest)]
    paths = np.array([np.where(free & part, each, path) for part in parts for each in moved])
    found = find_mode(chain, np.repeat(values, len(paths := np.unique(paths, axis=0)), axis=0), paths)
    apart = ~mode.converged | (np.abs(found.path - path) > np.sqrt(mode.variances)).any(axis=1)
    weighty = ~mode.converged | (found.log_likelihood > mode.log_likelihood - _NEGLIGIBLE_PEAK)
    return Mode(*(each[found.converged & apart & weighty] for each in found))
