"""The outcome "the event by the horizon", which is unknown for a patient last seen without it before then.

Such an outcome is completed by the risk that remains, from a model of the hazard. Learning from inverse weights
instead fails badly where some kinds of patient are seldom followed to the horizon.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from pvf._utils.labels import amounts, as_vector
from pvf.exceptions import InputError
from pvf.noise.normal_scores import NormalScores
from pvf.tables.dataset import Dataset

FEW_FOLLOWED = 10  # patients; or so many censored for each one who is followed
_PENALTY = 5.0  # on each squared log hazard ratio, per normal score: as strong as that of the guide's ridge


@dataclass(frozen=True)
class Outcomes:
    """Each is (rows,). Without a horizon they are the same."""

    seen: np.ndarray  # where the outcome is known to have happened
    completed: np.ndarray  # the same, with the risk that remains where it is unknown

    @classmethod
    def of(cls, dataset: Dataset, horizon: float | None) -> "Outcomes":
        if horizon is None or dataset.time is None:
            return cls(dataset.positive, dataset.positive)
        return cls(by_horizon(dataset.positive, dataset.time, horizon)[0], completed_outcomes(dataset, horizon))


def follow_up_times(time: Any, rows: int) -> np.ndarray:
    """A user's times, checked: (rows,)."""
    if as_vector(time, "time").dtype.kind in "mMb":
        raise InputError("time must hold numbers in the horizon's unit. Convert dates or durations, as by `.dt.days`.")
    return amounts(time, "time", rows)


def check_follow_up(dataset: Dataset, horizon: float | None) -> None:
    time = dataset.time
    if time is None and horizon is None:
        return
    if time is None or horizon is None:
        raise InputError("A time of follow-up and a horizon go together: the risk is that of the event by the horizon.")
    had_event, is_known = by_horizon(dataset.positive, time, horizon)
    if not (is_known & ~had_event).any():
        raise InputError(
            f"No patient was followed to the horizon of {horizon:g} without the event: the longest follow-up is "
            f"{time.max():g}. Give an earlier horizon, in the unit of the times."
        )
    if not had_event.any():
        raise InputError(
            f"No event happened by the horizon of {horizon:g}: the first is at {time[dataset.positive].min():g}. Give "
            "a later horizon, in the unit of the times."
        )


def few_followed_warnings(dataset: Dataset, horizon: float | None) -> list[str]:
    """For a model that comes without an estimate, which would say more."""
    if horizon is None or dataset.time is None:
        return []
    had_event, is_known = by_horizon(dataset.positive, dataset.time, horizon)
    followed, censored = int((is_known & ~had_event).sum()), int((~is_known).sum())
    if not are_few_followed(followed, censored):
        return []
    return [
        f"Only {followed} patients were followed to the horizon of {horizon:g} without the event, and {censored:,} "
        "were last seen earlier. The data say little of the risk by then, so a shorter horizon is safer."
    ]


def are_few_followed(followed: int, censored: int) -> bool:
    return followed < min(FEW_FOLLOWED, censored) or FEW_FOLLOWED * followed < censored


def by_horizon(event: np.ndarray, time: np.ndarray, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Who had the event by the horizon, and whose outcome is known: (rows,) each. An event at the horizon counts."""
    had_event = event & (time <= horizon)
    return had_event, had_event | (time >= horizon)


def completed_outcomes(dataset: Dataset, horizon: float | None) -> np.ndarray:
    """(rows,): 1 or 0 where the outcome is known, and elsewhere 1 - S(horizon | x) / S(time | x)."""
    if horizon is None or dataset.time is None:
        return dataset.positive.astype(float)
    had_event, is_known = by_horizon(dataset.positive, dataset.time, horizon)
    if is_known.all() or not had_event.any():
        return had_event.astype(float)
    nominal = [at for at, field in enumerate(dataset.fields) if field.kind == "nominal"]
    inputs = NormalScores(dataset.values, nominal)(dataset.values).astype(float)
    hazard_ratio, so_far = _cox(inputs, had_event, np.minimum(dataset.time, horizon))
    return np.where(is_known, had_event, -np.expm1(-hazard_ratio * (so_far.max() - so_far)))


def _cox(inputs: np.ndarray, event: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ridge Cox regression: each row's hazard ratio, and Breslow's cumulative baseline hazard at its time."""
    step = np.unique(time, return_inverse=True)[1]
    events = np.bincount(step, event)

    def fitted(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        log_ratio = inputs @ weights
        log_ratio -= log_ratio.max()
        at_risk = np.bincount(step, np.exp(log_ratio))[::-1].cumsum()[::-1] + 1e-300
        return log_ratio, at_risk, (events / at_risk).cumsum()[step]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_ratio, at_risk, baseline = fitted(weights)
        value = events @ np.log(at_risk) - log_ratio[event].sum() + _PENALTY * weights @ weights / 2
        return value, (np.exp(log_ratio) * baseline - event) @ inputs + _PENALTY * weights

    log_ratio, _, baseline = fitted(minimize(loss, np.zeros(inputs.shape[1]), jac=True, method="L-BFGS-B").x)
    return np.exp(log_ratio), baseline
