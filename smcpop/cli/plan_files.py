"""From PLANS on the command line to scenarios by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import smcpop as smc
from smcpop.cli.model_words import is_file_model, run_file, split_model_word
from smcpop.errors import SmcpopError, unknown

_USUAL_NAMES = ("scenarios", "plans")
_EXAMPLE = 'plans = {"do nothing": smc.Scenario(), "release": smc.Scenario(action=...)}'


def load_plans(word: str) -> Mapping[str, Any]:
    """Return the dictionary of scenarios that a Python file defines; or else its scenarios, by their variables."""
    if not is_file_model(word):
        raise SmcpopError(f'PLANS must be a Python file, such as plans.py or plans.py:name, not "{word}".')
    file, name = split_model_word(word)
    defined = run_file(file, "file of scenarios")
    singles = {key: each for key, each in defined.items() if isinstance(each, smc.Scenario)}
    groups = {
        key: each
        for key, each in defined.items()
        if isinstance(each, Mapping) and any(isinstance(plan, smc.Scenario) for plan in each.values())
    }
    if name in singles:
        return {name: singles[name]}
    if name:
        if not isinstance(defined.get(name), Mapping):
            raise SmcpopError(f"In {file}: {unknown('dictionary of scenarios', name, [*groups, *singles])}")
        return defined[name]
    chosen = [key for key in _USUAL_NAMES if key in groups] or list(groups)
    if len({id(groups[key]) for key in chosen}) > 1:
        raise SmcpopError(
            f"{file} defines several sets of scenarios ({', '.join(chosen)}). Name one, as in {file}:{chosen[0]}."
        )
    if not chosen and not singles:
        raise SmcpopError(f"{file} defines no scenarios. Assign them at the top level, as in {_EXAMPLE}.")
    return groups[chosen[0]] if chosen else singles
