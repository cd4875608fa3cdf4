"""The outcome "the event by the horizon", which is unknown for a patient last seen without it before then.

Such an outcome is completed by the risk that remains, from a model of the hazard. Learning from inverse weights
instead fails badly where some kinds of patient are seldom followed to the horizon.
"""

import numpy as np
from scipy.optimize import minimize

from pvf.models.pools.encoding import Encoding
from pvf.tables.dataset import Dataset

_PENALTY = 1.0  # on each squared log hazard ratio, per standard deviation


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
    inputs = Encoding.fit(dataset.fields, dataset.values).transform(dataset.values)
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
