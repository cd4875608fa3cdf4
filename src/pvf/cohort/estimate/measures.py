"""The measures of out-of-fold results, each as a function of the rows' weights (resamples, rows + 4)."""

import numpy as np
from scipy.special import expit, logit

from pvf.cohort.estimate.folds import OutOfSample
from pvf.cohort.estimate.intervals import PSEUDO_HIGH, PSEUDO_POSITIVE
from pvf.metrics.flags import net_benefit, precision, recall
from pvf.metrics.intervention_efficiency import efficiency, reach, tier_chances
from pvf.metrics.names import CountMetric
from pvf.metrics.risks import auc, average_precision, brier
from pvf.models.cuts import Goal
from pvf.models.fitting.regression import fit_logistic

_SLOPE_PENALTY = 0.01  # keeps the calibration slope finite where the risks part the classes


class Performance:
    """Counts are averaged over the repeats, and so are the measures of risks."""

    def __init__(self, predictions: OutOfSample, positive: np.ndarray, goal: Goal, capacities: np.ndarray) -> None:
        self.goal, self.capacities = goal, capacities
        self.positive = np.append(positive, PSEUDO_POSITIVE)
        self.flagged = np.append(predictions.flagged, PSEUDO_HIGH)
        self.flagged_at = _extended(predictions.flagged_at, 0, 1)
        self.risks = _extended(predictions.risks, predictions.risks.min(), predictions.risks.max())
        self.scores = _extended(predictions.scores, -1, 2)
        self.slope, self.influence_on_slope = _calibration_slope(predictions.risks, positive)

    def __call__(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        positive, negative, metric = self.positive, ~self.positive, self.goal.metric
        positives, negatives = weights @ positive, weights @ negative
        tp, fp = weights @ (self.flagged * positive), weights @ (self.flagged * negative)
        counts = tp, fp, positives, negatives
        tn, fn = weights @ ((1 - self.flagged) * negative), weights @ ((1 - self.flagged) * positive)
        tp_at, fp_at = weights @ (self.flagged_at * positive).T, weights @ (self.flagged_at * negative).T
        found = {
            "ie": efficiency(*counts, self.goal.capacity),
            "sensitivity": recall(*counts),
            "specificity": recall(tn, fn, negatives, positives),
            "ppv": np.where(tp + fp > 0, precision(*counts), np.nan),
            "npv": np.where(tn + fn > 0, precision(tn, fn, negatives, positives), np.nan),
            "flagged": (tp + fp) / (positives + negatives),
            "auc": np.mean([auc(positive, scores, weights) for scores in self.scores], axis=0),
            "brier": np.mean([brier(positive, risks, weights) for risks in self.risks], axis=0),
            "calibration_ratio": positives / (weights @ self.risks.mean(axis=0)),
            "calibration_slope": self.slope + (weights[:, :-4] - 1) @ self.influence_on_slope,
            "ie_by_capacity": efficiency(tp_at, fp_at, positives[:, None], negatives[:, None], self.capacities),
        }
        if isinstance(metric, CountMetric) and not self.goal.names_capacity:
            found[metric.name] = metric.of(*counts)
        elif self.goal.threshold:
            found[metric.name] = net_benefit(*counts, self.goal.threshold)
        elif metric.name == "average_precision":
            found[metric.name] = np.mean([average_precision(positive, s, weights) for s in self.scores], axis=0)
        return found


def _extended(by_row: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """(..., rows + 4): with the pseudo-observations."""
    return np.hstack([by_row, np.tile(np.where(PSEUDO_HIGH, highest, lowest), (len(by_row), 1))])


def subgroup_reach(
    weights: np.ndarray, *, flagged: np.ndarray, positive: np.ndarray, members: np.ndarray, capacity: float
) -> dict[str, np.ndarray]:
    """What one shared budget does for each subgroup, and for all outside it: (resamples, subgroups) each.

    `members` is (subgroups, rows). Each side gets its own two pseudo-observations, one flagged and one not.
    """
    real, pseudo = weights[:, :-4], weights[:, -4:]
    tiers = np.column_stack([flagged, 1 - flagged])
    chances = tier_chances(real @ tiers, capacity)[:, None]
    benefits = np.stack([real[:, positive & rows] @ tiers[positive & rows] for rows in members], axis=1)
    sizes = np.stack([real[:, rows] @ tiers[rows] for rows in members], axis=1)
    outside = benefits.sum(axis=1, keepdims=True) - benefits
    return {
        "treated": reach(chances, sizes),
        "reach": reach(chances, benefits + pseudo[:, None, PSEUDO_POSITIVE]),
        "others": reach(chances, outside + pseudo[:, None, ~PSEUDO_POSITIVE]),
    }


def _calibration_slope(risks: np.ndarray, positive: np.ndarray) -> tuple[float, np.ndarray]:
    """The slope of the outcome on the log odds (repeats, rows), and its derivative by each row's weight."""
    log_odds = logit(risks.clip(1e-6, 1 - 1e-6))
    log_odds -= log_odds.mean()
    weights = np.full(risks.size, 1 / len(risks))
    design = np.column_stack([np.ones(log_odds.size), log_odds.ravel()])
    outcomes = np.tile(positive, len(risks))
    fitted = fit_logistic(design[:, 1:], outcomes, weights, _SLOPE_PENALTY)
    expected = expit(design @ fitted)
    information = (design.T * (weights * expected * (1 - expected))) @ design + np.diag([1e-9, _SLOPE_PENALTY])
    influence = np.linalg.solve(information, design.T * (outcomes - expected))[1]
    return float(fitted[1]), influence.reshape(risks.shape).mean(axis=0)
