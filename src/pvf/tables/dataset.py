"""`Dataset`, the encoded features and outcomes that models are fitted on, and `Field`, which encodes one feature."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, hint, listing
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, bound, category_key, fold, is_missing, number, with_unit
from pvf.tables.columns.column import Column


class BadCell(InputError):
    """Raised for a cell that is not a valid value of its field, such as text in a numeric column."""

    def __init__(self, message: str, cell: Any = None) -> None:
        super().__init__(message)
        self.cell = cell


class PlainData:
    """A mixin that converts a dataclass of strings, numbers, Booleans and tuples to and from a saved model's JSON."""

    def to_data(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))  # type: ignore[call-overload]

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        try:
            return cls(**{key: _lists_to_tuples(value) for key, value in data.items()})
        except (TypeError, AttributeError) as error:
            raise InputError(f"a saved {cls.__name__} is damaged, or from a later version of pvf ({error}).") from None


def _lists_to_tuples(value: Any) -> Any:
    return tuple(map(_lists_to_tuples, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Field(PlainData):
    """One feature of a table: its name, kind and levels, and the rules for reading its cells.

    Fields are stored in saved models. So an attribute must never be renamed, and a new one needs a default under which
    a stored model that lacks it behaves the same.
    """

    name: str
    kind: str  # numeric, nominal or ordinal
    levels: tuple[str, ...] = ()
    decimal: str = "."
    complete: bool = False  # whether the training table is known to have had no missing values in this column
    compared: str = "value"  # how cells are matched to categories: see `cells.category_key`
    missing: tuple[str, ...] = ()  # codes for a missing value
    missing_ranges: tuple[tuple[float, float], ...] = ()
    labels: tuple[tuple[str, str], ...] = ()  # each code, and the text that it stands for; a cell may hold either
    bounds: bool = False  # whether a bound such as `<5` is read as its number, 5
    unit: str = ""  # a unit that may be written with each number, and is ignored
    title: str = ""  # the variable label of a Stata, SPSS or SAS file, for display only
    pooled: str = ""  # the level into which rare categories were pooled; unknown categories get it too
    is_tick_box: bool = False  # if so, a missing value is the first of its two levels

    def encode(self, column: pd.Series) -> np.ndarray:
        """Encode a column as (rows,) floats: the numbers themselves, or indices into `levels`, with NaN if missing."""
        if self.kind == "numeric" and column.dtype.kind in "iuf" and not (self.missing or self.missing_ranges):
            values = column.to_numpy(float, na_value=np.nan)
            if not np.isinf(values).any():
                return values
        return self.values_of(Column.of(column))

    def values_of(self, column: Column) -> np.ndarray:
        """Like `encode`, but for a `Column`, whose distinct cells have already been found."""
        column = column.without(column.coded(self.missing, self.missing_ranges, self.decimal))
        if self.kind == "numeric":
            values, read = column.numbers(self.decimal).copy(), self._number
        else:
            values, read = np.full(len(column.cells), np.nan), partial(self._position, self._positions(), column)
        for at in np.flatnonzero(~np.isfinite(values)):
            cell = column.cells[at]
            if (value := read(cell)) is not None and abs(value) != np.inf:
                values[at] = value
            elif self._means_missing(cell):
                continue
            elif self.pooled:
                values[at] = self.levels.index(self.pooled)
            else:
                raise BadCell(f"column {self.name!r}, line {column.line(at)}: {self._describe_bad_cell(cell)}", cell)
        by_row = column.by_row(values, np.nan)
        return np.nan_to_num(by_row) if self.is_tick_box else by_row

    def unseen(self, column: Column) -> np.ndarray:
        """A mask (cells,) of the column's distinct cells that are neither missing nor one of this field's levels."""
        found = np.zeros(len(column.cells), bool)
        if self.kind != "numeric":
            positions = self._positions()
            found[:] = [
                self._position(positions, column, cell) is None and not self._means_missing(cell)
                for cell in column.cells
            ]
        return found & ~column.coded(self.missing, self.missing_ranges, self.decimal)

    def _means_missing(self, cell: Any) -> bool:
        return is_missing(cell) or (fold(cell) in MISSING_AMONG_NUMBERS and self._holds_numbers)

    def _number(self, cell: Any) -> float | None:
        """Read a bound, a number with a unit or a value label, if the field allows it. Otherwise return None."""
        if self.bounds and (value := bound(cell, self.decimal)) is not None:
            return value
        if self.unit and (measured := with_unit(cell, self.decimal)) and measured[1] == self.unit:
            return measured[0]
        return next((number(code, ".") for code, label in self.labels if fold(label) == fold(cell)), None)

    def _key(self, cell: Any) -> str:
        return category_key(cell, self.decimal, self.compared)

    def _positions(self) -> dict[str, int]:
        """Map the key of each level to its index. A level that is a value label is also found by its code."""
        by_text = {self._key(level): at for at, level in enumerate(self.levels)}
        labelled = ((code, self._key(label)) for code, label in self.labels)
        return {self._key(code): by_text[key] for code, key in labelled if key in by_text} | by_text

    def _position(self, positions: dict[str, int], column: Column, cell: Any) -> float | None:
        if self.compared == "digits" and not column.texts:
            # pandas may have parsed the code `042` as 42. Accept the number if exactly one level has that value.
            value = number(cell, self.decimal)
            same = [at for at, level in enumerate(self.levels) if number(level, self.decimal) == value]
            if value is not None and same:
                return same[0] if len(same) == 1 else None
        return positions.get(self._key(cell))

    @property
    def _holds_numbers(self) -> bool:
        """Whether the values, levels or codes are all numbers, so that a word such as `unknown` means missing."""
        coded = [code for code, _ in self.labels] if self.levels else []
        return all(number(level, self.decimal) is not None for level in coded or self.levels if level != self.pooled)

    def _describe_bad_cell(self, cell: Any) -> str:
        if self.kind != "numeric":
            return f"{cell!r} is not one of its levels, {listing(self.levels)}. Correct the cell, or add that level."
        if number(cell, self.decimal) is not None:
            return f"{cell!r} is infinite. Write a number there, or empty the cell if the value is unknown."
        return f"{cell!r} is not a number. Write a number there, or empty the cell if the value is unknown."


def find_column(name: Any, columns: Any) -> Any:
    """The column with exactly this name or, if there is none, the first that differs only in case and spacing."""
    if isinstance(name, str) and name in columns:
        return name
    for column in columns:
        if fold(column) == fold(name):
            return column
    raise InputError(f"there is no column {name!r}. {hint(name, columns)}")


def series_of(frame: pd.DataFrame, field: Field) -> pd.Series:
    series = frame[find_column(field.name, frame.columns)]
    if isinstance(series, pd.DataFrame):
        raise InputError(f"there are several columns called {field.name!r}. Give each its own name.")
    return series


@dataclass(frozen=True)
class Dataset:
    """A table as arrays. How it was read from a file or a frame is recorded in `pvf.tables.layout.Reading`."""

    values: np.ndarray  # (rows, fields)
    positive: np.ndarray  # (rows,) bool
    fields: tuple[Field, ...]
    classes: tuple[Any, Any]  # the negative label, then the positive one
    groups: np.ndarray | None = None  # (rows,) each row's patient, numbered from 0; None if no patient repeats
    subgroups: np.ndarray | None = None  # (rows,) the name of each row's subgroup
    time: np.ndarray | None = None  # (rows,) follow-up time; `positive` then says whether it ended in the event
    competing: np.ndarray | None = None  # (rows,) whether follow-up ended in a competing event
    sites: np.ndarray | None = None  # (rows,) the name of each row's site
    compared: np.ndarray | None = None  # (rows,) an existing score to compare the model with; NaN if missing
    external: int = 0  # in the study: how many rows, at the end, are only for scoring the chosen models

    @property
    def own_rows(self) -> int:
        return len(self.positive) - self.external

    def with_external(self, other: "Dataset") -> "Dataset":
        """The features and outcomes, followed by those of `other` as external rows, each a patient of its own."""
        count, groups = len(other.positive), self.groups
        if groups is not None:
            groups = np.concatenate([groups, groups.max() + 1 + np.arange(count)])
        values, positive = np.vstack([self.values, other.values]), np.concatenate([self.positive, other.positive])
        return Dataset(values, positive, self.fields, self.classes, groups=groups, external=count)

    @property
    def nominal(self) -> list[int]:
        """The positions of the nominal fields."""
        return [at for at, field in enumerate(self.fields) if field.kind == "nominal"]

    def take(self, rows: np.ndarray) -> "Dataset":
        """Select rows, and renumber their patients from 0."""
        by_row = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        if self.groups is not None:
            by_row["groups"] = np.unique(self.groups[rows], return_inverse=True)[1]
        return replace(self, **by_row)

    @cached_property
    def digest(self) -> str:
        """A hash of the features, `positive`, `groups` and `external`, but not of the other arrays.

        It does not depend on the format of the file.
        """
        shape = json.dumps([(fold(field.name), field.kind, len(field.levels)) for field in self.fields]).encode()
        patients = b"" if self.groups is None else self.groups.astype("<i8").tobytes()
        shape += f"{self.external or ''}".encode()
        return hashlib.sha256(shape + self.values.tobytes() + self.positive.tobytes() + patients).hexdigest()

    def positions(self, names: Any) -> list[int]:
        known = [field.name for field in self.fields]
        try:
            return [known.index(find_column(name, known)) for name in names]
        except InputError as error:
            raise InputError(f"Among the features, {error}") from None
