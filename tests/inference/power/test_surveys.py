"""The times, columns and covariates of the surveys to come."""

import functools

import numpy as np
import pytest

import smcpop as smc
from smcpop.engine.streams import Streams
from smcpop.inference.power.futures import draw_futures
from smcpop.inference.power.surveys import designs_for
from tests.monitoring import ERROR, NOISE, SMALL, WALKS, series, walk
from tests.references import z_score

RAINY = walk(
    "rainy", 1.0, covariates=["rain"], process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u * p.rain, NOISE)})
)
NAN = np.nan


@functools.cache
def fitted(data, models=(RAINY, WALKS[1])):
    return smc.compare(models, data, **SMALL)


def rainy(y=(0, 1, 1), rain=(1, 0, 2)):
    return smc.TimeSeries(range(len(y)), {"y": y, "rain": rain}, t0=0)


def futures_of(comparison, ahead, covariates=None, count=400):
    design = designs_for(comparison.fits, [ahead], covariates)[0]
    return design, draw_futures(design, count, Streams(1), 1)


@pytest.mark.parametrize(
    "data, covariates",
    [
        (rainy(), {"rain": [5, -3, 9]}),
        (rainy(), smc.TimeSeries([3, 4, 5, 6], {"rain": [5, -3, 9, 9]})),
        (rainy(), smc.TimeSeries([1, 2, 3, 4, 7], {"rain": [8, 8, 5, -3, 9]})),
        (rainy((0, 1, 1, NAN, NAN, NAN), (1, 0, 2, 5, -3, 9)), None),
        (rainy().select("y").with_covariates(rainy([0] * 6, (1, 0, 2, 5, -3, 9)).select("rain")), None),
        (rainy().select("y").with_covariates(rainy([0] * 6, (1, 0, 2, 0, 0, 0)).select("rain")), {"rain": [5, -3, 9]}),
        (rainy().select("y").with_covariates(rainy().select("rain")), smc.TimeSeries([3, 4, 5], {"rain": [5, -3, 9]})),
    ],
)
def test_future_covariates_drive_the_futures_and_leave_the_past_alone(data, covariates):
    design, futures = futures_of(fitted(data), 3, covariates)
    assert z_score(np.diff(futures.values[0][..., 0]), [5, -3]).max() < 4
    whole = design.data(futures[0])
    assert list(whole.times) == [0, 1, 2, 3, 4, 5] and list(whole["y"][:3]) == [0, 1, 1]
    assert list(whole.covariates["rain"]["rain"][:5]) == [1, 0, 2, 5, -3]


@pytest.mark.parametrize(
    "covariates, message",
    [
        (None, 'Model "rainy" needs future values of "rain"'),
        ({"rian": 1}, 'Did you mean "rain"'),
        ({"rain": [1, 2]}, "rain"),
        (smc.TimeSeries([3, 4], {"rain": [1, 1]}), "does not cover the times up to 5"),
    ],
)
def test_covariates_that_do_not_cover_the_surveys_are_refused(covariates, message):
    with pytest.raises(smc.DataError, match=message):
        smc.power(fitted(rainy()), 3, covariates=covariates)


def test_surveys_follow_the_observations_and_not_the_empty_rows():
    design, futures = futures_of(fitted(series([0.1, NAN, 0.2, NAN, 0.5, NAN, NAN]), tuple(WALKS[1:])), 5, count=1)
    assert list(design.data(futures[0]).times) == [1, 2, 3, 4, 5, 7, 9]


def test_replicates_share_a_path_even_where_a_lag_is_observed():
    delayed = walk("delayed", 0.0, observe=lambda x, p, t: {"y": smc.Normal(smc.lag(x.X, 1), ERROR)})
    data = smc.TimeSeries([1, 2], {"y1": [0.1, 0.3], "y2": [0.0, NAN], "y3": [NAN, NAN]}, t0=0)
    design, futures = futures_of(fitted(data, (delayed, WALKS[1])), 30)
    first, second = np.moveaxis(futures.values[0][:, -1], 1, 0)
    assert z_score(np.square(first - second), 2 * ERROR**2) < 4 and np.corrcoef(first, second)[0, 1] > 0.8
    assert np.isnan(design.data(futures[0])["y3"]).all()


def test_each_unit_goes_on_at_its_own_gap_with_its_own_covariates():
    slow = smc.TimeSeries([0, 2, 4], {"y": [0, 2, 2], "rain": [1, 0, 0]}, t0=0)
    panel = smc.Panel({"b": rainy(), "a": slow, "empty": rainy([NAN] * 3)})
    tables = smc.Panel({"a": smc.TimeSeries([6, 8], {"rain": [4, 4]}), "b": smc.TimeSeries([3, 6], {"rain": [-1, -1]})})
    design, futures = futures_of(fitted(panel), 4, tables)
    whole = design.data(futures[0])
    assert [list(each.times) for each in whole.units.values()] == [[*range(7)], [0, 2, 4, 6, 8], [0, 1, 2]]
    ends = [z_score(each[:, -1, 0] - each[:, -2, 0], rise) for each, rise in zip(futures.values, (8, -1), strict=True)]
    assert max(ends) < 4
    with pytest.raises(smc.DataError, match='Unit "a": Model "rainy" needs future values'):
        smc.power(fitted(panel), 4)
