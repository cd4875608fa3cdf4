"""Following a table's columns, and the noise on them, through a scikit-learn pipeline.

`walk` finds which of the table's columns each step reads. A final estimator can be scored in closed form if all steps
before it transform each column separately, and numeric columns linearly. Those steps are then run on a few probe rows,
to measure each numeric column's slope and each level's encoding, and to check the slopes at the scale of the noise.
"""

from collections.abc import Callable, Iterable, Sequence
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
from pvf.selection.adapters.inputs import as_fitted, is_identity, own_columns, parts_of

# For each input or output column of a step, the position of the table's column that it comes from, or None if that is
# not known. It is empty if nothing is known of the columns.
Sources = Sequence[int | None]

_SCALERS = (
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


def walk(model: Any, steps: list[Any], table: Table) -> tuple[list[tuple[Any, Sources]], Sources]:
    """Follow the table's columns through `steps`, which begin where `model` does.

    It returns every step, and every step inside those, with the sources of its inputs; and the sources of the output.
    """
    given = own_columns(model, table) or list(range(table.shape[1]))
    visited: list[tuple[Any, Sources]] = []

    def through_all(steps: list[Any], sources: Sources) -> Sources:
        for step in steps:
            visited.append((step, sources))
            if isinstance(step, Pipeline):
                sources = through_all(active_steps(step), sources)
            elif isinstance(step, compose.ColumnTransformer):
                sources = through_branches(step, sources)
            else:
                for part in parts_of(step):
                    through_all([part], sources)
                sources = _outputs(step, sources)
        return sources

    def through_branches(step: Any, sources: Sources) -> Sources:
        if sources is given and isinstance(table, pd.DataFrame) and hasattr(step, "feature_names_in_"):
            position = {name: at for at, name in enumerate(table.columns)}  # it takes its columns in any order
            sources = [position.get(name) for name in step.feature_names_in_]
        inputs = getattr(step, "_transformer_to_input_indices", {})
        result: list[int | None] = []
        for name, branch, _ in getattr(step, "transformers_", ()):
            if inputs.get(name) and branch != "drop":
                found = through_all([] if branch == "passthrough" else [branch], picked(sources, inputs[name]))
                width = step.output_indices_[name].stop - step.output_indices_[name].start
                result += found if len(found) == width else [None] * width
        return result

    return visited, through_all(steps, given)


def picked(sources: Sources, positions: Iterable[int]) -> Sources:
    return [sources[at] if at < len(sources) else None for at in positions]


def _outputs(step: Any, sources: Sources) -> Sources:
    """The sources of a single step's output columns."""
    if isinstance(step, (*_SCALERS, preprocessing.OrdinalEncoder)) or is_identity(step):
        return sources
    if not hasattr(step, "n_features_in_"):  # it is not fitted, or not scikit-learn's
        return []
    if isinstance(step, feature_selection.SelectorMixin):
        return picked(sources, step.get_support(indices=True))
    if isinstance(step, impute.SimpleImputer):  # it may drop the columns that were always missing
        sources = picked(sources, np.flatnonzero(step.keep_empty_features | ~pd.isna(step.statistics_)))
    if isinstance(step, impute.SimpleImputer | impute.KNNImputer):
        return [*sources, *[_CONSTANT] * (len(step.indicator_.features_) if step.add_indicator and sources else 0)]
    if isinstance(step, preprocessing.OneHotEncoder) and not (step.min_frequency or step.max_categories):
        dropped = [None] * len(step.categories_) if step.drop_idx_ is None else step.drop_idx_
        widths = [len(levels) - (drop is not None) for levels, drop in zip(step.categories_, dropped, strict=True)]
        return picked(sources, np.repeat(range(len(widths)), widths))
    return []


def _keeps_noise(step: Any, reads_numbers: bool) -> bool:
    """Whether a step is known to transform each column separately and, if it `reads_numbers` with noise, linearly."""
    if is_exactly(step, *_SCALERS):
        return not (reads_numbers and getattr(step, "clip", False))
    if is_exactly(step, impute.SimpleImputer):
        return pd.isna(step.missing_values)
    if is_exactly(step, preprocessing.OrdinalEncoder, preprocessing.OneHotEncoder):
        return not reads_numbers
    if is_exactly(step, compose.ColumnTransformer):
        return not step.transformer_weights
    if is_exactly(step, preprocessing.FunctionTransformer):
        return is_identity(step)
    return is_pipeline(step) or is_exactly(step, *_SELECTORS)


def through(model: Any, steps: list[Any], perturbation: Perturbation) -> Perturbation:
    """Return the table and its noise as they are after `steps`, which are the preprocessing steps of `model`."""
    numeric = {column for column, (feature, _) in perturbation.by_column.items() if feature.is_numeric}
    visited, sources = walk(model, steps, perturbation.table)
    for step, read in visited:
        if not _keeps_noise(step, reads_numbers=not numeric.isdisjoint(read)):
            name = type(step).__name__
            raise Opaque(f"its step {name} is not known to transform each column separately and linearly")
    if not sources or None in sources:
        raise Opaque("it is not known which column each output of its preprocessing comes from")

    def transform(rows: Table) -> np.ndarray:
        output = as_fitted(model, rows).copy()
        for step in steps:
            output = step.transform(output)
        output = output.toarray() if sparse.issparse(output) else output
        return Perturbation(output if isinstance(output, pd.DataFrame) else np.asarray(output), ()).numbers()

    return noise_after_transform(perturbation, transform, sources)


def noise_after_transform(
    perturbation: Perturbation, transform: Callable[[Table], np.ndarray], sources: Sequence[Any]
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
