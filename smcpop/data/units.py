"""What a panel and its reader agree on: how many units there may be, and which names are too alike."""

from __future__ import annotations

import unicodedata

from smcpop.errors import DataError

MAX_UNITS = 5000  # a fit's time and its units' draws grow in step with the units: this many take hours and a gigabyte
Trait = float | str


def check_unit_count(count: int) -> None:
    """Refuse too many units, before any work is done on them."""
    if count > MAX_UNITS:
        raise DataError(
            f"The panel has {count:,} units, above the limit of {MAX_UNITS:,}. Check which column names the units, "
            "or fit a sample of them."
        )


def bare(text: str) -> str:
    """A name without its case and spacing. Points and hyphens stay, because plot 1.12 is not plot 11.2."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())
