"""Right-censored outcomes: checking follow-up times, and imputing the outcomes that censoring leaves unknown.

With follow-up, the outcome is whether the event happened by a fixed time, the horizon. It is unknown for a patient who
was censored, that is, last seen without an event before the horizon. For fitting, it is replaced by its probability
under a Cox model. The usual alternative, inverse probability of censoring weighting (IPCW), fails badly when some kinds
of patient are seldom followed to the horizon.
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import minimize

from pvf._utils.labels import amounts, as_vector, check_length
from pvf.exceptions import InputError
from pvf.metrics.flags import safe_ratio
from pvf.models.outcomes import Outcomes
from pvf.noise.normal_scores import NormalScores
from pvf.tables.dataset import Dataset
from pvf.tables.layout import Reading
from pvf.tables.privacy import count_text

# Too few patients reach the horizon if they are fewer than both this and the censored ones, or if more than this many
# are censored for each of them.
FEW_FOLLOWED = 10
# The Cox model's ridge penalty. The guide's logistic model has the same penalty (1 / C), and both are fitted to normal
# scores.
_PENALTY = 5.0
_INTERVALS = 50  # intervals of time, within each of which the ratio of the cause-specific hazards is taken as constant
_NEARLY = 0.99  # a patient who was censored after this fraction of the horizon has nearly reached it


def follow_up_times(time: Any, rows: int) -> np.ndarray:
    """Check the `time` argument of `fit`, and return it as numbers (rows,)."""
    if as_vector(time, "time").dtype.kind in "mMb":
        raise InputError("time must hold numbers in the horizon's unit. Convert dates or durations, as by `.dt.days`.")
    return amounts(time, "time", rows)


def competing_rows(competing: Any, positive: np.ndarray) -> np.ndarray:
    """Check the `competing` argument of `fit`, and return it as Booleans (rows,)."""
    marks = as_vector(competing, "competing")
    check_length(marks, "competing", len(positive))
    if not all(isinstance(mark, Real | np.bool_) and mark in (0, 1) for mark in marks):
        raise InputError("competing must hold True or False for each row, such as `ending == 'death'`.")
    if both := int((marks.astype(bool) & positive).sum()):
        raise InputError(f"{both} rows have both the event and a competing one. Mark only the one that came first.")
    return marks.astype(bool)


def followed_to(horizon: float | None, reading: Reading) -> Reading:
    """Extend follow-up that stopped just short of the horizon, as at 1825 days for a horizon of 1826.

    This is done only if the rows censored just before the horizon far outnumber those that reached it. A last note
    then says so.
    """
    dataset = reading.dataset
    if horizon is None or dataset.time is None:
        return reading
    outcomes = Outcomes.of(dataset, horizon)
    is_near = ~outcomes.is_known & (dataset.time >= _NEARLY * horizon)
    if FEW_FOLLOWED * outcomes.followed.sum() >= is_near.sum():
        return reading
    note = (
        f"Follow-up seems to have stopped within 1% of the horizon of {horizon:g}, where {count_text(is_near.sum())} "
        "rows were last seen. They count as followed to the horizon."
    )
    dataset = replace(dataset, time=np.where(is_near, float(horizon), dataset.time))
    return replace(reading, dataset=dataset, notes=(*reading.notes, note))


def check_follow_up(dataset: Dataset, outcomes: Outcomes) -> None:
    """Raise an error unless some patients had the event by the horizon, and some reached it without an event."""
    time, horizon = outcomes.time, outcomes.horizon
    if time is None:
        return
    if not outcomes.followed.any():
        raise InputError(
            f"No patient was followed to the horizon of {horizon:g} without the event: the longest follow-up is "
            f"{time.max():g}. Give an earlier horizon, in the unit of the times."
        )
    if not outcomes.positive.any():
        raise InputError(
            f"No event happened by the horizon of {horizon:g}: the first is at {time[dataset.positive].min():g}. Give "
            "a later horizon, in the unit of the times."
        )


def few_followed_warnings(outcomes: Outcomes) -> list[str]:
    """Warn if few patients reached the horizon.

    This is the check for `PVFClassifier`. `pvf select` makes a fuller one, in `cohort.estimate.follow_up_checks`.
    """
    horizon, followed, censored = outcomes.horizon, int(outcomes.followed.sum()), int((~outcomes.is_known).sum())
    if not are_few_followed(followed, censored):
        return []
    unit = "rows" if outcomes.rows_per_patient > 1 else "patients"
    return [
        f"Only {followed} {unit} were followed to the horizon of {horizon:g} without the event, and {censored:,} "
        "were censored earlier. The risk by then is poorly estimated, so a shorter horizon is safer."
    ]


def are_few_followed(followed: int, censored: int) -> bool:
    """Whether too few patients reached the horizon, in number or relative to those who were censored before it."""
    return followed < min(FEW_FOLLOWED, censored) or FEW_FOLLOWED * followed < censored


def completed_outcomes(outcomes: Outcomes, values: np.ndarray, nominal: Sequence[int] = ()) -> np.ndarray:
    """Impute the censored outcomes from a Cox model, and return all outcomes (rows,).

    A known outcome stays 0 or 1. A censored one becomes the probability of the event between the time of censoring and
    the horizon, given the row's features and that it was event-free until then. `values` (rows, features) are the
    features, and `nominal` lists the positions of those that are unordered categories.
    """
    if outcomes.time is None or outcomes.horizon is None:
        return outcomes.positive
    if outcomes.is_known.all() or not outcomes.positive.any():
        return outcomes.positive.astype(float)
    inputs = NormalScores(values, nominal)(values).astype(float)
    time, censored = np.minimum(outcomes.time, outcomes.horizon), ~outcomes.is_known
    completed = outcomes.positive.astype(float)
    if outcomes.competing.any():
        completed[censored] = _remaining_incidence(inputs, outcomes, time)
    else:
        # 1 - S(horizon | x) / S(time | x), where S is the Cox model's survival function.
        hazard_ratio, baseline = _cox(inputs, outcomes.positive, time)
        completed[censored] = -np.expm1(-hazard_ratio * (baseline.max() - baseline))[censored]
    return completed


def _remaining_incidence(inputs: np.ndarray, outcomes: Outcomes, time: np.ndarray) -> np.ndarray:
    """Cumulative incidence from cause-specific Cox models, between censoring and the horizon: (censored rows,).

    Time is divided into intervals with equally many events of either kind. The probability that a row's first event
    falls in an interval is shared between the two causes in proportion to their cause-specific hazards there.
    """
    censored = ~outcomes.is_known
    (ended,) = (outcomes.positive | outcomes.competing).nonzero()
    interval_ends = ended[np.argsort(time[ended])][np.linspace(0, len(ended) - 1, _INTERVALS).astype(int)]
    hazards = []  # for each cause: (censored rows, intervals)
    for cause in (outcomes.positive, outcomes.competing):
        hazard_ratio, baseline = _cox(inputs, cause, time)
        since_censoring = np.maximum(baseline[interval_ends] - baseline[censored, None], 0)
        hazards.append(hazard_ratio[censored, None] * np.diff(since_censoring, prepend=0))
    event_hazard, total_hazard = hazards[0], hazards[0] + hazards[1]
    first_event_probability = -np.diff(np.exp(-total_hazard.cumsum(axis=1)), prepend=1)
    return np.minimum((first_event_probability * safe_ratio(event_hazard, total_hazard)).sum(axis=1), 1)


def _cox(inputs: np.ndarray, event: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cox proportional hazards regression with a ridge penalty, and Breslow's estimate of the baseline hazard.

    Returns each row's hazard ratio and the cumulative baseline hazard at that row's time, both (rows,). The baseline
    is the row with the highest hazard, so that no exponential overflows. Tied events share one risk set.
    """
    time_index = np.unique(time, return_inverse=True)[1]
    events = np.bincount(time_index, event)

    def fitted(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        log_ratio = inputs @ weights
        log_ratio -= log_ratio.max()
        at_risk = np.bincount(time_index, np.exp(log_ratio))[::-1].cumsum()[::-1] + 1e-300
        return log_ratio, at_risk, (events / at_risk).cumsum()[time_index]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalised negative log partial likelihood, and its gradient."""
        log_ratio, at_risk, baseline = fitted(weights)
        value = events @ np.log(at_risk) - log_ratio[event].sum() + _PENALTY * weights @ weights / 2
        return value, (np.exp(log_ratio) * baseline - event) @ inputs + _PENALTY * weights

    log_ratio, _, baseline = fitted(minimize(loss, np.zeros(inputs.shape[1]), jac=True, method="L-BFGS-B").x)
    return np.exp(log_ratio), baseline
