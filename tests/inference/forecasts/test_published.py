"""Published viability analyses. Half a unit of a reference's last digit is allowed for its rounding."""

import numpy as np
import pytest

from experiments.viability import published

pytestmark = pytest.mark.slow


def test_wild_dogs(shared_data):
    *rows, _, (_, share, _, _) = published.wild_dogs(shared_data, 16_000)[0]
    assert all(abs(value - wanted) < 4 * se + 5e-4 and se < 0.05 for _, value, se, wanted in rows)
    assert abs(share - 0.5) < 4 * rows[-1][2] / 0.662  # so the median is 16 years, or all but


def test_albacore(shared_data):
    best, spread, now, _, recovered = published.albacore(shared_data, 16_000)
    assert all(abs(value - wanted) < 4 * se + 5e-3 for _, value, se, wanted in (best, now, recovered))
    assert recovered[2] < 0.015 and spread[1] == pytest.approx(spread[3], rel=0.1)


def test_woodchats(shared_data):
    rows, _, table = published.woodchat_options(shared_data, 16_000)
    theirs = 0.5 / np.sqrt(15_000)  # the book's own error
    assert all(abs(value - wanted) < 4 * np.hypot(se, theirs) + 5e-3 for _, value, se, wanted in rows)
    assert (abs(table.extinction - table.plain_extinction) < 4 * np.sqrt(2 * 0.25 / 16_000)).all()
    assert (abs(table.plain_higher - table.published)[1:] < 4 * np.hypot(rows[1][2], theirs) + 5e-3).all()
    assert table.lower["20% more young"] == table.lower["Releases"] == 0
