import pytest

import smcpop as smc
from smcpop.data.rounding import rounding_advice


def rounded(times, step, t0=None):
    return smc.as_series(smc.TimeSeries(times, {"count": times}, t0), round_times=step)


@pytest.mark.parametrize(
    ("times", "step", "t0", "expected"),
    [
        ([0, 8 / 7, 2, 27 / 7], 1, None, [0, 1, 2, 4]),
        ([0.9, 2, 3.1], 1, None, [1, 2, 3]),
        ([2001.45, 2002.55, 2003.4], 1, None, [2001.45, 2002.45, 2003.45]),
        ([3, 11, 17], 7, None, [3, 10, 17]),
        ([8, 14, 20], 7, 0, [7, 14, 21]),
    ],
)
def test_times_move_to_whole_steps(times, step, t0, expected):
    series = rounded(times, step, t0)
    assert series.times.tolist() == pytest.approx(expected, abs=1e-12)
    assert series["count"].tolist() == times
    assert series.notes[-1].startswith("Rounded")


def test_two_visits_are_not_merged():
    with pytest.raises(smc.DataError, match="times 1 and 1.2 both round to 1"):
        rounded([0, 1, 1.2], 1)
    assert not rounding_advice(smc.TimeSeries([0, 1, 1.2], {"count": [1, 2, 3]}).times, 1)


@pytest.mark.parametrize("step", [-1, float("nan"), "week"])
def test_a_bad_step_is_refused(step):
    with pytest.raises(smc.DataError, match="positive number"):
        rounded([0, 1], step)
