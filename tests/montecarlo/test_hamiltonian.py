"""The warp and the bridges, on a funnel whose integral is 1."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from smcpop.montecarlo.centring import Centring
from smcpop.montecarlo.hamiltonian import dynamics
from smcpop.montecarlo.hamiltonian.bridges import Bridges, Crossing
from smcpop.montecarlo.hamiltonian.margins import Margins
from smcpop.montecarlo.hamiltonian.mode import Mode
from smcpop.montecarlo.hamiltonian.warm_up import warm_up
from smcpop.montecarlo.hamiltonian.warp import Warp
from smcpop.montecarlo.weights import effective_size, log_mean_exp

NONE = np.empty(0, dtype=int)


@dataclass
class Funnel:
    """The first coordinate is a log-gamma, and sets the log of the SD of the others."""

    dimension: int = 12
    effects, centring = NONE, Centring.none(0)

    def log_density(self, points):
        return self.gradient(points)[0]

    def gradient(self, points):
        first, scaled = points[:, 0], points[:, 1:] * np.exp(-0.4 * points[:, :1])
        logs = stats.loggamma.logpdf(first, 3) + stats.norm.logpdf(scaled).sum(axis=1) - 0.4 * first * scaled.shape[1]
        own = 3 - np.exp(first) + 0.4 * (scaled**2 - 1).sum(axis=1)
        return logs, np.column_stack([own, -scaled * np.exp(-0.4 * points[:, :1])])

    def recentred(self, *_):
        return self

    def moved_to(self, other, points):
        return points


def warp(rng):
    margins = Margins(np.array([3, 0]), rng.uniform(0.1, 2, (2, 9)).cumsum(axis=1) - 4, 1)
    return Warp(margins, rng.normal(size=5), np.array([[0, 0.3, -0.2, 0, 0.1]]))


def test_a_warp_has_its_inverse_its_jacobian_and_its_slopes():
    mapping, plain = warp(rng := np.random.default_rng(1)), 3 * rng.standard_normal((40, 5))
    warped, steps = mapping(plain), 1e-6 * np.eye(5)
    np.testing.assert_allclose(mapping.inverse(warped.points), plain, atol=1e-9)
    slopes = np.stack([mapping(plain + each).points - mapping(plain - each).points for each in steps], axis=1) / 2e-6
    np.testing.assert_allclose(warped.log_jacobian, np.linalg.slogdet(slopes)[1], atol=1e-6)

    def log_density(at):
        return np.sin(mapping(at).points).sum(axis=1) + mapping(at).log_jacobian

    differences = [(log_density(plain + each) - log_density(plain - each)) / 2e-6 for each in steps]
    np.testing.assert_allclose(mapping.pulled(warped, np.cos(warped.points)).T, differences, atol=1e-5)


def crossed(modes, bridges, count=3000):
    shares = np.full(len(modes), 1 / len(modes))
    crossing = Crossing(None, Funnel(), Bridges(Funnel.centring, modes, shares, np.linspace(0, 1, bridges + 2)[1:-1]))
    found = crossing.by_mode(np.full(len(modes), count // len(modes)), np.random.default_rng(2))
    return np.concatenate([each.log_weights for each in found])


ROUGH = Mode(np.eye(12)[0], np.diag([0.7, *[1.6] * 11]), NONE, angle=0.5)


@pytest.mark.parametrize(
    "modes",
    [
        (ROUGH,),
        (replace(ROUGH, stepped=np.array([0, 4])),),
        (ROUGH, replace(ROUGH, centre=np.zeros(12), root=np.eye(12))),
    ],
    ids=["one", "stepped", "mixture"],
)
def test_the_weights_have_the_integral_for_their_mean(modes):
    log_integral, se = log_mean_exp(crossed(modes, 20))
    assert abs(log_integral) < 4 * se < 0.1


def test_moves_that_run_ahead_of_their_bridge_give_another_mean(monkeypatch):
    move = dynamics.Dynamics.move
    monkeypatch.setattr(dynamics.Dynamics, "move", lambda ours, walkers, power, rng: move(ours, walkers, 1.0, rng))
    log_integral, se = log_mean_exp(crossed((ROUGH,), 20))
    assert abs(log_integral) > 4 * se


def test_warm_up_learns_a_skewed_margin_and_its_funnel():
    learnt = warm_up(Funnel(), ROUGH, np.random.default_rng(3)).mode
    assert learnt.warp.margins.places[0] == 0
    assert effective_size(crossed((learnt,), 0)) > 0.7 * 3000 > effective_size(crossed((ROUGH,), 0))
