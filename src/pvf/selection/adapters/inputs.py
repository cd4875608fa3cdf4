"""Giving each model its input in the form that it was fitted on: the same columns, order and kind of frame.

Columns are matched by name if the model knows its columns' names, and are otherwise passed in the table's order.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer

from pvf._utils.frames import Table
from pvf.exceptions import InputError, listing

OTHER_LIBRARIES = ("lightgbm", "xgboost", "catboost", "statsmodels")  # whose models are known, besides scikit-learn's
# What these libraries call the columns of an array.
_GENERATED_BY_LIGHTGBM, _GENERATED_BY_STATSMODELS = re.compile(r"Column_\d+"), re.compile(r"x\d+|const")


@dataclass(eq=False)
class OnColumns:
    """A fitted estimator that reads some columns of an array. It is faster than a pipeline, for pools of candidates.

    This package builds the array, so it is known to be finite and of the right width, and scikit-learn's input checks
    can be skipped.
    """

    estimator: Any
    columns: list[int]
    sampler: Any = None  # the sampler, such as SMOTE, that resampled its training rows, if any

    def read(self, table: Table) -> Any:
        return table[:, self.columns]


@dataclass(frozen=True)
class Adapted:
    """A user's model, with the conversion of its input and the threshold to apply to its output."""

    estimator: Any
    convert: Callable[[pd.DataFrame], Any] | None = None  # from pandas to the user's own data frame library
    threshold: float | None = None  # flags the rows whose risk is at least this


def inner(model: Any) -> Any:
    """Return the model inside an `OnColumns` or `Adapted` wrapper, or the model itself if it is not wrapped."""
    return model.estimator if isinstance(model, OnColumns | Adapted) else model


def library_of(model: Any) -> str:
    return type(model).__module__.partition(".")[0]


def from_sklearn(model: Any) -> bool:
    return library_of(model) in ("sklearn", "imblearn")


def is_xgboost_booster(model: Any) -> bool:
    return library_of(model) == "xgboost" and type(model).__name__ == "Booster"


def has_own_objective(model: Any) -> bool:
    """Whether it is a LightGBM `Booster` that was trained with a user's objective, and so predicts raw scores."""
    return library_of(model) == "lightgbm" and getattr(model, "params", {}).get("objective") in ("none", "custom")


def has_categorical_splits(tree: Any) -> bool:
    """Whether a tree has `categorical_features`, which it encodes itself, and splits by sets and not by thresholds."""
    return getattr(tree, "is_categorical_", None) is not None


def parts_of(step: Any) -> list[Any]:
    """Return the fitted models inside a search, a wrapper or an ensemble that get the same input as the step itself."""
    if isinstance(step, FeatureUnion):
        return [part for _, part in step.transformer_list]
    state = getattr(step, "__dict__", {})
    if "calibrated_classifiers_" in state:
        return [calibrated.estimator for calibrated in step.calibrated_classifiers_]
    if "named_estimators_" in state or "label_binarizer_" in state:  # a voter or a stack; one against the rest
        return list(state.get("estimators_", ()))
    if type(step).__name__ in ("FrozenEstimator", "FixedThresholdClassifier") and "estimator_" not in state:
        return [step.estimator]  # it was fitted before it was wrapped
    if "estimators_features_" in state or isinstance(step, SelectorMixin):
        return []  # bagging and selectors fit their models to subsets of the columns
    return [state[name] for name in ("best_estimator_", "estimator_") if name in state]


def is_identity(step: Any) -> bool:
    """Whether a step of a pipeline passes on its input as it is."""
    if isinstance(step, Pipeline):
        return all(is_identity(part) for _, part in step.steps)
    return step is None or isinstance(step, str) or (isinstance(step, FunctionTransformer) and step.func is None)


def _readers(model: Any) -> list[Any]:
    """Return the model, and every model inside it that gets the table as it is, such as a pipeline's first step."""
    if isinstance(model, Pipeline):
        parts = [step for _, step in model.steps if not is_identity(step)][:1]
    else:
        parts = parts_of(model)
    return [model, *(reader for part in parts for reader in _readers(part))]


def names_of(model: Any) -> list[Any] | None:
    """Return the names of the columns that a model was fitted on, or None if it has no real names.

    A wrapper need not know the names that the model inside it does. A statsmodels formula gives None, because it
    selects its own columns.
    """
    readers = _readers(model)
    names = next((names for names in map(_stored_names, readers) if names is not None), None)
    if names is None:
        return None
    has_lightgbm = any(library_of(reader) == "lightgbm" for reader in readers)
    return None if has_lightgbm and _are_generated(names, _GENERATED_BY_LIGHTGBM) else list(names)


def _are_generated(names: Any, pattern: re.Pattern[str]) -> bool:
    return all(pattern.fullmatch(str(name)) for name in names)


def _stored_names(model: Any) -> Any:
    library = library_of(model)
    if library == "statsmodels":
        source = getattr(model, "model", None)
        if isinstance(given := getattr(getattr(source, "data", None), "orig_exog", None), pd.DataFrame):
            return None if hasattr(source, "formula") else list(given.columns)
        names = None if hasattr(source, "formula") else getattr(source, "exog_names", None)
        if names is not None and _are_generated(names, _GENERATED_BY_STATSMODELS):
            return None
    elif library == "lightgbm":
        names = model.feature_name() if hasattr(model, "feature_name") else getattr(model, "feature_name_", None)
    elif is_xgboost_booster(model):
        names = model.feature_names
    elif library == "catboost":
        names = None if all(name.isdigit() for name in model.feature_names_) else model.feature_names_
    else:
        names = getattr(model, "feature_names_in_", None)
    return names


def _wants_constant(model: Any, table: Table) -> bool:
    """Whether a statsmodels model was fitted with an intercept column, `const`, that the table lacks."""
    return library_of(model) == "statsmodels" and "const" in (names_of(model) or ()) and "const" not in table.columns


def own_columns(model: Any, table: Table) -> list[int] | None:
    """Return the positions in the table of the model's columns, or None if the model gets the table as it is."""
    if isinstance(model, OnColumns):
        return model.columns
    model = inner(model)
    if not isinstance(table, pd.DataFrame):
        return None
    if (names := names_of(model)) is None:
        return _order_of_later_step(model, table)
    if _wants_constant(model, table):
        names.remove("const")
    position = {name: at for at, name in enumerate(table.columns)}
    if all(name in position for name in names):
        return [position[name] for name in names]
    if all(map(from_sklearn, _readers(model))):
        return None  # scikit-learn raises its own error, unless the model does not use the absent columns
    position = {str(name).replace(" ", "_"): at for name, at in position.items()}  # LightGBM stores spaces as _
    if not (absent := [name for name in names if name not in position]):
        return [position[name] for name in names]
    if any(isinstance(name, str) for name in table.columns):
        raise InputError(f"It was fitted on the columns {listing(absent)}, which X lacks.")
    return None


def _order_of_later_step(model: Any, table: pd.DataFrame) -> list[int] | None:
    """A pipeline's first step may keep no names. If a later one was fitted on just these columns, return its order."""
    for reader in _readers(model):
        for _, step in reader.steps[1:] if isinstance(reader, Pipeline) else ():
            if names := names_of(step):
                position = {str(name).replace(" ", "_"): at for at, name in enumerate(table.columns)}
                order = [position.get(str(name).replace(" ", "_"), -1) for name in names]
                return order if sorted(order) == list(range(table.shape[1])) else None
    return None


def goes_by_position(model: Any) -> bool:
    """Whether it is a library's model that was fitted without column names."""
    libraries = ("lightgbm", "statsmodels", "xgboost")
    sized = any(hasattr(reader, "n_features_in_") or library_of(reader) in libraries for reader in _readers(model))
    return sized and names_of(model) is None and not hasattr(getattr(model, "model", None), "formula")


def as_fitted(model: Any, table: Table) -> Any:
    """Return the table in the form that the model was fitted on.

    For a user's model it is a copy or a read-only view, so that a model which writes to its input cannot change the
    table.
    """
    if isinstance(model, OnColumns):
        return model.read(table)
    columns, estimator = own_columns(model, table), inner(model)
    if not isinstance(table, pd.DataFrame):
        if from_sklearn(estimator) and (names := names_of(estimator)) and len(names) == table.shape[1]:
            return pd.DataFrame(table, columns=names, copy=True)
        view = table.view()
        view.flags.writeable = False  # cheaper than a copy for every model
        return view
    if from_sklearn(estimator) and goes_by_position(estimator) and all(isinstance(n, str) for n in table.columns):
        return table.to_numpy(copy=True)
    given = table.copy() if columns is None else table.take(columns, axis=1).copy()
    if _wants_constant(estimator, table):
        given = given.assign(const=1.0)[names_of(estimator)]
    if library_of(estimator) == "statsmodels":  # statsmodels accepts no other frames than pandas
        return given
    return model.convert(given) if isinstance(model, Adapted) and model.convert else given
