import pytest


@pytest.mark.parametrize(
    ("cells", "times"),
    [
        ("2008/09 2009/10 2010/11", [2008, 2009, 2010]),
        ("1998-99 1999-00 2000-01 2001-02", [1998, 1999, 2000, 2001]),
        ("2019/2020 2021/2022", [2019, 2021]),
        ("2008-09 2008-10 2009-10", [0, 1, 13]),
    ],
)
def test_seasons_that_span_two_years_are_told_from_months(read, cells, times):
    content = "season,count\n" + "".join(f"{cell},5\n" for cell in cells.split())
    assert read(content, time_unit="month").times.tolist() == times
