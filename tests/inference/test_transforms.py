import numpy as np

import smcpop as smc
from smcpop.inference.transforms import Scale

SCALE = Scale.of([smc.Normal(0, 1), smc.LogNormal(0, 1), smc.Uniform(5, 15), smc.TruncatedNormal(0, 1, high=2)])
FREE = np.linspace(-6, 6, 12).reshape(3, 4)


def test_known_values_and_round_trip():
    np.testing.assert_allclose(SCALE.to_free([-3, np.e, 10, 1]), [-3, 1, 0, 0])
    np.testing.assert_allclose(SCALE.to_free(SCALE.from_free(FREE)), FREE)


def test_slopes_are_the_derivatives():
    differences = (SCALE.from_free(FREE + 1e-6) - SCALE.from_free(FREE - 1e-6)) / 2e-6
    np.testing.assert_allclose(SCALE.slopes(SCALE.from_free(FREE)), differences, rtol=1e-6)


def test_wild_coordinates_stay_inside_the_supports():
    values = SCALE.from_free(np.array([[1e4] * 4, [-1e4] * 4]))
    assert np.isfinite(values).all() and (values >= SCALE.low).all() and (values <= SCALE.high).all()
    assert np.isfinite(SCALE.to_free(values)).all()
    assert np.isnan(SCALE.to_free([0, -1, 16, 3])[1:]).all()
