"""Ranking the candidates of `PVFClassifier` by guided PVF, with a preference for small ones.

Candidates are scored on replicas, or noisy copies of the rows, against the risks that the guide gives those replicas.
The observed outcomes rule out cards that fit them clearly worse than another, and choose the winner if that rules out
all the leading ones.
"""

from dataclasses import dataclass

import numpy as np

from pvf.metrics.custom import for_rows
from pvf.metrics.names import CountMetric, Metric
from pvf.metrics.risks import brier
from pvf.metrics.targets import scores_against
from pvf.models.cuts import Goal
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.outcomes import Outcomes
from pvf.selection.aggregation import Sampling

# A candidate is "about as good" as the best if its score and its Brier score are both within this fraction of the best.
TOLERANCE = 0.01
# Differences in Brier score are taken relative to the best one, or to this fraction of the outcome's variance if that
# is larger. Otherwise a best Brier score near 0 would make negligible differences look large.
_BRIER_FLOOR = 0.1


@dataclass(frozen=True)
class ReplicaPredictions:
    """The candidates' predictions for one or more copies of some rows."""

    risks: np.ndarray  # (candidates, copies, rows)
    outputs: np.ndarray  # what the metric scores: the risks, or each candidate's flags at its own risk threshold
    outcomes: Outcomes  # the outcomes of the rows that were copied, which supply the weights

    @classmethod
    def of(cls, risks: np.ndarray, goal: Goal, outcomes: Outcomes) -> "ReplicaPredictions":
        if not isinstance(goal.metric, CountMetric):
            return cls(risks, risks, outcomes)
        _, copies, rows = risks.shape
        of_all_copies = outcomes.copies(np.tile(np.arange(rows), copies))
        flags = [candidate >= goal.cut(candidate.ravel(), of_all_copies) for candidate in risks]
        return cls(risks, np.array(flags), outcomes)

    def take(self, rows: np.ndarray) -> "ReplicaPredictions":
        return ReplicaPredictions(self.risks[..., rows], self.outputs[..., rows], self.outcomes.copies(rows))

    def scores(self, metric: Metric, targets: np.ndarray) -> np.ndarray:
        """The scores (candidates, copies) against targets (copies, rows), which are outcomes or the guide's risks."""
        truths = list(map(self.outcomes.truth, targets))
        metric = for_rows(metric, truths[0].by_row)
        return np.column_stack([scores_against(metric, truth, self.outputs[:, at]) for at, truth in enumerate(truths)])


class DevianceCheck:
    """Deviance and extended Bayesian information criterion (extended BIC) of cards on the observed outcomes.

    The guide's risks vary smoothly, so it can miss a sharp rule in the data and favour the wrong cards. The observed
    outcomes are too noisy to rank cards by, but they can show that one fits badly. Cards are too small to memorise
    their training rows, so the check uses those same rows.

    `best` is the position of the card with the lowest extended BIC. `ruled_out` (cards,) marks the cards whose deviance
    exceeds that BIC by more than both one standard error and 1%. Users see it as the column `refuted`.

    For the extended BIC, see the documentation of R's `pboost::EBIC`, which credits Chen and Chen (2008).
    """

    def __init__(self, risks: np.ndarray, sizes: np.ndarray, training: TrainingSet) -> None:
        """`risks` (cards, rows) are for the original rows, and `sizes` (cards,) count terms, tests or items."""
        patients, count = training.outcomes.patients, training.outcomes.patient_count
        outcomes = training.targets[: training.rows]
        log_likelihoods = outcomes * np.log(risks.clip(1e-12)) + (1 - outcomes) * np.log((1 - risks).clip(1e-12))
        # Rows are weighted so that the sample size is the number of patients.
        by_row = -2 * log_likelihoods * count / len(patients)
        deviances = np.array([np.bincount(patients, card) for card in by_row])  # (cards, patients)
        # Each term costs log(patients), as in the ordinary BIC, and 2 log(fields) for the search that found it.
        bic = deviances.sum(axis=1) + sizes * (np.log(count) + 2 * np.log(len(training.fields)))
        self.best = int(bic.argmin())
        # The comparison is conservative: the best card is penalised for its size, and the others are not.
        errors = (deviances - deviances[self.best]).std(axis=1) * np.sqrt(count)
        self.ruled_out = deviances.sum(axis=1) - bic[self.best] > np.maximum(errors, TOLERANCE * bic[self.best])


@dataclass(frozen=True)
class Ranking:
    """The result of `rank_candidates`. All arrays but the first are (candidates,)."""

    by_set: np.ndarray  # (candidates, sets) the score on each perturbed set
    scores: np.ndarray  # the aggregate of those scores
    briers: np.ndarray  # the Brier score against the guide's risks
    as_good: np.ndarray  # True for the candidates that are about as good as the best
    order: np.ndarray  # positions: first those about as good, from the smallest up; then the others, from the best down


def rank_candidates(
    predictions: ReplicaPredictions,
    guide_risks: np.ndarray,
    *,
    sizes: np.ndarray,
    check: DevianceCheck | None,
    goal: Goal,
    tolerance: float,
    sampling: Sampling,
    rng: np.random.Generator,
) -> Ranking:
    """Guided PVF: rank the candidates by their predictions for replicas, against the guide's risks (copies, rows).

    Unlike the guided score of `select`, in `selection/engines/guided.py`, this gives no weight to the labels, on which
    the candidates were fitted, and it takes a quantile over sets where that one pools all copies.

    A perturbed set consists of `sampling.replicas` of the copies, drawn with replacement, and its score is the mean of
    their scores. The Brier score is also considered, because a candidate can match the best on the few patients whom it
    flags and still give far worse risks to the rest. If `check` rules out every candidate that is about as good as the
    best, the one with the lowest extended BIC wins.
    """
    by_copy = predictions.scores(goal.metric, guide_risks)
    shares = rng.multinomial(sampling.replicas, np.full(len(guide_risks), 1 / len(guide_risks)), sampling.sets)
    by_set = by_copy @ shares.T / sampling.replicas
    scores = sampling.aggregate(by_set)
    weights = predictions.outcomes.weights
    briers = np.array([brier(guide_risks, risks, weights).mean() for risks in predictions.risks])

    prevalence = np.average(guide_risks.mean(axis=0), weights=weights)
    floor = _BRIER_FLOOR * prevalence * (1 - prevalence)
    top, lowest = scores.max(), briers.min()
    # A candidate's shortfall is the larger of its relative distances from the best score and the best Brier score.
    shortfall = np.maximum((top - scores) / max(abs(top), 1e-9), (briers - lowest) / max(lowest, floor))
    # If no candidate is within the tolerance on both, those with the smallest shortfall count as about as good.
    as_good = shortfall <= max(tolerance, shortfall.min())
    if check is not None:
        as_good &= ~check.ruled_out
        as_good[check.best] |= not as_good.any()
    order = np.lexsort((shortfall, np.where(as_good, sizes, -scores), ~as_good))
    return Ranking(by_set, scores, briers, as_good, order)
