"""Names as they are compared, and numbers and lists as messages show them."""

from __future__ import annotations

import math
import os
import re
import shlex
import unicodedata
from collections.abc import Sequence


def normalise(header: str) -> str:
    """Return what is left of a name without its case, accents and spacing.

    Underscores, points and hyphens count as spacing, because programs put them in place of spaces.

    Examples
    --------
    >>> normalise(" Densité  moyenne") == normalise("densite_moyenne")
    True
    """
    return re.sub(r"[\s_.\-]+", "", plain(header))


def look_up(name: str, names: Sequence[str], *, by_position: bool = False) -> list[int]:
    """Return where `name` is in `names`: exactly, or else in another spelling, or else as a position from 1."""
    exact = [place for place, each in enumerate(names) if each == name]
    alike = exact or [place for place, each in enumerate(names) if normalise(each) == normalise(name)]
    return alike or [place for place in range(len(names)) if by_position and str(place + 1) == name]


def plain(header: str) -> str:
    """Return a name in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", header).casefold()
    return "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))


def words_of(header: str) -> set[str]:
    """Return the words of a header, without its numbers or a unit in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])
    return set(re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*", "", plain(spaced))))


def shell_word(text: str) -> str:
    """Quote a word of a command. Double quotes work in every shell, whereas cmd.exe keeps single ones."""
    if re.fullmatch(r"[\w@+=:./-]+", text):
        return text
    if os.name == "nt":
        escaped = re.sub(r'(\\*)("|\Z)', lambda found: found[1] * 2 + ('\\"' if found[2] else ""), text)
        return f'"{escaped}"'
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def show_number(value: float) -> str:
    """Write a time or a value without floating-point dust."""
    return "" if math.isnan(value) else f"{value:.12g}"


def listing(items: Sequence[str], most: int = 8) -> str:
    """Join the first few items for a message."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
