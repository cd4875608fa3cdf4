"""Metrics from confusion counts, on arrays of any shape, and lift from scores.

Every count-based metric takes the true and false positives, and the numbers of positive and
negative rows. Each one rises with `tp` and falls with `fp`, which `engines.contest` relies on.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pvf.errors import InputError, hint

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


def lift(positive: np.ndarray, scores: np.ndarray, capacity: float) -> float:
    """Positives among the highest-scoring share of rows, relative to chance. Both arrays are (rows,).

    Rows that tie at the cut share the remaining capacity evenly, which is a random order in expectation.
    """
    if np.isnan(scores).any():
        return math.nan
    budget = capacity * len(scores)
    position = len(scores) - math.ceil(budget)
    cut = np.partition(scores, position)[position]
    above, at_cut = scores > cut, scores == cut
    found = positive[above].sum() + (budget - above.sum()) * positive[at_cut].mean()
    return float(found / (capacity * positive.sum()))


@dataclass(frozen=True)
class CountMetric:
    """A metric that depends on the predictions only through the confusion counts."""

    name: str
    of: Callable[[Count, Count, Count, Count], np.ndarray] = field(compare=False)


@dataclass(frozen=True)
class RowMetric:
    """A metric that needs every row's output: its risk score if `ranks`, otherwise whether it is flagged."""

    name: str
    of: Callable[[np.ndarray, np.ndarray], float]  # (is positive, output), both (rows,)
    ranks: bool


Metric = CountMetric | RowMetric

_PLAIN = {function.__name__: function for function in (f1, accuracy, precision, recall, balanced_accuracy, mcc)}


def check_capacity(capacity: Any) -> float:
    try:
        if not isinstance(capacity, bool) and 0 < float(capacity) <= 1:
            return float(capacity)
    except (TypeError, ValueError):
        pass
    raise InputError(f"The capacity is the share of rows that can be treated: above 0 and at most 1, not {capacity!r}.")


def parse_metric(text: str) -> Metric:
    """The metric that a name such as `f1`, `ie@0.1` or `lift@0.2` stands for, under its one spelling."""
    family, at, argument = (part.strip() for part in str(text).lower().partition("@"))
    if family in _PLAIN and not at:
        return CountMetric(family, _PLAIN[family])
    if family not in ("ie", "lift") or not at:
        known = [*_PLAIN, *(f"{name}@{argument or 0.1}" for name in ("ie", "lift"))]
        raise InputError(f"Unknown metric {text!r}. {hint(text, known)}")
    capacity = check_capacity(argument)
    name = f"{family}@{capacity:.12g}"
    if family == "ie":
        return CountMetric(name, partial(efficiency, capacity=capacity))
    return RowMetric(name, partial(lift, capacity=capacity), ranks=True)


def count_metric(text: str) -> CountMetric:
    metric = parse_metric(text)
    if not isinstance(metric, CountMetric):
        raise InputError(f"{metric.name} ranks rows by score; the studies take only metrics of confusion counts.")
    return metric


def confusion(flags: np.ndarray, positive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """True and false positives, each (...), from flags (..., rows) and labels (rows,)."""
    tp = np.count_nonzero(flags & positive, axis=-1)
    return tp, np.count_nonzero(flags, axis=-1) - tp


def class_sizes(positive: np.ndarray, replicas: int = 1) -> tuple[int, int]:
    """The positive and negative rows of a set that holds each row `replicas` times."""
    positives = int(np.count_nonzero(positive))
    return replicas * positives, replicas * (len(positive) - positives)
