"""Small models for the checks of steps in time."""

import smcpop as smc


def stepped(process, initial, **parameters):
    return smc.Model(
        parameters=parameters,
        initial=lambda p: initial,
        process=process,
        observe=lambda x, p, t: {"y": smc.Normal(x.N, 0.05)},
    )


RELAXING = stepped(
    smc.Diffusion(lambda x, p, t: {"N": -p.k * x.N}, lambda x, p, t: {"N": p.sigma}),
    {"N": 0},
    k=smc.Uniform(0, 300),
    sigma=smc.Uniform(0.1, 3),
)
OWN_STEPS = stepped(
    smc.Euler(lambda x, p, t, dt: {"N": x.N - p.k * x.N * dt + smc.Normal(0, p.sigma * smc.sqrt(dt))}, dt=0.01),
    {"N": 0},
    **RELAXING.parameters,
)
