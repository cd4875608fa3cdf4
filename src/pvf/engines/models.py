"""Calling users' models: each gets the columns it was fitted on, and a failure names the model."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf.errors import InputError
from pvf.labels import Labels, as_vector
from pvf.perturbation import Table


@dataclass(frozen=True)
class OnColumns:
    """A fitted estimator that reads some columns of an array. Lighter than a pipeline, for pools of candidates."""

    estimator: Any
    columns: list[int]


@contextmanager
def blaming(name: Hashable, *, perturbed: bool = False) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Model {name!r}: {error}") from None
    except Exception as error:
        if type(error).__name__ == "NotFittedError":
            raise InputError(f"Model {name!r} is not fitted. Call its fit method first.") from error
        advice = " Check the features' kinds: a code may have been taken for a number." if perturbed else ""
        rows = " on perturbed rows" if perturbed else ""
        raise InputError(f"Model {name!r} failed{rows}.{advice} {type(error).__name__}: {error!s:.500}") from error


def own_columns(model: Any, table: Table) -> list[int] | None:
    """Where the model's columns are in the table, if it names them; None if it takes the table as it is."""
    if isinstance(model, OnColumns):
        return model.columns
    names = getattr(model, "feature_names_in_", None)
    if names is None or not isinstance(table, pd.DataFrame):
        return None
    position = {name: at for at, name in enumerate(table.columns)}
    return [position[name] for name in names] if all(name in position for name in names) else None


def as_fitted(model: Any, table: Table) -> Table:
    """The table in the form that the model was fitted on, safe from a model that writes to its input."""
    columns, is_frame = own_columns(model, table), isinstance(table, pd.DataFrame)
    if columns is not None:
        return table.take(columns, axis=1).copy() if is_frame else table[:, columns]
    from_sklearn = type(model).__module__.startswith(("sklearn.", "imblearn."))
    names = getattr(model, "feature_names_in_", None)
    if not is_frame:
        if from_sklearn and names is not None and len(names) == table.shape[1]:
            return pd.DataFrame(table, columns=names, copy=True)
        view = table.view()
        view.flags.writeable = False  # cheaper than a copy for every model
        return view
    fitted_on_array = from_sklearn and names is None and hasattr(model, "n_features_in_")
    if fitted_on_array and all(isinstance(name, str) for name in table.columns):
        return table.to_numpy(copy=True)
    return table.copy()


def _call(model: Any, method: str, table: Table) -> Any:
    inner = _inner(model)
    function = getattr(inner, method) if hasattr(inner, "predict") else inner
    given = as_fitted(model, table)
    try:
        output = function(given)
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        output = function(given.copy())
    if len(output) != len(table):
        raise InputError(f"It returned {len(output)} predictions for {len(table)} rows.")
    return output


def _inner(model: Any) -> Any:
    return model.estimator if isinstance(model, OnColumns) else model


def flags_of(model: Any, table: Table, labels: Labels) -> np.ndarray:
    """Which rows the model's own `predict` flags."""
    return labels.flags(_call(model, "predict", table))


def risks_of(model: Any, table: Table, labels: Labels) -> np.ndarray:
    """A score for each row that rises with the positive class: its probability, where the model gives one."""
    inner = _inner(model)
    classes = getattr(inner, "classes_", None)
    # Which of the model's classes is the positive one; without `classes_`, they are taken to be in sorted order.
    is_positive = labels.flags(np.sort(labels.classes) if classes is None else classes)
    if hasattr(inner, "predict_proba"):
        return np.asarray(_call(model, "predict_proba", table), float) @ is_positive
    if hasattr(inner, "decision_function"):
        return as_vector(_call(model, "decision_function", table), "A score") * (1.0 if is_positive[-1] else -1.0)
    output = as_vector(_call(model, "predict", table), "A prediction")
    return output if output.dtype.kind == "f" and classes is None else labels.flags(output).astype(float)
