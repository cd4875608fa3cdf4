"""Guided PVF among calibrated candidates, with a preference for small ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pvf._utils.labels import Truth
from pvf.metrics.names import CountMetric
from pvf.metrics.risks import brier
from pvf.models.cards import Card
from pvf.models.cuts import Goal
from pvf.models.pools.calibrated import CalibratedEstimator
from pvf.selection.aggregation import Sampling
from pvf.selection.engines.guided import scores_against

TOLERANCE = 0.01  # a candidate is about as good as the best if it is within this share of its score and its Brier score
_LEAST_BRIER = 0.1  # as a share of the outcome's variance: below it, the tolerance shrinks no further

Rules = Mapping[str, Card | CalibratedEstimator]


def flags_or_risks(risks: np.ndarray, goal: Goal, patients: int) -> np.ndarray:
    """What the metric goes by, like risks (candidates, rows): each candidate's flags at its own cut, or its risks."""
    if not isinstance(goal.metric, CountMetric):
        return risks
    return np.array([own >= goal.cut(own, patients) for own in risks])


class OutcomeCheck:
    """What the own rows' outcomes say of cards, which are too small to have learned them by heart.

    The guide is smooth, and so can miss a sharp rule. The outcomes are too noisy to choose by, but can overrule it.
    """

    def __init__(
        self, risks: np.ndarray, positive: np.ndarray, patients: np.ndarray, sizes: np.ndarray, fields: int
    ) -> None:
        """`risks` is (cards, rows), and `patients` (rows,) numbers them from 0."""
        count = patients.max() + 1
        by_row = -2 * np.log(np.where(positive, risks, 1 - risks).clip(1e-12)) * count / len(patients)
        deviances = np.array([np.bincount(patients, own) for own in by_row])  # (cards, patients)
        # The extended Bayesian information criterion charges for a term, and for the search that found it.
        charged = deviances.sum(axis=1) + sizes * (np.log(count) + 2 * np.log(fields))
        self.best = int(charged.argmin())
        # A card is refuted if it fits clearly worse than the best, even when only the best is charged for its size.
        errors = (deviances - deviances[self.best]).std(axis=1) * np.sqrt(count)
        self.refuted = deviances.sum(axis=1) - charged[self.best] > np.maximum(errors, TOLERANCE * charged[self.best])


@dataclass(frozen=True)
class Ranking:
    """Every array has the candidates first."""

    by_set: np.ndarray  # (candidates, sets)
    scores: np.ndarray
    briers: np.ndarray
    as_good: np.ndarray  # bool
    order: np.ndarray  # those that are about as good, from the smallest up; and then the others, from the best down


def judge(
    risks: np.ndarray,
    outputs: np.ndarray,
    guided: np.ndarray,
    *,
    sizes: np.ndarray,
    outcomes: OutcomeCheck | None,
    goal: Goal,
    sampling: Sampling,
    rng: np.random.Generator,
) -> Ranking:
    """`risks` and `outputs` are the candidates' on the replicas (candidates, copies, rows); `guided` is (copies, rows).

    A set is `replicas` of the copies, drawn at random, and its score is the mean of theirs. The Brier score has a say
    because many a candidate is as good as the best among the few whom it flags, with far worse risks for the rest.
    If the outcomes refute all that the guide favours, the one that fits them best wins.
    """
    by_copy = np.column_stack(
        [scores_against(goal.metric, Truth(truth), outputs[:, copy]) for copy, truth in enumerate(guided)]
    )
    shares = rng.multinomial(sampling.replicas, np.full(len(guided), 1 / len(guided)), sampling.sets)
    by_set = by_copy @ shares.T / sampling.replicas
    scores = sampling.aggregate(by_set)
    briers = np.array([brier(guided, own) for own in risks])

    least = _LEAST_BRIER * guided.mean() * (1 - guided.mean())
    top, lowest = scores.max(), briers.min()
    shortfall = np.maximum((top - scores) / max(abs(top), 1e-9), (briers - lowest) / max(lowest, least))
    # Where one candidate has the best score and another the best risks, the best compromise sets the standard.
    as_good = shortfall <= max(TOLERANCE, shortfall.min())
    if outcomes is not None:
        as_good &= ~outcomes.refuted
        as_good[outcomes.best] |= not as_good.any()
    order = np.lexsort((shortfall, np.where(as_good, sizes, -scores), ~as_good))
    return Ranking(by_set, scores, briers, as_good, order)
