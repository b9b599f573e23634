"""The states given all the data: a backward pass that inverts no matrix.

At each row the filtered state is x = m + L u, where the coordinates u are independent with variances D. To link two
rows, filter the second with the first's u as further states that never change. The factors of the joint distribution
then read

    u = shift + G u' + F z,

where u' are the second row's coordinates and z is independent of them. Later data bear on u' alone, so this is the
backward recursion of Rauch, Tung and Striebel (1965), and holds when some states have no noise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from smcpop.engine.vector.kalman_layout import MEAN, TRIANGLE, VARIANCES

Advance = Callable[[int, np.ndarray], np.ndarray]
"""Takes a row's number and joint distributions at the row before, and filters them through that row."""


class Normals(NamedTuple):
    """A batch of distributions mean + triangle u, where u has independent normal elements with `variances`."""

    mean: np.ndarray
    variances: np.ndarray
    triangle: np.ndarray

    @staticmethod
    def of(states: np.ndarray) -> Normals:
        """Read the filter's own layout."""
        return Normals(states[:, MEAN], states[:, VARIANCES], np.tril(states[:, TRIANGLE:].swapaxes(1, 2)))

    def block(self, part: slice) -> Normals:
        return Normals(self.mean[:, part], self.variances[:, part], self.triangle[:, part, part])

    def coordinates(self, rng: np.random.Generator) -> np.ndarray:
        return np.sqrt(self.variances) * rng.standard_normal(self.mean.shape)

    def at(self, coordinates: np.ndarray) -> np.ndarray:
        return self.mean + _product(self.triangle, coordinates)

    def covariance(self) -> np.ndarray:
        return (self.triangle * self.variances[:, np.newaxis]) @ self.triangle.swapaxes(1, 2)


def _product(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", matrices, vectors)


def _backwards(first: np.ndarray, advance: Advance, rows: int) -> Iterator[tuple[Normals, np.ndarray, Normals]]:
    """From the last row to the first: the filtered state, then G and shift + F z, which give its coordinates."""
    n, states = first.shape[2], first
    own, earlier, joints = slice(n), slice(n, None), []
    for row in range(1, rows):
        joint = np.zeros((len(first), 2 * n + TRIANGLE, 2 * n))
        joint[:, : n + TRIANGLE, own] = states[:, : n + TRIANGLE, own]
        joint[:, TRIANGLE:, earlier] = np.vstack([np.eye(n), np.eye(n)])
        joints.append(states := advance(row, joint))
    filtered = Normals.of(states).block(own)
    identity = np.broadcast_to(np.eye(n), filtered.triangle.shape)
    yield filtered, np.zeros(identity.shape), Normals(np.zeros(filtered.mean.shape), filtered.variances, identity)
    later = Normals.of(states)
    for states in [first, *joints][-2::-1]:
        present = Normals.of(states)
        yield present.block(own), later.triangle[:, earlier, own], later.block(earlier)
        later = present


def draw_paths(first: np.ndarray, advance: Advance, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a path for each of the distributions at the `first` row. The axes are draw, row and state."""
    coordinates, path = np.zeros(first[:, MEAN].shape), []
    for filtered, gain, rest in _backwards(first, advance, rows):
        coordinates = _product(gain, coordinates) + rest.at(rest.coordinates(rng))
        path.append(filtered.at(coordinates))
    return np.stack(path[::-1], axis=1)


def smoothed_moments(first: np.ndarray, advance: Advance, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and the variances, with the axes of `draw_paths`."""
    centre, covariance = np.zeros(first[:, MEAN].shape), np.zeros(first[:, TRIANGLE:].shape)
    means, variances = [], []
    for filtered, gain, rest in _backwards(first, advance, rows):
        centre = _product(gain, centre) + rest.mean
        covariance = gain @ covariance @ gain.swapaxes(1, 2) + rest.covariance()
        means.append(filtered.at(centre))
        variances.append(((filtered.triangle @ covariance) * filtered.triangle).sum(axis=2))
    return np.stack(means[::-1], axis=1), np.maximum(np.stack(variances[::-1], axis=1), 0.0)
