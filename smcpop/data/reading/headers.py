"""What the names of columns mean, however they are spelled."""

from __future__ import annotations

import re

from smcpop.data.text import normalise, plain

_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "datum", "fecha", "дата", "日付", "日期"}
_TIME_NAMES = """
    time times timestep timepoint step hour hours day days doy week weeks wk month months quarter season year years yr
    generation jour semaine mois saison annee zeit woche monat jahr tiempo tempo dia semana mes ano giorno
    settimana mese anno tijd dag maand jaar время день неделя месяц год
"""
_FILLER_NAMES = "no nr num number of in the sample sampling survey census obs observation event julian iso"
_TIME_WORDS = _DATE_WORDS | set(_TIME_NAMES.split())
_FILLERS = set(_FILLER_NAMES.split())
_YEAR_WORDS = {"year", "years", "yr", "annee", "jahr", "ano", "anno", "jaar", "год"}
_REMARK = re.compile(r"(?:field)?(?:note|nota|comment|commentaire|comentario|remark|remarque)s?|bemerkung(?:en)?")


def names_time(header: str) -> bool:
    """Say whether a header names a time, as "Week", "time (days)" and "sampling date" do and "rainy days" does not."""
    words = _words(header)
    return bool(words) and words <= _TIME_WORDS


def names_date(header: str) -> bool:
    """Say whether a header promises calendar dates."""
    return bool(_words(header) & _DATE_WORDS)


def names_year(header: str) -> bool:
    """Say whether a header names the year."""
    return names_time(header) and _words(header) <= _YEAR_WORDS


def names_remarks(header: str) -> bool:
    """Say whether a header names a column of notes, which holds no values even if some notes are numbers."""
    return bool(_REMARK.fullmatch(normalise(header)))


def _words(header: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    without_units = re.sub(r"[(\[].*", "", plain(spaced))
    return set(re.findall(r"[^\W_]+", without_units)) - _FILLERS
