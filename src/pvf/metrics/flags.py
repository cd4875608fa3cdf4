"""Metrics from confusion counts, on arrays of any shape, and every metric's name.

Every count-based metric takes the true and false positives, and the numbers of positive and
negative rows. Each one rises with `tp` and falls with `fp`, which `engines.contest` relies on.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pvf.allocation import general_efficiency
from pvf.errors import InputError, hint
from pvf.risk_metrics import auc, average_precision, brier, lift

Count = Any  # a number, or an array that broadcasts against the other counts


def _ratio(top: Count, bottom: Count) -> np.ndarray:
    """top / bottom, for quantities whose top is 0 whenever the bottom is; 0 / 0 gives 0."""
    return top / np.where(bottom > 0, bottom, 1)


def efficiency(tp: Count, fp: Count, positives: Count, negatives: Count, capacity: Count) -> np.ndarray:
    """Intervention Efficiency (the paper's Proposition 3.1) at a capacity (gamma).

    Flagged rows are treated first. What is left of the capacity goes at random to the others.
    """
    rows = positives + negatives
    prevalence = positives / rows
    guided = np.minimum(capacity, (tp + fp) / rows)  # the paper's s
    found = guided * precision(tp, fp, positives, negatives)
    by_chance = _ratio((capacity - guided) * (prevalence - found), 1 - guided)
    return (found + by_chance) / (capacity * prevalence)


def f1(tp: Count, fp: Count, positives: Count, negatives: Count) -> np.ndarray:
    return 2 * tp / (tp + fp + positives)


def accuracy(tp: Count, fp: Count, positives: Count, negatives: Count) -> np.ndarray:
    return (tp + negatives - fp) / (positives + negatives)


def precision(tp: Count, fp: Count, positives: Count, negatives: Count) -> np.ndarray:
    return _ratio(tp, tp + fp)


def recall(tp: Count, fp: Count, positives: Count, negatives: Count) -> np.ndarray:
    return tp / positives + np.zeros_like(fp)


def balanced_accuracy(tp: Count, fp: Count, positives: Count, negatives: Count) -> np.ndarray:
    return (tp / positives + 1 - fp / negatives) / 2


def mcc(tp: Count, fp: Count, positives: Count, negatives: Count) -> np.ndarray:
    flagged = np.asarray(tp + fp, dtype=float)
    spread = np.sqrt(flagged * (positives + negatives - flagged) * positives * negatives)
    return _ratio(tp * negatives - fp * positives, spread)


def net_benefit(tp: Count, fp: Count, positives: Count, negatives: Count, threshold: Count) -> np.ndarray:
    """True positives a row, less the false ones weighted by the odds of the threshold (Vickers and Elkin)."""
    return (tp - fp * threshold / (1 - threshold)) / (positives + negatives)


@dataclass(frozen=True)
class CountMetric:
    """A metric that depends on the predictions only through the confusion counts."""

    name: str
    of: Callable[[Count, Count, Count, Count], np.ndarray] = field(compare=False)


@dataclass(frozen=True)
class RowMetric:
    """A metric that needs every row's output: its risk score if `ranks`, otherwise whether it is flagged."""

    name: str
    of: Callable[..., float]  # (is positive, output), both (rows,); by keyword, any weight, cost and subgroup
    ranks: bool
    margins: str = "ranked"  # a model without probabilities: its margins are `ranked`, `refused`, or `cut` by predict
    negated: bool = False  # the metric is a loss, so that its scores have a minus sign


Metric = CountMetric | RowMetric

_PLAIN = {function.__name__: function for function in (f1, accuracy, precision, recall, balanced_accuracy, mcc)}


def check_capacity(capacity: Any) -> float:
    try:
        if not isinstance(capacity, bool) and 0 < float(capacity) <= 1:
            return float(capacity)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The capacity is the share of rows that can be treated: above 0 and at most 1, not {capacity!r}.")


def _check_threshold(threshold: str) -> float:
    with suppress(ValueError):
        if 0 < float(threshold) < 1:
            return float(threshold)
    raise InputError(f"The threshold of net_benefit is a risk between 0 and 1, not {threshold!r}.")


def of_flags(of_counts: Callable[..., Any], positive: np.ndarray, flags: np.ndarray, weight: Any = 1.0) -> Any:
    """A metric of counts (...), from flags (..., rows). `positive` (rows,) may hold each row's chance of being so."""
    classes = np.stack([weight * positive, weight * (1.0 - positive)], axis=-1)
    counts = flags @ classes
    return of_counts(counts[..., 0], counts[..., 1], *classes.sum(axis=0))


def _net_benefit_of_risks(positive: np.ndarray, risks: np.ndarray, threshold: float, weight: Any = 1.0) -> float:
    value = of_flags(partial(net_benefit, threshold=threshold), positive, risks >= threshold, weight)
    return np.nan if np.isnan(risks).any() else value


def _minus_brier(positive: np.ndarray, risks: np.ndarray, weight: np.ndarray | None = None) -> float:
    return -brier(positive, risks, weight)


_OF_RISKS = {
    "auc": RowMetric("auc", auc, ranks=True),
    "average_precision": RowMetric("average_precision", average_precision, ranks=True),
    "brier": RowMetric("brier", _minus_brier, ranks=True, margins="refused", negated=True),
}


def parse_metric(text: str) -> Metric:
    """The metric that a name such as `f1`, `ie@0.1` or `lift@0.2` stands for, under its one spelling."""
    family, at, argument = (part.strip() for part in str(text).lower().partition("@"))
    if family in _PLAIN and not at:
        return CountMetric(family, _PLAIN[family])
    if family in _OF_RISKS and not at:
        return _OF_RISKS[family]
    if family not in ("ie", "lift", "net_benefit") or not at:
        known = [*_PLAIN, *_OF_RISKS, *(f"{name}@{argument or 0.1}" for name in ("ie", "lift", "net_benefit"))]
        known = [name for name in known if name.startswith(f"{family}@")] or known
        raise InputError(f"Unknown metric {text!r}. {hint(known[0] if len(known) == 1 else text, known)}")
    share = _check_threshold(argument) if family == "net_benefit" else check_capacity(argument)
    name = f"{family}@{share:.12g}"
    if family == "ie":
        return CountMetric(name, partial(efficiency, capacity=share))
    if family == "lift":
        return RowMetric(name, partial(lift, capacity=share), ranks=True)
    return RowMetric(name, partial(_net_benefit_of_risks, threshold=share), ranks=True, margins="cut")


def by_row(metric: Metric) -> RowMetric:
    """The same metric, in the form that takes each row's weight and, for IE, its cost and subgroup."""
    if isinstance(metric, RowMetric):
        return metric
    family, _, capacity = metric.name.partition("@")
    of = partial(general_efficiency, capacity=float(capacity)) if family == "ie" else partial(of_flags, metric.of)
    return RowMetric(metric.name, of, ranks=False)


def count_metric(text: str) -> CountMetric:
    metric = parse_metric(text)
    if not isinstance(metric, CountMetric):
        raise InputError(f"{metric.name} needs each row's score; the studies take only metrics of confusion counts.")
    return metric


def confusion(flags: np.ndarray, positive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """True and false positives, each (...), from flags (..., rows) and labels (rows,)."""
    tp = np.count_nonzero(flags & positive, axis=-1)
    return tp, np.count_nonzero(flags, axis=-1) - tp


def class_sizes(positive: np.ndarray, replicas: int = 1) -> tuple[int, int]:
    """The positive and negative rows of a set that holds each row `replicas` times."""
    positives = int(np.count_nonzero(positive))
    return replicas * positives, replicas * (len(positive) - positives)
