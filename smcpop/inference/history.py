"""The posterior and the evidence after each row of the data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import warn
from smcpop.montecarlo.weights import normalised, resample

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Snapshot:
    """One row's entry. The moments use all particles; the draws are a sample of them."""

    log_evidence: float
    means: np.ndarray
    sds: np.ndarray
    draws: np.ndarray
    effective_size: float = np.inf


def snapshot(values: np.ndarray, log_weights: np.ndarray, log_evidence: float, rows: int, streams: Streams) -> Snapshot:
    """Summarise weighted particles. A series of more than 250 `rows` keeps fewer draws of each."""
    alive = log_weights > log_weights.max() - 700
    kept, weights = values[alive], normalised(log_weights[alive])[:, np.newaxis]
    with np.errstate(over="ignore", invalid="ignore"):  # a very vague prior's draws overflow
        means = (weights * kept).sum(axis=0)
        sds = np.sqrt((weights * np.square(kept - means)).sum(axis=0))
    chosen = resample(log_weights, min(max(250_000 // rows, 100), 1000), streams.rng)
    return Snapshot(log_evidence, means, sds, values[streams.rng.permutation(chosen)])


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The posterior and the evidence given the data up to each time.

    That of `smc2` is computed when it is first read, which takes about as long as the fit did.

    Attributes
    ----------
    times, log_evidence
        For each row of the data: its time, and the sequential sampler's own log evidence of the rows so far.
    means, sds
        For each parameter, its posterior mean and standard deviation after each row.
    draws
        For each parameter, an array of shape (rows, draws).
    warnings
        Reasons to doubt the history. They do not touch the fit's own posterior and evidence.
    """

    times: np.ndarray
    log_evidence: np.ndarray
    means: Mapping[str, np.ndarray]
    sds: Mapping[str, np.ndarray]
    draws: Mapping[str, np.ndarray]
    warnings: tuple[str, ...] = field(default_factory=tuple)

    @staticmethod
    def _deferred(compute: Callable[..., History]) -> History:
        history = object.__new__(History)
        vars(history)["_compute"] = compute
        return history

    def _complete(self, *arguments: Any) -> None:
        """Compute the history now, if that is still to do."""
        if (compute := vars(self).get("_compute")) is not None:
            vars(self).update(vars(compute(*arguments)))
            vars(self).pop("_compute", None)

    def __getattr__(self, name: str) -> Any:
        if name not in (each.name for each in fields(self)):
            raise AttributeError(name)
        self._complete()
        if name != "warnings":
            warn(self.warnings)
        return vars(self).get(name, ())  # an earlier release's pickle has no warnings

    def to_frame(self) -> pd.DataFrame:
        """Return the log evidence and each parameter's mean and standard deviation, indexed by time."""
        warn(self.warnings)
        return self._table()

    def _table(self) -> pd.DataFrame:
        import pandas as pd

        columns = {"log_evidence": self.log_evidence}
        for name in self.means:
            columns.update({f"{name}_mean": self.means[name], f"{name}_sd": self.sds[name]})
        return pd.DataFrame(columns, index=pd.Index(self.times, name="time"))

    def __repr__(self) -> str:
        if "_compute" in vars(self):
            return "<History, to be computed when it is read>"
        return f"<History of {', '.join(self.means) or 'the evidence'} at {len(self.times):,} times>"


def join_snapshots(snapshots: Sequence[Snapshot], times: np.ndarray, names: Sequence[str]) -> History:
    count = min(len(each.draws) for each in snapshots)
    return History(
        times,
        np.array([each.log_evidence for each in snapshots]),
        dict(zip(names, np.array([each.means for each in snapshots]).T, strict=True)),
        dict(zip(names, np.array([each.sds for each in snapshots]).T, strict=True)),
        dict(zip(names, np.moveaxis(np.array([each.draws[:count] for each in snapshots]), 2, 0), strict=True)),
    )


def split_history(history: History) -> tuple[Snapshot, ...]:
    """The inverse of `join_snapshots`."""

    def row(arrays: Mapping[str, np.ndarray], index: int) -> np.ndarray:
        return np.array([array[index] for array in arrays.values()])

    return tuple(
        Snapshot(
            float(log_evidence), row(history.means, i), row(history.sds, i), np.atleast_2d(row(history.draws, i).T)
        )
        if history.draws
        else Snapshot(float(log_evidence), np.empty(0), np.empty(0), np.empty((1, 0)))
        for i, log_evidence in enumerate(history.log_evidence)
    )
