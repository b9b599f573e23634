"""SMC² (Chopin, Jacob and Papaspiliopoulos 2013): the particles take the data row by row.

A row that would leave too few effective particles comes in by powers of its likelihood (Duan and Fulop 2015). Where
nobody needs the posterior after every row, the rows come in blocks that grow for as long as the weights stay even.
The time then grows with the rows, and not with their square.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.montecarlo.moves import Moves
from smcpop.montecarlo.sample import Sample, log_prior
from smcpop.montecarlo.target import Estimate, Target
from smcpop.montecarlo.tempering import Path, Tempered, exchange_filters, temper
from smcpop.montecarlo.tuning import TUNING


@dataclass(frozen=True)
class NextRows(Path):
    """From the posterior of the rows before `start`, to that of all the target's rows."""

    def evaluate(self, points: np.ndarray, power: float, streams: Streams, needed: np.ndarray | None = None) -> Sample:
        prior = log_prior(points)
        needed = None if needed is None else needed - prior
        earlier, (latest, details) = self.target.split(points, self.start, power, streams, needed)
        return Sample(points, prior + earlier, latest, np.zeros(len(points)), details)


@dataclass(frozen=True)
class RowsState:
    """The `particles` after so many `rows`. The next block will have at most `block` rows."""

    particles: Sample
    rows: int = 0
    block: int = 1

    @staticmethod
    def of_prior(target: Target, size: int, streams: Streams) -> RowsState:
        points = streams.rng.standard_normal((size, target.dimension))
        return RowsState(Sample(points, log_prior(points), np.zeros(size), np.zeros(size)))

    def refilter(self, target: Target, streams: Streams) -> RowsState | None:
        """The same particles with fresh filters over the rows so far, or None if all of those fail."""
        if not self.rows:
            return self
        particles = exchange_filters(NextRows(target.first_rows(self.rows)), self.particles, 1.0, streams)
        return replace(self, particles=particles) if particles else None


def _advance(target: Target, state: RowsState, streams: Streams) -> Sample:
    """The particles at power 0 of the rows that `target` adds."""
    old = state.particles
    known = Estimate(old.log_density() - log_prior(old.points), old.details)
    latest, details = target.advance(old.points, known, state.rows, streams)
    return Sample(old.points, old.log_density(), latest, old.log_weights, details)


def next_rows(target: Target, state: RowsState, moves: Moves, streams: Streams) -> tuple[RowsState, Tempered]:
    """Bring in the next block of rows. The result's target is that of the rows so far."""
    size, block = len(state.particles), min(state.block, target.rows - state.rows)
    while True:
        ahead = _advance(so_far := target.first_rows(state.rows + block), state, streams)
        share = ahead.reweighted(1).effective_size / size
        if block > 1 and share < TUNING.resample_at / 2:
            block //= 2
        elif (
            ahead.survivors < TUNING.few_survivors * size
            and (stronger := so_far.strengthen_filter(ahead, streams))
            and (fresh := state.refilter(stronger, streams))
        ):
            target, state = stronger, fresh
        else:
            break
    if not ahead.survivors:
        raise so_far.refusal(ahead, streams)
    done, rows = temper(NextRows(so_far, state.rows), ahead, moves, streams), state.rows + block
    return RowsState(
        done.particles, rows, min(math.ceil(block * (2 if share > TUNING.resample_at else 1.3)), rows)
    ), done
