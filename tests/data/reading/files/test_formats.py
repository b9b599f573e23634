"""Old Excel, OpenDocument and R files give what the same table gives as text, within the same limits."""

import bz2
import gzip
import lzma
import struct
import zipfile
from datetime import date, datetime, timedelta
from io import BytesIO
from zoneinfo import ZoneInfo

import pytest

import smcpop as smc
from smcpop.data.reading import limits
from smcpop.data.reading.files.r_objects import is_r_file, read_r_file
from smcpop.data.reading.files.workbook import read_workbook
from smcpop.errors import DataError

DAYS = [date(2021, 5, 3), date(2021, 5, 10), date(2021, 5, 24)]
EXPECTED = smc.TimeSeries([0, 1, 3], {"count": [5, None, 7.5]}, origin=DAYS[0], time_unit="week")
ROWS = [["Geese"], [], ["date", "count"], *zip(DAYS, [5, None, 7.5], strict=True)]
ERROR = object()


def xls(sheets):
    import xlwt

    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                if cell is ERROR:
                    sheet.row(number).set_cell_error(place, "#DIV/0!")
                elif cell is not None:
                    style = xlwt.easyxf(num_format_str="DD-MMM" if isinstance(cell, date) else "General")
                    sheet.write(number, place, cell, style)
    book.save(file := BytesIO())
    return file.getvalue()


def ods(sheets, repeat=1):
    """Written as LibreOffice writes it, with empty cells and rows that repeat to the edges of the sheet."""

    def cell(value):
        if isinstance(value, bytes):
            return value.decode()
        if value is ERROR:
            kind, text = 'office:value-type="string" office:string-value="" calcext:value-type="error"', "#DIV/0!"
        elif isinstance(value, date):
            kind, text = f'office:value-type="date" office:date-value="{value}"', f"{value:%d-%b}"
        elif isinstance(value, str):
            kind, text = 'office:value-type="string"', value
        else:
            kind, text = f'office:value-type="float" office:value="{value}"', "###"
        filled = f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"
        return "<table:table-cell/>" if value is None else filled

    def row(cells, count):
        content = "".join(map(cell, cells)) + '<table:table-cell table:number-columns-repeated="16000"/>'
        return f'<table:table-row table:number-rows-repeated="{count}">{content}</table:table-row>'

    tables = "".join(
        f'<table:table table:name="{title}">{"".join(row(each, repeat) for each in rows)}'
        f"{row([], 1_048_000)}</table:table>"
        for title, rows in sheets.items()
    )
    names = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    names += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(file := BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f"<office:document-content {names}>{body}</office:document-content>")
    return file.getvalue()


@pytest.mark.parametrize("write", [xls, ods])
def test_workbooks(read, write):
    assert read(write({"About": [["Counted weekly"]], "Data": ROWS}), time_unit="week") == EXPECTED
    two = write({"North": [[1, 5], [2, 6]], "South Fen": [[1, 7], [2, 8]]})
    with pytest.raises(DataError, match="--sheet North"):
        read(two)
    assert read(two, sheet="south fen")["column 2"].tolist() == [7, 8]
    with pytest.raises(DataError, match='row 3: "#DIV/0!"'):
        read(write({"Data": [["week", "count"], [1, 5], [2, ERROR], [3, 7]]}))
    with pytest.raises(DataError, match="damaged"):
        read(two[: len(two) // 4])


# The count is merged over two rows and hides 999. So is the site, whose hidden cell repeats it.
MERGED = [["site", "week", "count"], ["a", 1, 5], ["a", 2, 999], ["a", 3, 7]]


def merged_xlsx():
    import openpyxl

    book = openpyxl.Workbook()
    for row in MERGED:
        book.active.append(row)
    for cells in ("A2:A3", "C2:C3"):
        book.active.merged_cells.add(cells)  # unlike `merge_cells`, this keeps the hidden values
    book.save(file := BytesIO())
    return file.getvalue()


def merged_xls():
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for number, row in enumerate(MERGED):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell)
    sheet.merged_ranges.extend([(1, 2, 0, 0), (1, 2, 2, 2)])
    book.save(file := BytesIO())
    return file.getvalue()


def ods_cell(attributes, text=None, tag="table-cell"):
    return f"<table:{tag} {attributes}>{'' if text is None else f'<text:p>{text}</text:p>'}</table:{tag}>".encode()


def merged_ods():
    word, number = 'office:value-type="string"', 'office:value-type="float" office:value="{}"'.format
    down, hidden = ' table:number-rows-spanned="2"', "covered-table-cell"
    top = [ods_cell(word + down, "a"), 1, ods_cell(number(5) + down)]
    below = [ods_cell(word, "a", hidden), 2, ods_cell(number(999), tag=hidden)]
    return ods({"Data": [MERGED[0], top, below, MERGED[3]]})


@pytest.mark.parametrize("write", [merged_xlsx, merged_xls, merged_ods])
def test_a_value_that_a_merged_cell_hides_is_not_read(read, write):
    assert read(write(), where={"site": "a"}) == smc.TimeSeries([1, 2, 3], {"count": [5, None, 7]})


def cells_of(content):
    grid = read_r_file(content, "it", None) if is_r_file(content) else read_workbook(content, "it", None)
    return [row.cells for row in grid.rows]


def test_ods_cells_are_read_by_their_values_in_any_language():
    row = [
        ods_cell('office:value-type="boolean" office:boolean-value="true"', "WAHR"),
        ods_cell('office:value-type="boolean" office:boolean-value="false"', "FALSCH"),
        ods_cell('office:value-type="time" office:time-value="PT09H30M00S"', "9.30 Uhr"),
        ods_cell('table:formula="of:=IF(1;&quot;&quot;)"', ""),
        ods_cell('table:formula="of:=[.A1]*2"'),
        ods_cell('office:value-type="string"', "Hohes<text:s/><text:span>Venn</text:span>"),
    ]
    assert cells_of(ods({"Data": [row]})) == [["True", "False", "9:30:00", "", "=[.A1]*2", "Hohes Venn"]]


def test_an_xls_formula_without_a_value_is_not_missing(read):
    from xlwt import Formula

    content = xls({"Data": [["week", "count"], [1, 5], [2, Formula("B2*2")], [3, Formula('""')], [4, 7]]})
    with pytest.raises(DataError, match="row 3.*never calculated"):
        read(content)
    calculated = content.replace(b"\3\0\0\0\0\0\xff\xff", struct.pack("<d", 10), 1)
    assert read(calculated) == smc.TimeSeries([1, 2, 3, 4], {"count": [5, 10, None, 7]})


# R's serialisation, from the manual "R Internals".
def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def char(text):
    return ints(9, -1) if text is None else ints(0x8009, len(text.encode())) + text.encode()


def pairlist(members):
    return b"".join(ints(0x402, 1) + char(name) + value for name, value in members.items()) + ints(254)


def vector(values, **attributes):
    kind = {str: 16, int: 13, float: 14, bytes: 19}[type(next(each for each in values if each is not None))]
    pack = {
        16: char,
        13: lambda value: ints(-(2**31) if value is None else value),
        14: lambda value: b"\x7f\xf0\0\0\0\0\x07\xa2" if value is None else struct.pack(">d", value),
        19: bytes,
    }[kind]
    named = {name.strip("_").replace("_", "."): value for name, value in attributes.items()}
    tail = pairlist(named) if named else b""
    return ints(kind | 0x200 * bool(named), len(values)) + b"".join(map(pack, values)) + tail


def frame(rows=(None, -3), **columns):
    labels = {"names": vector(list(columns)), "class_": vector(["data.frame"]), "row_names": vector(rows)}
    return vector(list(columns.values()), **labels)


def one_to(length):
    kind = ints(2, 1) + char("compact_intseq") + ints(2, 1) + char("base") + ints(2) + vector([13]) + ints(254)
    return ints(238) + kind + vector([float(length), 1.0, 1.0]) + ints(254)


def rds(content):
    return b"X\n" + ints(3, 0x040301, 0x030500, 5) + b"UTF-8" + content


def rdata(**objects):
    return gzip.compress(b"RDX3\n" + rds(pairlist(objects)))


COUNTS = vector([5.0, None, 7.5])
DATES = vector([float((day - date(1970, 1, 1)).days) for day in DAYS], class_=vector(["Date"]))
GEESE = frame(date=DATES, count=COUNTS)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_data_frame_with_dates(read, compress):
    assert read(compress(rds(GEESE)), time_unit="week") == EXPECTED


def test_a_workspace(read):
    seed = {".Random.seed": vector([3, 1, 4]), "r": vector([0.1, 0.2])}
    assert read(rdata(geese=GEESE, **seed), time_unit="week") == EXPECTED
    assert read(rdata(date=DATES, count=COUNTS), time_unit="week") == EXPECTED
    two = rdata(geese=GEESE, ducks=frame(week=one_to(3), n=vector([4, None, 6])))
    with pytest.raises(DataError, match="--sheet geese --time-unit week"):
        read(two)
    assert read(two, sheet="ducks") == smc.TimeSeries([1, 2, 3], {"n": [4, None, 6]})


def test_a_factor_is_read_by_its_labels(read):
    years = vector([1, 2, 3], levels=vector(["2001", "2002", "2005"]), class_=vector(["factor"]))
    assert read(rds(frame(year=years, count=COUNTS))).times.tolist() == [2001, 2002, 2005]


def test_times_of_day_are_those_of_their_zone(read):
    seconds = [1616799600.0, 1616886000.0, 1616968800.0]  # midnights in Paris, around the start of summer time
    times = vector(seconds, class_=vector(["POSIXct", "POSIXt"]), tzone=vector(["Europe/Paris"]))
    series = read(rds(frame(date=times, count=COUNTS)), time_unit="day")
    assert (series.times.tolist(), series.origin.day) == ([0, 1, 2], 27)


WEEKLY = [datetime(2021, 3, 13) + timedelta(weeks=week) for week in (0, 1, 4)]  # over every change of the clocks
BY_WEEK = smc.TimeSeries([0, 1, 4], {"count": [5, None, 7.5]}, origin=WEEKLY[0], time_unit="week")


def seconds_in(zone, hour=0, **attributes):
    return vector([day.replace(hour=hour, tzinfo=ZoneInfo(zone)).timestamp() for day in WEEKLY], **attributes)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/Denver", "Asia/Kolkata", "Pacific/Auckland"])
def test_midnights_with_no_zone_stored_are_dates(read, zone):
    times = seconds_in(zone, class_=vector(["POSIXct", "POSIXt"]), tzone=vector([""]))
    assert read(rds(frame(date=times, count=COUNTS)), time_unit="week") == BY_WEEK


def test_mornings_with_no_zone_stored_are_doubted(read):
    times = seconds_in("Europe/Berlin", hour=9, class_=vector(["POSIXct", "POSIXt"]))
    with pytest.warns(smc.SmcpopWarning, match='no time zone for "date"'):
        series = read(rds(frame(date=times, count=COUNTS)), time_unit="day")
    assert series.times.tolist() == pytest.approx([0, 7, 28 - 1 / 24])


@pytest.mark.parametrize(("zone", "stored"), [("UTC", "UTC"), ("Asia/Tokyo", "Asia/Tokyo"), ("Europe/Oslo", "")])
def test_an_xts_series_has_dates(read, zone, stored):
    shape = {"dim": vector([3, 1]), "dimnames": vector([ints(254), vector(["count"])])}
    index = seconds_in(zone, tzone=vector([stored]), tclass=vector(["POSIXct", "POSIXt"]))
    series = vector([5.0, None, 7.5], index=index, class_=vector(["xts", "zoo"]), **shape)
    assert read(rds(series), time_unit="week") == BY_WEEK


def posixlt(days):
    fields = [[0.0] * 3, [0] * 3, [0] * 3, days, [2] * 3, [121] * 3, [6] * 3]
    return vector(list(map(vector, fields)), class_=vector(["POSIXlt", "POSIXt"]))


def test_a_posixlt_column_has_dates(read):
    dates = posixlt([13, 20, 41])  # R lets a day run past the end of its month
    assert read(rds(frame(count=COUNTS, date=dates)), time_unit="week") == BY_WEEK
    assert read(rdata(count=COUNTS, date=dates), time_unit="week") == BY_WEEK
    assert cells_of(rds(frame(date=posixlt([13, None, 20]))))[2] == ["NA"]


def test_row_names_are_times_only_if_they_were_given(read):
    series = read(rds(frame([1901, 1902, 1903], hare=vector([10, 20, 30]), lynx=COUNTS)))
    assert series == smc.TimeSeries([1901, 1902, 1903], {"hare": [10, 20, 30], "lynx": [5, None, 7.5]})
    assert cells_of(rds(frame([11, 12, 13], count=COUNTS)))[0] == ["count"]
    assert cells_of(rds(frame([1901, 1902, 1903], week=one_to(3), count=COUNTS)))[0] == ["week", "count"]


def test_no_column_of_a_data_frame_vanishes():
    deferred = ints(238, 2, 1) + char("deferred_string") + ints(254, 2) + vector([7, None, 9]) + vector([0]) + ints(254)
    columns = {
        "eggs": vector([COUNTS, COUNTS, COUNTS]),
        "nest": frame(height=COUNTS),
        "cube": vector([*range(12)], dim=vector([3, 2, 2])),
        "n": vector([*range(6)], dim=vector([3, 2])),
        "z": ints(15, 3) + struct.pack(">6d", *range(6)),
        "start": vector([34200.0] * 3, class_=vector(["hms", "difftime"])),
        "day": vector([1, 2, 3], class_=vector(["IDate", "Date"])),
        "ring": deferred,
    }
    names, first, second, _ = cells_of(rds(frame(**columns)))
    assert names == ["eggs", "nest.height", "cube", "n.1", "n.2", "z", "start", "day", "ring"]
    assert first == ["<list>", 5, "<array>", 0, 3, "1j", "9:30:00", datetime(1970, 1, 2), "7"] and second[-1] == "NA"


def test_what_is_no_table_and_has_no_sheets(read):
    with pytest.raises(DataError, match="no table of rows and columns"):
        read(rds(vector([*range(12)], dim=vector([3, 2, 2]))))
    with pytest.raises(DataError, match="one table, and no objects to choose from"):
        read(rds(GEESE), sheet=4)


def test_sizes_are_refused_before_any_cell_is_made(read, save, monkeypatch):
    rows, words = [[row, 5] for row in range(11)], vector(["north"] * 11)
    books = [save({"Data": rows}).read_bytes(), save({"Data": rows, "About": []}).read_bytes()]
    books += [ods({"Data": rows}), ods({"Data": rows, "About": []}), rds(frame(site=words))]
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    for module in ("workbook", "r_objects"):
        monkeypatch.setattr(f"smcpop.data.reading.files.{module}.as_cell", lambda value: value and pytest.fail("made"))
    for content in books:
        with pytest.raises(DataError, match="limit of 10 rows"):
            read(content)


def test_a_small_table_is_read_beside_one_that_is_too_large(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    book = ods({"raw": [[row, 5] for row in range(11)], "geese": ROWS})
    for content in (book, rdata(raw=frame(n=one_to(11)), geese=GEESE)):
        with pytest.raises(DataError, match="--sheet geese"):
            read(content)
        assert read(content, sheet="geese", time_unit="week") == EXPECTED


def test_time_series_matrices_and_vectors(read):
    yearly = vector([5.0, None, 7.5], tsp=vector([1821.0, 1823.0, 1.0]), class_=vector(["ts"]))
    assert read(rdata(lynx=yearly)) == smc.TimeSeries([1821, 1822, 1823], {"lynx": [5, None, 7.5]})
    monthly = read(rds(vector([5.0, 6.0], tsp=vector([2001 + 11 / 12, 2002.0, 12.0]))), time_unit="month")
    assert (monthly.times.tolist(), monthly.origin.month) == ([0, 1], 12)
    matrix = vector([1, 2, 8, 9], dim=vector([2, 2]), dimnames=vector([ints(254), vector(["week", "count"])]))
    assert read(rds(matrix)) == smc.TimeSeries([1, 2], {"count": [8, 9]})
    assert read(rds(COUNTS), number_rows=True) == smc.TimeSeries([1, 2, 3], {"count": [5, None, 7.5]})


def test_files_that_r_itself_wrote(shared_data):
    series = smc.read_series(shared_data / "original" / "kangaroo.RData")
    tidy = smc.read_series(shared_data / "kangaroo.csv")
    assert series == smc.TimeSeries(tidy.times, dict(zip(series.columns, tidy.columns.values(), strict=True)))


def test_small_files_cannot_swell_past_the_limits(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNZIPPED_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    for content, what in [
        (rds(frame(week=one_to(2 * 10**9))), "cells"),
        (gzip.compress(rds(vector([0.0] * 20_000))), "unzipped bytes"),
        (rds(frame(week=one_to(11), n=one_to(11))), "rows"),
        (ods({"Data": [[1, 5]]}, repeat=1_000_000), "rows"),
        (xls({"Data": [[row, 5] for row in range(11)]}), "rows"),
    ]:
        with pytest.raises(DataError, match=f"limit of [\\d,]+ {what}"):
            read(content)


def test_damaged_r_files(read):
    for content in (rds(GEESE)[:-9], gzip.compress(rds(GEESE))[:-20]):
        with pytest.raises(DataError, match="cannot be read|damaged"):
            read(content)
