"""Checks for calls of `select` that would run without an error, but give a plausible and wrong result."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags

from pvf._utils.frames import Table, aligned, as_floats, column_of, rows_of, stacked
from pvf._utils.labels import ClassLabels
from pvf.exceptions import InputError, listing, warn
from pvf.metrics.names import CountMetric
from pvf.metrics.risks import rank_separation
from pvf.noise.assignment import columns_of_kind
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.categories import runs_users_code
from pvf.selection.adapters.inputs import Adapted, goes_by_position, inner
from pvf.selection.adapters.outputs import errors_naming_model, flags_of, negative_values, outputs_of, response_of
from pvf.selection.aggregation import leaders
from pvf.selection.arguments import ValidationSet

_CRITICAL_Z = 2.33  # one-sided 1%: a score unrelated to the outcome has a z below minus this in 1 of 100 tables
_MAX_ROWS_TESTED = 2000
_MIN_ROWS_TO_COMPARE = 12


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


def check_plain_scores(models: Mapping[Hashable, Any], validation: ValidationSet) -> None:
    """Warn if a model's output falls with the positive class, or is on another scale than its threshold or scorer.

    This mostly concerns models that return one number per row and have no `classes_`. Nothing says whether that number
    is the risk of the positive class, the risk of the other class, a percentage or points.
    """
    labels, ranks = validation.labels, getattr(validation.metric, "ranks", False)
    methods = getattr(validation.metric, "methods", ()) if ranks else ()
    for name, model in models.items():
        cut = model.threshold if isinstance(model, Adapted) else None
        is_classifier, lacks = hasattr(inner(model), "classes_"), not any(hasattr(inner(model), m) for m in methods)
        if is_classifier and lacks and methods not in ((), ("predict_proba",)):  # `risks_of` refuses in the last case
            warn(
                f"Model {name!r} has no {' or '.join(methods)}, so {validation.metric.name} gets a score on another "
                "scale. Unless it reads only the order of the scores, leave that model out."
            )
        if is_classifier or (cut is None and not ranks):
            continue
        with errors_naming_model(name):
            scores, kind = response_of(model, validation.table, labels)
        if kind != "numbers":
            continue
        allowed = 0 if _may_be_for_the_other_class(model, labels) else _CRITICAL_Z
        if rank_separation(scores, labels.positive) < -allowed:
            warn(
                f"Model {name!r} gives one number per row, which should be higher for the positive class "
                f"{labels.classes.tolist()[1]!r}, but it is lower. If it is the other class's risk, pass 1 minus it."
            )
        # The threshold looks like a risk and the scores like percentages or points, or the reverse.
        if cut is not None and (0 < cut < 1 < np.median(scores) or scores.max() <= 1 < cut):
            warn(
                f"Model {name!r} gives numbers from {scores.min():.3g} to {scores.max():.3g}, so the threshold {cut:g} "
                f"flags {np.mean(scores >= cut):.0%} of the rows. Give each model a threshold on its own scale."
            )


def check_not_pairwise(name: Hashable, model: Any) -> None:
    if isinstance(model, BaseEstimator) and get_tags(model).input_tags.pairwise:
        raise InputError(
            f"Model {name!r} takes a precomputed kernel or distances, and noise on those means nothing. Pass the "
            "features instead, and let the model compute its kernel from them."
        )


def scores_of_predictions(models: Mapping[Hashable, Any], validation: ValidationSet) -> np.ndarray:
    """A metric of risks (models,), computed from each model's own predicted classes instead.

    It is NaN under any other metric, which reads those predictions anyway, and for a model that predicts no classes.
    """
    metric, scores = validation.metric, np.full(len(models), np.nan)
    for at, model in enumerate(models.values() if getattr(metric, "ranks", False) else ()):
        if hasattr(inner(model), "classes_"):
            with suppress(Exception), warnings.catch_warnings(action="ignore"):  # this is only for a warning
                flags = flags_of(model, validation.table, validation.labels)
                scores[at] = validation.scores(flags[None].astype(float))[0]
    return scores


def check_tie(names: Sequence[Any], unperturbed: np.ndarray, by_predictions: np.ndarray, metric: str) -> None:
    """Warn if the tied leaders differ in their `scores_of_predictions`, as they do with other thresholds.

    Leaders whose `unperturbed` scores differ do not have the same risks, and tie only by chance.
    """
    if leaders(unperturbed).all() and not np.isnan(by_predictions).any() and not leaders(by_predictions).all():
        best = int(by_predictions.argmax())
        warn(
            f"{len(names)} candidates tie, because {metric} reads their risks, and so the first is chosen. Their own "
            f"predictions differ: by those, {names[best]!r} has the best score, {by_predictions[best]:.3g}, and the "
            f"worst is {by_predictions.min():.3g}. To choose a threshold, use a metric of flags, such as ie@0.1."
        )


def _may_be_for_the_other_class(model: Any, labels: ClassLabels) -> bool:
    """Whether there is a reason to expect that the model gives the risk of the negative class.

    Most libraries give the risk of the higher label, which is the wrong one if the positive class is the lower. A
    statsmodels GLM that was fitted to text or Boolean outcomes gives the risk of the lower label.
    """
    has_two_outcomes = isinstance(getattr(getattr(inner(model), "model", None), "endog_names", None), list)
    return has_two_outcomes or labels.classes[1] == np.sort(labels.classes)[0]


def check_noise(
    models: Mapping[Hashable, Any],
    validation: ValidationSet,
    training: Table,
    perturbation: Perturbation,
    features: pd.DataFrame,
    is_guided: bool,
    is_wanted: bool,
) -> None:
    """Check that the models and the rows suit the noise, and that some feature gets noise if any `is_wanted`."""
    for name, model in models.items() if perturbation.features else ():
        check_not_pairwise(name, inner(model))
    if message := negative_values(perturbation):
        warn(message)
    if is_wanted and not (perturbation.features or is_guided):
        warn(
            "No feature gets noise, so this is traditional selection. The default noise needs a column of numbers: "
            "convert any that are stored as text, or set flip_probability. Or pass X_train and y_train for guided PVF, "
            "which also works without noise."
        )
    uses_replicas = bool(perturbation.features) or is_guided
    if uses_replicas or isinstance(validation.metric, CountMetric):  # otherwise models never see stacked copies
        _check_row_by_row(models, validation)
    if uses_replicas and training is not None:
        _check_same_units(training, validation.table, features)


def _check_row_by_row(models: Mapping[Hashable, Any], validation: ValidationSet) -> None:
    """Warn if a user's code gives a row another output when the table is duplicated.

    Models are called on many copies of the rows at once, so a rule such as "flag the top 20" would flag 20 rows in all
    the copies together, and not 20 in each.
    """
    own_code = {name: model for name, model in models.items() if runs_users_code(inner(model))}
    if not own_code:
        return
    rows = rows_of(validation.table, np.arange(min(len(validation.table) // 2, _MAX_ROWS_TESTED)))
    twice = stacked(rows, rows)
    for name, model in own_code.items():
        outputs = partial(outputs_of, name, model, labels=validation.labels, metric=validation.metric)
        try:
            alone, together = outputs(rows), outputs(twice).reshape(2, -1)
        except InputError:
            continue  # scoring will raise the error again, with more detail
        has_changed = any(_differ(alone, copy) for copy in together)
        if has_changed and not _differ(alone, outputs(rows)):  # a random model differs on the same rows too
            warn(
                f"The output of model {name!r} for a row depends on the other rows or on the index. It is called on "
                "many copies of the rows at once, so its score is unreliable. Give it a fixed threshold; or, to treat "
                "a fixed share of the highest risks, return the risks and use the metric lift."
            )


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether more than one output differs by over a tenth of the outputs' standard deviation.

    The tolerance allows for rules that use a sample quantile or standard deviation, which duplication changes slightly.
    """
    first, second = np.nan_to_num([first.astype(float), second.astype(float)], posinf=0, neginf=0)
    return bool(np.count_nonzero(np.abs(first - second) > 0.1 * first.std() + 1e-6) > 1)


def _check_same_units(training: Table, table: Table, features: pd.DataFrame) -> None:
    """Warn if most numeric columns differ greatly between X and X_train, which suggests that one was scaled.

    A difference in only a few columns is allowed, because a column such as the year can really differ.
    """
    if min(len(training), len(table)) < _MIN_ROWS_TO_COMPARE:
        return
    training, numeric = aligned(training, table), columns_of_kind(table, features, "numeric")
    apart = [name for name, at in numeric.items() if _lie_apart(column_of(training, at), column_of(table, at))]
    if 2 * len(apart) > len(numeric):
        warn(
            f"X and X_train are far apart in {listing(apart)}. The noise depends on both, so pass them in the "
            "same form: the one that the models take, before any scaling that the models do themselves."
        )


def _lie_apart(*columns: Any) -> bool:
    """Whether either column's median is outside the other's range."""
    first, second = (pd.Series(as_floats(column)) for column in columns)
    return any(
        one.median() < other.min() or one.median() > other.max() for one, other in ((first, second), (second, first))
    )
