"""Shared Wiener processes and gamma white noise, against their moments."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model

PATHS = 20_000


def diffusion(noise):
    return smc.Model(
        parameters={"a": 0.6, "b": 0.8},
        initial=lambda p: {"X": [1, 1]},
        process=smc.Diffusion(lambda x, p, t: {"X": -x.X}, noise, dt=0.005),
        observe=lambda x, p, t: {"y": smc.Normal(x.X[0], 1)},
    )


BY_NAME = diffusion(lambda x, p, t: {"X": {"weather": p.a, "own": [0, p.b]}})


def test_shared_noise_correlates_the_states():
    ends = smc.simulate(BY_NAME, [0, 1], paths=PATHS, seed=1)["X"][:, 1]
    found = np.arctanh(np.corrcoef(ends.T)[0, 1])
    assert abs(found - np.arctanh(0.6)) < 4 / PATHS**0.5 < abs(found - np.arctanh(0.55))
    assert ends.var(axis=0) == pytest.approx(np.array([0.36, 1]) * -np.expm1(-2) / 2, rel=4 * (2 / PATHS) ** 0.5)


def test_a_matrix_says_the_same_and_the_skeleton_is_the_ordinary_equation():
    assert same_model(BY_NAME, diffusion(lambda x, p, t: {"X": [[p.a, 0], [p.a, p.b]]}))
    skeleton = model_from_dict(model_to_dict(BY_NAME)).skeleton()
    assert (skeleton._equations.dynamics.kind, skeleton.fixed) == ("ode", {})
    assert diffusion(lambda x, p, t: {"X": p.a})._equations.dynamics.kind == "sde"


def arrivals(process):
    observe = lambda x, p, t: {"y": smc.Poisson(x.N)}  # noqa: E731
    return smc.Model(parameters={"sd": 0.7}, initial=lambda p: {"N": 0}, process=process, observe=observe)


def reactions(x, p, t):
    return [smc.Reaction(3 * smc.gamma_noise(p.sd), {"N": +1})]


@pytest.mark.parametrize(
    "process",
    [
        smc.Jumps(reactions, leap=0.3),
        smc.Euler(lambda x, p, t, dt: {"N": x.N + smc.Poisson(3 * smc.gamma_noise(p.sd) * dt)}, 0.07),
    ],
)
def test_arrivals_with_gamma_noise_are_negative_binomial_at_any_step(process):
    model = arrivals(process)

    def p_value(sd, law):
        counts = np.minimum(smc.simulate(model, [0, 2], {"sd": sd}, paths=PATHS, seed=1)["N"][:, 1], 15).astype(int)
        return stats.chisquare(np.bincount(counts), PATHS * np.append(law.pmf(range(15)), law.sf(14))).pvalue

    assert p_value(0.7, stats.nbinom(2 / 0.49, 1 / (1 + 3 * 0.49))) > 1e-3 > p_value(0.7, stats.poisson(6))
    assert p_value(0, stats.poisson(6)) > 1e-3
    assert not model.skeleton().parameters


def test_gamma_noise_needs_steps():
    with pytest.raises(smc.ModelError, match="needs the tau leap"):
        arrivals(smc.Jumps(reactions))


def test_the_skeleton_of_a_leap_loses_gamma_noise_whose_sd_is_a_number():
    noisy = smc.Jumps(lambda x, p, t: [smc.Reaction(3 * smc.gamma_noise(0.5), {"N": 1})], leap=0.1)
    assert smc.trajectory(arrivals(noisy), [0, 2], {"sd": 0})["N"].iloc[-1] == pytest.approx(6)
