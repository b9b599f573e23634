"""A panel: several time series that one model is to explain."""

from __future__ import annotations

import contextlib
import html
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.accepting import accept_series
from smcpop.data.series import TimeSeries, series_from_dict, series_to_dict
from smcpop.data.text import counted, listing
from smcpop.data.units import Trait, bare, check_unit_count
from smcpop.errors import DataError, unknown

if TYPE_CHECKING:
    import pandas as pd

_BEGINNING = 20  # letters, which tell one kind of warning from another


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Panel:
    """The time series of several units, such as plots, cultures or towns.

    Units may differ in their times, gaps, t0 and covariates. One with no observations is kept, and adds nothing to a
    fit. A panel is immutable, and can be read like a dictionary of its units.

    Parameters
    ----------
    units
        A `TimeSeries` or DataFrame for each unit, by name. There may be up to 5,000.
    traits
        What is known of each unit and does not change, such as its treatment: a DataFrame indexed by unit, with a
        column of numbers or of words for each trait. Rows for other units are ignored.
    name, notes
        What messages and reports call the panel, and how it was read.

    Examples
    --------
    >>> import pandas as pd
    >>> north, south = TimeSeries([0, 1, 2], {"count": [68, 75, 87]}), TimeSeries([0, 2], {"count": [12, 19]})
    >>> traits = pd.DataFrame({"water": ["high", "low"]}, index=["north", "south"])
    >>> Panel({"north": north, "south": south}, traits=traits)
    <Panel data: 2 units (north, south), 5 rows; count; traits water>
    """

    units: Mapping[str, TimeSeries]
    name: str
    notes: tuple[str, ...]
    _traits: Mapping[str, tuple[Trait, ...]]

    def __init__(
        self, units: Mapping[Any, Any], traits: Any = None, *, name: str = "data", notes: tuple[str, ...] = ()
    ) -> None:
        checked = _checked_units(units)
        vars(self).update(
            units=MappingProxyType(checked),
            name=str(name),
            notes=(notes,) if isinstance(notes, str) else tuple(map(str, notes)),
            _traits=MappingProxyType(_checked_traits(traits, list(checked))),
        )

    @property
    def traits(self) -> pd.DataFrame:
        """A copy of the traits, indexed by unit."""
        import pandas as pd

        return pd.DataFrame(dict(self._traits), index=pd.Index(list(self.units), name="unit"))

    def __len__(self) -> int:
        return len(self.units)

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __contains__(self, unit: object) -> bool:
        return unit_name(unit) in self.units

    def __getitem__(self, unit: Any) -> TimeSeries:
        if unit not in self:
            raise DataError(unknown("unit", unit_name(unit), self.units))
        return self.units[unit_name(unit)]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Panel):
            return NotImplemented
        return dict(self.units) == dict(other.units) and self._traits_by_unit() == other._traits_by_unit()

    def __hash__(self) -> int:
        return hash(frozenset(self.units.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return panel_from_dict, (panel_to_dict(self),)

    def __repr__(self) -> str:
        columns = dict.fromkeys(column for series in self.units.values() for column in series.columns)
        traits = f"; traits {listing(list(self._traits))}" if self._traits else ""
        units = f"{counted(len(self), 'unit')} ({listing(list(self), 4)})"
        return f"<Panel {self.name}: {units}, {counted(row_count(self), 'row')}; {listing(list(columns))}{traits}>"

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(repr(self)[1:-1])}</p></div>'

    def _traits_by_unit(self) -> dict[str, dict[str, Trait]]:
        return {trait: dict(zip(self.units, values, strict=True)) for trait, values in self._traits.items()}

    def with_units(self, units: Mapping[Any, Any]) -> Panel:
        """Return a panel of these series instead. Each unit keeps its traits."""
        return Panel(units, self._traits_by_unit(), name=self.name, notes=self.notes)

    def subset(self, *units: Any) -> Panel:
        """Return a copy with only these units, in this order."""
        return self.with_units({unit: self[unit] for unit in units})

    def with_t0(self, t0: Any) -> Panel:
        """Return a copy in which every unit's initial state belongs to `t0`."""
        changed = {}
        for unit, series in self.units.items():
            with naming(unit):
                changed[unit] = series.with_t0(t0)
        return self.with_units(changed)

    def with_covariates(self, table: Any, name: str | None = None) -> Panel:
        """Return a copy whose units also have covariates with times of their own, as `TimeSeries.with_covariates` does.

        Parameters
        ----------
        table
            A DataFrame, a file, a `TimeSeries` or a `Panel`. Each unit gets its own values if the table has the column
            or columns of units, or a column for each unit. It must then have every unit. Otherwise all share it.
        name
            The covariate to read. A table with a column for each unit, or with the times across it, needs it.

        Examples
        --------
        >>> import pandas as pd
        >>> plots = Panel({"north": TimeSeries([1], {"count": [68]}), "south": TimeSeries([1], {"count": [12]})})
        >>> rain = pd.DataFrame({"year": [0, 1], "north": [3.0, 0.5], "south": [1.5, 2.0]})
        >>> plots.with_covariates(rain, name="rain")["south"].covariates["rain"]["rain"]
        array([1.5, 2. ])
        """
        from smcpop.data.covariate_tables import for_unit, read_covariates

        found, changed = read_covariates(table, self, [] if name is None else [name]), {}
        for unit, series in self.units.items():
            with naming(unit):
                changed[unit] = series.with_covariates(for_unit(found, unit))
        return self.with_units(changed)

    def to_frame(self) -> pd.DataFrame:
        """Return the units' columns as one long DataFrame, indexed by unit and time."""
        import pandas as pd

        return pd.concat({unit: series.to_frame() for unit, series in self.units.items()}, names=["unit"])


def unit_name(key: Any) -> str:
    """A unit's name as text. A table may hold plot 3 as 3.0."""
    return str(int(key)) if isinstance(key, float | np.floating) and float(key).is_integer() else str(key)


@contextlib.contextmanager
def naming(unit: str) -> Iterator[None]:
    """Put the unit's name in front of any complaint about its data."""
    try:
        yield
    except DataError as error:
        raise DataError(f'Unit "{unit}": {error}') from None


def about_units(found: Iterable[tuple[str, Iterable[str]]]) -> tuple[str, ...]:
    """Name the unit in each of its warnings. Of those that begin alike, give the first, and list the other units."""
    kinds: dict[str, dict[str, str]] = {}
    for unit, messages in found:
        for message in messages:
            kinds.setdefault("".join(filter(str.isalpha, message))[:_BEGINNING], {}).setdefault(f'"{unit}"', message)
    joined = []
    for kind in kinds.values():
        first, *others = kind
        joined.append(f"Unit {first}: {kind[first]}" + (f" The like holds for {listing(others, 5)}." if others else ""))
    return tuple(joined)


def panel_to_dict(panel: Panel) -> dict[str, Any]:
    """Return all of a panel in the types of strict JSON."""
    return {
        "name": panel.name,
        "notes": list(panel.notes),
        "units": [{"unit": unit, **series_to_dict(series)} for unit, series in panel.units.items()],
        "traits": {trait: list(values) for trait, values in panel._traits.items()},
    }


def panel_from_dict(saved: Mapping[str, Any]) -> Panel:
    """Rebuild exactly the panel that `panel_to_dict` was given."""
    try:
        units = {each["unit"]: series_from_dict(each) for each in saved["units"]}
        traits = {trait: dict(zip(units, values, strict=True)) for trait, values in saved["traits"].items()}
        return Panel(units, traits, name=saved["name"], notes=saved["notes"])
    except KeyError as error:
        raise DataError(f"The saved panel is damaged: it has no entry {error}.") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise DataError(f"The saved panel is damaged: {error}") from None


def data_to_dict(data: TimeSeries | Panel) -> dict[str, Any]:
    """Return a series or a panel in the types of strict JSON."""
    return panel_to_dict(data) if isinstance(data, Panel) else series_to_dict(data)


def data_from_dict(saved: Mapping[str, Any]) -> TimeSeries | Panel:
    """Rebuild what `data_to_dict` was given."""
    return panel_from_dict(saved) if "units" in saved else series_from_dict(saved)


def row_count(data: TimeSeries | Panel) -> int:
    """The rows of a series, or of all a panel's units."""
    return sum(map(len, data.units.values())) if isinstance(data, Panel) else len(data)


def _checked_units(units: Any) -> dict[str, TimeSeries]:
    if not isinstance(units, Mapping) or not units:
        raise DataError(
            'A panel needs a dictionary with a series for each unit, such as {"north": series}. '
            "To split one table into units, use smcpop.read_panel."
        )
    check_unit_count(len(units))
    checked, seen = dict[str, TimeSeries](), dict[str, str]()
    for position, (key, series) in enumerate(units.items(), 1):
        name = unit_name(key)
        if _missing(key):
            raise DataError(f"Unit {position} of the panel has no name.")
        if (twin := seen.get(bare(name))) is not None:
            how = "have the same name" if twin == name else "differ only in case or spacing"
            raise DataError(
                f'The units "{twin}" and "{name}" {how}. If they are one unit, join their rows; if not, rename one.'
            )
        with naming(name):
            seen[bare(name)], checked[name] = name, accept_series(series)
    clocks = {series.time_unit: name for name, series in checked.items() if series.time_unit}
    if len(clocks) > 1:
        (one, first), (other, second) = list(clocks.items())[:2]
        raise DataError(f'Unit "{first}" counts time in {one}s, and unit "{second}" in {other}s. Use one time_unit.')
    return checked


def _missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or str(value) in ("nan", "<NA>", "NaT")


def _checked_traits(traits: Any, units: list[str]) -> dict[str, tuple[Trait, ...]]:
    if traits is None:
        return {}
    columns = list(traits.items()) if hasattr(traits, "items") else [("", None)]
    if not all(hasattr(column, "items") for _, column in columns):
        raise DataError("The traits must be a DataFrame that is indexed by unit, with a column for each trait.")
    checked = dict[str, tuple[Trait, ...]]()
    for name, column in columns:
        if str(name) in checked:
            raise DataError(f'Two traits are named "{name}". Rename one.')
        checked[str(name)] = _checked_trait(str(name), column, units)
    return checked


def _checked_trait(trait: str, column: Any, units: list[str]) -> tuple[Trait, ...]:
    found, wanted, listed = dict[str, tuple[Trait, int]](), set(units), list[str]()
    for row, (key, given) in enumerate(column.items(), 1):
        listed.append(unit := unit_name(key))
        if unit not in wanted:
            continue
        where = f'Unit "{unit}", row {row} of the traits'
        if _missing(given):
            raise DataError(f'{where}: the trait "{trait}" is missing. Fill it in, or leave out the unit or the trait.')
        value: Trait = float(given) if isinstance(given, numbers.Real | np.bool_) else str(given)
        if isinstance(value, float) and math.isinf(value):
            raise DataError(f'{where}: the trait "{trait}" is infinite.')
        if (first := found.setdefault(unit, (value, row)))[0] != value:
            raise DataError(
                f'{where}: the trait "{trait}" is {value!r}, but in row {first[1]} it is {first[0]!r}. A trait cannot '
                "change within a unit. What changes with time is a covariate."
            )
    if absent := [unit for unit in units if unit not in found]:
        raise DataError(
            f'Unit "{absent[0]}" has no row in the traits, so its trait "{trait}" is missing. The traits must be '
            f"indexed by unit, and their index holds {listing(listed) or 'nothing'}."
        )
    values = {unit: found[unit][0] for unit in units}
    _check_levels(trait, values)
    return tuple(values.values())


def _check_levels(trait: str, values: Mapping[str, Trait]) -> None:
    """Refuse what would split one treatment into two without a word."""
    kinds, spellings = dict[type, str](), dict[str, str]()
    for unit, value in values.items():
        other = spellings.setdefault(bare(str(value)), unit)
        fault = "These differ only in case or spacing. Write them alike." if values[other] != value else ""
        kinds.setdefault(type(value), unit)
        if len(kinds) > 1:
            other, fault = next(iter(kinds.values())), "A trait is either a number or a word, in every unit."
        if fault:
            raise DataError(
                f'The trait "{trait}" is {values[other]!r} in unit "{other}", and {value!r} in unit "{unit}". {fault}'
            )
