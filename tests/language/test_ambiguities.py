import pytest

import smcpop as smc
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
