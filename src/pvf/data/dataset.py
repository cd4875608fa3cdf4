"""A table once it is understood: numbers and category codes, labels, and how to read more rows the same way."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvf.data.cells import MISSING_AMONG_NUMBERS, fold, is_missing, level_key, number
from pvf.errors import InputError, hint, listing


@dataclass(frozen=True)
class Field:
    """One feature of a table. Saved models hold these, so attributes may be added but never renamed."""

    name: str
    kind: str  # numeric, nominal or ordinal
    levels: tuple[str, ...] = ()
    decimal: str = "."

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
class Dataset:
    values: np.ndarray  # (rows, fields)
    positive: np.ndarray  # (rows,) bool
    fields: tuple[Field, ...]
    classes: tuple[Any, Any]  # the negative label, then the positive one
    reading: tuple[tuple[str, str, str], ...] = ()  # for each column of the file: its name, its role, and a remark
    notes: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        """A hash of everything that results depend on, which saving the file another way does not change."""
        shape = json.dumps([(fold(field.name), field.kind, len(field.levels)) for field in self.fields]).encode()
        return hashlib.sha256(shape + self.values.tobytes() + self.positive.tobytes()).hexdigest()

    def positions(self, names: Any) -> list[int]:
        known = [field.name for field in self.fields]
        try:
            return [known.index(find_column(name, known)) for name in names]
        except InputError as error:
            raise InputError(f"Among the features, {error}") from None
