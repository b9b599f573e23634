"""A tree that ArviZ before version 1 takes for its own `InferenceData`. Importing this module imports that ArviZ."""

from __future__ import annotations

from typing import Any

import xarray as xr
from arviz import InferenceData


class _Groups(tuple[str, ...]):
    """A tree's `groups` are a tuple of paths, and those of `InferenceData` a method that returns names."""

    def __call__(self) -> list[str]:
        return [path.removeprefix("/") for path in self[1:]]


class _Group(xr.Dataset):
    """The dataset that ArviZ expects of a group, which also gives itself up in the ways that a tree's node does."""

    __slots__ = ()

    def to_dataset(self, inherit: bool = True) -> xr.Dataset:
        return xr.Dataset(self.data_vars, self.coords, self.attrs)

    ds = dataset = property(to_dataset)


class InferenceTree(xr.DataTree, InferenceData):  # type: ignore[misc]
    """An `xarray.DataTree` whose groups, taken by name, are datasets. Its `children` are still nodes."""

    __delattr__ = object.__delattr__  # a tree deletes its children when it sets them
    _groups_warmup: Any = []

    @property
    def groups(self) -> _Groups:
        return _Groups(super().groups)

    @property
    def _groups(self) -> list[str]:  # type: ignore[override]
        return list(self.children)

    _groups_all = _groups

    def __getitem__(self, key: str) -> Any:
        found = super().__getitem__(key)
        return _Group(found.data_vars, found.coords, found.attrs) if key in self.children else found

    def __getattr__(self, name: str) -> Any:
        found = super().__getattr__(name)
        return self[name] if isinstance(found, xr.DataTree) else found
