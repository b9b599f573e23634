"""The search of a fit with many parameters: climb from many starts, scan for other hills, and warm up on each mode.

The surrogate can have peaks that the model has not, where it keeps alive a population that dies out. So peaks are
ranked by the target's unbiased estimates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.montecarlo.hamiltonian.bridges import Bridges, Crossing, corrected
from smcpop.montecarlo.hamiltonian.mode import Mode, log_mixture
from smcpop.montecarlo.hamiltonian.peaks import Climbers, ascend, laplace, log_mass
from smcpop.montecarlo.hamiltonian.warm_up import Warmed, warm_up
from smcpop.montecarlo.journal import Event, journal, record
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.target import Target
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weights import log_mean_exp

_LEADERS = 3  # times that a better peak may take over the centring


class Explored(NamedTuple):
    """A mode, with a rough log evidence that allows for the `gap` from the surrogate's likelihood to the target's."""

    warmed: Warmed
    log_evidence: float
    gap: float


def _stepped(surrogate: Surrogate, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The coordinates that change the likelihood, although it has no slope by them at any of the points."""
    level = np.flatnonzero((np.abs(surrogate.gradient(points)[1] + points) < 1e-12).all(axis=0))
    moved = np.tile(points, (len(level), 1, 1))
    moved[np.arange(len(level)), :, level] = 2 * rng.standard_normal((len(level), len(points)))
    after = surrogate.log_likelihood(moved.reshape(-1, surrogate.dimension)).reshape(len(level), len(points))
    return level[(after != surrogate.log_likelihood(points)).any(axis=1)]


def _starts(surrogate: Surrogate, count: int, rng: np.random.Generator) -> np.ndarray:
    """The priors' centre, and draws that are shrunk towards it by various amounts.

    Under vague priors most of those overflow. The best of many draws, on every scale in each coordinate, replace them.
    """
    drawn = np.append(0, np.linspace(0.2, 1, count - 1))[:, np.newaxis] * rng.standard_normal(
        (count, surrogate.dimension)
    )
    if (sound := surrogate.gradient(drawn)[1].any(axis=1) & (surrogate.log_density(drawn) > -np.inf)).all():
        return drawn
    more = rng.standard_normal((2 * TUNING.fewest_scanned, surrogate.dimension))
    more *= 10 ** rng.uniform(-3, 0.7, more.shape)
    logs, slopes = surrogate.gradient(more)
    best = np.argsort(-np.where(usable := slopes.any(axis=1) & (logs > -np.inf), logs, -np.inf))[: (~sound).sum()]
    return np.vstack([drawn[sound], more[best[usable[best]]]])


def _gaps(judge: Target, surrogate: Surrogate, points: np.ndarray, streams: Streams) -> np.ndarray:
    """The log of the target's likelihood over the surrogate's. It is 0 if the target's filters fail everywhere."""
    gaps = corrected(judge, surrogate, points, np.zeros(len(points)), streams).log_ratio
    return gaps if (gaps > -np.inf).any() else np.zeros(len(points))


def _climbers(judge: Target, surrogate: Surrogate, count: int, streams: Streams) -> tuple[Climbers, np.ndarray] | None:
    """Climbers whose leader is the best by the target, with each one's gap."""
    rng = streams.rng
    if not len(starts := _starts(surrogate, count, rng)):
        return None
    found = Climbers.at(surrogate, starts, _stepped(surrogate, starts, rng)).climbed(rng)
    for _ in range(_LEADERS + len(found.top.stepped)):
        hills, top = found.other_hills(rng), found.top
        if len(hills):
            found = replace(found, points=np.vstack([found.points, hills])).climbed(rng)
        if np.square(top.standard(found.points[:1])).sum() < len(top.centre):
            break
    gaps = _gaps(judge, found.surrogate, found.points, streams)
    if (true := found.heights + gaps).max() < true[0] + TUNING.negligible_peak:
        return found, gaps
    leader = replace(found, points=found.points[[true.argmax()]]).climbed(rng)
    points = np.vstack([leader.points, found.surrogate.moved_to(leader.surrogate, found.points)])
    heights = leader.surrogate.log_density(points)
    return replace(leader, points=points, heights=heights), np.append(gaps[true.argmax()], gaps)


def _explored(judge: Target, warmed: Warmed, known: Sequence[Mode], streams: Streams) -> Explored:
    """A few annealed draws give the mass that the `known` modes leave to it. That is seldom much too high."""
    surrogate, modes = warmed.surrogate, (warmed.mode, *known)
    bridges = Bridges(surrogate.centring, modes, np.full(len(modes), 1 / len(modes)), np.linspace(0, 1, 10)[1:-1])
    counts = TUNING.pilot_pairs * (np.arange(len(modes)) == 0)
    own = Crossing(judge, surrogate, bridges).by_mode(counts, streams.rng)[0]
    mass = log_mean_exp(own.log_weights)[0] - math.log(len(modes))
    gaps = _gaps(judge, surrogate, warmed.points[-TUNING.pilot_pairs :], streams)
    gap = float(np.quantile(gaps[gaps > -np.inf], 0.75) + np.log((gaps > -np.inf).mean()))
    return Explored(warmed, mass + gap, gap)


def _that_matter(found: list[Explored]) -> list[Explored]:
    most = max(each.log_evidence for each in found)
    return [each for each in found if each.log_evidence >= most - TUNING.negligible_peak]


@np.errstate(all="ignore")  # the climbs start far out in the priors
def explore(judge: Target, surrogate: Surrogate, particles: int, streams: Streams) -> list[Explored]:
    """The modes that matter, all under the first one's centring. There are none if no climb could start."""
    journal().on_doing("climbing")
    if (ranked := _climbers(judge, surrogate, max(TUNING.most_climbs * particles // 1000, 16), streams)) is None:
        return []
    (climbers, gaps), rng = ranked, streams.rng
    journal().on_doing("warming up")
    found = [_explored(judge, first := warm_up(climbers.surrogate, climbers.top, rng), (), streams)]
    surrogate, tried = first.surrogate, [first.mode]
    strays = first.strays[: TUNING.most_peaks]
    points = np.vstack([climbers.surrogate.moved_to(surrogate, climbers.points), strays])
    heights = surrogate.log_density(points) + np.append(gaps, np.full(len(strays), found[0].gap))
    waiting = list(zip(heights, points, strict=True))
    while waiting and len(found) < TUNING.most_peaks:
        height, point = waiting.pop(int(np.argmax([each[0] for each in waiting])))
        most = max(each.log_evidence for each in found)
        if not height - max(each.log_density(point[np.newaxis])[0] for each in tried) > most + TUNING.uncovered:
            continue
        tried.append(peak := laplace(surrogate, point, climbers.top))
        if log_mass(height, peak) < most - TUNING.negligible_peak:
            continue
        known = [each.warmed.mode for each in found]
        own = (other := warm_up(surrogate, peak, rng, known)).points[-TUNING.pilot_pairs :]
        if np.median(other.mode.log_density(own) - log_mixture(known, np.ones(len(known)), own)) > TUNING.uncovered:
            tried.append(other.mode)
            found = _that_matter([*found, new := _explored(judge, other, known, streams)])
            if any(each is new for each in found):  # modes come in combinations, so this one may have neighbours
                hills, heights = ascend(
                    surrogate, replace(climbers, surrogate=surrogate, top=peak).other_hills(rng), peak
                )
                waiting += zip(heights + new.gap, hills, strict=True)
    if len(found) > 1:
        record(Event.MODES_FOUND)
    return [each for each in found if each.log_evidence > -np.inf]
