"""Choosing the risk threshold, at or above which a model flags a patient. The code calls this threshold the `cut`.

The risks are assumed to be calibrated, so a threshold is judged by the numbers of true and false positives that the
risks imply. The observed outcomes, which are much noisier, are not used.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from pvf.metrics.intervention_efficiency import check_capacity, efficiency
from pvf.metrics.names import AT_CAPACITY, CountMetric, Metric, parse_metric
from pvf.selection.aggregation import leaders

if TYPE_CHECKING:  # `pvf predict` sets no threshold, and starts faster without this import
    from pvf.models.outcomes import Outcomes

DEFAULT_CAPACITY = 0.1
_MOST_TIMES_CAPACITY = 1.5  # at most this multiple of the capacity is flagged, unless tied risks force more
_NORMAL_QUANTILES = ndtri((np.arange(21) + 0.5) / 21)  # 21 equally likely values of a standard normal, to average over


class _SortedRisks:
    """Risks from the highest down, with the running totals that are needed to compare all possible thresholds.

    If the k highest risks are flagged, `rows[k]` is their total weight and `found[k]` is the expected number of
    positives among them. `counts` lists the values of k above 0 that a threshold can give.
    """

    def __init__(self, risks: np.ndarray, weights: np.ndarray) -> None:
        order = np.argsort(risks)[::-1]
        self.risks = risks[order]
        weights = weights[order]
        self.rows = np.concatenate([[0], weights.cumsum()])
        self.found = np.concatenate([[0], (weights * self.risks).cumsum()])
        self.positives, self.negatives = self.found[-1], len(risks) - self.found[-1]
        self.counts = np.flatnonzero(np.diff(self.risks, append=-1)) + 1  # a threshold cannot split tied risks

    def cut(self, flagged: int) -> float:
        """The threshold that flags this many rows: halfway between the last risk flagged and the first that is not."""
        return 0.0 if flagged == len(self.risks) else float(self.risks[flagged - 1 : flagged + 1].mean())


@dataclass(frozen=True)
class Goal:
    """The metric and the capacity for which a model and its risk threshold are chosen."""

    metric: Metric
    capacity: float

    @classmethod
    def of(cls, metric: str | None, capacity: float) -> "Goal":
        """Parse the metric, by default IE. A capacity in its name, as in `lift@0.2`, overrides `capacity`."""
        capacity = check_capacity(capacity)
        named = "ie" if metric is None else str(metric).strip().lower()
        parsed = parse_metric(f"{named}@{capacity}" if named in AT_CAPACITY else named)
        return cls(parsed, parsed.capacity or capacity)

    def at(self, capacity: float) -> "Goal":
        """The same goal at another capacity."""
        return Goal.of(self.metric.family if self.names_capacity else self.metric.name, capacity)

    @property
    def names_capacity(self) -> bool:
        return self.metric.capacity is not None

    @property
    def cuts_at_capacity(self) -> bool:
        """Whether the threshold is set for the capacity.

        It is if the metric names a capacity, and also if the metric does not depend on a threshold, like the AUC.
        """
        return self.names_capacity or not (isinstance(self.metric, CountMetric) or self.metric.threshold)

    def cut(self, risks: np.ndarray, outcomes: "Outcomes") -> float:
        """The best risk threshold for this goal, given calibrated risks (rows,).

        `outcomes` supplies only the rows' weights and the number of patients.
        """
        if isinstance(self.metric, CountMetric) and not self.names_capacity:
            return metric_cut(risks, outcomes, self.metric)
        # The threshold in a metric such as `net_benefit@0.15` is also the best one to flag at.
        return self.metric.threshold or capacity_cut(risks, outcomes, self.capacity)


def capacity_cut(risks: np.ndarray, outcomes: "Outcomes", capacity: float) -> float:
    """The risk threshold with the highest expected Intervention Efficiency on new rows, given calibrated risks (rows,).

    The share of new rows that a threshold flags is uncertain, so IE is averaged over a normal error in that share, with
    the binomial standard error. If too few are flagged, the remaining places are filled at random. If too many are,
    some places go to patients at lower risk. The first usually costs more, unless the outcome is rare.
    """
    ranking, rows = _SortedRisks(risks, outcomes.weights), len(risks)
    error = math.sqrt(capacity * (1 - capacity) / outcomes.patient_count)
    sizes = ranking.rows[ranking.counts]
    # The smallest group that fills the capacity is always considered, even if ties make it larger than the limit.
    enough = sizes[np.searchsorted(sizes[:-1], capacity * rows - 1e-9)]
    most = min(capacity + 2 * error, _MOST_TIMES_CAPACITY * capacity) * rows
    counts = ranking.counts[sizes <= max(most, enough)]
    flagged = (ranking.rows[counts, None] + rows * error * _NORMAL_QUANTILES).clip(0, rows)
    found = np.interp(flagged, ranking.rows, ranking.found)
    expected = efficiency(found, flagged - found, ranking.positives, ranking.negatives, capacity).mean(axis=1)
    return ranking.cut(counts[expected.argmax()])


def metric_cut(risks: np.ndarray, outcomes: "Outcomes", metric: CountMetric) -> float:
    """The risk threshold whose expected confusion matrix scores best, given calibrated risks (rows,).

    Of tied thresholds the highest is taken. If it is best to flag no one, it is halfway from the highest risk to 1.
    """
    ranking = _SortedRisks(risks, outcomes.weights)
    counts = np.concatenate([[0], ranking.counts])
    found = ranking.found[counts]
    scores = metric.of(found, ranking.rows[counts] - found, ranking.positives, ranking.negatives)
    best = counts[leaders(scores, any_scale=False).argmax()]
    return ranking.cut(best) if best else float(ranking.risks[0] + 1) / 2
