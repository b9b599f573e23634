"""The table of the ODE solver's errors against SciPy, in docs/solvers.md."""

from __future__ import annotations

import numpy as np
import pandas as pd

from experiments.ode_problems import FAMILIES
from experiments.output import Output

DESCRIPTIONS = {
    "forced": "Logistic growth with a breeding season as short as 0.0001, and two smooth pulses as narrow as 0.00001",
    "stiff": "Robertson's reactions with a seasonal rate, and rate constants from 0.04 up to 1e11",
    "trough": "Lotka-Volterra cycles with deep troughs, over 360 time units",
}


def run(out: Output) -> None:
    rows = []
    for name, family in FAMILIES.items():
        values = family.draw(out.size(100, 1), seed=2)
        expected = family.expected(values)
        positive = expected > 0
        row = {"Problems": DESCRIPTIONS[name], "Smallest state": f"{expected[positive].min():.0e}"}
        for label, solver in {"Largest error": {}, "With `tolerance=1e-12`": {"tolerance": 1e-12}}.items():
            row[label] = f"{np.abs(family.solve(values, **solver)[positive] / expected[positive] - 1).max():.0e}"
        rows.append(row)
    out.table("solver", pd.DataFrame(rows))
