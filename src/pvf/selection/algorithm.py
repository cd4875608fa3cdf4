"""The Perturbation Validation Framework (PVF) in its plainest form. Each of the `engines/` is tested against it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def algorithm_1(
    F: Sequence[Callable[[np.ndarray], np.ndarray]],
    X: np.ndarray,
    y: np.ndarray,
    Eval: Callable[[np.ndarray, np.ndarray], Any],
    M: int,
    k: int,
    K: Callable[[np.ndarray], np.ndarray],
    A: Callable[[np.ndarray], Any],
) -> tuple[int, np.ndarray]:
    """Algorithm 1 of Zhang, Tran and Weng (arXiv 2511.14317): the best model's position, and every model's score.

    F     The candidate models. Each takes rows, and returns a prediction for each.
    X, y  The validation rows (n, features), and their labels (n,).
    Eval  The metric, of the labels and the predictions. Higher is better.
    M     The number of perturbed sets.
    k     The number of replicas of each row in a set.
    K     The noise. It takes rows, and returns a new perturbed copy of them at each call.
    A     The aggregate, such as the lower quartile, of one model's M scores.
    """
    replicas, labels = np.tile(X, (k, 1)), np.tile(y, k)
    A_f = []
    for f in F:
        P_f = []
        for _ in range(M):
            perturbed = K(replicas)
            P_f.append(Eval(labels, f(perturbed)))
        A_f.append(A(np.array(P_f)))
    f_star = int(np.argmax(A_f))
    return f_star, np.array(A_f)
