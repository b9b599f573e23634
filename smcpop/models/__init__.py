"""The catalogue of models."""

from __future__ import annotations

from smcpop.errors import ModelError, unknown
from smcpop.language import Model
from smcpop.models import aphids, budmoth, diffusions, epidemics, harvests, log_scale, maps, predation, stages

__all__ = ["get", "names"]

_FAMILIES = aphids, maps, log_scale, diffusions, budmoth, epidemics, stages, predation, harvests
_CATALOGUE = {model.name: model for family in _FAMILIES for model in family.MODELS}


def names() -> list[str]:
    """Return the names of the catalogue's models."""
    return list(_CATALOGUE)


def get(name: str) -> Model:
    """Return a model of the catalogue.

    Examples
    --------
    >>> get("aphid-stops").states
    ('N', 'C')
    """
    if name not in _CATALOGUE:
        raise ModelError(unknown("model", name, _CATALOGUE))
    return _CATALOGUE[name]
