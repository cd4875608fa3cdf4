"""The outcomes of a table's rows, and counts of them that allow for censoring and for case-control sampling.

A stated prevalence becomes `Outcomes.weights` and `Outcomes.prior_correction` here, and travels on inside `Outcomes`.
`pvf.cohort.estimate.measures` computes the measures with those weights, and `pvf.cohort.page.figures` draws them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pvf._utils.splits import patients_by_class, patients_of
from pvf.exceptions import InputError, check_number
from pvf.metrics.censoring import FollowUp
from pvf.metrics.targets import MetricTargets
from pvf.tables.dataset import Dataset
from pvf.tables.privacy import LEAST_PATIENTS


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    """Each row's outcome, follow-up, patient and weight. All arrays are (rows,).

    Fitting, setting the risk threshold, estimating performance and recalibrating all count patients through this class,
    so that they treat censoring, repeated rows of a patient and case-control sampling in the same way.
    """

    positive: np.ndarray  # the outcome was observed; with follow-up, it was observed by the horizon
    competing: np.ndarray  # a competing event happened by the horizon, which makes the row a known negative
    is_known: np.ndarray  # False for censored rows, which were last seen before the horizon without either event
    patients: np.ndarray  # each row's patient, numbered from 0
    patient_count: int  # the number of patients in the table, which copying its rows does not change
    time: np.ndarray | None = None
    horizon: float | None = None
    stated_prevalence: float | None = None  # for a case-control sample: the population's prevalence
    class_weights: tuple[float, float] = (1, 1)  # the weights of a control and of a case that give that prevalence

    @classmethod
    def of(cls, dataset: Dataset, horizon: float | None = None, prevalence: float | None = None) -> "Outcomes":
        """A data set's outcomes. An event at exactly the horizon counts, and a later one does not."""
        positive, patients = dataset.positive, patients_of(dataset.groups, len(dataset.positive))
        is_known, time = np.ones(len(positive), bool), None if horizon is None else dataset.time
        competing = np.zeros(len(positive), bool) if dataset.competing is None else dataset.competing
        if time is not None:
            positive, competing = positive & (time <= horizon), competing & (time <= horizon)
            is_known = positive | competing | (time >= horizon)
        return cls(
            positive=positive,
            competing=competing,
            is_known=is_known,
            patients=patients,
            patient_count=int(patients.max()) + 1,
            time=time,
            horizon=None if time is None or horizon is None else float(horizon),
        )._weighted_to(prevalence)

    def _weighted_to(self, prevalence: float | None) -> "Outcomes":
        if prevalence is None:
            return self
        class_weights = _class_weights(self.positive.mean(), float(prevalence))
        return replace(self, stated_prevalence=float(prevalence), class_weights=class_weights)

    # Selecting and adding rows.

    def copies(self, rows: np.ndarray) -> "Outcomes":
        """The outcomes of copies of these rows, such as replicas or a bootstrap resample.

        The class weights and the number of patients stay those of the original table.
        """
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        by_row = {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **by_row)

    def part(self, rows: np.ndarray) -> "Outcomes":
        """The outcomes of a subpopulation, such as one site.

        The class weights are kept. The stated prevalence is dropped, unless all rows are selected, because the
        subpopulation has a prevalence of its own, which is estimated from its weighted rows.
        """
        part = self.copies(rows)
        patients = patients_of(part.patients, len(part.patients))
        stated = self.stated_prevalence if len(patients) == len(self.patients) else None
        return replace(part, patients=patients, patient_count=int(patients.max()) + 1, stated_prevalence=stated)

    def sample(self, rows: np.ndarray) -> "Outcomes":
        """The outcomes of a smaller sample of the same population, such as a fold's training rows.

        The class weights are recomputed, so that the stated prevalence also holds in that sample.
        """
        return self.part(rows)._weighted_to(self.stated_prevalence)

    def with_more(self, positive: np.ndarray) -> "Outcomes":
        """Append pseudo-observations, whose outcomes become known at the horizon. `patients` is not extended."""
        return replace(
            self,
            positive=np.append(self.positive, positive),
            competing=np.append(self.competing, np.zeros(len(positive), bool)),
            is_known=np.append(self.is_known, np.ones(len(positive), bool)),
            time=None if self.time is None else np.append(self.time, np.full(len(positive), self.horizon)),
        )

    # Describing the rows.

    @property
    def followed(self) -> np.ndarray:
        """Which rows were followed to the horizon without either event. Without follow-up, these are the negatives."""
        return self.is_known & ~self.positive & ~self.competing

    @property
    def reaches_horizon(self) -> bool:
        """Whether the risk by the horizon can be estimated: some row was followed that long, or none is censored.

        Otherwise the estimated curve ends before the horizon, and understates the risk.
        """
        return bool(self.followed.any() or self.is_known.all())

    @property
    def estimator(self) -> str:
        """The name of the method that gives the risk by the horizon."""
        return "Aalen-Johansen" if self.competing.any() else "Kaplan-Meier"

    @property
    def patients_by_class(self) -> tuple[int, int]:
        """How many patients are known to have a positive row, and how many a negative one."""
        return patients_by_class(self.positive[self.is_known], self.patients[self.is_known])

    @property
    def rows_per_patient(self) -> float:
        return len(self.patients) / self.patient_count

    # Weighting a case-control sample to its population.

    @cached_property
    def weights(self) -> np.ndarray:
        """Sampling weights, with a mean of 1, that give the rows the population's prevalence."""
        weights = np.take(self.class_weights, self.positive)
        return weights / weights.mean()

    def for_population(self, drawn: np.ndarray) -> np.ndarray:
        """Combine bootstrap weights (resamples, rows) with the sampling weights.

        If the prevalence is stated, each class is rescaled so that every resample has exactly that prevalence.
        """
        if self.stated_prevalence is None:
            return drawn * self.weights
        share = (drawn @ self.positive / drawn.sum(axis=-1))[..., None]
        controls, cases = _class_weights(share, self.stated_prevalence)
        return drawn * np.where(self.positive, cases, controls)

    @property
    def prior_correction(self) -> float:
        """Prior correction for case-control sampling: the amount to add to log odds that were fitted to these rows.

        It is logit(stated prevalence) - logit(proportion of cases in the sample), or 0 if no prevalence is stated.
        See King and Zeng (2001), "Logistic regression in rare events data", Political Analysis 9(2), 137-163.
        """
        controls, cases = self.class_weights
        return float(np.log(cases / controls))

    def corrected(self, risks: np.ndarray) -> np.ndarray:
        """Apply the prior correction to the risks of a model that was fitted to these rows."""
        return expit(logit(risks) + self.prior_correction) if self.prior_correction else risks

    def truth(self, targets: np.ndarray) -> MetricTargets:
        """Wrap outcomes or risks (rows,) for a metric to score against, with any sampling weights."""
        return MetricTargets(targets, {"weight": self.weights} if self.prior_correction else {})

    # Counting outcomes, allowing for censoring.

    @cached_property
    def prevalence(self) -> float:
        """The share of the population with the outcome: as stated, as seen, or as estimated under censoring."""
        positives, negatives = self.counts(self.weights, np.ones((1, len(self.positive))))
        return self.stated_prevalence or (positives / (positives + negatives)).item()

    @cached_property
    def _follow_up(self) -> FollowUp | None:
        is_censored = self.time is not None and not self.is_known.all()
        return FollowUp(self.positive, self.competing, self.is_known, np.asarray(self.time)) if is_censored else None

    def counts(self, weights: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted numbers of positives and negatives in each group, by Kaplan-Meier or Aalen-Johansen if censored.

        `weights` is (..., rows), and `members` (groups, rows) is the fraction of each row that belongs to each group.
        Both results are (..., groups). Under censoring, the positives are the group's size times its estimated risk.
        """
        if self._follow_up is None:
            return weights @ (members * self.positive).T, weights @ (members * ~self.positive).T
        sizes = weights @ members.T.astype(float)
        risks = np.stack([self._follow_up.cumulative_incidence(weights, group) for group in members], axis=-1)
        return sizes * risks, sizes * (1 - risks)

    def ipcw(self, weights: np.ndarray) -> np.ndarray:
        """Inverse probability of censoring weighting (IPCW) of the weights (..., rows). A censored row gets 0."""
        return weights if self._follow_up is None else self._follow_up.ipcw(weights)


def check_design(horizon: Any, prevalence: Any, *, has_time: bool, has_competing: bool, dashes: str = "") -> None:
    """Check a horizon and a prevalence, also against the follow-up. A command passes the `dashes` of its flags."""
    if horizon is not None:
        if dashes and not 0 < horizon < np.inf:  # only `PVFClassifier` takes 0, for the events at the very start
            raise InputError(f"--horizon must be a time above 0, not {horizon:g}.")
        check_number("horizon", horizon, 0)
    if prevalence is not None and not (isinstance(prevalence, Real) and 0 < float(prevalence) < 1):
        shown = f"{prevalence:g}" if isinstance(prevalence, float) else repr(prevalence)
        raise InputError(f"{dashes}prevalence is a share between 0 and 1, such as 0.02 for 2%, not {shown}.")
    if has_competing and not has_time:
        raise InputError(
            f"Competing events need a time of follow-up, so {dashes}competing needs {dashes}time and {dashes}horizon. "
            "Without those, count such events as negatives."
        )
    if has_time != (horizon is not None):
        given, absent = ("time", "horizon") if has_time else ("horizon", "time")
        raise InputError(
            f"{dashes}{given} needs {dashes}{absent}. They go together: the time is that until the event or the last "
            "contact, and the horizon is the time, in the same unit, by which to predict the event."
        )
    if has_time and prevalence is not None:
        raise InputError(
            f"{dashes}prevalence cannot be used with {dashes}time: a case-control sample cannot be combined with a "
            "horizon, which needs a cohort that was not sampled by its outcome. Leave out one of the two."
        )


def _class_weights(share: Any, prevalence: float) -> tuple[Any, Any]:
    """The weights of a control and of a case that turn a sample with this `share` of cases into the `prevalence`."""
    return (1 - prevalence) / (1 - share), prevalence / share


def check_class_sizes(positives: int, negatives: int) -> None:
    """Refuse a table with so few patients in a class that a saved model and its report would describe just those."""
    if min(positives, negatives) < LEAST_PATIENTS:
        raise InputError(
            f"Too few positives ({positives}) or negatives ({negatives}) to learn from: at least {LEAST_PATIENTS} of "
            "each are needed."
        )
