"""A small panel of the linear Gaussian model, with names that a page, a path or a spreadsheet could misread."""

import functools

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.calibration.linear_panels import model_of

POOLED, SHARED, BY_TRAIT = map(model_of, ("pooled", "shared", "trait"))
SMALL = {"particles": 200, "target_se": 0.1, "seed": 1, "threads": 1}
MARKUP, FORMULA, PATH, EMPTY = "<script>x</script>", "=1+1", "../$a_{1$", "007"
_VALUES = {
    "north": [0.2, -0.4, 0.3, 0.9, 0.1, 0.5],
    MARKUP: [2.1, 2.9, None, 2.2],
    FORMULA: [0.1, 0.8, 0.6],
    PATH: [1.7, 2.6, 1.9, 2.4, 3.0],
    EMPTY: [None, None, None],
}
PANEL = smc.Panel(
    {unit: smc.TimeSeries(np.arange(len(values)) + 1, {"y": values}) for unit, values in _VALUES.items()},
    pd.DataFrame({"water": ["dry", "wet", "dry", "wet", "dry"]}, index=list(_VALUES)),
)


@functools.cache
def fitted(model):
    return smc.smc2(model, PANEL, **SMALL)


def assert_same(first, second):
    assert type(first) is type(second) and first.data == second.data and first.to_dict() == second.to_dict()
    np.testing.assert_equal(dict(first.unit_draws), dict(second.unit_draws))
    np.testing.assert_array_equal(first._scores, second._scores)
