"""Metrics of risks or scores.

`positive` (rows,) is each row's label, or its chance of being positive. `weight` is (..., rows), and gives
a result (...), so that many resamples cost one sort.
"""

import math
from typing import Any

import numpy as np

from pvf.metrics.flags import safe_ratio
from pvf.metrics.intervention_efficiency import general_efficiency


def lift(positive: np.ndarray, scores: np.ndarray, capacity: float, **by_row: np.ndarray) -> float:
    """Positives among the highest-scoring share of rows, relative to chance. All arrays are (rows,).

    Rows that tie at the cut share the remaining capacity evenly, which is a random order in expectation.
    """
    if by_row or np.isnan(scores).any():
        return general_efficiency(positive, scores, capacity, **by_row)
    budget = capacity * len(scores)  # without weights, finding the cut needs no sort
    position = len(scores) - math.ceil(budget)
    cut = np.partition(scores, position)[position]
    above, at_cut = scores > cut, scores == cut
    found = positive[above].sum() + (budget - above.sum()) * positive[at_cut].mean()
    return float(found / (capacity * positive.sum()))


def _by_score(positive: np.ndarray, scores: np.ndarray, weight: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The positives and the negatives (..., distinct scores) at each score, from the highest down."""
    order = np.argsort(-scores)
    starts = np.flatnonzero(np.concatenate([[True], scores[order[1:]] != scores[order[:-1]]]))
    weight = np.ones(len(order)) if weight is None else np.asarray(weight, float)[..., order]
    positives = np.add.reduceat(weight * positive[order], starts, axis=-1)
    negatives = np.add.reduceat(weight, starts, axis=-1) - positives
    return positives + (np.nan if np.isnan(scores).any() else 0), negatives


def auc(positive: np.ndarray, scores: np.ndarray, weight: np.ndarray | None = None) -> Any:
    """The chance that a positive row scores above a negative one. A tie counts half."""
    positives, negatives = _by_score(positive, scores, weight)
    above = positives.cumsum(axis=-1) - positives / 2
    return (above * negatives).sum(axis=-1) / (positives.sum(axis=-1) * negatives.sum(axis=-1))


def rank_separation(scores: np.ndarray, positive: np.ndarray) -> float:
    """Mann and Whitney's z: by how many standard errors the positives rank higher. Gaps are left out."""
    known = ~np.isnan(scores)
    _, places, counts = np.unique(scores[known], return_inverse=True, return_counts=True)
    ranks, outcomes = (counts.cumsum() - counts / 2)[places], positive[known]
    if len(counts) < 2 or not outcomes.std():
        return 0.0
    return float(np.corrcoef(ranks, outcomes)[0, 1] * math.sqrt(len(ranks) - 1))


def average_precision(positive: np.ndarray, scores: np.ndarray, weight: np.ndarray | None = None) -> Any:
    """The precision of a cut at each positive row's score, averaged over those rows."""
    positives, negatives = _by_score(positive, scores, weight)
    flagged = (positives + negatives).cumsum(axis=-1)
    precision = safe_ratio(positives.cumsum(axis=-1), flagged)
    return (precision * positives).sum(axis=-1) / positives.sum(axis=-1)


def brier(positive: np.ndarray, risks: np.ndarray, weight: np.ndarray | None = None) -> Any:
    """The mean squared error of the risks. Lower is better."""
    errors = positive * (1 - risks) ** 2 + (1.0 - positive) * risks**2
    return errors.mean() if weight is None else (weight * errors).sum(axis=-1) / weight.sum(axis=-1)
