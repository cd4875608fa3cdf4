"""What happened to the patients, and how to count them under censoring or at a stated prevalence."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvf._utils.splits import patients_by_class, patients_of
from pvf.cohort.estimate.intervals import PSEUDO_POSITIVE
from pvf.metrics.censoring import FollowUp
from pvf.models.follow_up import by_horizon
from pvf.tables.dataset import Dataset


@dataclass(frozen=True)
class Observations:
    """Every measure counts patients through this class. Its arrays are (rows,)."""

    positive: np.ndarray  # seen to have the outcome; with follow-up, by the horizon
    is_known: np.ndarray  # false for those last seen before the horizon without the event
    patients: np.ndarray  # numbered from 0
    time: np.ndarray | None = None
    horizon: float | None = None
    stated_prevalence: float | None = None  # if cases and controls were sampled apart
    class_weights: tuple[float, float] = (1, 1)  # then, how many in the population a control and a case stand for

    @classmethod
    def of(cls, dataset: Dataset, horizon: float | None = None, prevalence: float | None = None) -> "Observations":
        patients = patients_of(dataset.groups, len(dataset.positive))
        if horizon is not None and dataset.time is not None:
            return cls(*by_horizon(dataset.positive, dataset.time, horizon), patients, dataset.time, horizon)
        whole = cls(dataset.positive, np.ones(len(patients), bool), patients)
        if prevalence is None:
            return whole
        share = dataset.positive.mean()
        return replace(
            whole, stated_prevalence=prevalence, class_weights=((1 - prevalence) / (1 - share), prevalence / share)
        )

    def take(self, rows: np.ndarray) -> "Observations":
        """The rows that a mask marks. They keep their weights, but a part's prevalence is estimated and not stated."""
        return Observations(
            self.positive[rows],
            self.is_known[rows],
            patients_of(self.patients[rows], rows.sum()),
            None if self.time is None else self.time[rows],
            self.horizon,
            self.stated_prevalence if rows.all() else None,
            self.class_weights,
        )

    def with_pseudo_rows(self) -> "Observations":
        """For the bootstrap. Their outcomes fall at the horizon, so they weigh more where few are followed so long."""
        return replace(
            self,
            positive=np.append(self.positive, PSEUDO_POSITIVE),
            is_known=np.append(self.is_known, [True] * 4),
            time=None if self.time is None else np.append(self.time, np.full(4, self.horizon)),
        )

    @property
    def followed(self) -> np.ndarray:
        """Who was followed to the horizon without the event. Without follow-up, all the negatives."""
        return self.is_known & ~self.positive

    @property
    def reaches_horizon(self) -> bool:
        """If not, the Kaplan-Meier estimate stops short of it, and understates the risk."""
        return bool(self.followed.any() or self.is_known.all())

    @property
    def patients_by_class(self) -> tuple[int, int]:
        """How many patients are known to have a positive row, and how many a negative one."""
        return patients_by_class(self.positive[self.is_known], self.patients[self.is_known])

    @property
    def rows_per_patient(self) -> float:
        return len(self.patients) / (self.patients.max() + 1)

    @cached_property
    def weights(self) -> np.ndarray:
        """With a mean of 1. Under them the rows stand for the population."""
        weights = np.take(self.class_weights, self.positive)
        return weights / weights.mean()

    @cached_property
    def prevalence(self) -> float:
        """The share of the population with the outcome: as stated, as seen, or by Kaplan-Meier."""
        positives, negatives = self.counts(self.weights, np.ones((1, len(self.positive))))
        return self.stated_prevalence or (positives / (positives + negatives)).item()

    @cached_property
    def _follow_up(self) -> FollowUp | None:
        is_censored = self.time is not None and not self.is_known.all()
        return FollowUp(self.positive, self.is_known, np.asarray(self.time)) if is_censored else None

    def for_population(self, weights: np.ndarray) -> np.ndarray:
        """A bootstrap's weights (resamples, rows), scaled in each class so that a stated prevalence holds in each."""
        if self.stated_prevalence is None:
            return weights * self.weights
        share = (weights @ self.positive / weights.sum(axis=-1))[..., None]
        cases, controls = self.stated_prevalence / share, (1 - self.stated_prevalence) / (1 - share)
        return weights * np.where(self.positive, cases, controls)

    def counts(self, weights: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positives and the negatives (..., groups), from weights (..., rows) and shares in groups (groups, rows).

        Under censoring, each group's own Kaplan-Meier estimate divides it.
        """
        if self._follow_up is None:
            return weights @ (members * self.positive).T, weights @ (members * ~self.positive).T
        sizes = weights @ members.T.astype(float)
        risks = np.stack([self._follow_up.risk(weights, group) for group in members], axis=-1)
        return sizes * risks, sizes * (1 - risks)

    def of_known(self, weights: np.ndarray) -> np.ndarray:
        """Weights (..., rows) under which those whose outcome is known stand in for the censored."""
        return weights if self._follow_up is None else self._follow_up.inverse_weights(weights)
