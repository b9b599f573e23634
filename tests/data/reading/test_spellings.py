"""Every way of saving j8 gives the numbers of the clean file."""

from datetime import date, timedelta

import numpy as np
import pytest

from smcpop.data import datasets
from smcpop.data.series import TimeSeries

J8 = datasets.load("j8")
ROWS = [(int(week), float(count)) for week, count in zip(J8.times, J8["count"], strict=True)]
FIRST = date(1988, 1, 4)


def table(header="week,count", row="{w},{c}", rows=ROWS):
    lines = [row.format(w=w, c=f"{c:g}", d=f"{c:g}".replace(".", ","), x=c, i=w - 1) for w, c in rows]
    return "\n".join([header] * bool(header) + lines) + "\n"


CLEAN = table()
FRENCH = table("Semaine;Densité", "{w};{d}")
CELLS = [["week", "count"], *map(list, ROWS)]

SPELLINGS = {
    "clean": CLEAN,
    "tabs": table("week\tcount", "{w}\t{c}"),
    "tabs to line up": table("week\tcount", "{w}\t\t{c}"),
    "bars": table("week|count", "{w}|{c}"),
    "one space": table("week count", "{w} {c}"),
    "aligned": table("  week   aphid count", "{w:6} {c:>8}"),
    "spaces and decimal commas": table("week count", "{w} {d}"),
    "spaces and remarks": table("week count", "{w} {c} # dry"),
    "spaces under a title": "Aphids in 1988\n\n" + table("week count", "{w} {c}") + "Source: field book\n",
    "space after comma": table("week, count", "{w}, {c}"),
    "all quoted": table('"week","count"', '"{w}","{c}"'),
    "quoted decimal commas": table("week,count", '{w},"{d}"'),
    "semicolons": FRENCH,
    "semicolons with points": table("week;count", "{w};{c}"),
    "declared separator": "sep=;\n" + FRENCH,
    "trailing separators": table("week,count,,", "{w},{c},,") + ",,,\n",
    "trailing separator in rows": table("week,count", "{w},{c},"),
    "exponents": table("week,count", "{w}.0,{x:.6E}"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    **{name: FRENCH.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "cp1250": table("Týden;Počet mšic", "{w};{d}").encode("cp1250"),
    "cp1251": table("Неделя;Численность", "{w};{d}").encode("cp1251"),
    "cp932": table("週,個体数").encode("cp932"),
    "capitals and spaces": table(" WEEK , Aphid  Count "),
    "time second": table("count,Time (weeks)", "{c},{w}"),
    "unknown names": table("when,aphids"),
    "a year for a name": table("week,1988"),
    "title": "Mustard aphids, Haryana, 1988\n\n" + CLEAN,
    "details": "Site,Haryana\nYear,1988\nExported,2021-04-03\n" + CLEAN,
    "comments": "# it's \"dry, 1, 2\n" + CLEAN.replace("\n5,", "\n# 4.5,40\n5,"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n \n"),
    "units": table("week,count\n(weeks),(per plant)"),
    "group names": table("Haryana,\nweek,count"),
    "total": CLEAN + "Total,425\n",
    "repeated header": CLEAN.replace("\n5,", "\nweek,count\n5,"),
    "R write.csv": table('"","week","count"', '"{w}",{w},{c}'),
    "R write.csv2": table('"";"when";"count"', '"{w}";{w};{d}'),
    "R write.table": table('"week" "count"', '"{w}" {w} {c}'),
    "R write.table with commas": table('"week","count"', '"{w}",{w},{c}'),
    "R twice": table("X,week,count", "{w},{w},{c}"),
    "pandas index": table(",week,count", "{i},{w},{c}"),
    "pandas time index": table(",count"),
    "numpy": table("# week count", "{w:.18e} {x:.18e}"),
    "no header": table(""),
    "no header, semicolons": table("", "{w};{d}"),
    "no header, spaces": table("", "{w} {d}"),
    "no header, title": "Aphids\n" + table(""),
    "text columns": table("site,week,count,remark", 'Hisar,{w},{c},"dry; warm,\nand ""calm"""'),
    "constant year": table("year,week,count", "1988,{w},{c}"),
    "out of order": table(rows=ROWS[5:] + ROWS[4::-1]),
    "xlsx": {"Data": CELLS},
    "xlsx with a title and margin": {"Data": [["Aphids"], [], *[[None, *row] for row in CELLS]]},
    "xlsx of text": {"Data": [[str(cell) for cell in row] for row in CELLS]},
    "xlsx beside remarks": {"About": [["Counted weekly"], ["Year", 1988]], "Data": CELLS},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_the_table(spelling, read):
    series = read(SPELLINGS[spelling])
    (values,) = series.columns.values()
    assert TimeSeries(series.times, {"count": values}) == J8


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"]
    + ["%A, %d %B %Y", "%Y%m%d", "%Y-%m-%dT09:30:00Z", "%m/%d/%Y 9:30 AM", "%G-W%V", "%d%b%Y", "serial", "xlsx"],
)
def test_spellings_of_dates(form, read):
    rows = [(FIRST + timedelta(weeks=week - 1), count) for week, count in ROWS]
    if form == "xlsx":
        content = {"Data": [("date", "count"), *rows]}
    else:
        cells = [(day - date(1899, 12, 30)).days if form == "serial" else day.strftime(form) for day, _ in rows]
        content = "date,count\n" + "".join(f'"{cell}",{row[1]}\n' for cell, row in zip(cells, rows, strict=True))
    series = read(content, time_unit="week")
    assert series.origin.date() == FIRST
    assert TimeSeries(series.times + 1, series.columns) == J8


@pytest.mark.parametrize("gap", ["", "NA", "na", "N/A", "n.a.", "NaN", "#N/A", "<NA>", "null", "None", "-", ".", "?"])
@pytest.mark.parametrize("week", [1, 4, 10])
def test_spellings_of_a_missing_value(gap, week, read):
    series = read("week,count\n" + "".join(f"{w},{gap if w == week else c}\n" for w, c in ROWS))
    assert series == TimeSeries(J8.times, {"count": np.where(J8.times == week, np.nan, J8["count"])})


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "\xa0,", "\u202f,", "'.", "’."])
def test_spellings_of_thousands(marks, read):
    spell = str.maketrans(",.", marks)
    series = read(
        "week;count\n" + "".join(f"{w};{f'{c * 1001:,}'.removesuffix('.0').translate(spell)}\n" for w, c in ROWS)
    )
    assert series["count"].tolist() == (J8["count"] * 1001).tolist()


def test_a_real_file_with_comments_and_semicolons(shared_data, read):
    series = read((shared_data / "original" / "parus.csv").read_bytes())
    expected = np.loadtxt(shared_data / "parus.csv", delimiter=",", skiprows=1)
    assert series == TimeSeries(expected[:, 0], {"pop": expected[:, 1]})
