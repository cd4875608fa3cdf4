"""A pool's estimator as a rule for the risk, where it cannot be written as a card."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pvf.exceptions import InputError
from pvf.models.cards import Columns
from pvf.tables.dataset import Field


@dataclass(frozen=True)
class CalibratedEstimator:
    """An estimator, with its preprocessing and the line that turns its scores into log odds.

    Saved models hold its attributes by name, so those are never renamed.
    """

    estimator: Any
    inputs: tuple[Field, ...]  # of the transformer
    transformer: Any
    columns: list[int]  # of the transformer's, those that the estimator reads
    fields: frozenset[str]  # those behind these columns
    intercept: float = 0.0
    slope: float = 1.0

    @property
    def size(self) -> float:
        return math.inf

    def scores(self, columns: Columns, rows: int) -> np.ndarray:
        values = np.column_stack([columns.filled.get(field.name, np.zeros(rows)) for field in self.inputs])
        values[(values < 0) & [field.kind == "nominal" for field in self.inputs]] = np.nan  # not seen
        return decision_scores(self.estimator, self.transformer.transform(values)[:, self.columns])

    def risks(self, columns: Columns, rows: int) -> np.ndarray:
        return expit(self.intercept + self.slope * self.scores(columns, rows))

    def recalibrated(self, intercept: float, slope: float) -> "CalibratedEstimator":
        return replace(self, intercept=intercept + slope * self.intercept, slope=slope * self.slope)


def decision_scores(estimator: Any, encoded: np.ndarray) -> np.ndarray:
    """(rows,): higher for a likelier positive, and on the scale of log odds where the estimator allows."""
    if hasattr(estimator, "decision_function"):
        scores = estimator.decision_function(encoded)
    elif hasattr(estimator, "predict_proba"):
        scores = logit(0.005 + 0.99 * estimator.predict_proba(encoded)[:, 1])
    else:
        scores = estimator.predict(encoded)
    if not np.isfinite(scores := np.ravel(scores).astype(float)).all():
        raise InputError(f"{type(estimator).__name__} gives scores that are not numbers. Take it out of the pool.")
    return scores
