"""A study of your own: does PVF choose models that hold up when new patients are measured with more error?

config/my_study.yaml names these functions.
"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold, cross_val_score


def correlated(rows: int, rho: float, random_state: int) -> tuple[np.ndarray, np.ndarray]:
    """A generator. Every two of five features correlate by rho, and a fifth of the rows are shifted by 1 on two."""
    rng = np.random.default_rng(random_state)
    y = np.arange(rows) < 0.2 * rows
    X = np.sqrt(rho) * rng.normal(size=(rows, 1)) + np.sqrt(1 - rho) * rng.normal(size=(rows, 5))
    X[y, :2] += 1
    return X, y


def remeasured(rows: int, rho: float, error: float, random_state: int) -> tuple[np.ndarray, ...]:
    """A generator with its own external rows: 3,000 new patients, each of whose features gets an error with this SD."""
    rng = np.random.default_rng(random_state)
    X, y = correlated(rows, rho, int(rng.integers(2**32)))
    X_new, y_new = correlated(3000, rho, int(rng.integers(2**32)))
    return X, y, X_new + error * rng.normal(size=X_new.shape), y_new


def is_true_pair(model: Any, X: pd.DataFrame, y: np.ndarray) -> bool:
    """A measure. Its mean is how often a method finds the two features that were shifted."""
    return model.uses == ["x0", "x1"]


def cross_validated(
    models: dict[str, Any],
    X: pd.DataFrame,
    y: np.ndarray,
    X_train: pd.DataFrame,
    y_train: np.ndarray,
    metric: Any,
    random_state: int,
    folds: int = 5,
) -> list[float]:
    """A method. It scores each model by refitting it in cross-validation, on the training and validation rows."""
    rows, labels = pd.concat([X_train, X]), np.concatenate([y_train, y])
    splits = StratifiedKFold(folds, shuffle=True, random_state=random_state)
    return [cross_val_score(model, rows, labels, cv=splits, scoring=metric).mean() for model in models.values()]
