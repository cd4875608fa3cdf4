"""Which numeric columns a model takes for categories. Between two codes there is nothing, so these are nominal."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn import compose, impute, naive_bayes, preprocessing
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import FeatureUnion, Pipeline

from pvf._utils.frames import Table
from pvf._utils.labels import Labels
from pvf.noise.kernels import Continuous
from pvf.noise.perturbation import Perturbation
from pvf.selection.engines.inputs import from_sklearn, inner, library_of, names_of, own_columns
from pvf.selection.engines.models import blaming, response_of
from pvf.selection.engines.pipelines import SCALERS, imputed_columns

Sources = Sequence[int | None]  # for each column that a step is given: the table's column that it still is, if any

_FEW_CODES = 20
_ENCODERS = (
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.TargetEncoder,
    naive_bayes.CategoricalNB,
)
_KEEPS_CODES_APART = (*SCALERS, impute.KNNImputer)


def category_columns(models: Mapping[Hashable, Any], table: Table) -> set[int]:
    """The positions of the columns that some model encodes, or has declared as categories."""
    found: set[int | None] = set()
    for name, model in models.items():
        estimator = inner(model)
        if library_of(estimator) == "statsmodels":
            found |= _in_formula(estimator, table)
            continue
        with blaming(name):
            sources: Sources | None = own_columns(model, table)
            if sources is None and isinstance(table, pd.DataFrame) and (names := names_of(estimator)):
                sources = [at if at >= 0 else None for at in table.columns.get_indexer(names).tolist()]
        _follow(estimator, range(table.shape[1]) if sources is None else sources, found)
    return {column for column in found if column is not None}


def compared_columns(models: Mapping[Hashable, Any], perturbation: Perturbation, labels: Labels) -> set[int]:
    """The columns of a few whole numbers, about to get additive noise, that users' own code takes for codes.

    Such code cannot be looked into, so it is tried: a hair above and a hair below a code are then alike unknown.
    """
    additive = [feature for feature in perturbation.features if isinstance(feature, Continuous)]
    own_code = [model for model in models.values() if runs_users_code(inner(model))] if additive else []
    found = set()
    for feature in additive if own_code else ():
        values = perturbation.numbers()[:, feature.origin]
        known = values[~np.isnan(values)]
        if not (known % 1).any() and len(np.unique(known)) <= _FEW_CODES:
            rows = np.arange(len(values))
            above, below = (perturbation.assemble(rows, {feature.origin: values + hair}) for hair in (0.01, -0.01))
            if any(_needs_exact_values(model, labels, perturbation.table, above, below) for model in own_code):
                found.add(feature.origin)
    return found


def runs_users_code(model: Any) -> bool:
    if from_sklearn(model):
        parts = model.get_params().values()
        return any(getattr(part, "func", None) or (hasattr(part, "fit") and runs_users_code(part)) for part in parts)
    return library_of(model) not in ("lightgbm", "xgboost", "catboost", "statsmodels")


def _needs_exact_values(model: Any, labels: Labels, *tables: Table) -> bool:
    def scores(table: Table) -> np.ndarray | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.nan_to_num(response_of(model, table, labels)[0], nan=-1e9)
        except Exception:  # any error of the user's code; if it fails on the rows as they are, scoring will say so
            return None

    exact, above, below = map(scores, tables)
    if exact is None or above is None or below is None:
        return exact is not None and above is None and below is None
    return bool(np.abs(above - exact).max() > 20 * np.abs(above - below).max() + 1e-9)


def _follow(step: Any, sources: Sources, found: set[int | None]) -> Sources:
    """Add what a step takes for categories to `found`. Returns its output's sources, as far as they are known."""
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
    """The inputs that a boosted model, or an encoder of another library, was told are categories."""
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
    """The fitted models inside a search, a wrapper or a committee, which all get the step's own input."""
    if isinstance(step, FeatureUnion):
        return [part for _, part in step.transformer_list]
    state = getattr(step, "__dict__", {})
    if "calibrated_classifiers_" in state:
        return [calibrated.estimator for calibrated in step.calibrated_classifiers_]
    if "named_estimators_" in state:
        return list(step.estimators_)
    if type(step).__name__ == "FrozenEstimator":
        return [step.estimator]
    if "estimators_features_" in state:  # bagging gives each member columns of its own
        return []
    return [state[name] for name in ("best_estimator_", "estimator_") if name in state]


def _in_formula(result: Any, table: Table) -> set[int]:
    """The columns that a statsmodels formula wraps in C()."""
    formula = "".join(str(getattr(getattr(result, "model", None), "formula", "")).split())
    starts = [
        (f"C({name})", f"C({name},", f"C(Q('{name}')", f'C(Q("{name}")') for name in getattr(table, "columns", ())
    ]
    return {at for at, forms in enumerate(starts) if any(form.replace(" ", "") in formula for form in forms)}
