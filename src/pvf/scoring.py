"""Intervention Efficiency of predictions: as a number, a scikit-learn scorer, and a curve over capacity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvf.errors import InputError, check_number
from pvf.labels import Labels, as_vector
from pvf.metrics import check_capacity, class_sizes, confusion, efficiency


def _counts(y_true: Any, y_pred: Any, pos_label: Any) -> tuple[int, int, int, int]:
    predictions = as_vector(y_pred, "y_pred")
    labels = Labels.read(y_true, pos_label, predicted=pd.unique(predictions[~pd.isna(predictions)]).tolist())
    if len(predictions) != len(labels.positive):
        raise InputError(f"y_true has {len(labels.positive)} rows, but y_pred has {len(predictions)}.")
    tp, fp = confusion(labels.flags(predictions), labels.positive)
    return int(tp), int(fp), *class_sizes(labels.positive)


def intervention_efficiency(y_true: Any, y_pred: Any, *, capacity: float, pos_label: Any = None) -> float:
    """The positives found by treating flagged rows first, relative to treating rows at random.

    `capacity` (gamma) is the share of rows that can be treated. `pos_label` names the positive
    class, and is needed unless the labels are 0/1, -1/1 or Boolean.

    >>> intervention_efficiency([1, 0, 0, 0], [1, 1, 0, 0], capacity=0.25)
    2.0
    """
    return float(efficiency(*_counts(y_true, y_pred, pos_label), check_capacity(capacity)))


def efficiency_scorer(capacity: float, *, pos_label: Any = None) -> Any:
    """Intervention Efficiency for the `scoring` argument of scikit-learn's tools."""
    from sklearn.metrics import make_scorer

    return make_scorer(intervention_efficiency, capacity=check_capacity(capacity), pos_label=pos_label)


def efficiency_curve(
    y_true: Any,
    y_pred: Any,
    *,
    capacities: Sequence[float] | None = None,
    pos_label: Any = None,
    confidence: float = 0.95,
    resamples: int = 2000,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Intervention Efficiency by capacity (5% to 100% unless given), with a percentile bootstrap interval.

    The columns are `capacity`, `efficiency`, `low` and `high`. Rows are resampled within each
    class, so that every resample has the observed prevalence.
    """
    tp, fp, positives, negatives = _counts(y_true, y_pred, pos_label)
    check_number("confidence", confidence, 0, 1)
    check_number("resamples", resamples, 1, 1_000_000, whole=True)
    grid = np.arange(1, 21) / 20 if capacities is None else np.array([check_capacity(value) for value in capacities])
    rng = np.random.default_rng(random_state)
    resampled_tp = rng.binomial(positives, tp / positives, (resamples, 1))
    resampled_fp = rng.binomial(negatives, fp / max(negatives, 1), (resamples, 1))
    resampled = efficiency(resampled_tp, resampled_fp, positives, negatives, grid)
    low, high = np.quantile(resampled, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    observed = efficiency(tp, fp, positives, negatives, grid)
    return pd.DataFrame({"capacity": grid, "efficiency": observed, "low": low, "high": high})
