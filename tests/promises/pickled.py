"""A small model of each kind of process, and its fit.

To record a release's pickles, run this file with that release first on the path, and give it a new file of `pickles/`.
"""

import gzip
import pickle
import sys
from datetime import date

import smcpop as smc

QUICK = {"particles": 100, "target_se": 0.1, "seed": 1, "threads": 1}
DATA = smc.TimeSeries([1, 2, 3], {"count": [1.2, None, 3.9]}, 0, notes=("n",), origin=date(2021, 4, 6), time_unit="day")
LATER = smc.TimeSeries([4], {"count": [5.2]})


def _arrivals(x, p, t):
    return [smc.Reaction(p.rate, {"N": +1}, start=p.tau)]


PROCESSES = {
    "map": smc.Map(lambda x, p, t: {"N": x.N + smc.Normal(p.rate, 0.5)}),
    "sde": smc.Diffusion(lambda x, p, t: {"N": p.rate}, lambda x, p, t: {"N": 0.5}, dt=0.5),
    "ode": smc.Diffusion(lambda x, p, t: {"N": p.rate}),
    "exact": smc.Jumps(_arrivals),
    "leap": smc.Jumps(_arrivals, leap=0.5),
}


def declared(kind):
    return smc.Model(
        name=kind,
        parameters={"rate": smc.Gamma(shape=2, rate=2), "tau": 1.5},
        initial=lambda p: {"N": smc.Poisson(1)},
        process=PROCESSES[kind],
        observe=lambda x, p, t: {"count": smc.Normal(x.N, 1)},
    )


def pooled():
    return declared("map").by_unit({"rate": "pooled"})


def panel():
    return smc.Panel({"a": smc.TimeSeries([1, 2, 3], {"count": [1.2, None, 3.9]}, 0), "b": LATER.with_t0(0)})


if __name__ == "__main__":
    fits = {kind: smc.smc2(declared(kind), DATA, **QUICK) for kind in PROCESSES}
    fits["pmmh"] = smc.pmmh(declared("map"), DATA, chains=2, iterations=100, target_se=0.1, seed=1)
    fits["reweighted"] = smc.reweight(fits["map"], {"rate": smc.Gamma(shape=3, rate=3)})
    fits["panel"] = smc.smc2(pooled(), panel(), **QUICK)
    fits["comparison"] = smc.compare([fits["map"], fits["sde"]])
    with gzip.open(sys.argv[1], "xb") as file:
        pickle.dump({"fits": fits, "catalogue": [smc.models.get(name) for name in smc.models.names()]}, file)
