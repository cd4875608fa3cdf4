"""Ridge logistic regression whose penalty is averaged over, by Bayesian model averaging.

A fixed penalty shrinks away the difference of two features that go together, even where it carries the signal.
"""

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

PENALTIES = (0.05, 0.2, 1, 5, 25)  # as scikit-learn's C, which is the variance of each coefficient's prior
_MOST_STEPS = 100
# The curvature is costly, so it is computed again only once the log odds have moved this far, as a root mean square.
# Newton's steps can do with a rougher one than the marginal likelihood.
_STALE_FOR_STEPS, _STALE_FOR_EVIDENCE = 0.3, 0.02


def averaged_ridge(inputs: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit at each penalty: the intercepts (penalties,), the coefficients (penalties, columns), and the fits' weights.

    `inputs` is (rows, columns), and `targets` (rows,) holds labels or probabilities. A fit's weight is in proportion to
    its marginal likelihood, by Laplace's approximation.
    """
    if inputs.shape[1] > len(inputs):  # the coefficients lie in the span of the rows, so fewer columns will do
        basis = np.linalg.qr(inputs.T)[0]
        intercepts, coefficients, weights = averaged_ridge(inputs @ basis, targets)
        return intercepts, coefficients @ basis.T, weights
    design = np.column_stack([np.ones(len(inputs)), inputs])
    fitted, fits, evidence = np.r_[logit(targets.mean()), np.zeros(inputs.shape[1])], [], []
    log_odds = design @ fitted
    curvature, curved_at = _curvature(design, log_odds), log_odds
    for variance in PENALTIES:  # each fit starts from the last, and takes Newton's steps
        precision = np.r_[0, np.full(inputs.shape[1], 1 / variance)]
        for _ in range(_MOST_STEPS):
            gradient = (targets - expit(log_odds)) @ design - precision * fitted
            step = np.linalg.solve(curvature + np.diag(precision), gradient)
            if step @ gradient < 1e-3:  # the log posterior can rise by only half of this
                break
            move = design @ step
            shortening = max(1.0, _size(move))  # a long step can overshoot
            fitted, log_odds = fitted + step / shortening, log_odds + move / shortening
            if _size(log_odds - curved_at) > _STALE_FOR_STEPS or np.abs(log_odds - curved_at).max() > 2:
                curvature, curved_at = _curvature(design, log_odds), log_odds
        if _size(log_odds - curved_at) > _STALE_FOR_EVIDENCE:
            curvature, curved_at = _curvature(design, log_odds), log_odds
        log_posterior = log_expit(log_odds).sum() - (1 - targets) @ log_odds - precision @ fitted**2 / 2
        log_volume = np.linalg.slogdet(curvature + np.diag(precision))[1] + inputs.shape[1] * np.log(variance)
        fits.append(fitted)
        evidence.append(log_posterior - log_volume / 2)
    return np.array(fits)[:, 0], np.array(fits)[:, 1:], softmax(evidence)


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(values @ values / len(values)))


def _curvature(design: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Minus the second derivatives of the log likelihood."""
    risks = expit(log_odds)
    weighted = design * np.sqrt(risks * (1 - risks))[:, None]
    return weighted.T @ weighted
