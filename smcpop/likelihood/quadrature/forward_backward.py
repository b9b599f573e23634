"""The forward and backward passes of a hidden Markov model whose states are the points of a grid.

Forward, α'(j) = p(y' | j) Σᵢ α(i) p(j | i), and the likelihood is the last Σ α times the grids' spacings. Backward,
β(i) = Σⱼ p(j | i) p(y' | j) β'(j), and α β is in proportion to a state's density given all the data.
"""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from smcpop.likelihood.quadrature.grid_layout import Layout, new_steps
from smcpop.likelihood.quadrature.markov_chain import HERE, NEXT, Chain

# Products of smaller numbers are subnormal, which slows a processor a hundredfold.
_NEGLIGIBLE = -150.0
_CACHED_VALUES = 15_000  # a block of densities of this size stays in the processor's cache


def _possible(logs: np.ndarray) -> np.ndarray:
    return np.fmax(logs, -np.inf)  # turns NaN into minus infinity


def _exp(logs: np.ndarray) -> np.ndarray:
    """Return exp(logs), with 0 for what is negligible or NaN."""
    result = np.fmax(logs, _NEGLIGIBLE)
    np.exp(result, out=result)
    result *= logs > _NEGLIGIBLE
    return result


def _log_sum(logs: np.ndarray, axis: int) -> np.ndarray:
    top = logs.max(axis=axis, keepdims=True)
    return _possible(np.log(_exp(logs - top).sum(axis=axis)) + top.squeeze(axis))


@functools.cache
def _gauss_legendre(points: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import roots_legendre

    return roots_legendre(points)


class Passes:
    """Rows of a batch that have the same number of points, and either all have a shared grid or none has.

    The first node has a Gauss-Legendre rule of its own, which stays accurate at the end of a bounded distribution.
    """

    @np.errstate(all="ignore")
    def __init__(self, chain: Chain, values: np.ndarray, layout: Layout) -> None:
        self._chain, self._given = chain, chain.parameters(values, axes=2)
        self._shared, size = bool(layout.shared[0]), int(layout.points[0])
        later = slice(1, 2 if self._shared else None)
        spacing = (layout.high - layout.low)[:, later, np.newaxis] / size
        self._log_spacing = np.log(spacing).sum(axis=(1, 2)) * (chain.nodes - 1 if self._shared else 1)
        self._grids = layout.low[:, later, np.newaxis] + spacing * (np.arange(size) + 0.5)
        self._first, weights = self._start(values, layout, size)
        self._first_weights = _possible(weights + self._observed(self._first, 0, 1))[:, 0]

    def _observed(self, grids: np.ndarray, begin: int, end: int) -> np.ndarray:
        """Return the log density of the observations at the nodes from `begin` up to `end`, on their `grids`."""
        logs = np.zeros((len(grids), end - begin, grids.shape[2]))
        for column in self._chain.columns:
            seen = slice(*np.searchsorted(column.nodes, [begin, end]))
            if count := len(column.nodes[seen]):
                places = slice(None) if count == end - begin else column.nodes[seen] - begin
                inputs = {key: each[seen, np.newaxis] for key, each in column.inputs.items()}
                here = grids if self._shared else grids[:, places]
                logs[:, places] += column.density({**self._given, **inputs, HERE: here})[0]
        return logs

    def _weights(self) -> Iterator[np.ndarray]:
        """Yield the observations' log densities at the later nodes, in blocks that fit the processor's cache."""
        block = max(1, _CACHED_VALUES // (len(self._grids) * self._grids.shape[2]))
        for begin in range(1, self._chain.nodes, block):
            end = min(begin + block, self._chain.nodes)
            grids = self._grids if self._shared else self._grids[:, begin - 1 : end - 1]
            yield _possible(self._observed(grids, begin, end))

    def _start(self, values: np.ndarray, layout: Layout, size: int) -> tuple[np.ndarray, np.ndarray]:
        centre, lowest, highest = (each.reshape(-1, 1, 1) for each in self._chain.first_state(values))
        if self._chain.initial is None:
            return centre, np.zeros_like(centre)
        low, high = (np.clip(end[:, :1, np.newaxis], lowest, highest) for end in (layout.low, layout.high))
        places, weights = _gauss_legendre(max(size, 96))
        points = low + (high - low) * (places + 1) / 2
        [density] = self._chain.initial({**self._given, HERE: points})
        return points, np.log((high - low) / 2 * weights) + density

    def points(self, node: int) -> np.ndarray:
        """Return a node's grid for each row."""
        return self._grids[:, 0 if self._shared else node - 1] if node else self._first[:, 0]

    def _kernels(self, steps: Iterable[int], logs: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each step with its transition densities, from the points of axis 1 to those of axis 2."""
        kinds = new_steps(self._chain).cumsum() if self._shared else np.arange(self._chain.nodes)
        kind, kernel = -1, np.empty(0)
        for step in steps:
            if kinds[step] != kind:
                here, after = self.points(step)[:, :, np.newaxis], self.points(step + 1)[:, np.newaxis]
                inputs = {key: each[step] for key, each in self._chain.steps.items()}
                [density] = self._chain.transition({**self._given, **inputs, HERE: here, NEXT: after})
                density = np.broadcast_to(density, (*here.shape[:2], after.shape[2]))
                kind, kernel = kinds[step], _possible(density) if logs else _exp(density)
            yield step, kernel

    @np.errstate(all="ignore")
    def by_products(self) -> np.ndarray:
        """Return the log-likelihoods by matrix products. They are too low if the data need very unlikely steps."""
        top = self._first_weights.max(axis=1, keepdims=True)
        mass, log_scale = _exp(self._first_weights - top)[:, np.newaxis], top[:, 0] + self._log_spacing
        kernels = self._kernels(range(self._chain.nodes - 1), logs=False)
        for logs in self._weights():
            tops = logs.max(axis=2, keepdims=True)
            log_scale += tops.sum(axis=(1, 2))
            for weights, (step, kernel) in zip(_exp(logs - tops).swapaxes(0, 1), kernels, strict=False):
                mass = mass @ kernel
                mass *= weights[:, np.newaxis]
                if step % 4 == 3:  # often enough to stay in range
                    total = mass.sum(axis=2, keepdims=True)
                    mass /= total
                    mass *= mass > 1e-65
                    log_scale += np.log(total[:, 0, 0])
        return _possible(log_scale + np.log(mass.sum(axis=(1, 2))))

    def _forward(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each node's log weights given the data so far, and the part that its own observations add."""
        logs = self._first_weights
        yield logs, logs
        observed = (each for block in self._weights() for each in block.swapaxes(0, 1))
        for own, (_, kernel) in zip(observed, self._kernels(range(self._chain.nodes - 1), logs=True), strict=True):
            logs = _log_sum(logs[:, :, np.newaxis] + kernel, axis=1) + own
            yield logs, own

    @np.errstate(all="ignore")
    def on_log_scale(self) -> np.ndarray:
        """Return the log-likelihoods from sums on the log scale, which cannot underflow."""
        [(logs, _)] = deque(self._forward(), maxlen=1)
        return _possible(_log_sum(logs, axis=1) + self._log_spacing)

    @np.errstate(all="ignore")
    def smoothed(self) -> list[np.ndarray]:
        """Return each node's weights given all the data, up to a factor."""
        logs, own = map(list, zip(*self._forward(), strict=True))
        ahead = np.zeros_like(logs[-1])
        for step, kernel in self._kernels(reversed(range(self._chain.nodes - 1)), logs=True):
            ahead = _log_sum(kernel + (ahead + own[step + 1])[:, np.newaxis], axis=2)
            logs[step] = logs[step] + ahead
        return [_exp(each - each.max(axis=1, keepdims=True)) for each in logs]
