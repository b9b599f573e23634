"""Posterior predictive checks of side data, by discrepancies that depend on the parameters (Gelman et al. 1996)."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from smcpop.engine.array_draws import draws_and_means
from smcpop.engine.side_data import side_data_at
from smcpop.errors import ModelError
from smcpop.inference.prediction.statistics import SURPRISING, against
from smcpop.language.families.m_arrays import MArray
from smcpop.language.lowering.side_data import Datum, sets_of
from smcpop.language.model import Model

FREEMAN_TUKEY, DEVIANCE = "Freeman-Tukey discrepancy", "deviance"
_CELLS = 2_000_000  # of fresh m-arrays that are held at once

Compared = dict[str, tuple[Any, np.ndarray]]  # each statistic in the data, and in the fresh data of each draw


@dataclass(frozen=True, eq=False)
class SideCheck:
    """One set of side data against fresh data.

    `rows` are its statistics. `observed` are its values, which for an m-array are the numbers found again of each
    release, and `bands` has their predicted 2.5%, 50% and 97.5% points as rows. If it could not be checked, it has
    only a `failure`.
    """

    name: str
    rows: tuple[dict[str, Any], ...] = ()
    observed: np.ndarray | None = None
    bands: np.ndarray | None = None
    of_releases: bool = False
    failure: str = ""

    @property
    def warnings(self) -> list[str]:
        failed = [_misfit(row) for row in self.rows if row["tail_probability"] < SURPRISING]
        return failed + [self.failure] * bool(self.failure)


def _misfit(row: Mapping[str, Any]) -> str:
    figures = f"the data have {row['observed']:.4g}, and 95% of fresh data have {row['q025']:.4g} to {row['q975']:.4g}."
    if row["statistic"] not in (FREEMAN_TUKEY, DEVIANCE):
        return f"The model does not reproduce the {row['statistic']} in {row['column']}: {figures}"
    how = "further from" if row["observed"] > row["median"] else "closer to"
    return f"The values in {row['column']} lie {how} the fit than the model allows. As {row['statistic']}, {figures}"


def _freeman_tukey(counts: Any, expected: np.ndarray) -> np.ndarray:
    return np.square(np.sqrt(counts) - np.sqrt(np.maximum(expected, 0)))


def _of_values(data: Sequence[Datum], joint: bool, size: int, rng: np.random.Generator) -> tuple[Compared, Any, Any]:
    """An element of a joint distribution is drawn given the observed ones before it, so their total means nothing."""
    counts = all(met.discrete and met._range[0] >= 0 for met, _ in data)
    observed, fresh = np.array([value for _, value in data]), np.empty((len(data), size))
    discrepancies = np.zeros((2, size))
    for place, (met, value) in enumerate(data):
        fresh[place], mean = draws_and_means(met, size, rng)
        for total, values in zip(discrepancies, (value, fresh[place]), strict=True):
            total += _freeman_tukey(values, mean) if counts else -2 * met.log_density(values)
    compared: Compared = {} if joint else {"total" if len(data) > 1 else "value": (observed.sum(), fresh.sum(axis=0))}
    if len(data) > 1 or joint:
        compared[FREEMAN_TUKEY if counts else DEVIANCE] = discrepancies[0], discrepancies[1]
    return compared, observed, fresh


def _of_m_array(met: MArray, size: int, rng: np.random.Generator) -> tuple[Compared, Any, Any]:
    counts, parts = met.counts, []
    releases, at_once = counts.sum(axis=1), max(_CELLS // counts.size, 1)
    for first in range(0, size, at_once):
        some = cast("MArray", met.with_args(*(arg[first : first + at_once] for arg in met.args)))
        chances = np.moveaxis(some.cell_probabilities(), -1, 0)
        fresh, expected = rng.multinomial(releases, chances), releases[:, np.newaxis] * chances
        discrepancies = [_freeman_tukey(each, expected).sum(axis=(1, 2)) for each in (counts, fresh)]
        parts.append([*discrepancies, np.trace(fresh, axis1=1, axis2=2), *(releases - fresh[:, :, -1]).T])
    in_data, in_fresh, at_first, *by_release = np.hstack(parts)
    found, fresh_found = counts[:, :-1].sum(), np.sum(by_release, axis=0)
    compared: Compared = {
        "number found": (found, fresh_found),
        "share of finds in the first interval": (
            np.trace(counts) / max(found, 1),
            at_first / np.maximum(fresh_found, 1),
        ),
        FREEMAN_TUKEY: (in_data, in_fresh),
    }
    return compared, releases - counts[:, -1], np.array(by_release)


def _row(observed: Any, fresh: np.ndarray) -> dict[str, float]:
    """A discrepancy of the data differs from draw to draw. Its tail compares within draws, and its median is shown."""
    with np.errstate(invalid="ignore"):
        tail = against(0.0, fresh - observed)["tail_probability"]
    return {**against(float(np.median(observed)), fresh.astype(float)), "tail_probability": tail}


def check_side_data(model: Model, values: np.ndarray, rng: np.random.Generator) -> tuple[SideCheck, ...]:
    """Draw fresh side data at each row of the free parameters' `values`, and compare each set with them."""
    data, checks = side_data_at(model, values), []
    for name, size, joint in sets_of(model._equations):
        own = list(itertools.islice(data, size))
        first = own[0][0]
        try:
            if isinstance(first, MArray):
                compared, observed, fresh = _of_m_array(first, len(values), rng)
            else:
                compared, observed, fresh = _of_values(own, joint, len(values), rng)
        except ModelError as error:
            checks.append(SideCheck(name, failure=f"The check leaves out {name}. {error}"))
            continue
        rows = tuple({"column": name, "statistic": key, **_row(*pair)} for key, pair in compared.items())
        bands = np.quantile(fresh, [0.025, 0.5, 0.975], axis=1, method="inverted_cdf")
        checks.append(SideCheck(name, rows, observed, bands, isinstance(first, MArray)))
    return tuple(checks)
