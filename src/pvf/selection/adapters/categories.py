"""Finding the numeric columns that some model treats as categorical, such as a stage that is coded 1 to 4.

Such a model cannot interpret a value between two codes, so these columns are given the noise of nominal features.
"""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from sklearn import naive_bayes, preprocessing

from pvf._utils.frames import Table
from pvf._utils.labels import ClassLabels
from pvf.noise.interface import Levelled
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.inputs import OTHER_LIBRARIES, from_sklearn, inner, is_xgboost_booster, library_of
from pvf.selection.adapters.outputs import errors_naming_model, response_of
from pvf.selection.adapters.pipelines import picked, walk

_MAX_CODES = 20
_ENCODERS = (
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.TargetEncoder,
    naive_bayes.CategoricalNB,
)


def category_columns(models: Mapping[Hashable, Any], table: Table) -> set[int]:
    """The positions of the columns that some model encodes, or has declared as categories."""
    found: set[int | None] = set()
    for name, model in models.items():
        estimator = inner(model)
        if library_of(estimator) == "statsmodels":
            found |= _in_formula(estimator, table)
            continue
        with errors_naming_model(name):
            visited = walk(model, [estimator], table)[0]
        for step, sources in visited:
            found.update(sources if isinstance(step, _ENCODERS) else picked(sources, _declared(step)))
    return {column for column in found if column is not None and column >= 0}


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
    return library_of(model) not in OTHER_LIBRARIES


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


def _declared(step: Any) -> Iterable[int]:
    """Return the positions of the inputs that a boosted model, or a `category_encoders` step, treats as categorical."""
    library = library_of(step)
    if library == "lightgbm" and (booster := step if hasattr(step, "dump_model") else getattr(step, "booster_", None)):
        about = booster.dump_model(num_iteration=1)
        return [
            at for at, name in enumerate(about["feature_names"]) if about["feature_infos"].get(name, {}).get("values")
        ]
    if is_xgboost_booster(step) or (library == "xgboost" and hasattr(step, "n_features_in_")):
        types = (step if is_xgboost_booster(step) else step.get_booster()).feature_types
        return [at for at, kind in enumerate(types or ()) if kind == "c"]
    if library == "catboost":
        return step.get_cat_feature_indices()
    if library == "category_encoders":
        return [at for at, name in enumerate(step.feature_names_in_) if name in step.cols]
    mask = getattr(step, "is_categorical_", None)
    return () if mask is None else np.flatnonzero(mask)


def _in_formula(result: Any, table: Table) -> set[int]:
    """The columns that a statsmodels formula wraps in C()."""
    formula = "".join(str(getattr(getattr(result, "model", None), "formula", "")).split())
    starts = [
        (f"C({name})", f"C({name},", f"C(Q('{name}')", f'C(Q("{name}")') for name in getattr(table, "columns", ())
    ]
    return {at for at, forms in enumerate(starts) if any(form.replace(" ", "") in formula for form in forms)}
