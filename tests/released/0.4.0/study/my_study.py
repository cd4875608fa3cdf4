"""A study of your own: does PVF beat cross-validation? config/my_study.yaml names these two functions."""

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
