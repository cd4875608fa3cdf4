"""Following the noise through a scikit-learn pipeline, so that its final estimator can be scored in closed form.

This works only for steps that are known to transform each column separately, and numeric columns linearly. The types of
the steps say which input column each output column comes from. The fitted steps are then run on a few probe rows, to
measure each numeric column's slope and each level's encoding, and to check that the slopes hold at the scale of the
noise.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import compose, feature_selection, impute, preprocessing
from sklearn.pipeline import Pipeline

from pvf._utils.frames import Table
from pvf.noise.interface import Feature, Opaque
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.inputs import as_fitted, own_columns

SCALERS = (
    preprocessing.StandardScaler,
    preprocessing.RobustScaler,
    preprocessing.MinMaxScaler,
    preprocessing.MaxAbsScaler,
)
_SELECTORS = (
    feature_selection.SelectKBest,
    feature_selection.SelectPercentile,
    feature_selection.SelectFromModel,
    feature_selection.VarianceThreshold,
    feature_selection.SequentialFeatureSelector,
    feature_selection.RFE,
    feature_selection.RFECV,
)
_CONSTANT = -1  # the source of an output column that no noise can change


def is_exactly(model: Any, *classes: type) -> bool:
    """Whether the model is an instance of exactly one of the classes, not a subclass, with no method replaced."""
    kind = type(model)
    return kind in classes and _methods(cast(Any, kind)).isdisjoint(vars(model))


@cache
def _methods(kind: type) -> set[str]:
    return {name for name in dir(kind) if callable(getattr(kind, name, None))}


def is_pipeline(model: Any) -> bool:
    if type(model).__module__ == "imblearn.pipeline":  # so imblearn is imported only if the user already has
        from imblearn.pipeline import Pipeline as WithSamplers

        return is_exactly(model, WithSamplers)
    return is_exactly(model, Pipeline)


def active_steps(pipeline: Any, stop: int | None = None) -> list[Any]:
    """Return the pipeline's steps before `stop` that run at prediction time, which excludes samplers such as SMOTE."""
    steps = [step for _, step in pipeline.steps[:stop] if step is not None and not isinstance(step, str)]
    return steps if type(pipeline) is Pipeline else [step for step in steps if not hasattr(step, "fit_resample")]


def imputed_columns(imputer: Any) -> np.ndarray:
    """Return the positions of the inputs that a `SimpleImputer` keeps. It may drop those that were always missing."""
    return np.flatnonzero(imputer.keep_empty_features | ~pd.isna(imputer.statistics_))


def through(model: Any, steps: list[Any], perturbation: Perturbation) -> Perturbation:
    """Return the table and its noise as they are after `steps`, which are the preprocessing steps of `model`."""
    table = perturbation.table
    sources = own_columns(model, table) or list(range(table.shape[1]))
    names = list(table.columns[sources]) if isinstance(table, pd.DataFrame) else None
    numeric = {column for column, (feature, _) in perturbation.by_column.items() if feature.is_numeric}
    sources = _trace_all(steps, sources, names, numeric)

    def transform(rows: Table) -> np.ndarray:
        output = as_fitted(model, rows).copy()
        for step in steps:
            output = step.transform(output)
        output = output.toarray() if sparse.issparse(output) else output
        return Perturbation(output if isinstance(output, pd.DataFrame) else np.asarray(output), ()).numbers()

    return noise_after_transform(perturbation, transform, sources)


def noise_after_transform(
    perturbation: Perturbation, transform: Callable[[Table], np.ndarray], sources: list[int]
) -> Perturbation:
    """Return the table and its noise as they are after `transform`, or raise `Opaque` if it distorts the noise.

    `sources` gives, for each output column of the transform, the position of the one table column that it depends on.
    """
    table, rows = perturbation.table, len(perturbation.table)
    count = max([3, *(feature.probe_count for feature in perturbation.features)])
    probes: dict[int, Any] = {}
    for feature in perturbation.features:
        probes |= feature.with_probes(table, count)
    output = transform(perturbation.assemble(np.concatenate([np.arange(rows), np.zeros(count, int)]), probes))
    if output.shape[1] != len(sources):
        raise Opaque("its preprocessing gives other columns than its steps suggest")

    def transformed(feature: Feature) -> Feature | None:
        own = {at: source for at, source in enumerate(sources) if source in feature.columns}
        return feature.transformed(table, own, output[rows:]) if own else None

    return replace(perturbation.with_each_feature(transformed), table=output[:rows])


def _trace_all(steps: list[Any], sources: list[int], names: list[Any] | None, numeric: set[int]) -> list[int]:
    for step in steps:
        if not (is_exactly(step, preprocessing.FunctionTransformer) and step.func is None):
            # Only the first real step needs names. Its output has the same column order as it had during fitting.
            sources, names = _trace(step, sources, names, numeric), None
    return sources


def _trace(step: Any, sources: list[int], names: list[Any] | None, numeric: set[int]) -> list[int]:
    """Return, for each output column of a step, the position of the table column that it comes from.

    Raises `Opaque` if the step is not known to treat columns separately, or to be linear in the `numeric` columns.
    """
    discrete_only = numeric.isdisjoint(sources)
    if is_pipeline(step):
        return _trace_all(active_steps(step), sources, names, numeric)
    if is_exactly(step, *SCALERS) and (discrete_only or not getattr(step, "clip", False)):
        return sources
    if is_exactly(step, *_SELECTORS):
        return [sources[at] for at in step.get_support(indices=True)]
    if is_exactly(step, impute.SimpleImputer) and pd.isna(step.missing_values):
        indicators = len(step.indicator_.features_) if step.add_indicator else 0
        return [sources[at] for at in imputed_columns(step)] + [_CONSTANT] * indicators
    if is_exactly(step, preprocessing.OrdinalEncoder) and discrete_only:
        return sources
    if (
        is_exactly(step, preprocessing.OneHotEncoder)
        and discrete_only
        and not (step.min_frequency or step.max_categories)
    ):
        dropped = [None] * len(sources) if step.drop_idx_ is None else step.drop_idx_
        widths = [len(levels) - (drop is not None) for levels, drop in zip(step.categories_, dropped, strict=True)]
        return np.repeat(sources, widths).tolist()
    if is_exactly(step, compose.ColumnTransformer) and not step.transformer_weights:
        return _trace_branches(step, sources, names, numeric)
    raise Opaque(f"its step {type(step).__name__} is not known to transform each column separately and linearly")


def _trace_branches(step: Any, sources: list[int], names: list[Any] | None, numeric: set[int]) -> list[int]:
    inputs = getattr(step, "_transformer_to_input_indices", None)
    if inputs is None:
        raise Opaque("this version of scikit-learn does not say which columns a ColumnTransformer reads")
    by_name = names is not None and hasattr(step, "feature_names_in_")
    source_of = dict(zip(names or [], sources, strict=False))
    result = []
    for name, branch, _ in step.transformers_:
        if inputs[name] and branch != "drop":
            chosen = [source_of[step.feature_names_in_[at]] if by_name else sources[at] for at in inputs[name]]
            result += _trace_all([] if branch == "passthrough" else [branch], chosen, None, numeric)
    return result
