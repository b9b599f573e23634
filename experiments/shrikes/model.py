"""The integrated population model of Schaub and Kéry (2022), for the two tables of side data."""

from typing import Any

import numpy as np

import smcpop as smc


def shrikes(broods: Any, recaptures: Any) -> smc.Model:
    def side_data(p: Any) -> Any:
        pairs = [(smc.Poisson(p.f1 * broods.B1), broods.J1), (smc.Poisson(p.f2 * broods.B2), broods.J2)]
        for age, released, *counts in recaptures.itertuples(index=False):
            counts = counts[released - 1 :]  # first recaptures in each later year, and then the birds never seen
            first_year = p.sj if age == "juvenile" else p.sa
            chances = first_year * (p.sa * (1 - p.p)) ** np.arange(len(counts) - 1) * p.p
            pairs.append((smc.Multinomial(sum(counts), [*chances, 1 - chances.sum()]), counts))
        return pairs

    def leslie(p: Any) -> Any:
        return np.array([[p.sj * p.f1 / 2, p.sj * p.f2 / 2], [p.sa, p.sa]])

    return smc.Model(
        name="shrikes",
        parameters={
            **dict.fromkeys(["sj", "sa", "p"], smc.Uniform(0, 1)),
            **dict.fromkeys(["f1", "f2"], smc.Uniform(0, 10)),
            **{"sigma": smc.Uniform(0.5, 100), "N0": [smc.Uniform(1, 300)] * 2},
        },
        initial=lambda p: {"N": p.N0},
        process=smc.Map(lambda x, p, t: {"N": leslie(p) @ x.N}),
        observe=lambda x, p, t: {"count": smc.Normal(x.N.sum(), p.sigma)},
        side_data=side_data,
    )
