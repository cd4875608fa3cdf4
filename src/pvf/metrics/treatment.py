"""Reading labels and predictions into each row's benefit, cost and priority, and bootstrapping their totals.

The public Intervention Efficiency functions in `scoring.py` compute their estimates and intervals from these.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.labels import ClassLabels, amounts, as_vector, check_pairing
from pvf.exceptions import InputError, check_number, listing
from pvf.metrics.flags import safe_ratio
from pvf.metrics.intervention_efficiency import efficiency, reach, tier_chances, tier_totals

_GRADED = "For a graded outcome, pass benefit, the benefit of treating each class."


@dataclass(frozen=True)
class Treatment:
    """The benefit, cost and priority of treating each row. All arrays except `grades` are (rows,)."""

    benefit: np.ndarray  # the benefit of treating the row's true class
    priority: np.ndarray  # the benefit of the predicted class
    weight: np.ndarray
    cost: np.ndarray
    grades: np.ndarray  # the distinct benefits of the classes, in increasing order

    @classmethod
    def read(
        cls, y_true: Any, y_pred: Any, *, pos_label: Any, sample_weight: Any, cost: Any, benefit: Any
    ) -> "Treatment":
        """Check and convert the arguments of `intervention_efficiency`."""
        truths, predictions = as_vector(y_true, "y_true"), as_vector(y_pred, "y_pred")
        if len(predictions) != len(truths):
            raise InputError(f"y_true has {len(truths)} rows, but y_pred has {len(predictions)}.")
        check_pairing(y_true=y_true, y_pred=y_pred, sample_weight=sample_weight, cost=cost)
        if benefit is None:
            predicted = pd.unique(predictions[~pd.isna(predictions)]).tolist()
            labels = ClassLabels.read(truths, pos_label, predicted=predicted, advice=_GRADED)
            gains, priority, grades = labels.positive.astype(float), labels.flags(predictions), np.array([0.0, 1.0])
        elif pos_label is not None:
            raise InputError("Give either pos_label or benefit: benefit already says which classes count.")
        else:
            gains, grades = _benefits(truths, benefit, "y_true"), np.unique(np.array([*dict(benefit).values()], float))
            if predictions.dtype == bool and truths.dtype != bool:  # flags: flagged rows get the top priority
                priority = np.where(predictions, grades[-1], grades[0])
            else:
                priority = _benefits(predictions, benefit, "y_pred")
        weights, costs = (
            np.ones(len(truths)) if values is None else amounts(values, name, len(truths))
            for name, values in {"sample_weight": sample_weight, "cost": cost}.items()
        )
        if not (weights * gains).any():
            raise InputError("Every row has a weight of 0 or a benefit of 0, so IE is not defined.")
        if not (weights * costs).any():
            raise InputError("Every row has a weight of 0 or a cost of 0, so the budget is 0.")
        return cls(gains, priority, weights, costs, grades)

    def efficiency(self, capacities: np.ndarray) -> np.ndarray:
        """Return IE at each capacity. A binary outcome with unit costs uses the paper's own formula."""
        costs, benefits = (values[0] for values in self.totals())
        if self.grades.tolist() == [0, 1] and (self.cost == 1).all():
            return efficiency(benefits[0], costs[0] - benefits[0], benefits.sum(), (costs - benefits).sum(), capacities)
        return np.array([reach(tier_chances(costs, share), benefits) / share for share in capacities])

    def limits(self, capacities: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """Return the least and greatest IE (2, capacities) that any order of treatment could give the chosen rows.

        For the greatest, the budget goes to the rows with the highest ratio of benefit to cost. For the least, those
        rows are the ones left untreated.
        """
        benefits, costs = (self.weight[rows] * values[rows] for values in (self.benefit, self.cost))
        if not benefits.any():
            return np.full((2, len(capacities)), np.nan)
        order = np.argsort(np.arctan2(costs, benefits))
        spent, delivered = (np.append(0, values[order].cumsum()) for values in (costs, benefits))
        most, missed = np.interp(np.array([capacities, 1 - capacities]) * self._total_cost, spent, delivered)
        return np.array([delivered[-1] - missed, most]) / delivered[-1] / capacities

    @cached_property
    def _total_cost(self) -> float:
        return float(self.weight @ self.cost)

    @cached_property
    def tier(self) -> np.ndarray:
        """Each row's tier (rows,), from 0 for the rows that are treated first."""
        return len(self.grades) - 1 - np.searchsorted(self.grades, self.priority)

    def totals(self, subgroup: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the total weighted cost and benefit, each (subgroups, tiers)."""
        by_tier = partial(tier_totals, tier=self.tier, tiers=len(self.grades), part=subgroup)
        return by_tier(self.weight * self.cost), by_tier(self.weight * self.benefit)


def _benefits(classes: np.ndarray, benefit: Any, what: str) -> np.ndarray:
    """Look up the benefit of each row's class (rows,). `what` names the argument in errors."""
    if not isinstance(benefit, Mapping | pd.Series):
        raise InputError(f"benefit must map each class to a number, as in {{'ill': 1, 'well': 0}}: {benefit!r:.60}.")
    for name, value in benefit.items():
        check_number(f"The benefit of {name!r}", value, 0)
    codes, found = pd.factorize(classes)
    if (codes < 0).any():
        raise InputError(f"{(codes < 0).sum()} of the {len(codes)} labels in {what} are missing.")
    if lacking := [name for name in found.tolist() if name not in benefit]:
        raise InputError(f"benefit lacks {listing(lacking)}, which {what} holds. Give each class one, even if 0.")
    return np.array([benefit[name] for name in found.tolist()], float)[codes]


def resampled_totals(
    rows: Treatment, rng: np.random.Generator, resamples: int, subgroup: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Bayesian bootstrap of `Treatment.totals`: return the costs and the benefits, each (resamples, subgroups, tiers).

    The size of each class in each subgroup is fixed, and its tiers' shares are drawn from a Dirichlet distribution.
    Half a patient is added to each tier (the Jeffreys prior), so that a misclassification that was never observed is
    still possible. Integer weights count as repeated rows. Other weights reduce the number of patients to Kish's
    effective sample size. Unequal costs add random variation to each tier's mean cost.
    """
    count, grades = 1 if subgroup is None else subgroup.max() + 1, len(rows.grades)
    stratum = (0 if subgroup is None else subgroup * grades) + np.searchsorted(rows.grades, rows.benefit)

    def summed(values: np.ndarray) -> np.ndarray:
        return tier_totals(values, rows.tier, grades, stratum, count * grades).reshape(count, grades, grades)

    squares = rows.weight**2 if (rows.weight % 1).any() else rows.weight
    weights, costs = summed(rows.weight), summed(rows.weight * rows.cost)
    size = weights.sum(axis=-1, keepdims=True)
    effective_size = safe_ratio(size**2, summed(squares).sum(axis=-1, keepdims=True))
    counts = safe_ratio(weights, size) * effective_size
    draws = rng.standard_gamma(counts + 0.5, (resamples, *counts.shape))
    drawn = size * draws / draws.sum(axis=-1, keepdims=True)

    # Each tier's mean cost is multiplied by a gamma variate with mean 1 and variance `spread`. A tier without patients
    # takes the mean cost of its class.
    mean_cost = np.where(weights > 0, safe_ratio(costs, weights), safe_ratio(costs.sum(axis=-1, keepdims=True), size))
    spread = safe_ratio(summed(squares * rows.cost**2), costs**2) - safe_ratio(summed(squares), weights**2)
    spread = np.maximum(spread.round(12), 1e-12)
    drawn_cost = drawn * mean_cost * rng.gamma(1 / spread, spread, drawn.shape)
    return drawn_cost.sum(axis=-2), (drawn * rows.grades[:, None]).sum(axis=-2)
