"""What a user can say about how data are to be read. The functions' keywords and the command's flags come from here."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from smcpop.data.elapsed import checked_unit
from smcpop.data.text import look_up
from smcpop.errors import DataError, unknown

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MARK_NAMES = {".": "point", ",": "comma"}
_FIELDS = {"unit", "time", "visit", "variable"}

Names = str | int | Iterable[str | int]
Keywords = ParamSpec("Keywords")
Result = TypeVar("Result")


def _option(metavar: str | None, summary: str, typed: Any = str) -> Any:
    """Declare an option, with its help, which the docstrings share, and the type that it has on the command line."""
    return field(default=None, metadata={"flag": (metavar, summary, typed)})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options for any table, checked and put in one spelling."""

    time: Names | None = _option("COLUMN", "The column of times, or a date's parts, as in Year+Month+Day.")
    columns: Names | None = _option("COLUMN", "The variables to read. By default, all that are numbers.", list[str])
    t0: float | str | date | None = _option("T", "The time or date of the initial state. In a panel, or its column.")
    time_unit: str | None = _option("UNIT", "For dates: day, week, month or year. The earliest date is time 0.")
    date_order: str | None = _option("ORDER", "For dates like 03/04/2021: dmy, mdy or ymd.")
    decimal: str | None = _option("MARK", "For numbers like 1,234: point or comma.")
    missing: Any = _option("[COLUMN=]CODE", "The codes for a missing value, such as 999, nd or count=-1.", list[str])
    where: Mapping[str, Any] | None = _option("COLUMN=VALUE", "The values that a row must have to be read.", list[str])
    exclude: Any = _option("COLUMN[=VALUE]", "Columns to leave out, or rows, as in site=Total.", list[str])
    visit: str | int | None = _option("COLUMN", 'The column that tells visits at one time apart, or "repeats".')
    names_from: str | int | None = _option("COLUMN", "The column that names each row's variable, such as its species.")
    headers: str | None = _option("PATTERN", 'What the headers of the values say, as in "{variable}_{time}_{visit}".')
    number_rows: bool | None = _option(None, "For data with no times: number the rows from 1.", bool)
    round_times: float | None = _option("STEP", "Move each time to the nearest whole number of these steps.", float)

    def __post_init__(self) -> None:
        if self.date_order is not None and str(self.date_order).casefold() not in DATE_ORDERS:
            raise DataError(unknown("date order", self.date_order, DATE_ORDERS))
        marks = {spelling: mark for mark, name in MARK_NAMES.items() for spelling in (mark, name)}
        if self.decimal is not None and str(self.decimal).casefold() not in marks:
            raise DataError(f'The decimal mark must be "point" (or ".") or "comma" (or ","), not {self.decimal!r}.')
        if self.where is not None and not isinstance(self.where, Mapping):
            raise DataError(f'where must map columns to values, as in {{"plot": "A"}}, not {self.where!r}.')
        if self.number_rows and self.time is not None:
            raise DataError("Name the column of times or have the rows numbered, not both.")
        step = self.round_times
        if step is not None and not (isinstance(step, int | float) and 0 <= step < math.inf):
            raise DataError(f"Times are rounded to a step, which must be a positive number such as 1, not {step!r}.")
        named = re.findall(r"\{(.*?)\}", self.headers) if isinstance(self.headers, str) else []
        if self.headers is not None and not (named and len(set(named) & _FIELDS) == len(named)):
            known = "{unit}, {time}, {visit} and {variable}"
            raise DataError(f"headers must be a pattern with one or more of {known}, once each, not {self.headers!r}.")
        vars(self).update(
            exclude=_as_pairs(self.exclude),
            missing=_as_pairs(self.missing),
            time=None if self.time is None else "+".join(as_names(self.time)),
            round_times=float(step) if step else None,
            columns=as_names(self.columns),
            time_unit=None if self.time_unit is None else checked_unit(self.time_unit),
            date_order=self.date_order and self.date_order.casefold(),
            decimal=self.decimal and marks[self.decimal.casefold()],
        )


@dataclass(frozen=True, kw_only=True)
class FileOptions(Options):
    """The options for a file."""

    encoding: str | None = _option("NAME", "The file's encoding, such as cp1250.")
    sheet: str | int | None = _option("NAME", "The sheet of a workbook, or the object of an R file.")


@dataclass(frozen=True, kw_only=True)
class PanelOptions(FileOptions):
    """The options for a table of several units."""

    unit: Names | None = _option("COLUMN", 'Read a panel, whose units this column names. Or "columns", if each is one.')
    traits: Names | None = _option("COLUMN", "Columns that describe a panel's units, such as a treatment.", list[str])

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(unit=as_names(self.unit), traits=as_names(self.traits))


def as_list(given: Any) -> list[Any]:
    """Return one value or several as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given] * (given is not None)


def as_names(given: Any) -> tuple[str, ...]:
    """Return one name or several as distinct strings."""
    return tuple(dict.fromkeys(map(str, as_list(given))))


def _as_pairs(given: Any) -> tuple[str, ...]:
    """Write a dictionary as the command line does, with COLUMN=VALUE for each value."""
    if isinstance(given, Mapping):
        return tuple(f"{column}={value}" for column, values in given.items() for value in as_names(values))
    return as_names(given)


def missing_codes(options: Options, variable: str) -> list[str]:
    """Return the codes for any variable, and those that were given for this one or for all of its visits."""
    pairs = (each.rpartition("=") for each in as_names(options.missing))
    return [code for name, _, code in pairs if not name or look_up(name, [variable, variable.rstrip("0123456789")])]


def flag_name(option: str) -> str:
    """Return an option's name on the command line, which takes columns and traits one at a time."""
    return {"columns": "column", "traits": "trait"}.get(option, option)


def with_keywords(
    options: Callable[Keywords, Options],
) -> Callable[[Callable[..., Result]], Callable[Concatenate[Any, Keywords], Result]]:
    """Show the fields of `options` in place of a function's `**options`, to `help` and to type checkers."""

    def decorate(function: Any) -> Any:
        own = inspect.signature(function)
        first, _ = own.parameters.values()
        function.__signature__ = own.replace(parameters=[first, *inspect.signature(options).parameters.values()])
        described = "".join(f"{each.name}\n    {each.metadata['flag'][1]}\n" for each in fields(cast(Any, options)))
        function.__doc__ = (inspect.getdoc(function) or "").replace("**options\n", described)
        return function

    return decorate
