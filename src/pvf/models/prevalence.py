"""Cases and controls that were sampled apart: from the table's share of cases to the population's."""

from numbers import Real

import numpy as np
from scipy.special import expit, logit

from pvf.exceptions import InputError


def check_prevalence(prevalence: object) -> None:
    if isinstance(prevalence, bool) or not (isinstance(prevalence, Real) and 0 < float(prevalence) < 1):
        raise InputError(f"The prevalence is a share between 0 and 1, such as 0.02 for 2%, not {prevalence!r}.")


def population_weights(positive: np.ndarray, prevalence: float | None) -> np.ndarray:
    """(rows,) with a mean of 1, under which the share of cases is the prevalence. Without one, all are 1."""
    if prevalence is None:
        return np.ones(len(positive))
    share = positive.mean()
    return np.where(positive, prevalence / share, (1 - prevalence) / (1 - share))


def prior_correction(share: float, prevalence: float | None) -> float:
    """What to add to log odds that were learned from a table with this share of cases."""
    return 0.0 if prevalence is None else float(logit(prevalence) - logit(share))


def corrected(risks: np.ndarray, correction: float) -> np.ndarray:
    return expit(logit(risks) + correction) if correction else risks
