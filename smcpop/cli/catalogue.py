"""The commands `models` and `datasets`."""

from __future__ import annotations

from typing import Annotated, Any

from typer import Argument

import smcpop as smc
from smcpop.cli.display import print_json
from smcpop.cli.model_words import load_model
from smcpop.cli.options import Json


def _print_list(entries: list[dict[str, Any]]) -> None:
    width = max(len(entry["name"]) for entry in entries)
    print("\n".join(f"{entry['name']:<{width}}  {entry['description']}" for entry in entries))


def models(
    model: Annotated[str | None, Argument(metavar="[MODEL]", help="Show this model's priors.")] = None,
    json: Json = False,
) -> None:
    """List the catalogue's models, or describe one."""
    from smcpop.language.model import declared_states

    entries: list[dict[str, Any]] = [
        {
            "name": each.name,
            "description": each.description,
            "states": declared_states(each),
            "observed": each.observed,
            "priors": {name: repr(prior) for name, prior in each.priors.items()},
            "fixed": each.fixed,
            "labels": each.labels,
            "time_unit": each.time_unit,
        }
        for each in map(load_model, smc.models.names() if model is None else [model])
    ]
    if json:
        return print_json({"models": entries})
    _print_list(entries)
    if model is not None:
        (entry,) = entries
        print(f"States: {', '.join(entry['states'])}. Observes: {', '.join(entry['observed'])}.")
        lines = {name: f"{name} ~ {prior}" for name, prior in entry["priors"].items()}
        lines |= {name: f"{name} = {value:g}" for name, value in entry["fixed"].items()}
        for name, line in lines.items():
            print(f"  {line}" + (f"  ({entry['labels'][name]})" if name in entry["labels"] else ""))
    return None


def datasets(json: Json = False) -> None:
    """List the named data sets."""
    entries = [{"name": name, "description": smc.datasets.describe(name)} for name in smc.datasets.names()]
    return print_json({"datasets": entries}) if json else _print_list(entries)
