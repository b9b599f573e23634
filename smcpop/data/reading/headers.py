"""What the names of columns mean, however they are spelled."""

from __future__ import annotations

import re
from collections.abc import Collection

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
_LOOSE_TIME_NAMES = (
    "when t x age period visit occasion census survey session winter summer spring autumn gen index dpi das"
)
_LOOSE_TIME_NAMES += " yearmon yearmonth yearweek yearqtr yyyymm yyyymmdd ym ymd"
_LOOSE_TIME_WORDS = _TIME_WORDS | set(_PARTS) | set(_LOOSE_TIME_NAMES.split())
_EFFORT_WORDS = {
    "time",
    "times",
    "days",
    "hour",
    "hours",
    "weeks",
    "months",
    "zeit",
    "tijd",
    "tiempo",
    "tempo",
    "время",
}
_VISIT_WORDS = {"visit", "round", "pass", "survey", "occasion", "visite", "passage", "besuch", "begehung", "visita"}
_SUMMARY = re.compile(
    r"sum(?:me)?|mean|average|median|overall|combined|gesamt|somme|all(?: \w+s)?|.*\b(?:sub)?totals?\b.*"
)
_REMARK = re.compile(r"(?:field)?(?:note|nota|comment|commentaire|comentario|remark|remarque)s?|bemerkung(?:en)?")


def names_time(header: str) -> bool:
    """Say whether a header names a time, as "Week", "time (days)" and "sampling date" do and "rainy days" does not."""
    words = _words(header)
    return bool(words) and words <= _TIME_WORDS


def names_date(header: str) -> bool:
    """Say whether a header promises calendar dates."""
    return bool(_words(header) & _DATE_WORDS)


def mentions_time(header: str) -> bool:
    """Say whether a header has a word of time at all, as "Breeding year" and "when" have."""
    return bool(words_of(header) & _LOOSE_TIME_WORDS)


def may_name_effort(header: str) -> bool:
    """Say whether a time's name is also used for the length of a search or for the clock, as "Days" and "Time" are."""
    return bool(_words(header) & _EFFORT_WORDS)


def calendar_part(header: str, qualifiers: Collection[str] = ()) -> str | None:
    """Return the part of a date that a header names, such as "month" or "day of year", or "date" for the whole."""
    words = _words(header) - set(qualifiers)
    parts = {_PARTS.get(word, "date" if word in _DATE_WORDS else None) for word in words}
    if parts == {"day", "year"} or (parts <= {"day", "date"} and "julian" in words_of(header)):
        return "day of year"
    if parts in ({"day", "month"}, {"week", "year"}):  # "day of the month", "week of the year"
        return ("day" if "day" in parts else "week") if "of" in words_of(header) else None
    return parts.pop() if len(parts) == 1 else None


def names_counts(header: str) -> bool:
    """Say whether a header has a word for counts, as "Count", "N" and "prey" have and "n observers" has not."""
    words = words_of(header)
    return bool(words & COUNT_WORDS) and not words & (CONDITION_WORDS | _TIME_WORDS | {"id", "code", "name", "type"})


def names_series(header: str) -> bool:
    """Say whether a header is one that separates series, such as "plot" or "species"."""
    return normalise(header) in SERIES_WORDS


def names_key(header: str) -> bool:
    """Say whether a header has a word for a place or a label, as "Site code" has."""
    return bool(words_of(header) & KEY_WORDS) and not names_counts(header)


def names_no_time(header: str) -> bool:
    """Say whether a header names a place or a condition, whose numbers are no times however regular they are."""
    return bool(words_of(header) & (SERIES_WORDS | CONDITION_WORDS)) and not mentions_time(header)


def names_condition(header: str) -> bool:
    """Say whether a header names the weather or the effort."""
    return bool(words_of(header) & CONDITION_WORDS)


def names_other(header: str) -> bool:
    """Say whether a header names what is surely no count: a label, a time, a remark, the weather or the effort."""
    return names_condition(header) or names_key(header) or names_remarks(header) or mentions_time(header)


def names_visit(header: str) -> bool:
    """Say whether a header names the visits, as "Visit", "round no" and "survey_id" do."""
    return len(words := words_of(header) - {"no", "nr", "num", "number", "id"}) == 1 and words <= _VISIT_WORDS


def names_summary(name: str) -> bool:
    """Say whether a row or column is named as summing up others, as "Total" and "All sites" are."""
    words = re.findall(r"[^\W_]+", plain(name).replace("grand", ""))
    is_place = words[:1] == ["all"] and words[1:] and words[1][:-1] not in KEY_WORDS  # All Saints
    return bool(_SUMMARY.fullmatch(" ".join(words))) and not is_place


def shares_time_word(header: str, other: str) -> bool:
    """Say whether two headers name the same kind of time, as "prey_time" and "time.1" do."""
    return bool(words_of(header) & words_of(other) & (_TIME_WORDS | {"t", "x"}))


def names_remarks(header: str) -> bool:
    """Say whether a header names a column of notes, which holds no values even if some notes are numbers."""
    return bool(_REMARK.fullmatch(normalise(header)))


def _words(header: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    without_units = re.sub(r"[(\[].*", "", plain(spaced))
    return set(re.findall(r"[^\W_]+", without_units)) - _FILLERS
