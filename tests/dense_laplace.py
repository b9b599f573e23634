"""The Laplace approximation by brute force: a general optimiser, and a dense Hessian from differences."""

import numpy as np
from scipy import optimize


def dense_laplace(log_density, start):
    """Return the log of the integral, the peak and the covariance. `log_density` takes points along its last axis."""
    moves = np.eye(len(start))

    def gradient(u):
        return (log_density(u - 1e-5 * moves) - log_density(u + 1e-5 * moves)) / 2e-5

    def hessian(u):
        corners = [i * j * log_density(u + 5e-4 * (i * moves + j * moves[:, None])) for i in (1, -1) for j in (1, -1)]
        return -sum(corners) / 1e-6

    peak = optimize.minimize(lambda u: -log_density(u), np.array(start, dtype=float), jac=gradient).x
    for _ in range(2):
        peak -= np.linalg.solve(hessian(peak), gradient(peak))
    curvature = hessian(peak)
    volume = len(start) * np.log(2 * np.pi) - np.linalg.slogdet(curvature)[1]
    return log_density(peak) + volume / 2, peak, np.linalg.inv(curvature)
