"""A population on which the limit of a linear model's PVF score, the paper's J(f), has a formula.

Two features are independent and normal with variance 1, and positive rows have a higher mean. Under Gaussian noise a
linear model's score is then normal in each class. The formulas here use none of pvf's code, so they can check it.
"""

import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr
from sklearn.linear_model import LogisticRegression

import pvf

PREVALENCE = 0.2
SHIFT = np.array([1.5, 1.5])  # the mean of the positive rows; that of the others is 0
CAPACITY = 0.3
IE = f"ie@{CAPACITY}"
Noise = tuple[float, float]  # each feature's standard deviation of noise, in its own units


def draw(rng: np.random.Generator, rows: int) -> tuple[np.ndarray, np.ndarray]:
    y = rng.random(rows) < PREVALENCE
    return rng.standard_normal((rows, 2)) + y[:, None] * SHIFT, y


def linear_model(weights: tuple[float, float], cut: float) -> LogisticRegression:
    """A model that flags the rows whose weighted sum is above the cut."""
    model = LogisticRegression().fit([[0, 0], [1, 1]], [False, True])
    model.coef_ = np.array([weights], float)
    model.intercept_ = np.array([-cut], float)
    return model


def value(metric: str, tp: Any, fp: Any, prevalence: float) -> Any:
    """A metric as the paper defines it, from the true and false positives as shares of all rows."""
    precision, recall = tp / (tp + fp), tp / prevalence
    by_model = np.minimum(CAPACITY, prevalence * recall / precision)
    by_chance = (CAPACITY - by_model) * (prevalence - by_model * precision) / (1 - by_model)
    return {
        IE: (by_model * precision + by_chance) / (CAPACITY * prevalence),
        "f1": 2 * precision * recall / (precision + recall),
        "accuracy": tp + 1 - prevalence - fp,
    }[metric]


def limit(model: LogisticRegression, noise: Noise, metric: str = IE) -> float:
    """J(f): the model's metric on the whole population, with noise."""
    weights, intercept = model.coef_[0], model.intercept_[0]
    spread = np.sqrt(weights**2 @ (1 + np.square(noise)))
    tp = PREVALENCE * ndtr((weights @ SHIFT + intercept) / spread)
    fp = (1 - PREVALENCE) * ndtr(intercept / spread)
    return float(value(metric, tp, fp, PREVALENCE))


def select(models: list[Any], X: np.ndarray, y: np.ndarray, noise: Noise, **options: Any) -> pvf.Selection:
    """The paper's PVF, with noise whose size does not depend on the rows."""
    features = {column: pvf.Numeric(sd=sd) for column, sd in enumerate(noise)}
    with warnings.catch_warnings(action="ignore", category=pvf.PVFWarning):
        return pvf.select(models, X, y, noise="gaussian", features=features, progress=False, **{"metric": IE} | options)
