"""Names in a script that matplotlib's own fonts lack."""

import io
from functools import partial

import matplotlib.pyplot as plt
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import smcpop as smc
from smcpop.reporting.plots import lettering
from smcpop.reporting.plots.canvas import LITERAL, label, legend, one_panel, short
from smcpop.reporting.report.figures import picture_of

# matplotlib warns of each box that it draws.
pytestmark = pytest.mark.filterwarnings("error:Glyph", "error::smcpop.SmcpopWarning")
NORTH, SOUTH = "北区", "南区2"


@pytest.fixture
def installed(monkeypatch):
    """The system's font files, of which there are none at first."""
    paths, manager = [], font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [each for each in manager.ttflist if "mpl-data" in each.fname])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    lettering._installed_families.cache_clear()
    yield paths
    lettering._installed_families.cache_clear()
    manager._findfont_cached.cache_clear()
    plt.close("all")


def font_of(characters, path):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0)), pen.lineTo((400, 700)), pen.lineTo((800, 0)), pen.closePath()
    glyphs = dict.fromkeys([".notdef", "peak"], pen.glyph())
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "peak"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Peaks", "styleName": "Regular"})
    builder.setupOS2(), builder.setupPost(), builder.save(path)
    return str(path)


@lettering.plot
def named(ax=None):
    ax = one_panel(ax)
    ax.set_title(NORTH, **LITERAL)
    ax.set_yticks([0, 1, 2], [NORTH, SOUTH, "Größe"], **LITERAL)
    label(ax, f"count of {SOUTH}")
    legend(ax, {NORTH: ax.plot([0, 1])[0]})
    return ax


def drawn_labels(ax):
    ax.figure.savefig(io.BytesIO())
    texts = [*ax.get_yticklabels(), ax.xaxis.label, *ax.get_legend().get_texts()]
    return [ax.get_title("left"), *(each.get_text() for each in texts)]


def test_a_font_that_was_installed_after_matplotlib_draws_the_names(installed, tmp_path):
    installed += [font_of(NORTH + SOUTH, tmp_path / "peaks.ttf"), __file__]  # the second is no font
    assert drawn_labels(named()) == [NORTH, NORTH, SOUTH, "Größe", f"count of {SOUTH}", NORTH]
    assert picture_of("", "", "Counts", named).caption == "Counts"


def test_without_a_font_letters_stand_for_the_names_and_have_a_key(installed):
    key = f"[A] is {NORTH}, [B] is {SOUTH}"
    with pytest.warns(smc.SmcpopWarning) as caught:
        ax = named()
    assert key in str(caught[0].message) and drawn_labels(ax) == ["[A]", "[A]", "[B]", "Größe", "count of [B]", "[A]"]
    assert picture_of("", "", "Counts", named).caption == f"Counts. {key}."


def test_control_a_plain_plot_draws_boxes(installed):
    with pytest.raises(UserWarning, match="Glyph"):
        drawn_labels(named.__wrapped__())


def test_a_panels_units_can_be_told_apart(installed):
    model = smc.models.get("ricker")
    panel = smc.Panel({name: smc.TimeSeries([1, 2], {"count": [3, 4]}) for name in (NORTH, "east", SOUTH)})
    draw = partial(smc.plots.unit_bands, smc.simulate(model, panel, paths=5, seed=1, threads=1))
    assert picture_of("", "", "Units", draw).caption == f"Units. [A] is {NORTH}, [B] is {SOUTH}."


def test_a_wide_character_takes_the_room_of_two():
    assert len(short("北" * 15, 20)) == 10 and short("n" * 15, 20) == "n" * 15
