"""What the header of a column of values says of their unit, time, visit and variable."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, pairwise

from smcpop.data.options import PanelOptions
from smcpop.data.reading import dates
from smcpop.data.reading.cells import Cell, quote
from smcpop.data.reading.headers import says
from smcpop.data.reading.meaning.roles import Head, Heads, Roles
from smcpop.data.reading.meaning.values import has_values
from smcpop.data.reading.numerals import read_number
from smcpop.data.reading.table import Column, Table, column_names, grouped, taken
from smcpop.data.text import normalise, words_of

GAP = r"[ _.-]"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = rf"(?:{_MONTH}[ .-]+)?\d+(?:[-/., ]+(?:\d+|{_MONTH})|-?[wq]\d+)*"
_FIELDS = {"unit": ".+", "time": _TIME, "visit": r"\d+|[^\W\d_]+", "variable": r"\D.*?"}
_TIMED = re.compile(rf"(?P<before>\D*?)(?P<time>{_TIME})(?P<after>\D*)", re.I)
_VISIT = r"(?P<gap>[ _./-]*(?:v|r|visit|rep|round)[ _.]?|[ _./-]+|(?=[a-f]))(?P<visit>[1-9]\d?|[a-f])"
_VISITED = re.compile(rf"(?P<before>\D*)(?P<time>\d+)(?:{_VISIT})?(?P<after>[ _.]\D*|)", re.I)
_RENAMED = re.compile(r"\.+\d+$")  # how pandas and R tell equal headers apart
_ENDS = {"baseline", "initial", "final", "pre", "post", "before", "after"}
_BARE = ("", "y", "d", "w")  # these number replicates too, so they are times only beside a column of labels
_OF_A_VISIT = {"date", "day", "doy", "time", "hour"}  # beside the counts, day1 is the day of the first visit


def _bare(column: Column) -> str:
    """R puts an X before a name that starts with a digit, and points for hyphens. A star marks a footnote."""
    bare = re.sub(r"^X(?=\d)|[ *†‡]+$", "", column.name[:100])
    bare = re.sub(r"(?i)^((?:v|visit|rep|round) ?\d\d?)[ _.-]+(\d{4})$", r"\2 \1", bare)
    return season if column.name[:1] == "X" and dates.split_years([season := bare.replace(".", "/")]) else bare


def by_pattern(table: Table, columns: Sequence[Column], pattern: str) -> Heads:
    """Read the headers that fit a pattern such as "{variable}_{time}". One that lacks the variable is the main one."""

    def piece(found: re.Match[str]) -> str:
        literal = f"{GAP}+" if found[2] else ".*?" if found[0] == "*" else re.escape(found[0])
        return f"(?P<{found[1]}>{_FIELDS[found[1]]})" if found[1] else literal

    heads = Heads()
    for form in (pattern, re.sub(rf"^\{{variable\}}{GAP}*|{GAP}*\{{variable\}}", "", pattern)):
        regex = re.compile(re.sub(rf"(?s)\{{(\w+)\}}|({GAP}+)|.", piece, form), re.I)
        units = {head.unit for head in heads.values()}  # beside north_west_se, north_west is a unit
        visits = {"", *(head.visit for head in heads.values())}
        for column in (each for each in columns if each not in heads or each.name in units):
            found = regex.fullmatch(column.name[:100]) or regex.fullmatch(_bare(column))
            if found and (form == pattern or found.groupdict().get("visit", "") in visits):
                heads[column] = Head(**found.groupdict())
    if not heads:
        raise table.ask(f"the pattern {quote(pattern)} fits none of the headers {column_names(columns)}.")
    return {column: heads[column] for column in columns if column in heads}


def is_dated(time: Cell) -> bool:
    return dates.is_date(time) or bool(dates.split_years([time])) or int(read_number(time, ".") or 0) in dates.YEARS


def _head(found: re.Match[str]) -> Head:
    words = f"{found['before'].strip(' _.-(')} {found['after'].strip(' _.-()')}".strip()
    return Head(words, found["time"], (found.groupdict().get("visit") or "").lower())


def _timed(name: str) -> Head | None:
    """Read a header such as 2001, n_2001, "week 3", 2021-04-03 or "2001 se". Its words are the variable, for now."""
    found = None if is_dated(name) else _TIMED.fullmatch(name)
    if found and (re.fullmatch(r"\d+(?:[.,]\d+)?", found["time"]) or is_dated(found["time"])):
        return _head(found)
    return Head(time=name) if is_dated(name) or dates.lacks_year(name) else None


def _visited(table: Table, columns: Sequence[Column]) -> Heads:
    """Read headers such as 2001.1, 2001.2 and 2002.1, if the second numbers count from 1 at each time."""
    matches = {each: found for each in columns if (found := _VISITED.fullmatch(_bare(each)))}
    heads = {column: _head(found) for column, found in matches.items()}
    numbers = sorted({int(h.visit) if h.visit.isdecimal() else ord(h.visit) - 96 for h in heads.values() if h.visit})
    stems = {head.variable for head in heads.values() if head.visit}
    visited = Counter(head[:2] for head in heads.values() if head.variable in stems)
    if numbers != [*range(1, len(numbers) + 1)] or 2 * sum(count > 1 for count in visited.values()) <= len(visited):
        return {}
    if any(not head.visit and head[:2] in visited for head in heads.values()):  # as pandas renames 2001, 2001
        later = {visit: str(number) for number, visit in enumerate(["", *map(str, numbers)], 1)}
        heads |= {c: h._replace(visit=later.get(h.visit, h.visit)) for c, h in heads.items() if h[:2] in visited}
    gaps = [found["gap"] for c, found in matches.items() if found["gap"] in (".", "-", "/") and c.name[0].isdigit()]
    if gaps and len({time for _, time in visited}) == 1:
        return {}  # they may as well be fractions
    if gaps and (len(numbers) == 4 or len(numbers) > 8):
        raise table.ask(
            f"the headers {column_names(matches)} may number the visits in each year, or its quarters or months.",
            ("For visits, use", [{"headers": f"{{time}}{gaps[0]}{{visit}}"}]),
            ("For the others, use", [{"headers": "{time}"}]),
        )
    return heads


def _counts_time(words: str) -> bool:
    """Say whether the words before a number make it a time, as those of "wk3", "y.3" and "count day 3" do."""
    return words.casefold() in ("t", *_BARE) or says(words, "time") or says(re.split(GAP, words)[-1], "time")


def _variable(words: str) -> str:
    """Return what is left of a header's words without those that say what its number counts."""
    return "" if says(words, "time") else re.sub(rf"{GAP}*[^ _.-]*$", "", words) if _counts_time(words) else words


def times_across(roles: Roles) -> Heads:
    """Guess which headers give times. Those with the same words are one variable, and there may be several."""
    data = [column for column in roles.free if column.role == "data" and not column.is_unnamed]
    heads = {column: head for column in data if (head := _timed(_bare(column)))}
    if not (roles.options.time_unit and any(each.name[0].isdigit() and "_" not in each.name for each in heads)):
        heads |= _visited(roles.table, data)
    kinds = grouped((normalise(head.variable), is_dated(head.time)) for head in heads.values())
    families = [taken(list(heads), places) for places in kinds.values() if len(places) > 1]

    def rank(family: list[Column]) -> tuple[int, ...]:
        words, time, *_ = heads[family[0]]
        is_other = says(_variable(words), "other") or normalise(words) in _OF_A_VISIT
        is_timed = is_dated(time) or _counts_time(words)
        return any(map(has_values, family)), not is_other, is_timed, not words, says(words, "counts"), len(family)

    main, members = max(families, key=rank, default=[]), {column for family in families for column in family}
    if not main or not _are_times(roles, heads[main[0]], len(main), [c for c in roles.free if c not in members]):
        return {}
    first = heads[main[0]]
    _refuse_joined_numbers(roles, first.variable, {str(heads[column].time) for column in main})
    others = [each for each in families if each is not main and _is_kin(each, main, heads)]
    chosen = {c: heads[c]._replace(variable=_variable(heads[c].variable) or heads[c].variable) for c in chain(*others)}
    name = (
        first.variable if any(says(head.variable, "counts") for head in chosen.values()) else _variable(first.variable)
    )
    chosen |= {column: heads[column]._replace(variable=name) for column in main}
    after = {later: each for each, later in pairwise(roles.table.columns) if each in main and later not in chosen}
    words = {_RENAMED.sub("", each.name) for each in after}
    if len(after) == len(main) and len(words) == 1 and any(map(has_values, after)):  # as in 2001, SE, 2002, SE
        chosen |= {each: chosen[own]._replace(variable=min(words)) for each, own in after.items()}
    _refuse_strays(roles, chosen, main, first)
    return {column: chosen[column] for column in roles.free if column in chosen}


def _is_kin(family: Sequence[Column], main: Sequence[Column], heads: Heads) -> bool:
    """Lynx beside hare may have other years, but forest1990 and forest2000 beside the counts only describe the site."""
    own, times = ({heads[column].time for column in each} for each in (family, main))
    (words, time, *_), name = heads[family[0]], _variable(heads[main[0]].variable)
    is_peer = bool(name) and not says(name, "counts")
    is_part = own < times and (is_peer or is_dated(time) or says(words, "condition", "counts"))
    return any(map(has_values, family)) and (own == times or is_part or (is_peer and all(map(is_dated, own | times))))


def _refuse_joined_numbers(roles: Roles, words: str, times: set[str]) -> None:
    """In y11, y12, y21 and y22 the last digit more likely numbers the visits."""
    starts, ends = {time[:-1] for time in times if time[:-1].isdecimal()}, "123456"[: len({t[-1] for t in times})]
    is_grid = len(starts) > 1 < len(ends) and times == {start + end for start in starts for end in ends}
    if is_grid and not (roles.options.time_unit or is_dated(min(times)) or says(words, "time")):
        cures = [{"headers": "{variable}{time}{visit}"}]
        fault = f"the last digit of {words}{min(times)} and its like may number the visits."
        raise roles.table.ask(fault, ("If so, use", cures), ("If not, use", [{"headers": "{variable}{time}"}]))


def _are_times(roles: Roles, head: Head, size: int, others: Sequence[Column]) -> bool:
    """With times down the rows, numbered headers name series or replicates."""
    table, are_dated = roles.table, is_dated(head.time) or dates.lacks_year(head.time)
    labels = [column for column in others if column.kind == "text"]
    timed = [c for c in others if c.kind == "dates" or ((c.says("timely") or c.role == "index") and not c.says("key"))]
    if roles.options.number_rows and (head.variable or are_dated):
        return False
    if not are_dated and not _counts_time(head.variable):  # count1, count2: visits are times only for want of any other
        rows = list(zip(table.units or table.row_numbers, *(column.cells for column in labels), strict=True))
        has_keys = table.units or any(column.says("key") for column in labels)
        return bool(has_keys) and not timed and len(set(rows)) == len(rows) and not says(head.variable, "other")
    is_labelled = table.units or labels
    is_keyed = is_labelled or len(table.row_numbers) == 1 or any(c.says("key") or c.role != "data" for c in others)
    if not are_dated and not (is_labelled if head.variable.casefold() in _BARE else is_keyed):
        return False
    timed = [c for c in timed if c.varies and not (are_dated and c.says("visit"))]
    may_be_units = isinstance(roles.options, PanelOptions) and not roles.keys  # as each of several winters may be
    timed = [c for c in timed if c.kind != "text" or (re.match(r"\d{4}", str(c.sample[0])) and not may_be_units)]
    # A detail such as "first year" is no rival.
    return not any(c.says("time") or size <= len(table.row_numbers) or c is table.columns[0] for c in timed)


def _refuse_strays(roles: Roles, heads: Heads, family: Sequence[Column], main: Head) -> None:
    """Other columns describe the rows, unless they stand among the times or are headed like one."""
    table, times = roles.table, {head.time for head in heads.values()}
    first, *_, last = (place for place, column in enumerate(table.columns) if column in family)
    for column in (each for each in roles.free if each not in heads and has_values(each)):
        years, place = re.findall(r"\d{4}", column.name), table.columns.index(column)
        own = _timed(_bare(column))
        is_alike = re.match(rf"{re.escape(main.variable)}{GAP}*\d", _bare(column), re.I) and len(years) < 2
        is_alike = is_alike or (own and says(own.variable, "time") and says(main.variable, "time"))
        is_new = is_dated(main.time) and len(years) == 1 and is_dated(years[0]) and years[0] not in times
        is_end = column.is_unnamed or (is_new and not column.says("other"))
        is_edge = place in (first - 1, last + 1) and words_of(column.name) & _ENDS
        is_inside = first < place < last + 2 * is_end or is_edge
        is_plain = column.says("key", "remarks") or any(says(word, "sum") for word in words_of(column.name))
        if is_alike or (is_inside and not is_plain):
            fault = f"the times run across the table, but {quote(column.name)} is not headed like the others."
            cures = [{"headers": "*{time}*"}] if is_new or (is_alike and not is_dated(main.time)) else []
            leaving = "To leave it out, use", [{"exclude": [table.label(column)]}]
            raise table.ask(fault, ("If it is one of them, use", cures), leaving)
