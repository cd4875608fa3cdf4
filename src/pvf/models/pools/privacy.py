"""Whether a fitted estimator carries patients' rows, as nearest neighbours and support vectors do."""

import io
import pickle
from typing import Any

import numpy as np

_FEWEST = 3  # a mean or a weight may equal a row by chance


class _ArrayFinder(pickle.Pickler):
    """It meets every array that saving would write, whatever the estimator calls it."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.arrays: list[np.ndarray] = []

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, np.ndarray) and value.dtype.kind == "f":
            self.arrays.append(value)
            return len(self.arrays)
        return None


def stored_rows_warnings(estimator: Any, encoded: np.ndarray) -> list[str]:
    """A warning if it holds any of the rows (rows, columns), which are given as it reads them."""
    finder = _ArrayFinder()
    try:
        finder.dump(estimator)
    except (pickle.PicklingError, AttributeError, TypeError):
        return []  # it cannot be saved at all
    stored = {
        row.tobytes()
        for array in finder.arrays
        if array.ndim == 2 and array.shape[1] == encoded.shape[1] and len(array) >= _FEWEST
        for row in array.astype(np.float32)
    }
    if (count := sum(row.tobytes() in stored for row in encoded.astype(np.float32))) < _FEWEST:
        return []
    return [
        f"The chosen model, {type(estimator).__name__}, holds the values and outcomes of {count:,} patients' rows. "
        "So does model.joblib, or a pickle of it: share those only as you would the table itself."
    ]
