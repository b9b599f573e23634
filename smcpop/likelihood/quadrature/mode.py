"""The most probable path of a chain, by Newton's method on a whole batch at once, and the volume around it.

The Hessian is tridiagonal, so a batch is one long tridiagonal system, which LAPACK solves in linear time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from smcpop.language.normal_curve import log_normal_mass
from smcpop.likelihood.quadrature.markov_chain import HERE, NEXT, Chain, Column

MAX_ITERATIONS = 150  # Newton's method needs under ten where the density is near normal
_BACKTRACK = 0.3  # what is kept of a step that goes down
_CONVERGED_GAIN = 1e-8  # the path is then within 1e-4 standard deviations of the peak
# The log determinant's error goes as the root of the gain that is left, and optimisers difference the result.
_SMALL_GAIN = 1e-14
_RESTARTS = (-10, -3, -1, 1, 3, 10)  # shifts of a path, in units of its range plus 1, from which to seek other peaks
_NEGLIGIBLE_PEAK = 7.0  # a peak with so much less log mass moves the log-likelihood by under 0.001
_CANDIDATES = np.sinh(np.linspace(-16, 16, 257))  # states to try, up to ±4e6, where no formula gives one


@dataclass(frozen=True, eq=False)
class Mode:
    """A path for each row of a batch, its log density, and the diagonals of minus the Hessian there.

    `links[:, k]` joins nodes k and k + 1, and `pivots` are the diagonal of the LDL' factorisation. A fixed first node
    has curvature 1 and no link. `converged` says that the path is a strict local maximum.
    """

    path: np.ndarray
    log_density: np.ndarray
    curvature: np.ndarray
    links: np.ndarray
    pivots: np.ndarray
    converged: np.ndarray

    def take(self, rows: np.ndarray) -> Mode:
        return Mode(*(getattr(self, field.name)[rows] for field in fields(self)))

    def variances(self) -> np.ndarray:
        """Return the diagonal of the inverse Hessian, from the pivots of a sweep in each direction."""
        links = np.roll(self.links[:, ::-1], -1, axis=1)
        backward = _factorise(self.curvature[:, ::-1], links)[0][:, ::-1]
        with np.errstate(all="ignore"):
            return 1 / (self.pivots + backward - self.curvature)


def _factorise(curvature: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pivots, the multipliers, and which rows are positive definite. The others get the identity."""
    from scipy.linalg.lapack import dpttrf

    rows, nodes = curvature.shape
    definite = np.isfinite(curvature.sum(axis=1) + links.sum(axis=1))
    pivots, multipliers = np.append(curvature, 1.0), links.flatten()  # the spare pivot lets one node be a system
    by_row = pivots[:-1].reshape(rows, nodes), multipliers.reshape(rows, nodes)
    by_row[0][~definite], by_row[1][~definite] = 1.0, 0.0
    row = 0
    while row < rows:
        failed = dpttrf(pivots[row * nodes :], multipliers[row * nodes :], overwrite_d=True, overwrite_e=True)[2]
        if not failed:
            break
        row += (failed - 1) // nodes
        by_row[0][row], by_row[1][row], definite[row] = 1.0, 0.0, False
        row += 1
    return *by_row, definite


def _solve(pivots: np.ndarray, multipliers: np.ndarray, slope: np.ndarray) -> np.ndarray:
    from scipy.linalg.lapack import dpttrs

    def joined(rows: slice) -> np.ndarray:
        solution = dpttrs(np.append(pivots[rows], 1.0), multipliers[rows].ravel(), np.append(slope[rows], 0.0))[0]
        return solution[:-1].reshape(-1, slope.shape[1])

    step = joined(slice(None))
    if np.isfinite(step.sum()):
        return step
    return np.concatenate([joined(slice(row, row + 1)) for row in range(len(slope))])  # NaN spreads between rows


def _expand(chain: Chain, values: np.ndarray, path: np.ndarray, concave: bool = False) -> list[np.ndarray]:
    """Return the log density, its gradient and the diagonals of minus its Hessian.

    With `concave`, each factor's share is made positive semi-definite, as in the Gauss-Newton method.
    """
    given = chain.parameters(values)
    total, slope, curvature, links = np.zeros((4, *path.shape))
    inputs = {**given, **chain.steps, HERE: path[:, :-1], NEXT: path[:, 1:]}
    value, by_here, by_next, here, across, after = chain.transition.expansion(inputs)
    if concave:
        after = -np.abs(after)
        here = np.fmin(-np.abs(here), np.where(after < 0, across * across / after, 0.0))
    total[:, 1:], slope[:, 1:], curvature[:, 1:], links[:, :-1] = value, by_next, -after, -across
    slope[:, :-1] += by_here
    curvature[:, :-1] -= here
    singles = [(column.density, column.places, column.inputs) for column in chain.columns]
    for factor, places, inputs_there in singles + ([(chain.initial, slice(1), {})] if chain.initial else []):
        value, by_here, here = factor.expansion({**given, **inputs_there, HERE: path[:, places]})
        total[:, places] += value
        slope[:, places] += by_here
        curvature[:, places] -= -np.abs(here) if concave else here
    if concave:
        curvature[:] = curvature * (1 + 1e-10) + 1e-10
    if chain.initial is None:
        slope[:, 0], curvature[:, 0], links[:, 0] = 0.0, 1.0, 0.0
    return [total.sum(axis=1), slope, curvature, links]


def _suggested(chain: Chain, column: Column, values: np.ndarray) -> np.ndarray:
    """Return the state that each observation points to on its own."""
    inputs = {**chain.parameters(values), **column.inputs}
    states = np.full((len(values), len(column.nodes)), np.nan)
    if column.suggestion is not None:
        states[:] = column.suggestion(inputs)[0]
    usable = np.isfinite(states)
    if usable.all():
        return states
    states = np.where(usable, states, np.where(usable, states, np.inf).min(axis=1, keepdims=True))
    if not (lost := ~usable.any(axis=1, keepdims=True)).any():
        return states
    best = np.full(states.shape, -np.inf)
    states = np.where(lost, 0.0, states)
    for candidate in sorted(_CANDIDATES, key=abs):
        [density] = column.density.value({**inputs, HERE: candidate})
        better = lost & (density > best + 1e-3)
        states, best = np.where(better, candidate, states), np.where(better, density, best)
    return states


def first_guess(chain: Chain, values: np.ndarray) -> np.ndarray:
    """Return paths that follow the observations, and run straight through the gaps."""
    sums, counts = np.zeros((len(values), chain.nodes)), np.zeros(chain.nodes)
    for column in chain.columns:
        sums[:, column.places] += _suggested(chain, column, values)
        counts[column.places] += 1
    seen = np.flatnonzero(counts)
    path = sums[:, seen] / counts[seen]
    if len(seen) < chain.nodes:
        share, left = np.modf(np.interp(np.arange(chain.nodes), seen, np.arange(len(seen))))
        path = (1 - share) * path[:, left.astype(int)] + share * path[:, np.ceil(left + share).astype(int)]
    centre, low, high = chain.first_state(values)
    keep = (chain.initial is not None) & (path[:, 0] > low) & (path[:, 0] < high)
    path[:, 0] = np.where(keep, path[:, 0], centre)
    return path


@np.errstate(all="ignore")
def find_mode(chain: Chain, values: np.ndarray, path: np.ndarray | None = None) -> Mode:
    """Take Newton steps from `path` or the first guess, shortening any that goes down.

    No row's result depends on another's.
    """
    path = first_guess(chain, values) if path is None else path
    rows, ones = len(values), np.ones_like(path)
    mode = Mode(path, np.full(rows, -np.inf), ones, 0 * ones, ones.copy(), np.zeros(rows, dtype=bool))
    active, step, gain = np.arange(rows), np.zeros_like(path), np.zeros(rows)
    for _ in range(MAX_ITERATIONS):
        if not len(active):
            break
        trial = mode.path[active] + step[active]
        density, slope, curvature, links = _expand(chain, values[active], trial)
        rounding = 1e-11 * (1 + np.abs(density))
        up = np.isfinite(density + slope.sum(axis=1)) & (density >= mode.log_density[active] - rounding)
        back, moved = active[~up], active[up]
        if len(back):
            step[back] *= _BACKTRACK
            gain[back] *= _BACKTRACK
            trial, density, slope, curvature, links = (each[up] for each in (trial, density, slope, curvature, links))
        if len(moved):
            pivots, multipliers, definite = _factorise(curvature, links)
            if not definite.all():
                bent = ~definite
                curvature[bent], links[bent] = _expand(chain, values[moved[bent]], trial[bent], concave=True)[2:]
                pivots[bent], multipliers[bent], _ = _factorise(curvature[bent], links[bent])
            step[moved] = newton = _solve(pivots, multipliers, slope)
            gain[moved] = np.einsum("ij,ij->i", newton, slope)
            mode.path[moved], mode.log_density[moved] = trial, density
            mode.curvature[moved], mode.links[moved], mode.pivots[moved] = curvature, links, pivots
            mode.converged[moved] = definite & (gain[moved] < _CONVERGED_GAIN)
        active = active[gain[active] > _SMALL_GAIN]
    return mode


@np.errstate(all="ignore")
def log_share_inside(chain: Chain, values: np.ndarray, mode: Mode) -> np.ndarray:
    """The log of the approximating normal's mass between the ends of a bounded first state."""
    if not chain.bounded:
        return np.zeros(len(values))
    _, low, high = chain.first_state(values)
    first, sd = mode.path[:, 0], np.sqrt(mode.variances()[:, 0])
    return log_normal_mass((low - first) / sd, (high - first) / sd)


@np.errstate(all="ignore")
def approximate(chain: Chain, values: np.ndarray, mode: Mode) -> np.ndarray:
    """Return log p(x*, y) + (n log 2π - log det H) / 2, for the mode x* of n states and minus the Hessian H there."""
    dimensions = chain.nodes - (chain.initial is None)
    log_volume = 0.5 * (dimensions * math.log(2 * math.pi) - np.log(mode.pivots).sum(axis=1))
    result = mode.log_density + log_volume + log_share_inside(chain, values, mode)
    return np.where(np.isfinite(result), result, -np.inf)


@np.errstate(all="ignore")
def other_modes(chain: Chain, values: np.ndarray, mode: Mode) -> Mode:
    """Look for further peaks of weight, for one row of values.

    The data may fit two ranges of a state, as when they see its square, or when a humped map hides which side of the
    hump an unobserved state was on. So Newton's method starts again with the path mirrored or shifted: all of it, its
    unobserved nodes, or its first node.
    """
    [path], nodes = mode.path, np.arange(chain.nodes)
    free = nodes >= (chain.initial is None)
    unobserved = ~np.isin(nodes, np.concatenate([column.nodes for column in chain.columns]))
    moved = [-path, *(path + shift * (np.ptp(path) + 1) for shift in _RESTARTS)]
    paths = np.array([np.where(free & part, each, path) for part in (True, unobserved, nodes == 0) for each in moved])
    batch = np.repeat(values, len(paths := np.unique(paths, axis=0)), axis=0)
    found = find_mode(chain, batch, paths)
    apart = (np.abs(found.path - path) > np.sqrt(mode.variances())).any(axis=1)
    weighty = approximate(chain, batch, found) > approximate(chain, values, mode) - _NEGLIGIBLE_PEAK
    return found.take(np.flatnonzero(found.converged & apart & weighty))
