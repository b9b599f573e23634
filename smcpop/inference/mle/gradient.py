"""The nearest maximum of a log-likelihood without noise, and its curvature, by finite differences."""

from __future__ import annotations

import numpy as np

from smcpop.inference.mle.scans import Batch

_STEP = 1e-5  # of central differences: the cube root of the rounding error
_LEGS = (12, 60, 200, 200)  # evaluations of the gradient between two rescalings
_SETTLED = 1.0  # a leg that gains more log-likelihood than this may have ended on scales that no longer suit
_NEARLY_SINGULAR = 1e-3  # an eigenvalue, as below, of which the differences' error may be a tenth
_LEAST_EIGENVALUE = 1e-6  # of the information scaled to a unit diagonal. Below it, differences cannot tell it from 0


def with_gradient(function: Batch, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the value at `point`, and its derivative by each coordinate along the first axis, from one batch.

    The differences are central, or one-sided beside a point where `function` is not finite.
    """
    return _expansion(function, point)[:2]


def _expansion(function: Batch, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Also return a rough second derivative by each coordinate."""
    moves = _STEP * np.eye(len(point))
    found = function(np.vstack([point, point + moves, point - moves]))
    with np.errstate(invalid="ignore"):
        sides = np.stack([found[1 : 1 + len(point)] - found[0], found[0] - found[1 + len(point) :]]) / _STEP
        bends = (sides[0] - sides[1]) / _STEP
    usable = np.isfinite(sides)
    return found[0], np.where(usable, sides, 0.0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1), bends


def local_maximum(objective: Batch, box: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Run L-BFGS-B from `point`, between the two rows of `box`.

    It is slow where the coordinates' curvatures differ, so each leg rescales them by the curvatures at its start.
    """
    for evaluations in _LEGS:
        point, finished = _leg(objective, box, point, evaluations)
        if finished:
            break
    return point


def _leg(objective: Batch, box: np.ndarray, point: np.ndarray, evaluations: int) -> tuple[np.ndarray, bool]:
    from scipy.optimize import minimize

    first, gradient, bends = _expansion(objective, point)
    if not np.isfinite(first):
        return point, True
    # In a box, the first step of L-BFGS-B is the gradient itself, so the scales also keep that to a modest length.
    scales = np.sqrt(np.fmax(np.where(np.isfinite(bends), np.abs(bends), 0.0), np.fmax(2 * np.abs(gradient), 1.0)))
    highest = max(1.0, float(np.square(gradient / scales).sum()))

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        value, slopes = with_gradient(objective, point + trial / scales) if trial.any() else (first, gradient)
        # The line search cannot back away from infinity, but can from a plain loss.
        return float(-value) if np.isfinite(value) else highest - float(first), -slopes / scales

    options = {"ftol": 1e-11, "gtol": 1e-6, "maxcor": 20, "maxfun": evaluations}
    found = minimize(loss, 0 * point, jac=True, method="L-BFGS-B", bounds=((box - point) * scales).T, options=options)
    return np.clip(point + found.x / scales, *box), found.status != 1 and found.fun > -first - _SETTLED


def information_at(objective: Batch, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return minus the Hessian along `directions`, by central differences over a hundredth of the peak's width.

    Their error, of the order of the step squared, can make a curved ridge look like a peak. So where the matrix is
    nearly singular, Richardson's extrapolation from a second, doubled step removes it.
    """
    information = _differences(objective, point, directions, 1)
    if _least_eigenvalue(information) < _NEARLY_SINGULAR:
        return (4 * information - _differences(objective, point, directions, 2)) / 3
    return information


def _differences(objective: Batch, point: np.ndarray, directions: np.ndarray, stretch: float) -> np.ndarray:
    """An entry is (f₊₋ + f₋₊ - f₊₊ - f₋₋) / 4 h k, for steps h and k. A first, rough pass measures the width."""
    near = objective(np.vstack([point, point + 1e-3 * directions, point - 1e-3 * directions]))
    with np.errstate(all="ignore"):
        curvatures = np.abs(near[1:].reshape(2, -1).sum(axis=0) - 2 * near[0]) / 1e-6
        steps = stretch * np.fmin(np.fmax(0.01 / np.sqrt(curvatures), 1e-6), 0.02)
        moves, (one, other) = steps[:, np.newaxis] * directions, np.triu_indices(len(directions))
        corners = [point + a * moves[one] + b * moves[other] for a, b in [(1, 1), (-1, -1), (1, -1), (-1, 1)]]
        mixed = [-1, -1, 1, 1] @ objective(np.vstack(corners)).reshape(4, -1) / (4 * steps[one] * steps[other])
    information = np.empty((len(directions), len(directions)))
    information[one, other] = information[other, one] = mixed
    return information


@np.errstate(all="ignore")
def _least_eigenvalue(information: np.ndarray) -> float:
    """Of the matrix scaled to a unit diagonal, or NaN if it cannot be."""
    scaled = information / np.outer(*[np.sqrt(np.diag(information))] * 2)
    return float(np.linalg.eigvalsh(scaled)[0]) if scaled.size and np.isfinite(scaled).all() else np.nan


def covariance_from(information: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Invert the information of the coordinates `inside`. The rest is NaN, and all is if it is nearly singular."""
    covariance = np.full((len(inside), len(inside)), np.nan)
    if _least_eigenvalue(information) > _LEAST_EIGENVALUE:
        covariance[np.ix_(inside, inside)] = np.linalg.inv(information)
    return covariance
