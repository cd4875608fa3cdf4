"""Reading and checking the arguments that have one value per row: labels, predictions, weights, costs and groups."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing

_BINARY = "Selection is binary: merge the classes into one positive and one negative class."


def as_vector(values: Any, what: str) -> np.ndarray:
    """Convert the values to a 1-d array. `what` names the argument in errors."""
    # A list is converted to object dtype first, because numpy would turn the list ["yes", nan] into two strings.
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if isinstance(values, str):
        raise InputError(f"{what} must have one value per row. Pass the column itself, not its name {values!r}.")
    if array.ndim != 1:
        raise InputError(f"{what} must have one value per row, but has shape {array.shape}.")
    return pd.Series(array).infer_objects().to_numpy() if array.dtype == object else array


def default_positive(classes: list[Any]) -> Any:
    """Return 1 as the positive label if the labels are 0/1, -1/1 or Boolean, and None if there is no convention."""
    return 1 if set(classes) <= {0, 1} or set(classes) <= {-1, 1} else None


@dataclass(frozen=True)
class ClassLabels:
    """Binary labels: which rows are positive, and the user's own values for the two classes."""

    positive: np.ndarray  # (rows,) bool
    classes: np.ndarray  # the negative label, then the positive one

    @classmethod
    def read(cls, y: Any, pos_label: Any = None, *, predicted: Any = (), advice: str = _BINARY) -> "ClassLabels":
        """Check that y has two classes and no missing values, and find the positive class.

        If every row is positive, the negative label is taken from `predicted`, the distinct predicted labels. `advice`
        ends the error message for more than two classes.
        """
        values = as_vector(y, "y")
        if missing := int(pd.isna(values).sum()):
            raise InputError(f"{missing} of the {len(values)} labels are missing. Drop those rows or fill them in.")
        classes = pd.unique(values).tolist()
        if len(classes) > 2:
            raise InputError(f"The labels must have two classes, but have {len(classes)}: {listing(classes)}. {advice}")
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
    def boolean(cls, positive: np.ndarray) -> "ClassLabels":
        return cls(positive, np.array([False, True]))

    @property
    def positive_is_lower(self) -> bool:
        """Whether the positive class is first in sorted order. Most libraries give the risk of the last."""
        return bool(self.classes[1] == np.sort(self.classes)[0])

    def flags(self, predictions: Any) -> np.ndarray:
        """Return which predictions (rows,) are the positive class.

        Boolean predictions are read as flags, with True for positive, unless the labels themselves are Boolean.
        """
        values = as_vector(predictions, "A prediction")
        negative, positive = self.classes.tolist()
        if values.dtype == bool and not isinstance(positive, bool):
            return values
        if values.dtype == object and pd.isna(values).any():
            raise InputError("Some predictions are missing.")
        flagged = values == positive
        expected = flagged | (values == negative)
        if not expected.all():
            found = pd.unique(values[~expected])
            advice = " If they are risks or points, convert them to labels with a threshold." if len(found) > 1 else ""
            raise InputError(
                f"Predictions must be the labels {listing(self.classes)}, but include {listing(found, 3)}.{advice}"
            )
        return flagged


def classifier_labels(y: Any, pos_label: Any, estimator: str) -> ClassLabels:
    """Read `y` by scikit-learn's rules for classifiers. `estimator` names the classifier in errors."""
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import column_or_1d

    if y is None:
        raise InputError(f"{estimator} requires y to be passed, but the target y is None.")
    y = as_vector(y if isinstance(y, list | tuple | pd.Series) else column_or_1d(y, warn=True), "y")
    known = as_vector(y[~pd.isna(y)], "y")
    check_classification_targets(known)
    classes = np.unique(known).tolist()
    if len(classes) == 1:
        raise InputError(f"y has one class only ({classes[0]!r}); both are needed.")
    return ClassLabels.read(y, pos_label, advice="Only binary classification is supported.")


def amounts(values: Any, what: str, rows: int) -> np.ndarray:
    """Return weights or costs (rows,) as floats, after checking that they are finite, not negative and not all 0."""
    vector = as_vector(values, what)
    check_length(vector, what, rows)
    if missing := int(pd.isna(vector).sum()):
        raise InputError(
            f"{what} is missing in {missing} of {rows} rows, first at position {pd.isna(vector).argmax()}."
        )
    try:
        numbers = vector.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers, but begins with {listing(vector[:3])}.") from None
    if (wrong := (numbers < 0) | np.isinf(numbers)).any():
        at = wrong.argmax()
        raise InputError(f"{what} cannot be negative or infinite, but is {numbers[at]:g} at position {at}.")
    if not numbers.any():
        raise InputError(f"{what} is 0 in every row.")
    return numbers


def coded(values: Any, what: str, rows: int) -> tuple[np.ndarray, list[Any]]:
    """Encode each row's patient or subgroup as an integer from 0. Returns the codes (rows,) and their sorted values."""
    vector = as_vector(values, what)
    check_length(vector, what, rows)
    codes, names = pd.factorize(vector, sort=True)
    if missing := int((codes < 0).sum()):
        raise InputError(f"{what} is missing in {missing} of {rows} rows. Give those rows a label, such as 'unknown'.")
    return codes, names.tolist()


def check_length(vector: np.ndarray, what: str, rows: int) -> None:
    if len(vector) != rows:
        raise InputError(f"{what} has {len(vector)} values, but there are {rows} rows.")


def check_pairing(**given: Any) -> None:
    """Refuse pandas arguments that have the same index in different orders, since rows are paired by position."""
    indexes = [(name, rows.index) for name, rows in given.items() if isinstance(rows, pd.Series | pd.DataFrame)]
    for name, index in indexes[1:]:
        first, order = indexes[0]
        if len(index) == len(order) and not index.equals(order) and Counter(index) == Counter(order):
            by_index = f"Pass {name}.loc[{first}.index] to pair them by index"
            raise InputError(
                f"{first} and {name} have the same index in different orders, and rows are paired by position. "
                f"{by_index if index.is_unique else 'Put their rows in the same order'}, or pass {name}.to_numpy() if "
                "position is right."
            )
