"""Many small logistic regressions at once: one for each pair of features, in each of many data sets.

With t = tanh(z / 2), a row's probability is (1 + t) / 2 and its slope is (1 - t^2) / 4. So in a Newton
step the rows meet only one tanh and one square, and matrix products do the sums. The steps run in float32,
at twice the speed, until they are small; steps in float64, which reuse the last Hessian, then finish.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

_COARSE, _FINE = 1e-2, 1e-4  # the step sizes that end each phase; the error left is about their product
_MAX_STEPS = 100


def fit_pairs(features: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """scikit-learn's default model (L2, C = 1, a free intercept) on every pair of features, in sorted order.

    `features` is (data sets, features, rows) and `positive` is (rows,). The result is
    (data sets, pairs, features + 1): weights, zero outside the pair, and then the intercept.
    """
    sets, count, rows = features.shape
    terms, cells = _layout(count)
    design = np.ones((sets, count + 1, rows))
    design[:, :count] = features
    targets = (design @ (positive - 0.5)).T[terms]
    rough = design.astype(np.float32)
    products = np.empty((sets, cells.max() + 1, rows), np.float32)
    for column, run in enumerate(np.split(products, np.cumsum(range(count + 1, 1, -1)), axis=1)):
        np.multiply(rough[:, column, None], rough[:, column:], out=run)
    weights = np.zeros(targets.shape)  # (3, pairs, data sets), like every gradient and step
    hessian = (products @ np.full(rows, 0.25, np.float32)).T[cells].astype(float)  # (6, pairs, data sets)

    def gradient(of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t = _spread(weights / 2, terms, of.dtype) @ of
        np.tanh(t, out=t)
        return _picked(t @ of.mT, terms) / 2 - targets, t

    def coarse_step(moving: np.ndarray) -> np.ndarray:
        slope, t = gradient(rough)
        t *= t
        np.subtract(1, t, out=t)
        np.copyto(hessian, _picked(t @ products.mT, cells) / 4, where=moving)
        return _newton_step(hessian, slope, weights)

    # At zero, t is 0 and the curvature is at its greatest. So Newton's step falls short there,
    # and any multiple below 2 is sure to lower the loss.
    weights -= 1.75 * _newton_step(hessian, -targets, weights)
    _descend(weights, coarse_step, _COARSE)
    _descend(weights, lambda _: _newton_step(hessian, gradient(design)[0], weights), _FINE)
    return _spread(weights, terms, design.dtype)


@lru_cache
def _layout(count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pair: its columns of the design (3, pairs), and the products in its Hessian's upper half (6, pairs)."""
    first, second = np.triu_indices(count, 1)
    terms = np.array([first, second, np.full(len(first), count)])
    product = np.zeros((count + 1, count + 1), int)
    product[np.triu_indices(count + 1)] = np.arange((count + 1) * (count + 2) // 2)
    return terms, product[terms[[0, 0, 0, 1, 1, 2]], terms[[0, 1, 2, 1, 2, 2]]]


def _spread(weights: np.ndarray, terms: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """From (3, pairs, data sets) to (data sets, pairs, columns of the design)."""
    result = np.zeros((weights.shape[2], weights.shape[1], terms[2, 0] + 1), dtype)
    result.T[terms, np.arange(terms.shape[1])] = weights
    return result


def _picked(sums: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each pair's own `columns` (k, pairs) of `sums` (data sets, pairs, all columns), as (k, pairs, data sets)."""
    return sums.T[columns, np.arange(columns.shape[1])]


def _descend(weights: np.ndarray, step: Callable[[np.ndarray], np.ndarray], tolerance: float) -> None:
    """A data set stops moving once its own steps are small, so its result does not depend on its batch."""
    moving = np.ones(weights.shape[2], bool)
    for _ in range(_MAX_STEPS):
        change = step(moving) * moving
        weights -= change
        moving = ~(np.abs(change).max(axis=(0, 1)) < tolerance)
        if not moving.any():
            return
    raise ArithmeticError("A logistic fit did not converge.")


def _newton_step(hessian: np.ndarray, gradient: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Add the penalty to the loss's derivatives, and solve the symmetric 3 x 3 systems by cofactors."""
    a, b, c, d, e, f = hessian[0] + 1, hessian[1], hessian[2], hessian[3] + 1, hessian[4], hessian[5]
    x, y, z = gradient[0] + weights[0], gradient[1] + weights[1], gradient[2]
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
    solution = np.array([xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z])
    return solution / (a * xx + b * xy + c * xz)
