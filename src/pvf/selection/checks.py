"""Warnings on calls of `select` that would run, and give a plausible but wrong number."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, aligned, as_floats, column_of, rows_of, stacked
from pvf._utils.labels import Labels
from pvf.exceptions import InputError, listing, warn
from pvf.metrics.risks import rank_separation
from pvf.noise.assignment import columns_of_kind
from pvf.noise.perturbation import Perturbation
from pvf.selection.engines.categories import runs_users_code
from pvf.selection.engines.inputs import Adapted, inner
from pvf.selection.engines.models import blaming, negative_values, response_of
from pvf.selection.engines.sampled import outputs_of
from pvf.selection.methods import ValidationSet

_CLEARLY = 2.33  # standard errors: a score without signal falls so far once in 100 tables
_ROWS_TRIED = 2000
_FEWEST_TO_COMPARE = 12


def check_bare_scores(models: Mapping[Hashable, Any], validation: ValidationSet) -> None:
    """A bare score has no classes and no unit: it may be the other class's risk, a percentage, or points."""
    labels, ranks = validation.labels, getattr(validation.metric, "ranks", False)
    for name, model in models.items():
        cut = model.threshold if isinstance(model, Adapted) else None
        if hasattr(inner(model), "classes_") or (cut is None and not ranks):
            continue
        with blaming(name):
            scores, kind = response_of(model, validation.table, labels)
        if kind != "numbers":
            continue
        allowed = 0 if _may_be_for_the_other_class(model, labels) else _CLEARLY
        if rank_separation(scores, labels.positive) < -allowed:
            warn(
                f"Model {name!r} gives one number a row, which is taken to rise with the positive class "
                f"{labels.classes.tolist()[1]!r}, but it falls. If it is the other class's risk, pass 1 minus it."
            )
        if cut is not None and _is_on_another_scale(cut, scores):
            warn(
                f"Model {name!r} gives numbers from {scores.min():.3g} to {scores.max():.3g}, so the threshold {cut:g} "
                f"flags {np.mean(scores >= cut):.0%} of the rows. Give each model a threshold on its own scale."
            )


def _is_on_another_scale(cut: float, scores: np.ndarray) -> bool:
    """Whether a risk cuts percentages or points, or the other way round."""
    return bool((0 < cut < 1 < np.median(scores)) or scores.max() <= 1 < cut)


def _may_be_for_the_other_class(model: Any, labels: Labels) -> bool:
    """Most libraries give the risk of the higher label. Given text or Booleans, statsmodels' GLM gives the lower's."""
    has_two_outcomes = isinstance(getattr(getattr(inner(model), "model", None), "endog_names", None), list)
    return has_two_outcomes or labels.classes[1] == np.sort(labels.classes)[0]


def check_row_by_row(models: Mapping[Hashable, Any], validation: ValidationSet) -> None:
    """Models get many copies of the rows at once, so a rule such as "the top 20" would flag 20 of all the copies."""
    own_code = {name: model for name, model in models.items() if runs_users_code(inner(model))}
    if not own_code:
        return
    rows = rows_of(validation.table, np.arange(min(len(validation.table) // 2, _ROWS_TRIED)))
    twice = stacked(rows, rows)
    for name, model in own_code.items():
        outputs = partial(outputs_of, name, model, labels=validation.labels, metric=validation.metric)
        try:
            alone, together = outputs(rows), outputs(twice).reshape(2, -1)
        except InputError:
            continue  # scoring will say so, and knows more of the cause
        has_changed = any(_differ(alone, copy) for copy in together)
        if has_changed and not _differ(alone, outputs(rows)):  # else it is merely random
            warn(
                f"What model {name!r} says of a row depends on the other rows or on the index. It gets many "
                "copies at once, so its score is not to be trusted. Give it a fixed threshold; or, to treat the "
                "highest so many, return the risks and use the metric lift."
            )


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    """By more than a cut at a quantile, or a standard deviation, moves when the rows are doubled."""
    first, second = np.nan_to_num([first.astype(float), second.astype(float)], posinf=0, neginf=0)
    return bool(np.count_nonzero(np.abs(first - second) > 0.1 * first.std() + 1e-6) > 1)


def check_same_units(training: Table, table: Table, features: pd.DataFrame) -> None:
    """A column or two may drift, as a year does. If most lie apart, one of the tables was scaled."""
    if min(len(training), len(table)) < _FEWEST_TO_COMPARE:
        return
    training, numeric = aligned(training, table), columns_of_kind(table, features, "numeric")
    apart = [name for name, at in numeric.items() if _lie_apart(column_of(training, at), column_of(table, at))]
    if 2 * len(apart) > len(numeric):
        warn(
            f"X and X_train are far apart in {listing(apart)}. Noise takes its size from both, so pass them in the "
            "same form: the one that the models take, before any scaling that the models do themselves."
        )


def _lie_apart(*columns: Any) -> bool:
    """Whether either column's median is outside the other's range."""
    first, second = (pd.Series(as_floats(column)) for column in columns)
    return any(
        one.median() < other.min() or one.median() > other.max() for one, other in ((first, second), (second, first))
    )


def check_noise(perturbation: Perturbation, *, wanted: bool) -> None:
    if message := negative_values(perturbation):
        warn(message)
    if wanted and not perturbation.features:
        warn(
            "No feature gets noise, so this is traditional selection. The default noise needs a column of numbers: "
            "convert any that are stored as text, set flip_probability, or pass y_train."
        )
