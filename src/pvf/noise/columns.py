"""Inferring each column's kind (numeric, nominal, ordinal or part of a one-hot group) from its dtype and values."""

import itertools
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, aligned, as_floats, column_names, column_of, fractional_dtype
from pvf.exceptions import InputError, listing
from pvf.noise.kinds import Kind, Nominal, Numeric, OneHot, Ordinal

MAX_LEVELS = 200
_MIN_ROWS_FOR_BINARY = 20  # in fewer rows, a numeric feature may have only two distinct values by chance


def are_categories(levels: int, rows: int | None = None) -> bool:
    """Whether a column with this many distinct values is categorical, and not an identifier or free text.

    Adding noise needs only that there are at most `MAX_LEVELS`. Pass `rows` if a model is to learn from the column.
    More than 10 levels must then also occur twice each on average, and more than 50 levels ten times each.
    """
    recur = rows is None or levels <= 10 or rows >= levels * (2 if levels <= 50 else 10)
    return levels <= MAX_LEVELS and recur


class FeatureColumn:
    """One column of the validation table, with its training rows where those are known."""

    def __init__(self, name: Hashable, position: int, values: Any, training: Any) -> None:
        self.name, self.position, self.values, self.training = name, position, values, training
        self.dtype = values.dtype
        self.is_number = self.dtype.kind in "iuf" or (
            pd.api.types.is_object_dtype(self.dtype)
            and pd.api.types.infer_dtype(np.asarray(values)) in ("floating", "integer", "mixed-integer-float")
        )
        self.known = [values] if training is None else [values, training]
        if self.is_number and np.isinf(as_floats(values)).any():
            raise InputError(f"Feature {name!r} has infinite values. Replace them with numbers, or with NaN.")

    def observed(self) -> list[Any]:
        """Return the distinct values of the validation and training rows, sorted or in the order of the categories.

        Without training rows, a categorical dtype supplies all its categories, including unused ones.
        """
        found = list(dict.fromkeys(value for part in self.known for value in pd.unique(part[~pd.isna(part)]).tolist()))
        if isinstance(self.dtype, pd.CategoricalDtype):
            return [level for level in self.dtype.categories if self.training is None or level in found]
        return sorted(found, key=None if self.is_number else str)

    def is_binary(self) -> bool:
        return self.dtype.kind == "b" or (self.is_number and self._few_numbers() <= {0, 1})

    def _few_numbers(self) -> set[float]:
        """Return the distinct numbers, or only those of the first rows if these already show more than two."""
        head = as_floats(self.values[:50])
        first = set(head[~np.isnan(head)].tolist())
        return first if len(first) > 2 else set(self.observed())

    def inferred(self, is_category: bool = False) -> Kind:
        """Return the kind that the values suggest, or None (no noise) for dates, identifiers and free text."""
        if self.is_number and not is_category:
            distinct, rows = self._few_numbers(), sum(map(len, self.known))
            binary = distinct == {0, 1} or (len(distinct) == 2 and rows >= _MIN_ROWS_FOR_BINARY)
            return Nominal() if binary else Numeric()
        if self.dtype.kind in "mM" or not are_categories(len(self.observed())):
            return None
        return Ordinal() if getattr(self.dtype, "ordered", False) else Nominal()

    def cast_numbers(self, numbers: np.ndarray) -> Any:
        """Convert floats to this column's dtype, or to a float dtype if its integer dtype cannot hold them."""
        dtype = self.dtype
        if dtype.kind in "iu":
            limits = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
            if (numbers % 1).any() or numbers.min() < limits.min or numbers.max() > limits.max:
                dtype = fractional_dtype(dtype)
        return numbers.astype(dtype) if isinstance(dtype, np.dtype) else pd.array(numbers, dtype=dtype)

    def cast_levels(self, levels: Sequence[Any]) -> Any:
        """Convert the levels to an array of this column's dtype, or raise `InputError` if that would change them."""
        try:
            fits = not isinstance(self.dtype, pd.CategoricalDtype) or set(levels) <= set(self.dtype.categories)
            array = pd.Series(list(levels), dtype=self.dtype if fits else object)
            if fits and (self.dtype.kind == "f" or array.tolist() == list(levels)):
                return array.to_numpy() if isinstance(self.dtype, np.dtype) else array.array
        except (TypeError, ValueError):
            pass
        raise InputError(f"the levels {listing(levels)} do not fit its dtype, {self.dtype}.")


def columns_of(table: Table, training: Table = None) -> dict[Hashable, FeatureColumn]:
    names = column_names(table)
    if len(set(names)) < len(names):
        raise InputError(f"X repeats the column names {listing({name for name in names if names.count(name) > 1})}.")
    training = None if training is None else aligned(training, table)
    return {
        name: FeatureColumn(name, at, column_of(table, at), None if training is None else column_of(training, at))
        for at, name in enumerate(names)
    }


def one_hot_groups(columns: list[FeatureColumn]) -> dict[Hashable, Kind]:
    """Detect one-hot encoded features among adjacent 0/1 columns.

    A group has exactly one column set in every row, or it has at most one set and its names share a prefix.
    """
    groups: dict[Hashable, Kind] = {}
    for binary, adjacent in itertools.groupby(columns, FeatureColumn.is_binary):
        for group in _split_into_groups(list(adjacent)) if binary else ():
            groups[f"{group[0].name}..{group[-1].name}"] = OneHot([column.name for column in group])
    return groups


def _split_into_groups(run: list[FeatureColumn]) -> Iterator[list[FeatureColumn]]:
    """Yield the one-hot groups in a run of adjacent 0/1 columns, searching from left to right."""
    start, totals = 0, np.nan_to_num(indicators_of(run))
    while start < len(run) - 1:
        running = totals[:, start:].cumsum(axis=1)
        exclusive = int((running <= 1).all(axis=0).sum())
        prefix = re.split(r"[_=](?=[^_=]*$)", str(run[start].name))
        named = sum(1 for _ in itertools.takewhile(bool, (str(c.name).startswith(prefix[0]) for c in run[start:])))
        complete = np.flatnonzero((running == 1).all(axis=0))
        size = 1
        if len(prefix) > 1 and 1 < named <= exclusive:  # the columns with this prefix have at most one set in each row
            size = named
        elif len(complete):  # the fewest columns that have exactly one set in each row
            size = int(complete[0]) + 1
        if size > 1:
            yield run[start : start + size]
        start += size


def indicators_of(members: list[FeatureColumn]) -> np.ndarray:
    """Return the columns as floats (rows, columns), with the validation rows first and then any training rows."""
    return np.column_stack([np.concatenate([as_floats(part) for part in column.known]) for column in members])
