"""The check on what a scenario's action makes of a state."""

from __future__ import annotations

import numpy as np

from smcpop.engine.evaluation import is_positive
from smcpop.errors import ModelError
from smcpop.language.counts import counted_states
from smcpop.language.expression import Expr
from smcpop.language.model import Model

_ROUNDING = 1e-9  # of a count, as in 0.1 * 30


class StateCheck:
    """Refuses an action that leaves a state where the model could never have it."""

    def __init__(self, model: Model) -> None:
        equations = model._equations
        self._counts, self.doubts = counted_states(equations), dict[str, str]()
        steps = equations.dynamics.update if equations.dynamics.kind in ("map", "euler") else {}
        forms = [*equations.initial.items(), *steps.items()]
        self._positive = self._counts | {name for name, term in forms if isinstance(term, Expr) and is_positive(term)}

    def checked(self, name: str, old: np.ndarray, new: np.ndarray, time: float) -> np.ndarray:
        """Return the `new` values, with a count's rounding error taken out."""

        def fault(what: str, paths: np.ndarray) -> str:
            path = paths.argmax()
            return (
                f'At time {time:.10g} the action makes "{name}" {what} in {paths.sum():,} of {len(old):,} paths, as '
                f"from {old[path]:.6g} to {new[path]:.6g}."
            )

        if (broken := ~np.isfinite(new) & np.isfinite(old)).any():
            raise ModelError(
                f"{fault('undefined', broken)} Look for a draw with an impossible argument, or a log of 0."
            )
        if name in self._counts:
            with np.errstate(invalid="ignore"):
                fractional = (np.abs(new - np.round(new)) > _ROUNDING * np.maximum(np.abs(new), 1)) & (old % 1 == 0)
            if fractional.any():
                raise ModelError(
                    f"{fault('fractional', fractional)} It counts individuals. Round it with smc.floor, or draw it, as "
                    f"in smc.Binomial(x.{name}, 0.8)."
                )
            new = np.where(old % 1 == 0, np.round(new), new)
        if (new < 0).any() and not (old < 0).any():
            message = f"{fault('negative', new < 0)} Limit it, as with smc.maximum(..., 0)."
            if name in self._positive:
                raise ModelError(message)
            self.doubts.setdefault(name, f"{message} If it may be negative, as a logarithm may, nothing is wrong.")
        return new
