import numpy as np
import pytest


@pytest.mark.parametrize(
    ("content", "times", "values"),
    [
        ("1,5 2,5\n2,5 3,5\n", [1.5, 2.5], [2.5, 3.5]),
        ("week count\n6 100,5\n7 200,5\n", [6, 7], [100.5, 200.5]),
        ("week,count\n1,1 234\n2,2 345\n", [1, 2], [1234, 2345]),
        ("date          count\n3 Apr 2021    5\n10 Apr 2021   6\n", [0, 7], [5, 6]),
    ],
)
def test_spaces_and_commas_inside_cells_are_told_from_separators(read, content, times, values):
    series = read(content, time_unit="day")
    np.testing.assert_equal([series.times, *series.columns.values()], [times, values])


def test_empty_cells_between_tabs_stay_in_their_columns(read):
    series = read("week\ta\tb\n1\t\t5\n2\t6\n3\t7\t8\n")
    np.testing.assert_equal([series["a"], series["b"]], [[np.nan, 6, 7], [5, np.nan, 8]])


def test_a_second_column_may_be_mostly_empty(read):
    series = read("Field counts\n1\t5\n2\t\n3\t\n")
    np.testing.assert_equal([series.times, *series.columns.values()], [[1, 2, 3], [5, np.nan, np.nan]])
