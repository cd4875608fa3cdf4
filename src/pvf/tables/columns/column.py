"""`Column`, which stores a column as its distinct cells, so that each is parsed once however many rows hold it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError
from pvf.tables.columns.cells import fold, is_missing, level_key, number, numbers, tidy
from pvf.tables.privacy import LEAST_PATIENTS, count_patients, is_impersonal


@dataclass(frozen=True, eq=False)
class Column:
    """A factorized column. Arrays of shape (cells,) have an entry for each distinct cell; `by_row` expands them."""

    name: str
    cells: list[Any]  # the distinct cells, in order of appearance
    positions: np.ndarray  # (rows,) each row's index into `cells`, or -1 for a missing value
    lines: pd.Index  # (rows,) each row's line number, for messages
    patients: np.ndarray | None = None  # (rows,) each row's patient, if some patients have several rows
    _numbers: dict[str, np.ndarray] = field(default_factory=dict)  # caches `numbers` for each decimal mark

    @classmethod
    def of(cls, series: pd.Series) -> "Column":
        try:
            positions, cells = pd.factorize(series if series.dtype.kind in "iuf" else series.astype(object))
        except TypeError:
            raise InputError(f"column {series.name!r} holds lists or records, not single values. Drop it.") from None
        return cls(str(series.name), cells.tolist(), positions, series.index)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of rows that hold each distinct cell (cells,)."""
        return np.bincount(self.positions[self.positions >= 0], minlength=len(self.cells))

    @property
    def filled(self) -> int:
        """The number of rows that are not missing."""
        return int(self.counts.sum())

    @cached_property
    def texts(self) -> list[str]:
        """The cells that the file holds as text."""
        return [cell for cell in self.cells if isinstance(cell, str)]

    def numbers(self, decimal: str) -> np.ndarray:
        """Each distinct cell as a number (cells,), or NaN if it is not one."""
        if decimal not in self._numbers:
            self._numbers[decimal] = numbers(self.cells, decimal)
        return self._numbers[decimal]

    def words(self, decimal: str) -> dict[str, int]:
        """Map each cell that is not a number, in its folded form, to its number of rows."""
        words: dict[str, int] = {}
        for at in np.flatnonzero(np.isnan(self.numbers(decimal))):
            word = fold(self.cells[at])
            words[word] = words.get(word, 0) + int(self.counts[at])
        return words

    def line(self, at: Any) -> Any:
        """The line on which the cell with index `at` first occurs."""
        return self.lines[np.argmax(self.positions == at)]

    @cached_property
    def _patients_by_text(self) -> dict[str, int]:
        keys, texts = pd.factorize(np.array([fold(cell) for cell in self.cells], object))
        by_row = self.by_row(keys, -1)
        return dict(zip(texts, count_patients(by_row, len(texts), self.patients), strict=True))

    def may_show(self, cell: Any) -> bool:
        """Whether a cell's text may appear in saved output, because it is generic or enough patients have it."""
        return is_impersonal(cell) or self._patients_by_text.get(fold(cell), 0) >= LEAST_PATIENTS

    def quoted(self, cell: Any) -> str:
        """Refer to a cell in a note or a finding: by its text, or by its line if too few patients have it."""
        if self.may_show(cell):
            return repr(tidy(cell))
        at = next(at for at, other in enumerate(self.cells) if fold(other) == fold(cell))
        return f"the cell on line {self.line(at)}"

    def by_row(self, values: Any, missing: Any) -> np.ndarray:
        """Expand `values` (cells,) to (rows,), with `missing` in the rows that have no cell."""
        return np.append(values, missing)[self.positions]

    def coded(self, codes: Sequence[str], ranges: Sequence[tuple[float, float]], decimal: str) -> np.ndarray:
        """A mask (cells,) of the cells that equal one of `codes`, or are numbers in one of `ranges`."""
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
        """A mask (cells,) of the cells that mean a missing value in any column, such as an empty string or NA."""
        found = np.isnan(self.numbers(decimal))
        found[found] = [is_missing(cell) for cell in compress(self.cells, found)]
        return found

    def with_cells(self, cells: list[Any]) -> "Column":
        return Column(self.name, cells, self.positions, self.lines, self.patients)

    def without(self, removed: np.ndarray) -> "Column":
        """The column with missing values in place of the cells in the mask `removed` (cells,)."""
        if not removed.any():
            return self
        positions = self.by_row(np.where(removed, -1, np.cumsum(~removed) - 1), -1)
        known = {decimal: values[~removed] for decimal, values in self._numbers.items()}
        return Column(self.name, list(compress(self.cells, ~removed)), positions, self.lines, self.patients, known)
