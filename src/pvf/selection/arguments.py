"""Reading and checking the arguments of `select`."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, as_table, converter_to_library_of
from pvf._utils.labels import ClassLabels, amounts, coded
from pvf.exceptions import InputError, check_number, hint, listing, warn
from pvf.metrics.custom import as_metric, for_rows, stated_positive
from pvf.metrics.names import RowMetric
from pvf.selection.adapters.inputs import Adapted, goes_by_position
from pvf.selection.adapters.outputs import errors_naming_model, response_of
from pvf.selection.methods import ValidationSet


def named_models(models: Any) -> dict[Hashable, Any]:
    """Check the `models` argument, and return it as a dict. Models in a list are named by their positions."""
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise InputError("models must be a list of fitted models, or a mapping of name to model, and not empty.")
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    for name, model in named.items():
        if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
            raise InputError(f"Model {name!r} is neither a fitted model with a predict method nor a function.")
    return named


def validation_rows(
    X: Any,
    y: Any,
    *,
    metric: Any,
    pos_label: Any,
    sample_weight: Any = None,
    cost: Any = None,
    subgroups: Any = None,
    groups: Any = None,
) -> ValidationSet:
    """Check the arguments that describe the validation rows, and combine them with the metric."""
    table = as_table(X, "X").copy()
    labels = ClassLabels.read(y, stated_positive(metric) if pos_label is None else pos_label)
    rows = len(labels.positive)
    if len(table) != rows:
        raise InputError(f"X has {len(table)} rows, but y has {rows}.")
    by_row, counted = {}, np.ones(rows, bool)
    if sample_weight is not None:
        by_row["weight"] = amounts(sample_weight, "sample_weight", rows)
        counted = by_row["weight"] > 0
        if len(np.unique(labels.positive[counted])) < 2:
            raise InputError("sample_weight is 0 for every row of one class; both classes are needed.")
    if cost is not None:
        by_row["cost"] = amounts(cost, "cost", rows)
    if subgroups is not None:
        by_row["subgroup"], names = coded(subgroups, "subgroups", rows)
        positives = np.bincount(by_row["subgroup"], labels.positive & counted)
        if empty := [name for name, count in zip(names, positives, strict=True) if not count]:
            warn(f"No validation row of {listing(empty)} is positive, so the labels give no IE for that subgroup.")
    patients = None if groups is None else coded(groups, "groups", rows)[0]
    metric = for_rows(as_metric(metric, labels), by_row)
    return ValidationSet(table=table, labels=labels, metric=metric, by_row=by_row, groups=patients)


def check_order(models: Mapping[Hashable, Any], table: Table, training: Table) -> None:
    """Refuse X and X_train with different column orders if a model was fitted without column names.

    Such a model reads columns by position, and there is no way to know which of the two orders it expects.
    """
    if not (isinstance(table, pd.DataFrame) and isinstance(training, pd.DataFrame)):
        return
    if set(table.columns) == set(training.columns) and list(table.columns) != list(training.columns):
        for name, model in models.items():
            if goes_by_position(model):
                raise InputError(
                    f"Model {name!r} was fitted without column names, and X and X_train have their columns in "
                    "different orders. Put both in the order that it was fitted on."
                )


def adapted_models(
    models: dict[Hashable, Any], X: Any, validation: ValidationSet, threshold: Any
) -> dict[Hashable, Any]:
    """Wrap the models, where needed, with their thresholds and a conversion to the data frame library of X."""
    metric, convert = validation.metric, converter_to_library_of(X)
    if threshold is None:
        return models if convert is None else {name: Adapted(model, convert) for name, model in models.items()}
    if isinstance(metric, RowMetric) and metric.ranks:
        raise InputError(f"{metric.name} is computed from the risks themselves. Leave out threshold.")
    cuts = dict(threshold) if isinstance(threshold, Mapping) else dict.fromkeys(models, threshold)
    for name, cut in cuts.items():
        if name not in models:
            raise InputError(f"threshold names {name!r}, which is not a model. {hint(name, models)}")
        check_number("threshold", cut, -1e300)
        with errors_naming_model(name):
            kind = response_of(Adapted(models[name], convert), validation.table, validation.labels)[1]
            if kind == "probabilities" and not 0 <= cut <= 1:
                raise InputError(
                    f"Its risks lie from 0 to 1, but its threshold is {cut:g}. Pass threshold as a dict, with a value "
                    "on each model's own scale."
                )
            if kind == "margins" and not isinstance(threshold, Mapping):
                raise InputError(
                    "It gives margins (decision_function), not risks. Pass threshold as a dict, with a value on each "
                    "model's own scale."
                )
    return {name: Adapted(model, convert, cuts.get(name)) for name, model in models.items()}
