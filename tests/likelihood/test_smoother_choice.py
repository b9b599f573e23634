import numpy as np
import pytest

import smcpop as smc
from smcpop.engine.streams import Streams
from smcpop.likelihood import smoother_choice
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.particles_or_grid import Verdict
from smcpop.likelihood.problem import bind

MODEL = smc.Model(
    parameters={"b": smc.Uniform(0.4, 0.6)},
    initial=lambda p: {"N": smc.Poisson(60)},
    process=smc.Jumps(lambda x, p, t: [smc.Reaction(p.b * x.N, {"N": 1}), smc.Reaction(0.55 * x.N, {"N": -1})]),
    observe=lambda x, p, t: {"count": smc.NegativeBinomial(mean=x.N, size=10)},
)
DATA = smc.TimeSeries(range(12), {"count": [66, 50, 58, 43, 61, 47, 39, 45, 52, 33, 40, 36]})


def chosen():
    values = np.linspace(0.45, 0.55, 200)[:, np.newaxis]
    return smoother_choice.best_smoother(likelihood_for(bind(MODEL, DATA), "auto", 1), values, Streams(1), None)


@pytest.mark.slow
def test_a_slow_grid_gives_way_only_to_particles_that_it_vouches_for(monkeypatch):
    assert not chosen().setting.on_grid
    for verdict in set(Verdict) - {Verdict.AGREES}:
        monkeypatch.setattr(smoother_choice, "verdict_on", lambda *_, verdict=verdict: verdict)
        assert chosen().setting.on_grid
