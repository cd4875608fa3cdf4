"""Converting users' tables, from any data frame library, to numpy arrays or pandas frames, and working with those."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from pvf.exceptions import InputError, listing, needed_for

Table = Any  # a DataFrame or a 2-d array, (rows, columns)


def is_frame(X: Any) -> bool:
    """Whether X is a data frame of pandas, polars, pyarrow or any other library that narwhals supports."""
    return isinstance(X, pd.DataFrame) or isinstance(nw.from_native(X, pass_through=True), nw.DataFrame)


def as_table(X: Any, what: str) -> Table:
    """Convert X to a 2-d array or a pandas frame, with `Decimal` columns as floats. `what` names X in errors.

    The result may share memory with X.
    """
    if sparse.issparse(X):
        raise InputError(f"{what} is sparse, but adding noise needs a dense table. Pass {what}.toarray().")
    if isinstance(X, pd.DataFrame):
        table = X
    elif is_frame(X):
        with needed_for("A data frame that is not from pandas"):
            import pyarrow  # noqa: F401
        table = nw.from_native(X, eager_only=True).to_pandas()
    elif hasattr(X, "collect"):
        raise InputError(f"{what} is a lazy frame. Pass {what}.collect().")
    elif (table := np.asarray(X)).dtype.kind in "US":
        table = np.array(X, dtype=object)  # numpy would otherwise turn the numbers of a mixed table into strings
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


def converter_to_library_of(X: Any) -> Callable[[pd.DataFrame], Any] | None:
    """Return a function that converts a pandas frame to the library and dtypes of X, such as polars.

    Returns None if X is a pandas frame or an array, which need no conversion.
    """
    if isinstance(X, pd.DataFrame) or not is_frame(X):
        return None
    frame = nw.from_native(X, eager_only=True)
    return partial(_converted, frame.implementation, dict(frame.schema))


def _converted(backend: Any, schema: dict[str, Any], table: pd.DataFrame) -> Any:
    """Convert a pandas frame to another library, and restore the dtypes in `schema` where the values allow it.

    Decimal columns stay floats, and so do integer columns to which noise has added fractions.
    """
    frame = nw.from_arrow(nw.from_native(table).to_arrow(), backend=backend).select(*table.columns)
    for name, dtype in frame.schema.items():
        wanted = schema.get(name, dtype)
        holds_fractions = wanted.is_integer() and (as_floats(table[name].array) % 1 > 0).any()
        if dtype != wanted and not (holds_fractions or wanted.is_decimal()):
            with suppress(NotImplementedError):  # some libraries cannot cast to some dtypes
                frame = frame.with_columns(nw.col(name).cast(wanted))
    return frame.to_native()


def aligned(training: Table, table: Table) -> Table:
    """Return the training rows with the same columns as `table`, in the same order."""
    if isinstance(training, pd.DataFrame) and isinstance(table, pd.DataFrame):
        if absent := [name for name in table.columns if name not in training.columns]:
            raise InputError(f"X_train lacks the columns {listing(absent)}.")
        training = training[list(table.columns)]
    if training.shape[1] != table.shape[1]:
        raise InputError(f"X has {table.shape[1]} columns, but X_train has {training.shape[1]}.")
    return training


def stacked(training: Table, table: Table) -> Table:
    """Concatenate the training rows and then the rows of `table`. The result is a frame only if `table` is one."""
    training = aligned(training, table)
    if not isinstance(table, pd.DataFrame):
        return np.concatenate([np.asarray(training), table])
    training = pd.DataFrame(training).set_axis(table.columns, axis=1).infer_objects()
    both = pd.concat([training, table], ignore_index=True)
    both.attrs = table.attrs
    for at, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            # A model may use the integer codes, so the training categories keep theirs and new categories come after.
            first = training.dtypes.iloc[at] if isinstance(training.dtypes.iloc[at], pd.CategoricalDtype) else dtype
            levels = dict.fromkeys([*first.categories, *dtype.categories, *both.iloc[:, at].dropna().unique()])
            both.isetitem(at, pd.Categorical(both.iloc[:, at].astype(object), list(levels), dtype.ordered))
    return both


def column_names(table: Table) -> list[Any]:
    """Return a frame's column names, or an array's column positions."""
    return list(table.columns if isinstance(table, pd.DataFrame) else range(table.shape[1]))


def column_of(table: Table, position: int) -> Any:
    """Return one column as a numpy array, or as a pandas extension array if it has an extension dtype."""
    if not isinstance(table, pd.DataFrame):
        return table[:, position]
    column = table.iloc[:, position]
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def rows_of(table: Table, rows: np.ndarray) -> Table:
    return table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]


def category_order(column: Any) -> list[Any] | None:
    """Return the categories of an ordered categorical column of any library, lowest first, or else None."""
    series = nw.from_native(column, pass_through=True, allow_series=True)
    if isinstance(series, nw.Series) and isinstance(series.dtype, nw.Enum):  # older polars converts it as unordered
        return list(series.dtype.categories)
    column = column.to_pandas() if hasattr(column, "to_pandas") else column
    dtype = column.dtypes.iloc[0] if isinstance(column, pd.DataFrame) else getattr(column, "dtype", None)
    return dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else None


def as_floats(values: Any) -> np.ndarray:
    """A column as float64, with NaN for every kind of missing value."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.astype(float)
    return pd.Series(values).to_numpy(dtype=float, na_value=np.nan)


def fractional_dtype(dtype: Any) -> Any:
    """Return a dtype that can hold fractions: float for an integer or Boolean dtype, and otherwise the same one."""
    if dtype.kind not in "iub":
        return dtype
    return np.dtype(float) if isinstance(dtype, np.dtype) else pd.Float64Dtype()
