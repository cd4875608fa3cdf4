"""Encoding a table with columns of any kind as normal scores, which are the inputs of the built-in guide.

A normal score is the standard normal quantile of a value's mid-rank (the rank-based inverse normal transformation).
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, as_floats, column_of
from pvf.noise.columns import FeatureColumn
from pvf.noise.described import descriptions_of
from pvf.noise.rank import normal_scores

_MAX_INDICATORS = 30  # only this many of a nominal column's most frequent levels get an indicator


def _as_ordered_numbers(values: Any) -> np.ndarray:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return np.where(values.codes < 0, np.nan, values.codes)
    if values.dtype.kind in "mM":
        return np.where(pd.isna(values), np.nan, pd.Index(values).as_unit("s").asi8)
    return as_floats(values)


def _indicated_levels(position: int, values: Any, is_nominal: bool) -> pd.Index | None:
    """The levels of a column that get an indicator each, or None if the column is read as ordered numbers."""
    has_order = FeatureColumn(position, position, values, None).is_number or values.dtype.kind in "bmM"
    if (has_order or getattr(values.dtype, "ordered", False)) and not is_nominal:
        return None
    counts = pd.Series(np.asarray(values, object)).value_counts()
    return pd.Index(counts.index[counts > 1][: 1 if len(counts) == 2 else _MAX_INDICATORS], dtype=object)


class NormalScores:
    """A transformation to normal scores, fitted to a table.

    `nominal` holds the positions of numeric columns whose numbers are codes of unordered categories.
    """

    def __init__(self, table: Table, nominal: Collection[int] = ()) -> None:
        described = [each for each in descriptions_of(table) if each.kind == "ordinal"]
        self.ordinal = {table.columns.get_loc(each.columns[0]): each for each in described}
        columns = [self._column(table, at) for at in range(table.shape[1])]
        self.levels = [_indicated_levels(at, values, at in nominal) for at, values in enumerate(columns)]
        self.has_missing = [pd.isna(values).any() for values in columns]
        self.maps = [normal_scores(numbers[~np.isnan(numbers)]) for numbers in self._numbers(table)]

    def _column(self, table: Table, at: int) -> Any:
        values = column_of(table, at)
        return self.ordinal[at].in_order(values) if at in self.ordinal else values

    def _numbers(self, table: Table) -> Iterator[np.ndarray]:
        """Each column's values or indicators, and then an indicator of missing values if it had any when fitted."""
        for at, levels in enumerate(self.levels):
            values = self._column(table, at)
            if levels is None:
                yield _as_ordered_numbers(values)
            else:
                codes = levels.get_indexer(np.asarray(values, object))
                yield from ((codes == level).astype(float) for level in range(len(levels)))
            if self.has_missing[at]:
                yield pd.isna(values).astype(float)

    def __call__(self, table: Table) -> np.ndarray:
        """Transform a table to float32 (rows, at least one column). A missing value becomes 0."""
        pairs = zip(self._numbers(table), self.maps, strict=True)
        columns = [np.interp(numbers, values, scores) for numbers, (values, scores) in pairs if len(values) > 1]
        return np.nan_to_num(np.array(columns or [np.zeros(len(table))], np.float32).T)
