"""A table once it is understood: numbers and category codes, labels, and how to read more rows the same way."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pvf.data.cells import MISSING_AMONG_NUMBERS, fold, is_missing, level_key, number
from pvf.errors import InputError, hint, listing


class _PlainData:
    """For records of text, Booleans and tuples, which a saved model holds as JSON."""

    def to_data(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))  # type: ignore[call-overload]

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        try:
            return cls(**{key: _frozen(value) for key, value in data.items()})
        except (TypeError, AttributeError) as error:
            raise InputError(f"a saved {cls.__name__} is damaged, or from a later version of pvf ({error}).") from None


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Field(_PlainData):
    """One feature of a table.

    Saved models hold these. So attributes are never renamed, and a new one has a default that changes nothing.
    """

    name: str
    kind: str  # numeric, nominal or ordinal
    levels: tuple[str, ...] = ()
    decimal: str = "."
    complete: bool = False  # whether it is known to have had no gap

    def encode(self, column: pd.Series) -> np.ndarray:
        """Numbers, or positions among the levels; NaN where the cell is missing."""
        positions, cells = pd.factorize(column.astype(object))
        codes = {level_key(level, self.decimal): code for code, level in enumerate(self.levels)}
        values = np.full(len(cells) + 1, np.nan)  # the last is for position -1, which pandas gives to NaN
        for at, cell in enumerate(cells):
            value = number(cell, self.decimal) if self.kind == "numeric" else codes.get(level_key(cell, self.decimal))
            if value is not None and abs(value) != np.inf:
                values[at] = value
            elif not (is_missing(cell) or (self._counts and fold(cell) in MISSING_AMONG_NUMBERS)):
                raise InputError(f"column {self.name!r}, line {column.index[positions == at][0]}: {self._fault(cell)}")
        return values[positions]

    @property
    def _counts(self) -> bool:
        """Whether the column holds numbers, as values or as levels."""
        return all(number(level, self.decimal) is not None for level in self.levels)

    def _fault(self, cell: Any) -> str:
        if self.kind != "numeric":
            return f"{cell!r} is not one of its levels, {listing(self.levels)}."
        if number(cell, self.decimal) is not None:
            return f"{cell!r} is infinite. Replace it with a number, or leave the cell empty."
        return f"{cell!r} is not a number. Mend or empty that cell, declare the column nominal, or drop it."


def find_column(name: Any, columns: Any) -> Any:
    """The column with this name, whatever the letter case and spacing."""
    for column in columns:
        if fold(column) == fold(name):
            return column
    raise InputError(f"there is no column {name!r}. {hint(name, columns)}")


def encode_rows(frame: pd.DataFrame, fields: tuple[Field, ...]) -> np.ndarray:
    """(rows, fields) from raw rows. Other columns are ignored."""
    columns = {fold(name): name for name in frame.columns}
    found = (columns.get(fold(field.name)) or find_column(field.name, frame.columns) for field in fields)
    return np.column_stack([field.encode(frame[name]) for field, name in zip(fields, found, strict=True)])


@dataclass(frozen=True)
class Reading:
    """What became of one column of the file."""

    name: str
    role: str  # target, numeric, nominal, ordinal or left out
    remark: str
    notable: bool = False  # whether to show the remark even where the columns are not listed

    def __iter__(self) -> Iterator[str]:
        return iter((self.name, self.role, self.remark))


@dataclass(frozen=True, kw_only=True)
class Layout(_PlainData):
    """What it takes, beside the fields, to read another file as this one was read."""

    sheet: str | None = None
    encoding: str | None = None
    identifier: str | None = None


@dataclass(frozen=True)
class Dataset:
    values: np.ndarray  # (rows, fields)
    positive: np.ndarray  # (rows,) bool
    fields: tuple[Field, ...]
    classes: tuple[Any, Any]  # the negative label, then the positive one
    reading: tuple[Reading, ...] = ()  # for each column of the file
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # what may make the results wrong: to be shown before all else
    groups: np.ndarray | None = None  # (rows,) patients, numbered from 0; None if each has one row
    group: str | None = None  # the column that `groups` came from
    subgroups: np.ndarray | None = None  # (rows,) text
    layout: Layout = Layout()

    @property
    def identifier(self) -> str | None:
        """The column that names the rows or the patients."""
        return self.layout.identifier

    @cached_property
    def digest(self) -> str:
        """A hash of everything that results depend on, which saving the file another way does not change."""
        shape = json.dumps([(fold(field.name), field.kind, len(field.levels)) for field in self.fields]).encode()
        patients = b"" if self.groups is None else self.groups.astype("<i8").tobytes()
        return hashlib.sha256(shape + self.values.tobytes() + self.positive.tobytes() + patients).hexdigest()

    def positions(self, names: Any) -> list[int]:
        known = [field.name for field in self.fields]
        try:
            return [known.index(find_column(name, known)) for name in names]
        except InputError as error:
            raise InputError(f"Among the features, {error}") from None
