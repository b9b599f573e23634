import numpy as np
import pandas as pd
import pytest

import smcpop as smc


@pytest.mark.parametrize(("first", "kept"), [(None, slice(None)), (True, slice(1)), (False, slice(1, None))])
def test_each_release_is_counted_under_the_next_capture(first, kept):
    histories = (np.random.default_rng(1).uniform(size=(200, 6)) < 0.35).astype(int)
    expected = np.zeros((6, 6), dtype=int)
    for history in histories:
        times = list(np.flatnonzero(history))
        for release, following in list(zip(times, [*times[1:], 6], strict=False))[kept]:
            expected[release, following - 1] += 1
    texts = pd.Series(["".join(map(str, history)) for history in histories])
    for given in (histories, histories == 1, pd.DataFrame(histories), texts):
        np.testing.assert_array_equal(smc.m_array(given, first=first), expected[:-1])


def test_a_recovery_is_not_a_release():
    assert smc.m_array(["110", "101", "100", "011", "010", "001"], dead=True).tolist() == [[1, 1, 1], [0, 1, 1]]
    assert not smc.m_array(["000"]).any()


@pytest.mark.parametrize(
    ("histories", "options", "message"),
    [
        ([[1, 2, 0]], {}, "Row 1, column 2 of the histories is 2"),
        ([[1, 0], [np.nan, 1]], {}, "Row 2, column 1 of the histories is nan"),
        (["101", "10"], {}, "the same length"),
        ([101, 11], {}, "read them as text"),
        (["110", "111"], {"dead": True}, "Row 2 .* more than two 1s"),
        (["110"], {"dead": True, "first": False}, "released only once"),
        (["110"], {"first": "juvenile"}, "first True, False or None"),
    ],
)
def test_a_mistake_is_named(histories, options, message):
    with pytest.raises(smc.DataError, match=message):
        smc.m_array(histories, **options)
