"""Other ways to choose among the same candidates, from the unperturbed validation set. Higher scores are better."""

from functools import lru_cache

import numpy as np

from pvf.metrics.names import CountMetric
from pvf.selection.engines.counts import exact_aggregate, flagged_counts

_EPSILON = np.finfo(float).eps  # scikit-learn's floor on a probability, so that a sure mistake costs 36, not infinity


def risk_scores(of_positives: np.ndarray, of_negatives: np.ndarray) -> dict[str, np.ndarray]:
    """Minus the log loss, minus the Brier score, and the AUC, each (candidates, ...).

    The arguments are the predicted risks of the positive and of the negative rows, (candidates, rows, ...).
    """
    of_truth = np.concatenate([of_positives, 1 - of_negatives], axis=1)
    # Twice the pairs in the right order, so that a tie counts 1.
    ordered = np.zeros(of_negatives.shape, np.int32 if of_positives.shape[1] > 127 else np.uint8)
    for row in range(of_positives.shape[1]):
        ordered += of_positives[:, row, None] > of_negatives
        ordered += of_positives[:, row, None] >= of_negatives
    brier = -np.einsum("cr...,cr...->c...", miss := 1 - of_truth, miss) / of_truth.shape[1]
    return {
        "log_loss": np.log(of_truth.clip(_EPSILON, 1, out=of_truth), out=of_truth).mean(axis=1),
        "brier": brier,
        "auc": ordered.sum(axis=1) / (2 * of_positives.shape[1] * of_negatives.shape[1]),
    }


def bootstrap_quartile(
    metrics: tuple[CountMetric, ...], tp: np.ndarray, fp: np.ndarray, sizes: tuple[int, int]
) -> np.ndarray:
    """Each metric's lower quartile over all resamples of the rows within each class: (metrics, *tp.shape).

    A resample's TP and FP are binomial, so the quartile is exact and depends on the counts alone.
    """
    cells = tp * (sizes[1] + 1) + fp
    seen = np.bincount(cells.ravel())
    table = np.zeros((len(metrics), len(seen)))
    for cell in np.flatnonzero(seen).tolist():
        table[:, cell] = _quartiles(metrics, divmod(cell, sizes[1] + 1), sizes)
    return table.take(cells, axis=1)


@lru_cache(maxsize=100_000)
def _quartiles(metrics: tuple[CountMetric, ...], counts: tuple[int, int], sizes: tuple[int, int]) -> list[float]:
    tp, fp = (flagged_counts(np.array([[count / size]]), size) for count, size in zip(counts, sizes, strict=True))
    return [exact_aggregate(metric, tp, fp, sizes, 0.25)[0] for metric in metrics]
