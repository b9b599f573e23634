"""What the results share in showing themselves: as text, in a notebook, and as JSON."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

BAND_LEVELS = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}


def finite_or_none(value: Any) -> Any:
    """Make nested results strict JSON, which has no NaN or infinity."""
    if isinstance(value, Mapping):
        return {key: finite_or_none(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def with_error(value: float, se: float) -> str:
    return f"{value:.2f} (standard error {se:.2g})" if math.isfinite(se) else f"{value:.2f} (no standard error)"


def show_factor(log_factor: float) -> str:
    """A Bayes factor, even one that a float cannot hold."""
    if math.log(999.5) < log_factor < math.log(1e6):
        return f"{float(f'{math.exp(log_factor):.3g}'):,.0f}"
    return f"{math.exp(log_factor):.3g}" if abs(log_factor) < 700 else f"1e{log_factor / math.log(10):+.0f}"


def show_amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def show_interval(bands: Mapping[str, float]) -> str:
    return f"{show_amount(bands['median'])} (95% interval {show_amount(bands['q025'])} to {show_amount(bands['q975'])})"


def show_chance(chance: float, se: float | None = None) -> str:
    """A chance in words, with its Monte Carlo error if that is given."""
    shown = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
    return shown if se is None else f"{shown} (Monte Carlo error {max(se, 0.001):.1%})"


def plain_times(table: pd.DataFrame) -> pd.DataFrame:
    """A table to show, in whose index a year is 2024 and not 2024.0."""
    return table.rename(index=lambda label: f"{label:.10g}" if isinstance(label, float) else label)


def show_table(table: pd.DataFrame) -> str:
    return plain_times(table).to_string(float_format=lambda value: f"{value:.4g}", max_rows=40)


def as_text(headline: str, warnings: tuple[str, ...], *body: str) -> str:
    """A result for a terminal. The warnings come before the numbers."""
    return "\n".join([headline, *(f"Warning: {each}" for each in warnings), *body])


def as_html(headline: str, warnings: tuple[str, ...], table: pd.DataFrame | None, more: str = "") -> str:
    """A result for a notebook, with `more` HTML after it. The frame's last class keeps MathJax off dollar signs."""
    notes = "".join(f"<p><strong>Warning:</strong> {html.escape(warning)}</p>" for warning in warnings)
    cells = "" if table is None else table.to_html(float_format=lambda value: f"{value:.4g}", border=0)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(headline)}</p>{notes}{cells}{more}</div>'
