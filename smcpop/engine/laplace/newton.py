"""Newton's method with a line search, as formulas, so that each lane of a vector takes its own course."""

from __future__ import annotations

import numpy as np

from smcpop.engine.laplace.factors import Key, Library, Routine
from smcpop.language.expression import Symbol, Term
from smcpop.language.functions import log, maximum, where

_BACKTRACK = 0.3  # what is kept of a step that raises the cost
_CONVERGED = 1e-8  # twice the gain that a step promises. The unknowns are then within 1e-4 SDs of the peak
# The log determinant's error goes as the root of the gain that is left, and optimisers difference the result.
_FINISHED = 1e-18
_HOPELESS = 1e-14  # the gain of a shortened step that is not worth trying
_CANCELLED = 1e-13  # a pivot that is so small a share of its diagonal is rounding error
_BLURRED = 1e-6  # and one that is this small has too few digits left for an optimiser's differences
_RIDGE = 1e-10  # which gives a flat direction some curvature

SUMS = ("cost", "volume", "faults", "blurred", "log_determinant", "gain")
STATE = ("active", "best", "height", "converged", "precise", "length", "promised", "taken", "bent", "overreach")


class _Names:
    def __getattr__(self, name: str) -> Symbol:
        return Symbol("newton", name)


def _named(**terms: Term) -> dict[Key, Term]:
    return {("newton", name): term for name, term in terms.items()}


def _judge(exact: bool) -> dict[Key, Term]:
    """Accept the trial point or shorten the step. Where the `exact` Hessian is not positive, the lane is `bent`."""
    v = _Names()
    rounding = 1e-11 * (1 + abs(v.cost))
    lower = (v.active > 0) & (v.cost <= v.best + rounding) & (rounding < np.inf)
    taken = lower & (v.faults == 0) if exact else v.bent > 0
    close = v.gain < maximum(rounding, _CONVERGED)
    going_on = (v.gain > _FINISHED) & ~(close & (v.gain > 0.25 * v.promised))
    length, active = v.length, v.active
    if exact:
        length = _BACKTRACK * length
        active = where(lower, 1.0, active * (length * v.promised > _HOPELESS) * (v.best < np.inf))
    return _named(
        active=where(taken, going_on, active),
        length=where(taken, 1 / maximum(v.overreach, 1.0), length),
        promised=where(taken, v.gain, v.promised),
        height=where(taken, v.volume - v.cost - 0.5 * v.log_determinant, v.height),
        converged=where(taken, close if exact else 0.0, v.converged),
        precise=where(lower, v.blurred == 0, v.precise) if exact else v.precise,
        best=where(taken, v.cost, v.best),
        taken=where(taken, 1.0, 0.0),
        bent=where(lower & ~taken, 1.0, 0.0) if exact else 0.0,
    )


def routines(library: Library) -> dict[str, Routine]:
    """All but the judges run once for each free node."""
    if "newton" not in library.known:
        v = _Names()
        sums = _named(
            add_faults=where(v.after > _CANCELLED * v.before, where(v.after > 0, 0.0, 1.0), 1.0),
            add_blurred=where(abs(v.after) < _BLURRED * v.before, 1.0, 0.0),
            add_log_determinant=log(v.after),
            add_gain=-(v.right * v.right * v.inverse),
        )
        kept = {"base": v.value, "direction": v.step}
        library.known["newton"] = {
            "begin": library.routine(_named(base=v.value, direction=0.0)),
            "move": library.routine(_named(value=v.base + v.length * v.direction)),
            "ridge": library.routine({}, _named(add_after=_RIDGE * (v.after + 1))),
            "measure": library.routine({}, sums),
            "reset": library.routine(_named(overreach=0.0)),
            "limit": library.routine(
                _named(overreach=maximum(v.overreach, abs(v.step) / v.reach)), data=[("newton", "reach")]
            ),
            "judge": library.routine(_judge(exact=True)),
            "judge again": library.routine(_judge(exact=False)),
            "keep": library.routine(
                _named(**{name: where(v.taken > 0, new, getattr(v, name)) for name, new in kept.items()})
            ),
        }
    return library.known["newton"]
