"""Users' tables as arrays or pandas frames, whichever library they came from, and the way back."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from pvf.exceptions import InputError, listing

Table = Any  # a DataFrame or a 2-d array, (rows, columns)


def is_frame(X: Any) -> bool:
    """Whether it has named columns: pandas, polars, pyarrow, or anything else that narwhals knows."""
    return isinstance(X, pd.DataFrame) or isinstance(nw.from_native(X, pass_through=True), nw.DataFrame)


def as_table(X: Any, what: str) -> Table:
    """An array or a pandas frame, with `Decimal` columns as floats. It may share memory with X."""
    if sparse.issparse(X):
        raise InputError(f"{what} is sparse, and noise would fill it. Pass {what}.toarray().")
    if isinstance(X, pd.DataFrame):
        table = X
    elif is_frame(X):
        table = nw.from_native(X, eager_only=True).to_pandas()
    elif hasattr(X, "collect"):
        raise InputError(f"{what} is a lazy frame. Pass {what}.collect().")
    elif (table := np.asarray(X)).dtype.kind in "US":
        table = np.array(X, dtype=object)  # so that numbers beside text stay numbers
    if table.ndim != 2 or 0 in table.shape:
        raise InputError(f"{what} must be a table of rows and features, but has shape {table.shape}.")
    return _without_decimals(table)


def _without_decimals(table: Table) -> Table:
    dtypes = table.dtypes if isinstance(table, pd.DataFrame) else [table.dtype] * table.shape[1]
    found = [at for at, dtype in enumerate(dtypes) if dtype.kind == "O" and _holds_decimals(column_of(table, at))]
    table = table.copy() if found else table
    for at in found:
        numbers = as_floats(np.asarray(column_of(table, at), object))
        if isinstance(table, pd.DataFrame):
            table.isetitem(at, numbers)
        else:
            table[:, at] = numbers
    return table


def _holds_decimals(values: Any) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    kinds = set(map(type, values[~pd.isna(values)]))
    return Decimal in kinds and kinds <= {Decimal, int, float}


def way_back(X: Any) -> Callable[[pd.DataFrame], Any] | None:
    """For a frame that is not pandas': a function that turns pandas frames into its kind again."""
    if isinstance(X, pd.DataFrame) or not is_frame(X):
        return None
    frame = nw.from_native(X, eager_only=True)
    return partial(_converted, frame.implementation, dict(frame.schema))


def _converted(backend: Any, schema: dict[str, Any], table: pd.DataFrame) -> Any:
    frame = nw.from_arrow(nw.from_native(table).to_arrow(), backend=backend).select(*table.columns)
    for name, dtype in frame.schema.items():
        wanted = schema.get(name, dtype)
        holds_fractions = wanted.is_integer() and (as_floats(table[name].array) % 1 > 0).any()
        if dtype != wanted and not (holds_fractions or wanted.is_decimal()):
            with suppress(NotImplementedError):  # not every library can make every dtype
                frame = frame.with_columns(nw.col(name).cast(wanted))
    return frame.to_native()


def aligned(training: Table, table: Table) -> Table:
    """The training rows with the table's columns, in its order."""
    if isinstance(training, pd.DataFrame) and isinstance(table, pd.DataFrame):
        if absent := [name for name in table.columns if name not in training.columns]:
            raise InputError(f"X_train lacks the columns {listing(absent)}.")
        training = training[list(table.columns)]
    if training.shape[1] != table.shape[1]:
        raise InputError(f"X has {table.shape[1]} columns, but X_train has {training.shape[1]}.")
    return training


def stacked(training: Table, table: Table) -> Table:
    """The training rows above the table's, in the table's form."""
    training = aligned(training, table)
    if not isinstance(table, pd.DataFrame):
        return np.concatenate([np.asarray(training), table])
    training = pd.DataFrame(training).set_axis(table.columns, axis=1).infer_objects()
    both = pd.concat([training, table], ignore_index=True)
    for at, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            # Models may go by the codes, so the training rows' categories keep their places where they suffice.
            first = training.dtypes.iloc[at] if isinstance(training.dtypes.iloc[at], pd.CategoricalDtype) else dtype
            levels = dict.fromkeys([*first.categories, *dtype.categories, *both.iloc[:, at].dropna().unique()])
            both.isetitem(at, pd.Categorical(both.iloc[:, at].astype(object), list(levels), dtype.ordered))
    return both


def column_names(table: Table) -> list[Any]:
    """An array's columns are called by their positions."""
    return list(table.columns if isinstance(table, pd.DataFrame) else range(table.shape[1]))


def column_of(table: Table, position: int) -> Any:
    """A numpy array, or a pandas one where the dtype is pandas' own."""
    if not isinstance(table, pd.DataFrame):
        return table[:, position]
    column = table.iloc[:, position]
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def rows_of(table: Table, rows: np.ndarray) -> Table:
    return table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]


def category_order(column: Any) -> list[Any] | None:
    """The categories of an ordered categorical column, of any library, from the lowest; None for any other column."""
    series = nw.from_native(column, pass_through=True, allow_series=True)
    if isinstance(series, nw.Series) and isinstance(series.dtype, nw.Enum):  # older polars gives pandas no order
        return list(series.dtype.categories)
    column = column.to_pandas() if hasattr(column, "to_pandas") else column
    dtype = column.dtypes.iloc[0] if isinstance(column, pd.DataFrame) else getattr(column, "dtype", None)
    return dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else None


def as_floats(values: Any) -> np.ndarray:
    """A column as float64, with NaN for every kind of missing value."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.astype(float)
    return pd.Series(values).to_numpy(dtype=float, na_value=np.nan)


def holding_fractions(dtype: Any) -> Any:
    if dtype.kind not in "iub":
        return dtype
    return np.dtype(float) if isinstance(dtype, np.dtype) else pd.Float64Dtype()
