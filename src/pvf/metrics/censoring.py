"""The risk of an event by a horizon, where some patients were last seen before it without the event.

Both estimators take weights (..., rows), so that many resamples cost one sort. They assume that censoring is
independent of the outcome. At equal times, events come before censoring.
"""

import numpy as np
from scipy.sparse import csr_array

from pvf.metrics.flags import safe_ratio

_EVENT, _CENSORED, _FOLLOWED = range(3)


class FollowUp:
    """Rows in order of time, in runs that end in the same way. Such a run is one step of a product-limit estimate."""

    def __init__(self, had_event: np.ndarray, is_known: np.ndarray, time: np.ndarray) -> None:
        """All are (rows,). `is_known` marks those who had the event by the horizon, or were followed that long."""
        endings = np.where(had_event, _EVENT, np.where(is_known, _FOLLOWED, _CENSORED))
        order = np.lexsort((endings, time))
        starts_run = np.diff(endings[order], prepend=-1) != 0
        self._run = np.empty(len(order), int)
        self._run[order] = starts_run.cumsum() - 1
        self._endings = endings[order][starts_run]
        self._is_known = is_known

    def risk(self, weights: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Kaplan and Meier's risk by the horizon (...), in a group to which each row belongs by a share (rows,).

        If the group's last row is censored, its estimate stays where it was.
        """
        leaving = self._hazards(weights, members)
        return 1 - (1 - leaving[..., self._endings == _EVENT]).prod(axis=-1)

    def inverse_weights(self, weights: np.ndarray) -> np.ndarray:
        """The weights (..., rows), each divided by the chance of not being censored by then. A censored row gets 0."""
        leaving = self._hazards(weights, np.ones(len(self._run)))
        uncensored = np.where(self._endings == _CENSORED, 1 - leaving, 1).cumprod(axis=-1)
        return safe_ratio(weights * self._is_known, uncensored[..., self._run])

    def _hazards(self, weights: np.ndarray, members: np.ndarray) -> np.ndarray:
        """(..., runs): the share of those still at risk who leave in each run."""
        (rows,) = members.nonzero()
        in_run = csr_array((members[rows].astype(float), (rows, self._run[rows])), (len(members), len(self._endings)))
        leaving = weights @ in_run
        return safe_ratio(leaving, leaving[..., ::-1].cumsum(axis=-1)[..., ::-1])


def censoring_scores(features: np.ndarray, is_censored: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cox's score and its variance (features,) each, for the effect of features (rows, features) on being censored.

    For a feature of 0 and 1 this is the log-rank test, without the correction for tied times.
    """
    order = np.argsort(-time)
    ordered, censored = features[order], is_censored[order]
    at_risk = np.searchsorted(-time[order], -time[order][censored], "right")
    means = ordered.cumsum(axis=0)[at_risk - 1] / at_risk[:, None]
    squares = (ordered**2).cumsum(axis=0)[at_risk - 1] / at_risk[:, None]
    return (ordered[censored] - means).sum(axis=0), (squares - means**2).sum(axis=0)
