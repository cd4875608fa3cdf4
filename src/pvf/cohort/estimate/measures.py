"""Measures of classification, discrimination and calibration on rows that a model was not fitted on.

Each measure is a function of the rows' weights, so the same code gives the estimate and its bootstrap resamples.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import beta

from pvf.cohort.estimate.intervals import EXTERNAL, PSEUDO_POSITIVE, Bootstrap, Bootstrapped, with_pseudo_rows
from pvf.metrics.flags import net_benefit, precision, recall
from pvf.metrics.intervention_efficiency import efficiency, tier_chances, tiers_of
from pvf.metrics.names import CountMetric
from pvf.metrics.risks import auc, average_precision, brier
from pvf.models.cuts import Goal
from pvf.models.fitting.regression import fit_logistic
from pvf.models.outcomes import Outcomes
from pvf.tables.privacy import is_few

CURVE = "ie_by_capacity"  # the key of the IE at each capacity, which is the only measure that is an array
_CAPACITIES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)
SLOPE_PENALTY = 0.01  # keeps the calibration slope finite where the risks separate the classes perfectly


@dataclass(frozen=True)
class OutOfSample:
    """Predictions for rows that the model was not fitted on: out-of-fold predictions, or those for another table."""

    risks: np.ndarray  # (repeats, rows); NaN if the model gives none
    scores: np.ndarray  # (repeats, rows) by which the rows are ranked
    flagged: np.ndarray  # (rows,) the share of repeats in which the row was flagged
    flagged_at: np.ndarray  # (capacities, rows) the same, with the threshold set for each capacity
    capacities: np.ndarray

    def take(self, rows: np.ndarray) -> "OutOfSample":
        """Select some of the rows. The flags at other capacities are dropped."""
        return OutOfSample(
            self.risks[:, rows], self.scores[:, rows], self.flagged[rows], self.flagged_at[:0, rows], np.zeros(0)
        )

    @property
    def has_risks(self) -> bool:
        return not np.isnan(self.risks).any()


def curve_capacities(goal: Goal) -> np.ndarray:
    """The capacities at which the curve of IE is evaluated, which include the user's own."""
    return np.union1d(_CAPACITIES, goal.capacity)


def treated_by_rank(scores: np.ndarray, weights: np.ndarray, capacity: float) -> np.ndarray:
    """Each row's chance of treatment, if the highest scores fill the capacity and ties are broken at random.

    The scores, the weights and the result are all (rows,).
    """
    tier = tiers_of(scores)
    return tier_chances(np.bincount(tier, weights), capacity)[tier]


def confusion_counts(outcomes: Outcomes, weights: np.ndarray, flagged: np.ndarray) -> tuple[np.ndarray, ...]:
    """The weighted tp, fp, fn and tn, each (..., cuts), from weights (..., rows) and shares flagged (cuts, rows)."""
    positives, negatives = outcomes.counts(weights, np.vstack([flagged, 1 - flagged]))
    cuts = len(flagged)
    return positives[..., :cuts], negatives[..., :cuts], positives[..., cuts:], negatives[..., cuts:]


def measure(predictions: OutOfSample, outcomes: Outcomes, goal: Goal, bootstrap: Bootstrap) -> dict[str, Bootstrapped]:
    """Compute every measure with its bootstrap distribution. The keys are those of the JSON, and `CURVE`."""
    measures = bootstrap(_Performance(predictions, outcomes, goal, bootstrap.variance == EXTERNAL), outcomes.patients)
    # A resample has its own prevalence, so its IE can exceed what any model could reach in the actual rows. The
    # interval is therefore limited to the range that is possible at the actual prevalence.
    for key, capacity in (("ie", goal.capacity), (CURVE, predictions.capacities)):
        measures[key] = replace(measures[key], possible=possible_efficiency(outcomes.prevalence, capacity))
    for key, shares in (("ppv", predictions.flagged), ("npv", 1 - predictions.flagged)):
        if is_few(shares.sum() / outcomes.rows_per_patient):  # it would give the outcomes of those few
            measures[key] = replace(measures[key], estimate=np.nan)
    return measures


def possible_efficiency(share: float | np.ndarray, capacity: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest IE that is possible when `share` of all patients are the positives to be reached."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(0, np.divide(capacity + share - 1, capacity * share)), 1 / np.maximum(share, capacity)


class _Performance:
    """All the measures as a function of the rows' weights, for the bootstrap to call.

    Measures of the flags use counts that are averaged over the repeats. The AUC, the Brier score and average precision
    are computed in each repeat and then averaged. Under censoring, the counts come from Kaplan-Meier or Aalen-Johansen
    estimates, and the measures of risks use IPCW.
    """

    def __init__(self, predictions: OutOfSample, outcomes: Outcomes, goal: Goal, is_external: bool) -> None:
        risks, scores = predictions.risks, predictions.scores
        self.goal, self.outcomes = goal, outcomes.with_more(PSEUDO_POSITIVE)
        self.capacities = np.append(goal.capacity, predictions.capacities)
        self.flagged = with_pseudo_rows(np.vstack([predictions.flagged, predictions.flagged_at]), 0, 1)
        self.risks = with_pseudo_rows(risks, risks.min(), risks.max())
        self.scores = with_pseudo_rows(scores, -np.inf, np.inf)
        self.slope, self.influence_on_slope = _calibration_slope(risks, outcomes, is_external)

    def __call__(self, drawn: np.ndarray) -> dict[str, np.ndarray]:
        """Compute the measures, each (resamples, ...), from the bootstrap's weights (resamples, rows + 4)."""
        outcomes, positive, metric = self.outcomes, self.outcomes.positive, self.goal.metric
        weights = outcomes.for_population(drawn)
        ipcw = outcomes.ipcw(weights)
        tp, fp, fn, tn = confusion_counts(outcomes, weights, self.flagged)
        efficiencies = efficiency(tp, fp, tp + fn, fp + tn, self.capacities)
        tp, fp, fn, tn = (by_cut[:, 0] for by_cut in (tp, fp, fn, tn))  # at the model's own threshold
        positives, negatives = tp + fn, fp + tn
        counts = tp, fp, positives, negatives
        measures = {
            "ie": efficiencies[:, 0],
            "sensitivity": recall(*counts),
            "specificity": recall(tn, fn, negatives, positives),
            "ppv": np.where(tp + fp > 0, precision(*counts), np.nan),
            "npv": np.where(tn + fn > 0, precision(tn, fn, negatives, positives), np.nan),
            "flagged": (tp + fp) / (positives + negatives),
            "auc": np.mean([auc(positive, scores, ipcw) for scores in self.scores], axis=0),
            "brier": np.mean([brier(positive, risks, ipcw) for risks in self.risks], axis=0),
            "calibration_ratio": (ipcw @ positive) / (weights @ self.risks.mean(axis=0)),
            "calibration_slope": self.slope + (drawn[:, :-4] - 1) @ self.influence_on_slope,
            CURVE: efficiencies[:, 1:],
        }
        if isinstance(metric, CountMetric) and not self.goal.names_capacity:
            measures[metric.name] = metric.of(*counts)
        elif metric.threshold:
            measures[metric.name] = net_benefit(*counts, metric.threshold)
        elif metric.name == "average_precision":
            measures[metric.name] = np.mean([average_precision(positive, s, ipcw) for s in self.scores], axis=0)
        return measures


def log_odds_of(risks: np.ndarray) -> np.ndarray:
    """The logit of the risks, which are clipped first so that 0 and 1 give finite values."""
    return logit(risks.clip(1e-6, 1 - 1e-6))


def _calibration_slope(risks: np.ndarray, outcomes: Outcomes, is_external: bool) -> tuple[float, np.ndarray]:
    """Calibration slope: the coefficient in a logistic regression of the outcome on the predicted log odds.

    The risks are (repeats, rows). Also returns each row's influence (rows,), which is the derivative of the slope with
    respect to the row's weight. The bootstrap uses that linear approximation, so as not to refit in every resample.
    """
    if not (np.ptp(risks) > 0 and min(outcomes.patients_by_class)):
        return np.nan, np.zeros(risks.shape[1])
    log_odds = log_odds_of(risks)
    log_odds -= log_odds.mean()
    weights = np.tile(outcomes.ipcw(outcomes.weights), len(risks)) / len(risks)
    design = np.column_stack([np.ones(log_odds.size), log_odds.ravel()])
    targets = np.tile(outcomes.positive, len(risks))
    fitted = fit_logistic(design[:, 1:], targets, weights, SLOPE_PENALTY)
    expected = expit(design @ fitted)
    information = (design.T * (weights * expected * (1 - expected))) @ design + np.diag([1e-9, SLOPE_PENALTY])
    slope_per_residual = np.linalg.solve(information, design.T * weights)[1]
    influence = slope_per_residual * (targets - expected)
    if is_external:
        # With few events, the variance that the residuals imply (the sandwich estimate) is too small. The influences
        # are scaled up, if needed, to give the variance that the logistic model itself implies.
        control, case = outcomes.class_weights
        by_sampling = (case * (1 - expected) + control * expected) / np.where(targets, case, control)
        variance = slope_per_residual**2 @ (expected * (1 - expected) * by_sampling)
        influence *= max(1, np.sqrt(variance / max(influence @ influence, 1e-300)))
    return float(fitted[1]), influence.reshape(risks.shape).sum(axis=0)


def calibration_curve(risks: np.ndarray, outcomes: Outcomes) -> pd.DataFrame:
    """Calibration curve with Jeffreys intervals, in 3 to 10 quantile groups of predicted risk.

    Each group gets its mean `predicted` risk, its `observed` share with the outcome, and the 95% interval of that share
    (`low`, `high`). Tied risks can merge groups, and one of just a few patients is left out. The interval is that of
    `statsmodels.stats.proportion.proportion_confint` with `method="jeffreys"`. It counts only the patients whose
    outcome is known, and is widened if needed to contain the observed share. For a case-control sample it is computed
    in the sample, and then shifted on the log odds scale to the stated prevalence.
    """
    groups = int(np.clip(min(outcomes.positive.sum(), (~outcomes.positive).sum()) // 10, 3, 10))
    edges = np.unique(np.quantile(risks, np.arange(1, groups) / groups))
    group = np.searchsorted(edges, risks)
    in_group = group == np.unique(group)[:, None, None]  # (groups, repeats, rows)
    members, weights = in_group.mean(axis=1), outcomes.weights
    positives, negatives = outcomes.counts(weights, members)
    observed = positives / (positives + negatives)
    predicted = (in_group * risks).mean(axis=1) @ weights / (members @ weights)

    shift = outcomes.prior_correction
    in_table = expit(logit(observed) - shift)
    patients = members @ outcomes.is_known / outcomes.rows_per_patient
    ends = beta.interval(0.95, in_table * patients + 0.5, (1 - in_table) * patients + 0.5)
    low, high = expit(logit(ends) + shift)
    interval = {"low": np.minimum(low, observed), "high": np.maximum(high, observed)}
    curve = pd.DataFrame({"predicted": predicted, "observed": observed} | interval)
    return curve[[not is_few(size) for size in members.sum(axis=1) / outcomes.rows_per_patient]]


def decision_curve(risks: np.ndarray, outcomes: Outcomes, thresholds: np.ndarray) -> np.ndarray:
    """Decision curve analysis, as in `dcurves.dca`: the net benefit (thresholds,), averaged over the repeats.

    At each risk threshold, the patients whose risk is at or above it are treated.
    """
    rows = risks.shape[1]
    positives = outcomes.prevalence * rows
    counts = [outcomes.counts(outcomes.weights, repeat >= thresholds[:, None]) for repeat in risks]
    return np.mean([net_benefit(tp, fp, positives, rows - positives, thresholds) for tp, fp in counts], axis=0)
