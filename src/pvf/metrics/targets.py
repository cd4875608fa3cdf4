"""What a model's outputs are scored against, and the scoring itself, for a metric of either type."""

from dataclasses import dataclass, field

import numpy as np

from pvf.exceptions import InputError
from pvf.metrics.flags import of_flags
from pvf.metrics.names import CountMetric, Metric


@dataclass(frozen=True)
class MetricTargets:
    """All that a metric takes besides a model's outputs. Every array is (rows,)."""

    positive: np.ndarray  # each row's label, or its probability of being positive
    by_row: dict[str, np.ndarray] = field(default_factory=dict)  # optional "weight", "cost" and "subgroup"

    def take(self, rows: np.ndarray) -> "MetricTargets":
        return MetricTargets(self.positive[rows], {name: values[rows] for name, values in self.by_row.items()})

    def tiled(self, copies: int) -> "MetricTargets":
        return self.take(np.tile(np.arange(len(self.positive)), copies))


def scores_against(metric: Metric, targets: MetricTargets, outputs: np.ndarray) -> np.ndarray:
    """Apply the metric to each model's outputs (models, rows), giving scores (models,)."""
    if isinstance(metric, CountMetric):
        return of_flags(metric.of, targets.positive, outputs)
    scores = np.empty(len(outputs))
    for at, output in enumerate(outputs):
        value = metric.of(targets.positive, output, **targets.by_row)
        try:
            scores[at] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"The metric {metric.name} must return one number, but returned {value!r}.") from None
    return scores
