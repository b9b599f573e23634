"""What the names of columns mean, however they are spelled."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Literal

from smcpop.data.text import normalise, plain, words_of
from smcpop.data.variables import CONDITION_WORDS, COUNT_WORDS, KEY_WORDS, SERIES_WORDS

_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "datum", "fecha", "дата", "日付", "日期"}
_TIME_NAMES = """
    time times timestep timepoint step hour hours day days doy week weeks wk month months quarter season year years yr
    generation jour semaine mois saison annee zeit woche monat jahr tiempo tempo dia semana mes ano giorno
    settimana mese anno tijd dag maand jaar время день неделя месяц год
"""
_FILLER_NAMES = "no nr num number of in the sample sampling survey census obs observation event julian iso"
_TIME_WORDS = _DATE_WORDS | set(_TIME_NAMES.split())
_FILLERS = set(_FILLER_NAMES.split())
_PART_NAMES = {
    "year": "year years yr yyyy yy annee jahr ano anno jaar год ar rok vuosi 年",
    "quarter": "quarter qtr trimestre quartal",
    "month": "month months mon mo mth mm mois monat mes mese maand месяц maned manad miesiac mesic kuukausi 月",
    "week": "week weeks wk semaine woche kw semana settimana неделя uge uke vecka viikko",
    "day": "day days dd jour tag dia giorno dag день dzien den paiva 日",
    "day of year": "doy yday jday jd",
    "hour": "hour hours hr heure stunde hora",
}
_PARTS = {word: part for part, names in _PART_NAMES.items() for word in names.split()}
_LOOSE_TIME_NAMES = """
    when t x age period visit occasion census survey session winter summer spring autumn gen index dpi das
    yearmon yearmonth yearweek yearqtr yyyymm yyyymmdd ym ymd
"""
_LOOSE_TIME_WORDS = _TIME_WORDS | set(_PARTS) | set(_LOOSE_TIME_NAMES.split())
_EFFORT_NAMES = "time times days hour hours weeks months zeit tijd tiempo tempo время"
_VISIT_WORDS = {"visit", "round", "pass", "survey", "occasion", "visite", "passage", "besuch", "begehung", "visita"}
_PLACES = rf"(?:{'|'.join(KEY_WORDS | COUNT_WORDS)})s?"  # "All Saints" and "Total Creek" are no sums
_SUMS = "sum|summe|somme|gesamt|mean|average|median|mittelwert|moyenne|overall|combined|(?:no|number) of .*"
_SUM = re.compile(rf"{_SUMS}|.*\b(?:grand|sub)?totals?|(?:all|totals?(?: of)?(?: all)?)(?: {_PLACES})?")
_REMARK = re.compile(r"(?:field)?(?:note|nota|comment|commentaire|comentario|remark|remarque)s?|bemerkung(?:en)?")


Meaning = Literal[
    "time", "date", "timely", "effort", "visit", "counts", "series", "key", "condition", "remarks", "other", "sum"
]


@lru_cache(maxsize=10_000)
def says(header: str, *meanings: Meaning) -> bool:
    """Say whether a header has any of these meanings."""
    words, core = words_of(header), _core_words(header)
    are_counts = words & COUNT_WORDS and not words & (CONDITION_WORDS | _TIME_WORDS | {"id", "code", "name", "type"})
    found = {
        "time": core and core <= _TIME_WORDS,  # "Week", "time (days)" and "sampling date", but not "rainy days"
        "date": core & _DATE_WORDS,
        "timely": words & _LOOSE_TIME_WORDS,  # any word of time, as in "Breeding year" and "when"
        "effort": core & set(_EFFORT_NAMES.split()),  # "Days" and "Time" may be the length of a search, or the clock
        "visit": words & _VISIT_WORDS and words <= _VISIT_WORDS | {"no", "nr", "num", "number", "id"},
        "counts": are_counts,  # "N" and "prey", but not "n observers"
        "series": normalise(header) in SERIES_WORDS,  # what separates series, as "plot" does
        "key": words & KEY_WORDS and not are_counts,  # any word for a place or a label, as in "Site code"
        "condition": words & CONDITION_WORDS,  # the weather, the effort or an error
        "remarks": _REMARK.fullmatch(normalise(header)),
        "sum": _SUM.fullmatch(" ".join(re.findall(r"[^\W_]+", plain(header[:200])))),
    }
    found["other"] = any(found[each] for each in ("condition", "key", "remarks", "timely"))  # surely no count
    return any(found[each] for each in meanings)


def calendar_part(header: str, qualifiers: Collection[str] = ()) -> str | None:
    """Return the part of a date that a header names, such as "month" or "day of year", or "date" for the whole."""
    words = _core_words(header) - set(qualifiers)
    parts = {_PARTS.get(word, "date" if word in _DATE_WORDS else None) for word in words}
    if parts == {"day", "year"} or (parts <= {"day", "date"} and "julian" in words_of(header)):
        return "day of year"
    if parts in ({"day", "month"}, {"week", "year"}):  # "day of the month", "week of the year"
        return ("day" if "day" in parts else "week") if "of" in words_of(header) else None
    return parts.pop() if len(parts) == 1 else None


def is_second_time(header: str, time: str, others: Iterable[str]) -> bool:
    """Say whether a header is another `time`, as "time.1" is, or "owl time" beside "owl". "Search time" is not."""
    words, own = words_of(header), words_of(time)
    has_namesake = (bool((words - own) & words_of(each)) for each in others if each != header)
    return bool(words & own & (_TIME_WORDS | {"t", "x"})) and (not words > own or any(has_namesake))


def _core_words(header: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    without_units = re.sub(r"[(\[].*", "", plain(spaced))
    return set(re.findall(r"[^\W_]+", without_units)) - _FILLERS
