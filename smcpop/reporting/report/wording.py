"""Numbers, times and lists, as the report writes them."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from smcpop.data.elapsed import show_date
from smcpop.data.text import show_number
from smcpop.inference.prediction.horizon import date_at
from smcpop.inference.results import Fit


def number(value: Any, decimals: int | None = None) -> str:
    """Four significant digits, or a fixed number of `decimals`."""
    if isinstance(value, datetime):
        return show_date(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return "automatic" if value is None else str(value)
    if math.isnan(value := float(value)):
        return "–"
    if decimals is not None:
        return f"{value:.{decimals}f}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def brief(prior: Any) -> str:
    """A prior, with any long decimals cut to six significant digits."""
    return re.sub(r"\b\d+\.\d{7,}", lambda long: f"{float(long[0]):.6g}", str(prior))


def time_unit(fit: Fit) -> str:
    """The word that goes before a time, as in "week 4"."""
    return fit.data.time_unit or fit.model.time_unit or "time"


def moment(time: float, fit: Fit) -> str:
    """Such as "week 4", or a date."""
    date = date_at(fit.data, time)
    return f"{time_unit(fit)} {show_number(time)}" if date is None else show_date(date)


def when(time: float, fit: Fit) -> str:
    """Such as "at week 4", or "on" a date."""
    return f"{'at' if fit.data.origin is None else 'on'} {moment(time, fit)}"


def paragraphs(conclusion: str) -> list[str]:
    """Give each scenario of a conclusion a paragraph of its own."""
    return re.split(r'(?<=\.) (?=Under ")', conclusion)


def named(name: str, label: str | None) -> str:
    return f"{name} ({label})" if label else name


def joined(items: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and c"."""
    shown = [*items[:most], f"{len(items) - most:,} more"] if len(items) > most else items
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
