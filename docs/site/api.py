"""The public names, as autodoc's directives."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from typing import Any

import smcpop as smc

TOPICS = {
    "data": "Data",
    "language": "Declaring models",
    "models": "The catalogue",
    "dynamics": "Simulation and skeletons",
    "likelihood": "Likelihoods",
    "inference": "Inference",
    "runs": "Saved runs",
    "reporting": "Plots",
    "interop": "Other packages",
    "errors": "Errors",
}


def public() -> dict[str, Any]:
    """Every public function and class, by its name after `smc.`."""
    found = {}
    for name in smc.__all__:
        value = getattr(smc, name)
        found.update(
            {f"{name}.{each}": getattr(value, each) for each in value.__all__}
            if inspect.ismodule(value)
            else {name: value}
        )
    return {name: value for name, value in found.items() if callable(value)}


def _folder(value: Any) -> str:
    return value.__module__.split(".")[1]


def has_private_constructor(value: Any) -> bool:
    """Whether a class is one that users receive, and never make."""
    result = hasattr(value, "__dataclass_fields__") and _folder(value) not in ("data", "language")
    result = result and value is not smc.Scenario
    return inspect.isclass(value) and (result or value is smc.Distribution)


def _directives(names: dict[str, Any]) -> Iterator[str]:
    for name, value in names.items():
        if inspect.isclass(value):
            yield f".. autoclass:: smcpop.{name}\n   :members:"
        else:
            yield f".. autofunction:: smcpop.{name}"


def reference() -> str:
    """Return a section for each topic. A name from a folder without a topic is a KeyError."""
    topics: dict[str, dict[str, Any]] = {topic: {} for topic in TOPICS.values()}
    for name, value in public().items():
        topics[TOPICS[_folder(value)]][name] = value
    bodies = {topic: "\n\n".join(_directives(names)) for topic, names in topics.items()}
    return "".join(f"\n## {topic}\n\n```{{eval-rst}}\n{body}\n```\n" for topic, body in bodies.items())
