"""What SIR and SIS share: judging degeneracy, and reporting a dead end."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smcpop.errors import DataError, ModelError
from smcpop.inference.diagnostics.warnings import about_nan
from smcpop.likelihood.particle.path_weights import PathWeights
from smcpop.likelihood.problem import Problem
from smcpop.montecarlo.tuning import TUNING

DEGENERATE = TUNING.few_draws


def relative_error(shares: np.ndarray) -> float:
    """The standard error of the log of a mean, from the share of the total that each independent draw supplied."""
    return math.sqrt(max(float(np.square(shares).sum()) - 1 / len(shares), 0.0))


def check_alive(log_weights: np.ndarray, problem: Problem, paths: PathWeights, row: int) -> None:
    """Refuse to go on without a single path."""
    if log_weights.max() > -np.inf:
        return
    if paths.nan:
        raise ModelError(paths.nan)
    raise DataError(
        f'No parameter value of model "{problem.model.name}" explains the observation at {problem.describe_row(row)}: '
        f"all {len(log_weights):,} paths have weight zero. Check the data and the priors, or use smc2."
    )


def about_paths(paths: PathWeights, size: int) -> Iterator[str]:
    yield from about_nan(paths.nan)
    if paths.abandoned > size / 10:
        yield f"{paths.abandoned:,} times, paths {paths.work_bound}. The posterior may be cut short."
