"""Reading and checking the arguments of `select`."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvf._utils.frames import Table, as_table, converter_to_library_of
from pvf._utils.labels import ClassLabels, amounts, coded
from pvf.exceptions import InputError, check_number, hint, listing, warn
from pvf.metrics.custom import as_metric, for_rows, stated_positive
from pvf.metrics.names import Metric, RowMetric
from pvf.metrics.targets import MetricTargets, scores_against
from pvf.selection.adapters.inputs import Adapted
from pvf.selection.adapters.outputs import errors_naming_model, outputs_of, response_of

OWN_SCALE = "Pass threshold as a dict, with a value on each model's own scale."


@dataclass(frozen=True, kw_only=True)
class ValidationSet:
    """The validation rows, and the metric to score them by."""

    table: Table
    labels: ClassLabels
    metric: Metric
    by_row: dict[str, np.ndarray] = field(default_factory=dict)  # as in `MetricTargets`
    groups: np.ndarray | None = None  # (rows,) each row's patient, from 0

    @property
    def targets(self) -> MetricTargets:
        return MetricTargets(self.labels.positive, self.by_row)

    def outputs(self, models: Mapping[Hashable, Any]) -> np.ndarray:
        """Return each model's flags or risks, whichever the metric needs, without noise: (models, rows)."""
        return np.array(
            [outputs_of(name, model, self.table, self.labels, self.metric) for name, model in models.items()]
        )

    def scores(self, outputs: np.ndarray) -> np.ndarray:
        """Return the metric (models,) of those outputs, which is the score that traditional selection uses."""
        return scores_against(self.metric, self.targets, outputs)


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
            scores, kind = response_of(Adapted(models[name], convert), validation.table, validation.labels)
            if kind == "probabilities" and not 0 <= cut <= 1:
                raise InputError(f"Its risks lie from 0 to 1, but its threshold is {cut:g}. {OWN_SCALE}")
            if not isinstance(threshold, Mapping):
                _check_shared_threshold(scores, kind, cut)
    return {name: Adapted(model, convert, cuts.get(name)) for name, model in models.items()}


def _check_shared_threshold(scores: np.ndarray, kind: str, cut: float) -> None:
    """A threshold that is given for all models may have been meant for risks only."""
    if kind == "margins":
        raise InputError(f"It gives margins, such as log odds, and not risks. {OWN_SCALE}")
    if 0 < cut < 1 and ((scores < -0.5) | (scores > 1.5)).any():  # a regression's risks may overshoot a little
        raise InputError(
            f"It gives numbers from {np.nanmin(scores):.3g} to {np.nanmax(scores):.3g}, which are not risks, but the "
            f"threshold is {cut:g}. {OWN_SCALE}"
        )
