"""A column as its distinct cells, so that each is looked at once however many rows hold it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError
from pvf.tables.columns.cells import fold, is_missing, level_key, number, numbers, tidy
from pvf.tables.columns.privacy import LEAST_PATIENTS, count_patients, is_impersonal


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: list[Any]  # in order of appearance
    positions: np.ndarray  # (rows,) among the cells, or -1 for a gap
    lines: pd.Index
    patients: np.ndarray | None = None  # (rows,) if some have several rows
    _numbers: dict[str, np.ndarray] = field(default_factory=dict)  # by decimal mark

    @classmethod
    def of(cls, series: pd.Series) -> "Column":
        try:
            positions, cells = pd.factorize(series if series.dtype.kind in "iuf" else series.astype(object))
        except TypeError:
            raise InputError(f"column {series.name!r} holds lists or records, not single values. Drop it.") from None
        return cls(str(series.name), cells.tolist(), positions, series.index)

    @cached_property
    def counts(self) -> np.ndarray:
        """(cells,) how many rows hold each."""
        return np.bincount(self.positions[self.positions >= 0], minlength=len(self.cells))

    @property
    def filled(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def texts(self) -> list[str]:
        """The cells that the file holds as text."""
        return [cell for cell in self.cells if isinstance(cell, str)]

    def numbers(self, decimal: str) -> np.ndarray:
        """(cells,) NaN for those that are no number."""
        if decimal not in self._numbers:
            self._numbers[decimal] = numbers(self.cells, decimal)
        return self._numbers[decimal]

    def words(self, decimal: str) -> dict[str, int]:
        """The cells that are no number, folded, and how many rows hold each."""
        words: dict[str, int] = {}
        for at in np.flatnonzero(np.isnan(self.numbers(decimal))):
            word = fold(self.cells[at])
            words[word] = words.get(word, 0) + int(self.counts[at])
        return words

    def line(self, at: Any) -> Any:
        """Where a cell first occurs."""
        return self.lines[np.argmax(self.positions == at)]

    @cached_property
    def _patients_by_text(self) -> dict[str, int]:
        keys, texts = pd.factorize(np.array([fold(cell) for cell in self.cells], object))
        by_row = self.by_row(keys, -1)
        return dict(zip(texts, count_patients(by_row, len(texts), self.patients), strict=True))

    def may_show(self, cell: Any) -> bool:
        """Whether a cell's text may appear in what is saved."""
        return is_impersonal(cell) or self._patients_by_text.get(fold(cell), 0) >= LEAST_PATIENTS

    def quoted(self, cell: Any) -> str:
        """A cell for a note or a warning: its text, or its line if too few patients have it."""
        if self.may_show(cell):
            return repr(tidy(cell))
        at = next(at for at, other in enumerate(self.cells) if fold(other) == fold(cell))
        return f"the cell on line {self.line(at)}"

    def by_row(self, values: Any, gap: Any) -> np.ndarray:
        """(rows,) from a value for each cell."""
        return np.append(values, gap)[self.positions]

    def coded(self, codes: Sequence[str], ranges: Sequence[tuple[float, float]], decimal: str) -> np.ndarray:
        """(cells,) whether each is one of these codes, or a number in one of these ranges."""
        found = np.zeros(len(self.cells), bool)
        if not (codes or ranges):
            return found
        amounts = self.numbers(decimal)
        for low, high in ranges:
            found |= (low <= amounts) & (amounts <= high)
        for code in codes:
            if (value := number(code, ".")) is not None or (value := number(code, ",")) is not None:
                found |= amounts == value
                if not value.is_integer() and abs(value) < 1e7:  # a file may hold 99.9 in single precision
                    found |= amounts == float(np.float32(value))
        keys = {level_key(code, decimal) for code in codes}
        for at in np.flatnonzero(np.isnan(amounts)):
            found[at] = level_key(self.cells[at], decimal) in keys
        return found

    def blank(self, decimal: str) -> np.ndarray:
        """(cells,) whether each is missing in any column."""
        found = np.isnan(self.numbers(decimal))
        found[found] = [is_missing(cell) for cell in compress(self.cells, found)]
        return found

    def reworded(self, cells: list[Any]) -> "Column":
        return Column(self.name, cells, self.positions, self.lines, self.patients)

    def without(self, gone: np.ndarray) -> "Column":
        """The column with gaps in place of some cells."""
        if not gone.any():
            return self
        positions = self.by_row(np.where(gone, -1, np.cumsum(~gone) - 1), -1)
        known = {decimal: values[~gone] for decimal, values in self._numbers.items()}
        return Column(self.name, list(compress(self.cells, ~gone)), positions, self.lines, self.patients, known)
