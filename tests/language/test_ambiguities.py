import pandas as pd
import pytest

import smcpop as smc
from smcpop.language.serialisation import same_model
from tests.stepped_models import stepped

pytestmark = pytest.mark.filterwarnings("error")


def test_a_draw_shared_between_functions_is_doubted():
    quality = smc.Normal(0, 1)
    with pytest.warns(smc.SmcpopWarning, match="both initial and the process, which draw from it independently"):
        stepped(smc.Map(lambda x, p, t: {"N": x.N + quality}), {"N": quality})
    stepped(smc.Map(lambda x, p, t: {"N": x.N + smc.Normal(0, 1)}), {"N": quality})


def test_a_prior_used_in_place_of_its_parameter_is_doubted():
    rate = smc.Uniform(0, 1)
    with pytest.warns(smc.SmcpopWarning, match='prior of "r" is also used in the process'):
        stepped(smc.Map(lambda x, p, t: {"N": x.N * rate}), {"N": 1}, r=rate)
    stepped(smc.Map(lambda x, p, t: {"N": x.N * p.r + p.s}), {"N": 1}, r=rate, s=rate)


def test_a_rate_that_acts_for_an_instant_is_refused():
    for instant in (lambda t: t == 5, lambda t: t % 1 == 0):
        with pytest.raises(smc.ModelError, match="only for an instant"):
            stepped(smc.Diffusion(lambda x, p, t, instant=instant: {"N": -x.N * instant(t)}), {"N": 1})
    stepped(smc.Diffusion(lambda x, p, t: {"N": -x.N * (smc.floor(t) == 5)}), {"N": 1})
    stepped(smc.Map(lambda x, p, t: {"N": x.N * (t == 5)}), {"N": 1})


@pytest.mark.parametrize(
    "harvest",
    [
        lambda t: {3: 30}.get(t, 0),
        lambda t: {3: 30}[t],
        lambda t: 30 * (t in {3, 5}),
        lambda t: pd.Series({3: 30, 5: 2, 9: 1}).get(t, 0),
    ],
)
def test_a_table_cannot_look_up_the_time(harvest):
    with pytest.raises(smc.ModelError, match="cannot look up.*covariate"):
        stepped(smc.Map(lambda x, p, t: {"N": x.N - harvest(t)}), {"N": 100})


def test_an_assignment_lasts_for_the_rest_of_its_function():
    def step(x, p, t):
        p.r *= 2
        x.N *= p.r
        x["N"] += 1
        return {"N": x.N}

    def declared(step):
        return smc.Model(
            parameters={"r": 1.5},
            initial=lambda p: {"N": 1},
            process=smc.Map(step),
            observe=lambda x, p, t: {"y": smc.Normal(x.N, p.r)},
        )

    assert same_model(declared(step), declared(lambda x, p, t: {"N": x.N * (p.r * 2) + 1}))


def test_a_window_that_closes_before_it_opens_is_refused():
    with pytest.raises(smc.ModelError, match="would never run"):
        smc.Reaction(1, {"N": 1}, start=0.8, until=0.2)
