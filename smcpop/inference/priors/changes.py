"""Which priors differ between two models. A change that is more than one of weights is refused."""

from __future__ import annotations

from smcpop.errors import SmcpopError
from smcpop.language.lowering.priors import is_dependent, parameters_in
from smcpop.language.lowering.timed import whole_name
from smcpop.language.model import Model
from smcpop.language.panel_model import parts_of, spread_name

CURE = "Fit the model afresh with these priors."


class Unsupported(SmcpopError):
    """The draws cannot say what the fit would be under the new priors. `reason` is the message without its cure."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason} {CURE}")
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Unsupported, (self.reason,)


def not_shared(name: str) -> Unsupported:
    return Unsupported(f'The units do not share "{name}", so its prior is inside their likelihoods.')


def pooled_in(model: Model) -> list[str]:
    return [name for name, each in parts_of(model)[1].items() if each.kind == "pooled"]


def _check_structure(old: Model, new: Model) -> None:
    before, after = parts_of(old)[1], parts_of(new)[1]
    if moved := [name for name, times in old._by_time.items() if new._by_time[name] != times]:
        raise Unsupported(f'Other times for "{moved[0]}" make another model.')
    for name, each in before.items():
        if name not in after or (each.kind == "separate" and repr(each.term) != repr(after[name].term)):
            raise not_shared(name)
    terms = [*old._equations.terms, *old._equations.side_arguments, *(each.term for each in before.values())]
    in_likelihood = parameters_in(terms) | {spread_name(name, old._timed) for name in pooled_in(old)}
    for name in old.parameters:
        if name in old.priors and name not in new.priors:
            raise Unsupported(f'Fixing "{name}" makes another model, and no draw has exactly that value.')
        if name in old.fixed and (name in new.priors or name in in_likelihood and old.fixed[name] != new.fixed[name]):
            raise Unsupported(f'"{name}" was fixed at {old.fixed[name]:g}, so the draws say nothing of other values.')


def _check_pooled(name: str, old: Model, new: Model) -> None:
    """Its draws and its spread's are moved, so nothing else may depend on them."""
    if whole_name(name) in old._timed:
        raise Unsupported(
            f'"{whole_name(name)}" is pooled and has a value for each time, so its prior cannot be changed.'
        )
    for model in (old, new):
        whole, variations, _ = parts_of(model)
        read = parameters_in(whole._parameters.values()) & {name, spread_name(name)}
        read |= parameters_in(each.term for each in variations.values()) & {spread_name(name)}
        own = [model.priors[each] for each in (name, spread_name(name)) if each in model.priors]
        if read or own[0].discrete or any(map(is_dependent, own)) or model.fixed.get(spread_name(name)) in (0, 1):
            raise Unsupported(
                f'"{name}" is pooled. Its prior can be changed only if it is a density that is not tied to other '
                "priors, and its spread is not fixed at 0 or 1."
            )


def changed_priors(old: Model, new: Model) -> tuple[str, ...]:
    """The parameters whose priors may differ."""
    _check_structure(old, new)
    changed = []
    for name, before in old.priors.items():
        after = new.priors[name]
        if name in pooled_in(old):
            same = repr(before) == repr(after) if is_dependent(before) or is_dependent(after) else before == after
        elif is_dependent(before) or is_dependent(after):
            same = old.parameters[name] is new.parameters[name] and old.fixed == new.fixed
        else:
            same = before == after
        if same:
            continue
        if before.discrete != after.discrete or before._mixed or after._mixed:
            raise Unsupported(
                f'The priors of "{name}", {before!r} and {after!r}, are not both densities or both on whole numbers, '
                "so they have no ratio."
            )
        if name in pooled_in(old):
            _check_pooled(name, old, new)
        changed.append(name)
    return tuple(changed)
