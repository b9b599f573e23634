"""One small linear Gaussian model, so that little is compiled and the exact answers are known. Its names are odd."""

from dataclasses import fields, is_dataclass
from datetime import date

import numpy as np
from scipy import stats

import smcpop as smc
from smcpop.language.serialisation import model_to_dict

NAME, DRIFT, NOISE, LEVEL, COUNT, RAIN = "<script>alert(1)</script>", "=1+1", "$\\x$", "<b>x</b>", 'a"b', "@rain/mm"
QUICK = {"particles": 100, "target_se": 0.1, "seed": 1, "threads": 1}

WALK = smc.Model(
    name=NAME,
    description="{{ 7 * 7 }} <img src=x>",
    parameters={DRIFT: smc.Normal(0, 1), NOISE: smc.Uniform(0.1, 1)},
    covariates=[RAIN],
    initial=lambda p: {LEVEL: 0.0},
    process=smc.Map(lambda x, p, t: {LEVEL: x[LEVEL] + p[DRIFT] + smc.Normal(0, p[NOISE])}),
    observe=lambda x, p, t: {COUNT: smc.Normal(x[LEVEL] + p[RAIN], 1)},
)
STILL = WALK.with_name("=still").with_parameters({DRIFT: 0})
KNOWN_NOISE = WALK.with_parameters({NOISE: 0.5})

_COUNTS = [0.9, 0.4, np.nan, 2.6, 2.2, 4.9, 5.1, 7.3]


def rows(start=0, stop=None, counts=_COUNTS):
    times = np.arange(1, len(counts) + 1)
    columns = {COUNT: counts[start:stop], RAIN: (times % 2 / 2)[start:stop]}
    labels = {"name": "</title><i>plot</i>", "notes": ("<u>note</u>",), "origin": date(2021, 4, 6), "time_unit": "week"}
    return smc.TimeSeries(times[start:stop], columns, 1, **labels)


DATA = rows()


def exact(data):
    """The log evidence of KNOWN_NOISE, and the posterior mean and standard deviation of its drift."""
    seen = ~np.isnan(data[COUNT])
    times, y = data.times[seen] - data.t0, (data[COUNT] - data[RAIN])[seen]
    covariance = np.outer(times, times) + 0.25 * np.minimum.outer(times, times) + np.eye(len(y))
    gain = np.linalg.solve(covariance, times)
    return stats.multivariate_normal.logpdf(y, cov=covariance), gain @ y, np.sqrt(1 - gain @ times)


def contents(value):
    """Everything in a result or a sampler's state, in a form in which == means equal to the last bit."""
    if isinstance(value, smc.Model):
        return model_to_dict(value)
    if is_dataclass(value):
        return {field.name: contents(getattr(value, field.name)) for field in fields(value)}
    if hasattr(value, "items"):
        return [(key, contents(each)) for key, each in value.items()]
    if isinstance(value, tuple | list):
        return [contents(each) for each in value]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return value.hex() if isinstance(value, float) else value


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rewrite_arrays(path, name=None):
    """Save a .npz file again, as a sound one, with 1 added to an array: by default its largest of floats."""
    with np.load(path) as saved:
        arrays = dict(saved)
    name = name or max(arrays, key=lambda each: arrays[each].size * (arrays[each].dtype == float))
    np.savez(path, **{**arrays, name: arrays[name] + 1})
