import re
import subprocess
import sys

import pytest

from smcpop.data.reading.reader import read_series
from smcpop.errors import DataError

PLOTS = "plot,week,count\nA,1,5\nA,2,6\nB,1,7\nB,2,8\n"
SHEETS = {"North": [["week", "count"], [1, 5], [2, 6]], "South": [["week", "count"], [1, 7], [2, 8]]}


@pytest.mark.parametrize(
    ("content", "message", "cure", "expected"),
    [
        ('week,count\n1,"1,234"\n2,5\n', "1234 with --decimal point", {"decimal": "point"}, [1234, 5]),
        ("week;count\n1;1,234\n2;5\n", "1.234 with --decimal comma", {"decimal": ","}, [1.234, 5]),
        ("week;count\n1;1.234\n2;2.345\n", "--decimal", {"decimal": "comma"}, [1234, 2345]),
        ("week\tcount\n1\t1.234\n2\t987\n", "--decimal", {"decimal": "comma"}, [1234, 987]),
        ("day,week,count\n7,1,5\n14,2,6\n", 'any of "day", "week"', {"time": "Week"}, [5, 6]),
        ("year,day,count\n2020,12,5\n2021,1,6\n", "--time year", {"time": "year"}, [5, 6]),
        ("1,5,9\n2,6,8\n", "--time", {"time": 1, "columns": 3}, [9, 8]),
        (PLOTS, '--where plot=A (where={"plot": "A"} in Python)', {"where": {"Plot": "b"}}, [7, 8]),
        (PLOTS.replace("A", "1").replace("B", "2"), "--where plot=1", {"where": {"plot": 2}}, [7, 8]),
        (SHEETS, "--sheet", {"sheet": "south"}, [7, 8]),
        (SHEETS, '"North", "South"', {"sheet": "1"}, [5, 6]),
        ("date,count\n2021-04-03,5\n2021-04-10,6\n", "--time-unit week", {"time_unit": "Weeks"}, [5, 6]),
        ("date,count\n20210331,5\n20210401,6\n", "--time-unit", {"time_unit": "day"}, [5, 6]),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, message, cure, expected):
    with pytest.raises(DataError, match=re.escape(message)):
        read(content)
    assert [values.tolist() for values in read(content, **cure).columns.values()] == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('week,count\n1,5\n2,"12,5x"\n3,7\n', 'counts.csv, row 3: "12,5x" in column "count" is not a number. Leave'),
        ("week,count\n1,many\n2,6\n3,7\n", 'row 2: "many" in column "count"'),
        ("week,count\n1,5\n2,6\n3,nil\n", 'row 4: "nil"'),
        ("week,count\nx1,5\n2,6\n3,7\n", 'row 2: "x1" in column "week"'),
        ("week,count\n1,5\n2,6\nx3,7\n", 'row 4: "x3" in column "week"'),
        ("1,5x\n2,6\n3,7\n", 'row 1: "5x"'),
        ("week,count\n1,5\n2,inf\n3,1e999\n4,1\n", 'row 3: "inf"'),
        ("week,count\n1,5\n2,10²\n", 'row 3: "10²"'),
        ("week,count\n1,5%\n2,6%\n", 'row 2: "5%"'),
        ("week,count\n1,5\n,6\n3,7\n", 'row 3: "" in column "week" leaves the row without a time'),
        ("week,count\n1,5\n2 6\n3,7\n", 'row 3: "2 6"'),
        ("week,count\n1,5\n2,6\n1.0,7\n", 'rows 2 and 4: the time "1.0"'),
        ("week;count\n1;5,5\n2;6.5\n3;7,5\n", 'row 3: "6.5" in column "count" is not a number with a decimal comma'),
        ("week,count\n1,13\n2,22,5\n", "row 3: found 3 cells, but the header in row 1 has 2"),
        ("week,count\n1,13,5\n2,22,5\n", "row 2: found 3 cells"),
        ("week a b\n1 2 3\n2 4\n3 5 6\n", "row 3: found 2 cells"),
        ('week,count,note\n1,5,"big\n2,6,x\n3,7,"small\n', "row 2: a quotation mark"),
        ('week,count,note\n1,5,x\n2,6,"big\n3,7,x\n', "row 3: a quotation mark"),
        ("week,count,count\n1,5,6\n2,6,7\n", 'columns 2, 3 are all named "count"'),
        ("stage,prey,predator\negg,9,1\nlarva,4,2\n", "looks like a time"),
        ("date count\n2021-04-03 10:00 5\n2021-04-04 11:00 6\n", "row 2: found 3 cells"),
        ("week,count\n#DIV/0!,5\n2,6\n3,7\n", 'row 2: "#DIV/0!" in column "week"'),
        ("week;count\n1;5\n#¡VALOR!;6\n3;7\n", 'row 3: "#¡VALOR!"'),
        ("week,count\n1,5\n2,6\n#REF!,7\n", 'row 4: "#REF!"'),
        ("date,count\n02-Apr,5\n09-Apr,6\n", 'row 2: "02-Apr" in column "date" is not a date with a full year'),
        ("month,count\nApr-24,5\nMay-24,6\n", "save it as xlsx"),
        ("plot,wk1,wk2,wk3\nA,5,6,7\nB,1,2,3\n", "the times run across the table"),
        ("count\n5\n6\n", "a column of times and a column of values"),
        ("week,count\n1,\n2,\n", "no values"),
        ("week,count\n", "no rows of numbers"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (b"\xef\xbb\xbfweek,count\n1,\xe9\n", "row 2: the text is not UTF-8"),
        ({"Data": [["week", "count"], [1, 5], [2, "=B2+1"], [3, 7]]}, "formula with no saved result"),
        ({"Data": [["week", "count"], [1, 5], [2, "#DIV/0!"], [3, 7]]}, 'counts.xlsx, row 3: "#DIV/0!"'),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(DataError, match=re.escape(message)):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "cuont"}, 'Did you mean "count"'),
        ({"time": "weak"}, 'Did you mean "week"'),
        ({"where": {"plot": "C"}}, "The choices are: A, B"),
        ({"where": "plot=A"}, "where must map"),
        ({"time_unit": "fortnight"}, "day, week, month, year"),
        ({"date_order": "dym"}, "dmy, mdy, ymd"),
        ({"decimal": ";"}, "decimal mark"),
        ({"encoding": "utf-9"}, "Unknown encoding"),
        ({"sheet": 1}, "no sheets"),
        ({"t0": "soon", "where": {"plot": "A"}}, "t0 must be"),
    ],
)
def test_a_bad_option_is_named(read, options, message):
    with pytest.raises(DataError, match=message):
        read(PLOTS, **options)


def test_a_path_that_is_no_file_is_named(tmp_path):
    for path, message in [(tmp_path / "gone.csv", "no file .*gone.csv"), (tmp_path, "a folder"), (3, "path of a file")]:
        with pytest.raises(DataError, match=message):
            read_series(path)


def test_the_notes_echo_what_was_read(read):
    text = "Pucerons\nDate;Densité;plot;Remarque\n20/04/2021;2,5;A;sec\n13/04/2021;NA;B;\n27/04/2021;-999;B;\n"
    series = read(text.encode("cp1252"), time_unit="week", missing=-999)
    assert series.name == "counts.csv"
    assert series.notes == (
        "Read counts.csv: cp1252 (a guess at the encoding), separated by semicolons.",
        "Header in row 2.",
        'Skipped 1 row of titles, remarks or totals: 1 ("Pucerons").',
        'Times from "Date" (dates, day first), in weeks: 2021-04-13 is 0 and 2021-04-27 is 2.',
        "The rows were out of order, and have been sorted by time.",
        '3 rows of "Densité" (decimal comma; 2 missing: "NA", "-999").',
        'Not used: "plot" (text), "Remarque" (text).',
        'Rows that differ in "plot" were read as one series.',
    )


def test_a_plain_file_needs_no_heavy_library(save):
    script = (
        "import sys; import smcpop as smc;"
        "smc.as_series(smc.read_series(sys.argv[1], time_unit='day')); smc.datasets.load('j8');"
        "print(*{'pandas', 'charset_normalizer', 'openpyxl', 'pooch', 'rdata'} & set(sys.modules))"
    )
    path = save("date,densité\n2021-04-03,5\n2021-04-04,6\n")
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == ""
