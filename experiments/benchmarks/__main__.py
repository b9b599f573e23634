"""Run benchmarks and write their tables into docs/performance.md. Use an otherwise idle machine."""

from __future__ import annotations

import argparse
import importlib
import math
from typing import Any

import pandas as pd

from experiments.benchmarks.ratio import Ratio
from experiments.output import Output
from smcpop.errors import unknown

USUAL = (
    "fits",
    "lookahead",
    "filters",
    "binomial",
    "london",
    "states",
    "scaling",
    "waiting",
    "cluster",
    "panels",
    "integrated",
    "blowflies",
    "grid",
    "scenarios",
    "power",
    "reading",
)
NAMES = (*USUAL, "nuts", "jags", "evidence", "release", "plain")  # two need a rival, and the others take long
PRINTED_ONLY = ("evidence",)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _row(ratio: Ratio) -> dict[str, Any]:
    figures = {"smcpop": ratio.ours, "Compared with": ratio.theirs, "Ratio": ratio.ratio}
    if math.isnan(ratio.theirs):  # a cost that stands alone
        return {"Measure": ratio.measure, "smcpop": _figure(ratio.ours)}
    return {"Measure": ratio.measure, **{key: _figure(value) for key, value in figures.items()}}


def _verdict(ratio: Ratio) -> str:
    aim = f"{'at most' if ratio.at_most else 'at least'} {ratio.target:,.3g}"
    return f"{ratio.measure}: {_figure(ratio.ratio)}" + (
        "" if math.isnan(ratio.target) else f", where the aim is {aim}{'' if ratio.met else ': missed'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks", description=__doc__, epilog=", ".join(NAMES))
    parser.add_argument("names", nargs="*")
    parser.add_argument("--quick", action="store_true", help="small sizes, and no change to the docs")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(NAMES):
        parser.error(unknown("benchmark", name, NAMES))
    for name in arguments.names or USUAL:
        ratios = importlib.import_module(f"experiments.benchmarks.{name}").measure(arguments.quick)
        print(*map(_verdict, ratios), sep="\n", flush=True)
        if ratios and name not in PRINTED_ONLY:  # a benchmark on published data has none without its files
            Output(arguments.quick).table(f"benchmark-{name}", pd.DataFrame(map(_row, ratios)))


if __name__ == "__main__":
    main()
