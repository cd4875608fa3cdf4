"""Checks for calls of `select` that would run without an error, but give a plausible and wrong result."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import BaseEstimator, is_outlier_detector
from sklearn.utils import get_tags

from pvf._utils.frames import Table, rows_of
from pvf._utils.labels import ClassLabels
from pvf._utils.splits import independent_rows
from pvf.exceptions import InputError
from pvf.metrics.names import Metric, RowMetric
from pvf.metrics.risks import rank_separation
from pvf.selection.adapters.categories import runs_users_code
from pvf.selection.adapters.inputs import OTHER_LIBRARIES, Adapted, goes_by_position, inner, library_of
from pvf.selection.adapters.outputs import errors_naming_model, flags_of, response_of
from pvf.selection.aggregation import leaders
from pvf.selection.all_rows import AllRows
from pvf.selection.arguments import OWN_SCALE, ValidationSet

_ALPHA = 0.01  # how often any of a call's scores may seem to fall with the outcome, if all are unrelated to it
_MAX_ROWS_TESTED = 5000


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


def check_plain_scores(models: Mapping[Hashable, Any], validation: ValidationSet, all_rows: AllRows | None) -> None:
    """Refuse a model whose score falls with the positive class, or is on another scale than its threshold or scorer.

    This mostly concerns models that have no `classes_`. Nothing says whether their number is the risk of the positive
    class, the risk of the other class, a percentage or points. A classifier that is merely bad passes.
    """
    metric, labels = validation.metric, validation.labels
    ranks, scored = isinstance(metric, RowMetric) and metric.ranks, {}
    for name, model in models.items():
        estimator = inner(model)
        if hasattr(estimator, "classes_"):
            _check_response_method(name, estimator, metric)
        elif ranks or _threshold_of(model) is not None or hasattr(estimator, "decision_function"):
            scored[name] = model
    if not scored:
        return
    table, positive, patients = validation.table, labels.positive, validation.groups
    if all_rows is not None and not validation.by_row:  # the models will see these rows anyway, and they show more
        table, positive, patients = all_rows.table, all_rows.positive, all_rows.patients
    independent, critical = independent_rows(positive, patients), ndtri(_ALPHA / len(scored))
    for name, model in scored.items():
        with errors_naming_model(name):
            scores, kind = response_of(model, table, labels)
            if kind != "flags":
                z = rank_separation(scores[independent], positive[independent])
                _check_direction(inner(model), z, critical, labels)
                _check_scale(scores[np.isfinite(scores)], _threshold_of(model))


def _threshold_of(model: Any) -> float | None:
    return model.threshold if isinstance(model, Adapted) else None


def _check_response_method(name: Hashable, classifier: Any, metric: Metric) -> None:
    methods = metric.methods if isinstance(metric, RowMetric) and metric.ranks else ()
    is_refused_later = methods == ("predict_proba",)  # by `risks_of`, which says to calibrate it
    if methods and not is_refused_later and not any(hasattr(classifier, method) for method in methods):
        raise InputError(
            f"Model {name!r} has no {' or '.join(methods)}, so {metric.name} would get a score on another scale. Leave "
            "that model out or, if only the order of the scores matters, add its method to the response_method."
        )


def _check_direction(estimator: Any, z: float, critical: float, labels: ClassLabels) -> None:
    """Refuse a score whose `rank_separation` is below `critical`, or below 0 if it is expected to fall."""
    positive = labels.classes.tolist()[1]
    if isinstance(estimator, BaseEstimator) and is_outlier_detector(estimator) and z < 0:
        raise InputError(
            f"It is an outlier detector, whose score is lowest for outliers, and it is lower for the positive class "
            f"{positive!r}. Negate it: pass lambda rows: -model.decision_function(rows), with a threshold of 0 unless "
            "the metric takes risks."
        )
    if z < (0 if _is_for_the_other_class(estimator, labels) else critical):
        raise InputError(
            f"Its score should be higher for the positive class {positive!r}, but it is lower. If it is the other "
            "class's risk, pass a function that returns 1 minus it. If it is just a bad model, leave it out."
        )


def _is_for_the_other_class(estimator: Any, labels: ClassLabels) -> bool:
    """Whether a library's model that has no `classes_` gives the risk of the negative class, if fitted to these labels.

    Most give the risk of the higher label. A statsmodels GLM of text or Boolean outcomes gives that of the lower.
    """
    is_for_lower = isinstance(getattr(getattr(estimator, "model", None), "endog_names", None), list)
    return library_of(estimator) in OTHER_LIBRARIES and is_for_lower != labels.positive_is_lower


def _check_scale(scores: np.ndarray, cut: float | None) -> None:
    """Refuse a threshold that looks like a risk for scores that are percentages or points, the reverse, or worse."""
    if cut is None or not len(scores):
        return
    low, high = scores.min(), scores.max()
    if low >= 0 and high <= 1:
        suits = 0 <= cut <= 1
    else:
        is_far_outside = low < high and max(low - cut, cut - high) > high - low
        suits = not (0 < cut < 1 < np.median(scores) or is_far_outside)
    if not suits:
        raise InputError(
            f"It gives numbers from {low:.3g} to {high:.3g}, so the threshold {cut:g} flags "
            f"{np.mean(scores >= cut):.0%} of the rows. {OWN_SCALE}"
        )


def check_not_pairwise(name: Hashable, model: Any) -> None:
    estimator = inner(model)
    if isinstance(estimator, BaseEstimator) and get_tags(estimator).input_tags.pairwise:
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
            with suppress(Exception), warnings.catch_warnings(action="ignore"):  # this only breaks a tie
                flags = flags_of(model, validation.table, validation.labels)
                scores[at] = validation.scores(flags[None].astype(float))[0]
    return scores


def break_tie(unperturbed: np.ndarray, by_predictions: np.ndarray) -> int:
    """Which of the tied leaders wins: the first, unless they have the same risks and another's predictions are better.

    That happens if they differ only in their thresholds. Leaders whose `unperturbed` scores differ do not have the same
    risks, and tie only by chance. `by_predictions` is from `scores_of_predictions`.
    """
    if leaders(unperturbed).all() and not np.isnan(by_predictions).any():
        return int(leaders(by_predictions).argmax())
    return 0


def check_row_by_row(models: Mapping[Hashable, Any], validation: ValidationSet) -> None:
    """Refuse a user's code whose output for a row changes with the other rows, their order or the index.

    Models are called on many copies of the rows at once, so a rule such as "flag the top 20" would flag 20 rows in all
    the copies together, and not 20 in each.
    """
    own_code = {name: model for name, model in models.items() if _may_read_other_rows(inner(model))}
    if not own_code:
        return
    table = rows_of(validation.table, np.arange(len(validation.table))[:_MAX_ROWS_TESTED])
    for name, model in own_code.items():
        if _depends_on_other_rows(partial(_response, model, validation), table):
            raise InputError(
                f"The output of model {name!r} for a row depends on the other rows or on the index, but it is called "
                "on many copies of the rows at once. Compute any threshold, mean or quantile beforehand, from the "
                "training rows. To treat a fixed share of the highest risks, return the risks and use the metric lift."
            )


def _may_read_other_rows(estimator: Any) -> bool:
    """A statsmodels formula can hold code too, such as I(age - age.mean())."""
    return runs_users_code(estimator) or hasattr(getattr(estimator, "model", None), "formula")


def _response(model: Any, validation: ValidationSet, table: Table) -> tuple[np.ndarray, str]:
    """What the metric or the threshold reads from the model, and its kind, as in `response_of`."""
    metric, labels = validation.metric, validation.labels
    if isinstance(metric, RowMetric) and metric.ranks:
        return response_of(model, table, labels, metric.methods)
    if _threshold_of(model) is not None:
        return response_of(model, table, labels)
    return flags_of(model, table, labels).astype(float), "flags"


def _depends_on_other_rows(response: Callable[[Table], tuple[np.ndarray, str]], table: Table) -> bool:
    """Try a model on the rows with its lowest outputs, and on two copies of those with its highest, both shuffled."""
    rng = np.random.default_rng(0)
    try:
        whole, kind = response(table)
        low, high = np.array_split(np.argsort(whole, kind="stable"), 2)
        for rows in (rng.permutation(low), rng.permutation(np.tile(high, 2))):
            part = rows_of(table, rows)
            found, found_kind = response(part.reset_index(drop=True) if isinstance(part, pd.DataFrame) else part)
            # The lowest points of a score may all be 0 or 1, and so be taken for labels.
            if found_kind == kind and _differ(whole, rows, found):
                is_random = _differ(whole, np.arange(len(whole)), response(table)[0])
                return not is_random
    except Exception:  # if it fails on the noisy rows too, scoring raises the error again, with more detail
        return False
    return False


def _differ(whole: np.ndarray, rows: np.ndarray, found: np.ndarray) -> bool:
    """Whether any output that was `found` differs from that of its row in `whole` by more than rounding explains."""
    whole, found = (np.nan_to_num(values, posinf=0, neginf=0) for values in (whole, found))
    return not np.allclose(found, whole[rows], rtol=1e-4, atol=0.01 * whole.std() + 1e-12)
