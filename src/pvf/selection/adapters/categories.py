"""Finding the numeric columns that some model treats as categorical, such as a stage that is coded 1 to 4.

Such a model cannot interpret a value between two codes, so these columns are given the noise of nominal features.
"""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn import compose, impute, naive_bayes, preprocessing
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion, Pipeline

from pvf._utils.frames import Table
from pvf._utils.labels import ClassLabels
from pvf.noise.interface import Levelled
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.inputs import from_sklearn, inner, library_of, names_of, own_columns
from pvf.selection.adapters.outputs import errors_naming_model, response_of
from pvf.selection.adapters.pipelines import SCALERS, imputed_columns

# For each input column of a step, the position of the table column that it comes from, or None if that is not known.
Sources = Sequence[int | None]

_MAX_CODES = 20
_ENCODERS = (
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.TargetEncoder,
    naive_bayes.CategoricalNB,
)
_KEEPS_CODES_APART = (*SCALERS, impute.KNNImputer)  # steps after which a column of codes is still a column of codes


def category_columns(models: Mapping[Hashable, Any], table: Table) -> set[int]:
    """The positions of the columns that some model encodes, or has declared as categories."""
    found: set[int | None] = set()
    for name, model in models.items():
        estimator = inner(model)
        if library_of(estimator) == "statsmodels":
            found |= _in_formula(estimator, table)
            continue
        with errors_naming_model(name):
            sources: Sources | None = own_columns(model, table)
            if sources is None and isinstance(table, pd.DataFrame) and (names := names_of(estimator)):
                sources = [at if at >= 0 else None for at in table.columns.get_indexer(names).tolist()]
        _follow(estimator, range(table.shape[1]) if sources is None else sources, found)
    return {column for column in found if column is not None}


def compared_columns(models: Mapping[Hashable, Any], perturbation: Perturbation, labels: ClassLabels) -> set[int]:
    """Return the columns with additive noise that a user's own code treats as codes, as in `stage == 3`.

    Such code cannot be inspected, so it is tested on each column that holds a few distinct whole numbers, with the
    values shifted slightly up and slightly down.
    """
    additive = [feature for feature in perturbation.features if not isinstance(feature, Levelled)]
    own_code = [model for model in models.values() if runs_users_code(inner(model))] if additive else []
    found = set()
    for feature in additive if own_code else ():
        values = perturbation.numbers()[:, feature.origin]
        known = values[~np.isnan(values)]
        if not (known % 1).any() and len(np.unique(known)) <= _MAX_CODES:
            rows = np.arange(len(values))
            above, below = (perturbation.assemble(rows, {feature.origin: values + offset}) for offset in (0.01, -0.01))
            if any(_needs_exact_values(model, labels, perturbation.table, above, below) for model in own_code):
                found.add(feature.origin)
    return found


def runs_users_code(model: Any) -> bool:
    """Whether predicting may run the user's own code, and not only that of scikit-learn or another known library."""
    if from_sklearn(model):
        parts = model.get_params().values()
        return any(getattr(part, "func", None) or (hasattr(part, "fit") and runs_users_code(part)) for part in parts)
    return library_of(model) not in ("lightgbm", "xgboost", "catboost", "statsmodels")


def _needs_exact_values(model: Any, labels: ClassLabels, *tables: Table) -> bool:
    """Whether the model recognises only a column's exact values. `tables` are the original, shifted up, shifted down.

    It does if it fails on both shifted tables, or if its outputs on them agree with each other far better than with its
    outputs on the original. A threshold or a smooth function behaves in neither way.
    """

    def scores(table: Table) -> np.ndarray | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.nan_to_num(response_of(model, table, labels)[0], nan=-1e9)
        except Exception:  # the user's code may raise anything; scoring reports a failure on the original rows
            return None

    exact, above, below = map(scores, tables)
    if exact is None or above is None or below is None:
        return exact is not None and above is None and below is None
    return bool(np.abs(above - exact).max() > 20 * np.abs(above - below).max() + 1e-9)


def _follow(step: Any, sources: Sources, found: set[int | None]) -> Sources:
    """Add the table columns that a step treats as categorical to `found`. Return the sources of its output columns.

    The result is empty if those sources are not known.
    """
    if step is None or isinstance(step, str) or hasattr(step, "fit_resample"):
        return sources
    if isinstance(step, Pipeline):
        for _, part in step.steps:
            sources = _follow(part, sources, found)
        return sources
    if isinstance(step, compose.ColumnTransformer):
        return _follow_branches(step, sources, found)
    if isinstance(step, _ENCODERS):
        found.update(sources)
    elif isinstance(step, _KEEPS_CODES_APART):
        return sources
    elif isinstance(step, preprocessing.FunctionTransformer):
        return sources if step.func is None else []
    elif isinstance(step, impute.SimpleImputer) and hasattr(step, "statistics_"):
        return _picked(sources, imputed_columns(step))
    elif isinstance(step, SelectorMixin) and hasattr(step, "n_features_in_"):
        return _picked(sources, step.get_support(indices=True))
    else:
        found.update(_picked(sources, _declared(step)))
        for part in _parts(step):
            _follow(part, sources, found)
    return []


def _picked(sources: Sources, positions: Iterable[int]) -> Sources:
    return [sources[at] if at < len(sources) else None for at in positions]


def _follow_branches(step: Any, sources: Sources, found: set[int | None]) -> Sources:
    inputs = getattr(step, "_transformer_to_input_indices", {})
    result: list[int | None] = []
    for name, branch, _ in getattr(step, "transformers_", ()):
        if inputs.get(name) and branch != "drop":
            outputs = step.output_indices_[name]
            result += _picked(
                _follow(branch, _picked(sources, inputs[name]), found), range(outputs.stop - outputs.start)
            )
    return result


def _declared(step: Any) -> Iterable[int]:
    """Return the positions of the inputs that a boosted model, or a `category_encoders` step, treats as categorical."""
    library = library_of(step)
    if library == "lightgbm" and (booster := step if hasattr(step, "dump_model") else getattr(step, "booster_", None)):
        about = booster.dump_model(num_iteration=1)
        return [
            at for at, name in enumerate(about["feature_names"]) if about["feature_infos"].get(name, {}).get("values")
        ]
    if library == "xgboost" and hasattr(step, "n_features_in_"):
        return [at for at, kind in enumerate(step.get_booster().feature_types or ()) if kind == "c"]
    if library == "catboost":
        return step.get_cat_feature_indices()
    if library == "category_encoders":
        return [at for at, name in enumerate(step.feature_names_in_) if name in step.cols]
    mask = getattr(step, "is_categorical_", None)
    return () if mask is None else np.flatnonzero(mask)


def _parts(step: Any) -> list[Any]:
    """Return the fitted models inside a search, a wrapper or an ensemble that get the same input as the step itself."""
    if isinstance(step, FeatureUnion):
        return [part for _, part in step.transformer_list]
    state = getattr(step, "__dict__", {})
    if "calibrated_classifiers_" in state:
        return [calibrated.estimator for calibrated in step.calibrated_classifiers_]
    if "named_estimators_" in state:
        return list(step.estimators_)
    if type(step).__name__ == "FrozenEstimator":
        return [step.estimator]
    if "estimators_features_" in state:  # bagging gives each member its own subset of the columns
        return []
    return [state[name] for name in ("best_estimator_", "estimator_") if name in state]


def _in_formula(result: Any, table: Table) -> set[int]:
    """The columns that a statsmodels formula wraps in C()."""
    formula = "".join(str(getattr(getattr(result, "model", None), "formula", "")).split())
    starts = [
        (f"C({name})", f"C({name},", f"C(Q('{name}')", f'C(Q("{name}")') for name in getattr(table, "columns", ())
    ]
    return {at for at, forms in enumerate(starts) if any(form.replace(" ", "") in formula for form in forms)}
