"""Which of a fit's many quantities are shown as one: a yearly rate, or a long vector among many parameters."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from smcpop.language.lowering.priors import parameters_in
from smcpop.language.lowering.timed import element_name, time_label, whole_name
from smcpop.language.model import Model
from smcpop.language.panel_model import parts_of

MOST_SINGLE = 50  # rows or panels, about a screenful. Beyond that, long vectors without times are folded too
_LONG_VECTOR = 12


@dataclass(frozen=True, eq=False)
class Folded:
    """A vector that is shown as one quantity. Its `elements` lie at `times`, or are only numbered if that is None."""

    name: str
    elements: tuple[str, ...]
    times: tuple[float, ...] | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def free(self) -> list[str]:
        return [each for each in self.elements if each not in self.fixed]

    @property
    def places(self) -> np.ndarray:
        return np.arange(len(self.elements)) if self.times is None else np.array(self.times)

    @property
    def labels(self) -> list[str]:
        """Each element's time, or its index."""
        if self.times is None:
            return [each[len(self.name) :] for each in self.elements]
        return list(map(time_label, self.times))

    @property
    def unnamed_times(self) -> dict[str, str]:
        """The time of each element whose name does not show it, as that of a derived `s[0]` does not."""
        pairs = zip(self.elements, self.times or (), strict=False)
        return {each: time_label(time) for each, time in pairs if each != element_name(self.name, time)}

    def stacked(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The elements' draws, along a last axis."""
        values = [self.fixed[each] if each in self.fixed else draws[each] for each in self.elements]
        return np.stack(np.broadcast_arrays(*values), axis=-1)


def _vectors(names: Collection[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name in names:
        if name.endswith("]") and (whole := whole_name(name)) and whole not in names:
            found.setdefault(whole, []).append(name)
    return found


def _times_of(reads: Sequence[set[float]]) -> tuple[float, ...] | None:
    """A derived vector's times, if each element reads one time more than those before it, as a running sum does too."""
    times: list[float] = []
    for read in reads:
        if len(new := read - set(times)) != 1 or (times and min(new) < times[-1]):
            return None
        times += new
    return tuple(times)


def _over_time(model: Model, names: Collection[str]) -> list[Folded]:
    whole, found, time_of = parts_of(model)[0], [], dict[str, float]()
    fixed = {name: value for name, value in whole.fixed.items() if name not in names}
    for name, times in whole._by_time.items():
        own = {element_name(name, time): time for time in times}
        time_of |= own
        known = {each: time for each, time in own.items() if each in names or each in fixed}
        given = {each: fixed[each] for each in known if each in fixed}
        found.append(Folded(name, tuple(known), tuple(known.values()), given))
    derived = {name: term for name, term in whole._equations.derived if name in names}
    for name, elements in _vectors(derived).items() if time_of else ():
        reads = [{time_of[each] for each in parameters_in([derived[e]]) if each in time_of} for e in elements]
        if derived_times := _times_of(reads):
            found.append(Folded(name, tuple(elements), derived_times))
    return [each for each in found if len(each.free) > 1]


def fold(model: Model | None, names: Collection[str]) -> tuple[list[str], list[Folded]]:
    """Divide the names of parameters and derived quantities into those that stand alone, and vectors."""

    def rest(vectors: list[Folded]) -> dict[str, None]:
        taken = {element for each in vectors for element in each.elements}
        return dict.fromkeys(name for name in names if name not in taken)

    vectors = [] if model is None else _over_time(model, names)
    if len(single := rest(vectors)) > MOST_SINGLE:
        vectors += [Folded(name, tuple(own)) for name, own in _vectors(single).items() if len(own) > _LONG_VECTOR]
    return list(rest(vectors)), vectors


def fixed_values(model: Model, show: Callable[[float], str]) -> dict[str, str]:
    """The fixed parameters' values as text. A `ByTime` parameter that is fixed throughout has one entry."""
    shown = {name: show(value) for name, value in model.fixed.items()}
    for name, times in model._by_time.items():
        elements = [element_name(name, time) for time in times]
        if all(each in shown for each in elements):
            values = [shown.pop(each) for each in elements]
            ends = values if len(values) <= 3 else [values[0], "...", values[-1]]
            shown[name] = values[0] if len(set(values)) == 1 else f"[{', '.join(ends)}]"
    return shown
