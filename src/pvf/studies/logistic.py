"""Many small logistic regressions at once: one for each pair of features, in each of many data sets."""

import numpy as np

_STEP_TOLERANCE = 1e-5  # Newton's method converges quadratically, so the error left is about the square of this
_MAX_STEPS = 100


def fit_pairs(features: np.ndarray, positive: np.ndarray, pairs: list[tuple[int, int]]) -> np.ndarray:
    """scikit-learn's default model (L2, C = 1, a free intercept), by Newton's method.

    `features` is (data sets, features, rows) and `positive` is (rows,). The result is
    (data sets, pairs, features + 1): weights, zero outside the pair, and then the intercept.
    """
    sets, count, rows = features.shape
    design = np.concatenate([features, np.ones((sets, 1, rows))], axis=1)
    left, right = np.triu_indices(count + 1)
    products = np.empty((sets, len(left), rows))
    for column in range(count + 1):
        products[:, left == column] = design[:, column, None] * design[:, column:]
    product_index = np.zeros((count + 1, count + 1), int)
    product_index[left, right] = np.arange(len(left))

    pair = np.arange(len(pairs))
    terms = np.array([(*both, count) for both in pairs]).T  # (3, pairs): the design's columns that each model uses
    cells = product_index[terms[[0, 0, 0, 1, 1, 2]], terms[[0, 1, 2, 1, 2, 2]]]  # a Hessian's upper triangle
    targets = (design @ (positive - 0.5))[:, terms]
    totals = products.sum(axis=2)[:, cells]

    # With t = tanh(z / 2), the probability is (1 + t) / 2 and its slope is (1 - t^2) / 4.
    # So the rows meet only one tanh and one square in a step; matrix products do the sums.
    weights = np.zeros((sets, len(pairs), count + 1))
    gradient, hessian = -targets, totals / 4
    moving = np.ones((sets, 1, 1), bool)
    for _ in range(_MAX_STEPS):
        gradient[:, :2] += weights[:, pair, terms[:2]]
        hessian[:, [0, 3]] += 1
        step = _solve(hessian, gradient) * moving  # a finished data set stays put, whatever shares its batch
        weights[:, pair, terms] -= step
        moving = ~(np.abs(step).max(axis=(1, 2), keepdims=True) < _STEP_TOLERANCE)
        if not moving.any():
            return weights
        t = (weights / 2) @ design
        np.tanh(t, out=t)
        gradient = (t @ design.mT)[:, pair, terms] / 2 - targets
        t *= t
        hessian = (totals - (t @ products.mT)[:, pair, cells]) / 4
    raise ArithmeticError("A logistic fit did not converge.")


def _solve(upper: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Solve symmetric 3 x 3 systems by cofactors. `upper` is (sets, 6, pairs), `vector` is (sets, 3, pairs)."""
    a, b, c, d, e, f = np.ascontiguousarray(upper.swapaxes(0, 1))
    x, y, z = np.ascontiguousarray(vector.swapaxes(0, 1))
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
    solution = np.array([xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z])
    return (solution / (a * xx + b * xy + c * xz)).swapaxes(0, 1)
