"""Keep users' names legible in any script. matplotlib draws a character that its font lacks as a box.

Such a label gets an installed font that has the character. Failing that, a letter stands for each such word.
"""

from __future__ import annotations

import contextlib
import functools
import re
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from smcpop.errors import warn
from smcpop.reporting.plots.canvas import is_detached
from smcpop.reporting.plots.style import style

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties
    from matplotlib.text import Text

Options = ParamSpec("Options")
Drawn = TypeVar("Drawn")

_PLACEHOLDERS = re.compile(r"last ?resort|adobe ?(blank|notdef)", re.IGNORECASE)  # their boxes pass for any character
_keys: weakref.WeakKeyDictionary[Any, dict[str, str]] = weakref.WeakKeyDictionary()  # of each figure, by word


@functools.cache
def _installed_families() -> dict[str, str]:
    """A file of each, with plain ones first. matplotlib's own list lacks fonts that are newer than its cache."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in set(findSystemFonts()) - {each.fname for each in fontManager.ttflist}:
        with contextlib.suppress(Exception):  # FreeType refuses a damaged or bitmap font in many ways
            fontManager.addfont(path)
    fonts = sorted(
        (each for each in fontManager.ttflist if each.style == "normal" and not _PLACEHOLDERS.search(each.name)),
        key=lambda each: (each.weight not in (400, "normal"), "Mono" in each.name, "Sans" not in each.name, each.name),
    )
    families: dict[str, str] = {}
    for each in fonts:
        families.setdefault(each.name, each.fname)
    return families


@functools.lru_cache(2**16)
def _has(file: str, character: str) -> bool:
    from matplotlib.font_manager import get_font

    try:
        return bool(get_font(file).get_char_index(ord(character)))
    except (OSError, RuntimeError):
        return False


def _lacking(characters: set[str], family: str, like: FontProperties) -> set[str]:
    from matplotlib.font_manager import findfont

    (wanted := like.copy()).set_family(family)
    try:
        file = findfont(wanted, fallback_to_default=False)
    except ValueError:
        return characters
    return {each for each in characters if not _has(file, each)}


def _labels(figure: Any) -> Iterator[Text]:
    """The texts that hold users' names, which are those that are never read as mathematics."""
    from matplotlib.text import Text

    found = list(figure.texts)
    for ax in figure.axes:
        found += [each for each in ax.get_children() if isinstance(each, Text)]
        found += [ax.xaxis.label, ax.yaxis.label, *(ax.get_legend().get_texts() if ax.get_legend() else ())]
        found += _named_ticks(ax.xaxis) + _named_ticks(ax.yaxis)
    found += [each for legend in figure.legends for each in legend.get_texts()]
    return (each for each in found if not each.get_parse_math() and not each.get_text().isascii())


def _named_ticks(axis: Any) -> list[Text]:
    from matplotlib.ticker import FixedLocator

    return axis.get_ticklabels() if isinstance(axis.get_major_locator(), FixedLocator) else []


def _letter(place: int) -> str:
    return (_letter(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def make_legible(figure: Any) -> str:
    """Mend a figure's labels, and return the key to the letters in it, such as "[A] is 北区", if there are any."""
    keys = _keys.setdefault(figure, {})
    ticks = {axis: _named_ticks(axis) for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)}
    renamed: dict[Text, str] = {}
    for label in list(_labels(figure)):
        if lacking := _add_fonts(label):
            parts = re.split(r"(\s+)", label.get_text())
            for place, word in enumerate(parts):
                if lacking.intersection(word):
                    parts[place] = keys.setdefault(word, f"[{_letter(len(keys))}]")
            renamed[label] = "".join(parts)
    for label, text in renamed.items():
        label.set_text(text)
    for axis, labels in ticks.items():
        if any(each in renamed for each in labels):  # a tick takes its text from the axis whenever it is drawn
            axis.set_ticklabels([each.get_text() for each in labels])
    return ", ".join(f"{letter} is {word}" for word, letter in keys.items())


def _add_fonts(label: Text) -> set[str]:
    """Give a label the further fonts that it needs, and return the characters that none has."""
    own, like = list(label.get_fontfamily()), label.get_fontproperties()
    lacking = {each for each in label.get_text() if not each.isascii()}
    for family in own:
        lacking = _lacking(lacking, family, like)
    added = []
    for family, file in _installed_families().items() if lacking else ():
        if any(_has(file, each) for each in lacking):  # findfont would log each family that lacks the label's weight
            added.append(family)
            lacking = _lacking(lacking, family, like)
    label.set_fontfamily([*own, *added])
    return lacking


def plot(draw: Callable[Options, Drawn]) -> Callable[Options, Drawn]:
    """Make a function that returns its axes a public plot: in smcpop's style, and with legible labels."""

    @functools.wraps(draw)
    def drawn(*arguments: Options.args, **options: Options.kwargs) -> Drawn:
        with style():
            axes: Any = draw(*arguments, **options)
            figures = dict.fromkeys(ax.figure for ax in np.ravel(axes) if ax is not None)
            keys = [] if is_detached() else list(filter(None, map(make_legible, figures)))
        warn(
            f"No installed font has the characters of some names, so letters stand for them: {key}. To see the names, "
            "install a font for their script, such as one of the Noto fonts."
            for key in keys
        )
        return axes

    return drawn
