"""Binary labels: which class is the positive one, and which predictions flag it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf.errors import InputError, listing


def as_vector(values: Any, what: str) -> np.ndarray:
    # Through object dtype, because numpy would turn the list ["yes", nan] into two strings.
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{what} must hold one value a row, but has shape {array.shape}.")
    return pd.Series(array).infer_objects().to_numpy() if array.dtype == object else array


def default_positive(classes: list[Any]) -> Any:
    """1 (or True) where the labels are 0/1, -1/1 or Boolean; otherwise None, since any choice would be a guess."""
    return 1 if set(classes) <= {0, 1} or set(classes) <= {-1, 1} else None


@dataclass(frozen=True)
class Labels:
    positive: np.ndarray  # (rows,) bool
    classes: np.ndarray  # the negative label, then the positive one

    @classmethod
    def read(cls, y: Any, pos_label: Any = None, *, predicted: Any = ()) -> "Labels":
        """Check the labels. A class that only `predicted` holds can stand in for an absent negative one."""
        values = as_vector(y, "y")
        if missing := int(pd.isna(values).sum()):
            raise InputError(f"{missing} of the {len(values)} labels are missing. Drop those rows or fill them in.")
        classes = pd.unique(values).tolist()
        if len(classes) > 2:
            raise InputError(f"The labels must have two classes, but have {len(classes)}: {listing(classes)}.")
        if pos_label is None and (pos_label := default_positive(classes)) is None:
            raise InputError(f"The labels are {listing(classes)}. Say which is the positive class with pos_label.")
        if pos_label not in classes:
            raise InputError(f"No label is the positive class {pos_label!r}; found {listing(classes) or 'no rows'}.")
        others = [label for label in [*classes, *predicted] if label != pos_label]
        if not others and not len(predicted):
            raise InputError(f"The labels have one class only ({pos_label!r}); both are needed.")
        pair = [others[0] if others else None, classes[classes.index(pos_label)]]
        return cls(values == pos_label, as_vector(pair, "y"))

    @classmethod
    def boolean(cls, positive: np.ndarray) -> "Labels":
        return cls(positive, np.array([False, True]))

    def flags(self, predictions: Any) -> np.ndarray:
        """Which predictions (rows,) name the positive class. Booleans are taken as flags as they stand."""
        values = as_vector(predictions, "A prediction")
        negative, positive = self.classes.tolist()
        if values.dtype == bool and {negative, positive} != {0, 1}:
            return values
        if values.dtype == object and pd.isna(values).any():
            raise InputError("Some predictions are missing.")
        flagged = values == positive
        expected = flagged | (values == negative)
        if not expected.all():
            raise InputError(
                f"Predictions must be the labels {listing(self.classes)}, "
                f"but include {listing(pd.unique(values[~expected]), 3)}."
            )
        return flagged
