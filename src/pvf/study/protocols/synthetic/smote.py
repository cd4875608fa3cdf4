"""SMOTE on many data sets at once."""

import numpy as np

NEIGHBOURS = 5


def smote(rng: np.random.Generator, minority: np.ndarray, count: int) -> np.ndarray:
    """`count` new rows a data set, each between a minority row and one of its nearest neighbours.

    `minority` is (data sets, rows, features), and so is the result. A lone row is duplicated.
    """
    sets, rows, width = minority.shape
    if rows == 1:
        return minority.repeat(count, axis=1)
    neighbours = min(NEIGHBOURS, rows - 1)
    # The squared distance, less the row's own squared length, which does not change the order.
    distance = np.einsum("srf,srf->sr", minority, minority)[:, None] - 2 * minority @ minority.mT
    distance[:, np.arange(rows), np.arange(rows)] = np.inf
    nearest = distance.argsort(axis=2)[:, :, :neighbours].reshape(sets, -1)

    uniforms = rng.random((sets, 2, count))
    link = (uniforms[:, 0] * rows * neighbours).astype(np.intp)
    first_row = np.arange(sets)[:, None] * rows
    flat = minority.reshape(-1, width)
    start = flat.take(first_row + link // neighbours, axis=0)
    end = flat.take(first_row + np.take_along_axis(nearest, link, axis=1), axis=0)
    return start + uniforms[:, 1, :, None] * (end - start)
