import numpy as np

from smcpop.inference.forecasts.path_errors import ModelPaths, PathErrors


def test_the_chances_by_each_time_are_those_of_one_time_at_a_time():
    rng = np.random.default_rng(0)
    groups = [np.unique(rng.integers(40, size=size), return_inverse=True)[1] for size in (300, 100)]
    errors = PathErrors([ModelPaths(groups[0], 0.3, 0.05), ModelPaths(groups[1], 0.0, np.nan)])
    events, times = np.append(rng.poisson(4, 300) + 1.0, rng.choice([2, 7.5, np.inf], 100)), np.arange(12.0)
    wanted = np.transpose([errors.chance(events <= time) for time in times])
    np.testing.assert_allclose(errors.chances_by(events, times), wanted, rtol=1e-9)
    assert wanted[0, 0] == 0 < wanted[1, 0]
