"""Calling users' models to get flags or risks, with errors that name the model that failed."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from pvf._utils.frames import Table, column_names
from pvf._utils.labels import ClassLabels, as_vector
from pvf.exceptions import InputError, listing
from pvf.metrics.names import Metric, RowMetric
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.inputs import (
    Adapted,
    OnColumns,
    as_fitted,
    has_categorical_splits,
    has_own_objective,
    inner,
    is_xgboost_booster,
)


class ModelFailed(InputError):
    """A model raised an error of its own."""


@contextmanager
def errors_naming_model(name: Hashable, perturbation: Perturbation | None = None) -> Iterator[None]:
    """Re-raise any error in the block as an `InputError` or `ModelFailed` that names the model.

    If the model is being given noisy rows, pass their `perturbation`, and the message will suggest a likely cause.
    """
    try:
        with _refusing_invalid_logs() if perturbation and perturbation.made_negative else nullcontext():
            yield
    except InputError as error:
        raise InputError(f"Model {name!r}: {error} {negative_values(perturbation)}".rstrip()) from None
    except Exception as error:
        if type(error).__name__ == "NotFittedError":
            raise InputError(f"Model {name!r} is not fitted. Call its fit method first.") from error
        cause = negative_values(perturbation) or "Check the features' kinds: a code may have been taken for a number."
        failed = "failed." if perturbation is None else f"failed on perturbed rows. {cause}"
        raise ModelFailed(f"Model {name!r} {failed} {type(error).__name__}: {error!s:.500}") from error


@contextmanager
def _refusing_invalid_logs() -> Iterator[None]:
    """A model may take the NaN from a negative value's logarithm or root for a missing value, or for "no flag"."""
    with warnings.catch_warnings(), np.errstate(invalid="warn"):
        warnings.filterwarnings("error", "invalid value encountered in (log|sqrt|power)", RuntimeWarning)
        yield


def negative_values(perturbation: Perturbation | None) -> str:
    """A sentence on the columns that Gaussian noise makes negative, if there are any."""
    if perturbation is None or not (columns := perturbation.made_negative):
        return ""
    names = [column_names(perturbation.table)[at] for at in columns]
    return (
        f"Gaussian noise makes negative values in {listing(names)}, where X has none. To avoid them, use "
        "noise='joint', or give those features bounds."
    )


def _call(model: Any, method: str, table: Table) -> Any:
    estimator = inner(model)
    if isinstance(model, OnColumns) and (output := _unchecked(estimator, method, model.read(table))) is not None:
        return output
    function = getattr(estimator, method) if hasattr(estimator, "predict") else estimator
    given = as_fitted(model, table)
    if is_xgboost_booster(estimator):
        function = partial(_booster_output, estimator)
    try:
        output = function(given)
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        output = function(given.copy())
    if len(output) != len(table):
        raise InputError(f"It returned {len(output)} predictions for {len(table)} rows.")
    if hasattr(estimator, "classes_") and _are_raw_scores(output, method, estimator):
        raise InputError(
            f"Its {method} gives one raw score per row, as LightGBM does with an objective of your own. Pass a "
            "function that turns those into risks, such as lambda rows: expit(model.predict(rows[columns], "
            "raw_score=True)), with a threshold unless the metric takes risks."
        )
    return _in_row_order(output, table)


def _are_raw_scores(output: Any, method: str, classifier: Any) -> bool:
    if method == "predict":
        return getattr(output, "dtype", None) == np.float64 and not np.isin(output[:100], classifier.classes_).any()
    return method == "predict_proba" and np.ndim(output) == 1


def _booster_output(booster: Any, rows: Any) -> np.ndarray:
    """XGBoost's `Booster.predict` takes only a DMatrix. Its `inplace_predict` would fail for a linear booster."""
    from xgboost import DMatrix

    matrix = DMatrix(rows, feature_types=booster.feature_types, enable_categorical=True)
    return booster.predict(matrix, validate_features=False)  # the columns are already in its order


def _in_row_order(output: Any, table: Table) -> Any:
    """Put a pandas output in the order of the table's index, since code that sorts or groups rows reorders them."""
    if not (isinstance(output, pd.Series | pd.DataFrame) and isinstance(table, pd.DataFrame)):
        return output
    index = output.index
    is_default = isinstance(index, pd.RangeIndex) and index.step == 1  # such an index says nothing of the order
    if is_default or not index.is_unique or not index.isin(table.index).all():
        return output
    return output.loc[table.index]


def _unchecked(estimator: Any, method: str, rows: np.ndarray) -> np.ndarray | None:
    """Compute a decision tree's or a logistic regression's output directly, or return None for any other model.

    This skips scikit-learn's input checks, which take most of the time of such a call.
    """
    if method not in ("predict", "predict_proba"):
        return None
    if type(estimator) is DecisionTreeClassifier and not has_categorical_splits(estimator):
        shares = estimator.tree_.value[:, 0]
        by_node = estimator.classes_[shares.argmax(axis=1)] if method == "predict" else shares
        return by_node[estimator.tree_.apply(rows.astype(np.float32))]
    if type(estimator) is LogisticRegression and len(estimator.classes_) == 2:
        margins = (rows @ estimator.coef_.T + estimator.intercept_).ravel()
        if method == "predict":
            return estimator.classes_[(margins > 0).astype(np.intp)]
        return np.column_stack([1 - expit(margins), expit(margins)])
    return None


def flags_of(model: Any, table: Table, labels: ClassLabels) -> np.ndarray:
    """Which rows the model flags: by its own `predict`, or by its threshold if it has one."""
    if not isinstance(model, Adapted) or model.threshold is None:
        return labels.flags(_call(model, "predict", table))
    scores, kind = response_of(model, table, labels)
    if np.isnan(scores).any():
        raise InputError(f"It gives NaN for {np.isnan(scores).sum()} of {len(scores)} rows.")
    return scores > 0 if kind == "flags" else scores >= model.threshold


def response_of(
    model: Any, table: Table, labels: ClassLabels, methods: Sequence[str] = ()
) -> tuple[np.ndarray, Literal["probabilities", "margins", "numbers", "flags"]]:
    """A score for each row that rises with the positive class, and what kind of score the model could give.

    It comes from the first of `methods` that the model has, or else from the most informative method that it has.
    """
    estimator = inner(model)
    method = next((name for name in (*methods, "predict_proba", "decision_function") if hasattr(estimator, name)), None)
    classes = getattr(estimator, "classes_", None)
    # Which of the model's classes is the positive one; without `classes_`, they are taken to be in sorted order.
    is_positive = labels.flags(np.sort(labels.classes) if classes is None else classes)
    if method == "predict_log_proba":
        return np.asarray(_call(model, method, table), float)[:, is_positive.argmax()], "margins"
    if method == "predict_proba":
        return np.asarray(_call(model, method, table), float) @ is_positive, "probabilities"
    if method == "decision_function":
        margins = as_vector(_call(model, method, table), "A score")
        return margins * (1.0 if is_positive[-1] else -1.0), "margins"
    output = _call(model, "predict", table)
    if classes is None and np.shape(output)[1:] == (2,):
        raise InputError("It returns two numbers per row. Pass a function that returns the positive class's alone.")
    output = as_vector(output, "A prediction")
    if has_own_objective(estimator):
        return output, "margins"
    if classes is None and output.dtype.kind in "iuf":
        could_be_labels = output.dtype.kind != "f" or labels.classes.dtype.kind == "f"
        if not (could_be_labels and np.isin(output, labels.classes).all()):
            return output.astype(float), "numbers"
    return labels.flags(output).astype(float), "flags"


def risks_of(
    model: Any, table: Table, labels: ClassLabels, margins: str = "ranked", methods: Sequence[str] = ()
) -> np.ndarray:
    """Return each row's probability, or another score where `margins`, as in `RowMetric`, allows one."""
    scores, kind = response_of(model, table, labels, methods)
    if margins == "ranked" or not (kind == "margins" or ((scores < 0) | (scores > 1)).any()):
        return scores
    if margins == "cut":
        return flags_of(model, table, labels).astype(float)
    raise InputError(
        "Its role needs probabilities, but it gives scores. Calibrate it or, unless it is the guide, use the metric "
        "auc or lift."
    )


def outputs_of(
    name: Hashable, model: Any, table: Table, labels: ClassLabels, metric: Metric, noise: Perturbation | None = None
) -> np.ndarray:
    """Return the model's flags or risks (rows,), whichever the metric needs.

    `noise` is the perturbation that made the table, if any. It is used only to explain a failure.
    """
    with errors_naming_model(name, noise):
        if isinstance(metric, RowMetric) and metric.ranks:
            return risks_of(model, table, labels, metric.margins, metric.methods)
        return flags_of(model, table, labels)
