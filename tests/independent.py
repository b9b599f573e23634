"""Independent normal observations, whose likelihood has no noise and whose answers are in every textbook."""

import numpy as np

import smcpop as smc

Y = np.array([4.1, 5.3, 3.2, 6.0, 4.8, 5.5, 3.9, 4.4])
DATA = smc.TimeSeries(range(8), {"y": Y})


def normal_model(parameters, **more):
    return smc.Model(
        parameters=parameters,
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X}),
        observe=lambda x, p, t: {"y": smc.Normal(p.m, 1 / smc.sqrt(p.precision))},
        **more,
    )


NORMAL = normal_model({"m": smc.Uniform(0, 10), "precision": smc.LogNormal(0, 1)})
