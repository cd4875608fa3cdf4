"""The score test (Rao's) by which the validation labels can overrule the guide.

The guide's risks are smooth, so it can miss a sharp rule that one of the models has found. That model's outputs then
explain the labels beyond what the guide's risks do. The steps are under "When the labels overrule the guide" in
docs/method.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvf._utils.splits import patients_of
from pvf.selection.aggregation import leaders, tolerance

_LEVEL = 0.01  # how often any model may pass the test if the guide's risks are true
_DRAWS = 2000
_LOWEST_LIMIT = 2  # below even a single model's usual limit of 2.33, so that most calls need no draws
_HELD_LABELS = 1_000_000  # the most draws x rows in memory at once


@dataclass(frozen=True)
class ScoreTest:
    """The test on one set of validation rows.

    Weights, costs and subgroups say what a row is worth, and not how much evidence it holds, so they play no part here.
    """

    outputs: np.ndarray  # (models, rows): flags or risks, without noise
    positive: np.ndarray  # (rows,)
    risks: np.ndarray  # (rows,) the guide's out-of-fold risks, without noise
    groups: np.ndarray | None  # (rows,) each row's patient
    seed: int
    known_limit: float | None = None  # saves the draws, on a resample of rows whose limit is known

    @cached_property
    def _loadings(self) -> np.ndarray:
        """The outputs (models, rows), centred and scaled so that their product with the residuals is z."""
        outputs, variances = _finite(self.outputs), self.risks * (1 - self.risks)
        outputs -= outputs[:, :1].copy()  # so that a constant model is exactly 0, and not rounding error
        centred = outputs - (outputs @ variances / variances.sum())[:, None]
        errors = np.sqrt(np.square(centred) @ variances)
        return centred / np.where(errors > 0, errors, np.inf)[:, None]

    @cached_property
    def z(self) -> np.ndarray:
        """Each model's statistic (models,), which is above 0 if the guide is too low where the model is high."""
        return self._loadings @ (self.positive - self.risks)

    @cached_property
    def limit(self) -> float:
        """What the largest z stays within, in all but `_LEVEL` of the sets of labels that the guide's risks give."""
        if self.known_limit is not None:
            return self.known_limit
        rng, rows = np.random.default_rng(self.seed), len(self.risks)
        patients = patients_of(self.groups, rows)
        correlation = _correlation_within_patients(self.positive - self.risks, patients)
        size, largest = max(1, _HELD_LABELS // rows), []
        for start in range(0, _DRAWS, size):
            uniforms = rng.random((min(size, _DRAWS - start), rows))
            if correlation > 0:  # that share of the patients get one random number for all their rows
                of_patient, chance = rng.random((2, len(uniforms), patients.max() + 1))
                uniforms = np.where(chance[:, patients] < correlation, of_patient[:, patients], uniforms)
            residuals = (uniforms < self.risks) - self.risks
            largest.append((residuals @ self._loadings.T).max(axis=1))
        return max(_LOWEST_LIMIT, float(np.quantile(np.concatenate(largest), 1 - _LEVEL)))

    def corrected(self, guided: np.ndarray, by_labels: np.ndarray) -> np.ndarray:
        """Return the `guided` scores, after any models that refute the guide are put above its winner.

        `by_labels` holds the scores on the validation labels, and all arrays are (models,). Such a model's score
        becomes the winner's plus its own lead on the labels, so the highest score still wins.
        """
        winner = int(leaders(guided).argmax())
        if not np.isfinite([guided[winner], by_labels[winner]]).all():
            return guided
        lead = by_labels - by_labels[winner]
        is_rival = (lead > tolerance(by_labels[winner], by_labels)) & ~np.isnan(guided) & (self.z > _LOWEST_LIMIT)
        if not is_rival.any():
            return guided
        limit = self.limit + 1e-9  # with a few flagged rows, z can be the limit itself
        passes = self.z > limit
        if passes[winner]:  # the guide is too low for the winner too, so a rival must explain more than that
            passes &= self._z_beyond(winner) > limit
        return np.where(is_rival & passes, guided[winner] + lead, guided)

    def _z_beyond(self, model: int) -> np.ndarray:
        """Each model's z (models,) for the part of its outputs that is uncorrelated with those of `model`."""
        correlations = self._loadings @ (self._loadings[model] * self.risks * (1 - self.risks))
        return (self.z - correlations * self.z[model]) / np.sqrt(np.maximum(1 - correlations**2, 1e-9))


def _finite(outputs: np.ndarray) -> np.ndarray:
    """A copy of the outputs as floats. An infinite one becomes its model's most extreme, and a NaN its lowest."""
    values = outputs.astype(float)
    for own in values if outputs.dtype != bool else ():
        finite = own[np.isfinite(own)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
        np.nan_to_num(own, copy=False, nan=low, neginf=low, posinf=high)
    return values


def _correlation_within_patients(residuals: np.ndarray, patients: np.ndarray) -> float:
    """The intraclass correlation of the residuals: 1 if a patient's rows are copies, and about 0 if independent."""
    squares = np.bincount(patients, residuals**2)
    products = np.bincount(patients, residuals) ** 2 - squares  # over the pairs of one patient's rows
    greatest = (np.bincount(patients) - 1) @ squares
    return float(products.sum() / greatest) if greatest else 0.0
