"""The fitted candidates of a split, as a user's method or measure receives them."""

import copy
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.metaestimators import available_if

from pvf.selection.adapters.inputs import OnColumns
from pvf.study.protocols.real.protocol import Trial


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda candidate: hasattr(candidate.estimator, method)


class Candidate(ClassifierMixin, BaseEstimator, OnColumns):
    """A fitted candidate as a user's code receives it: a scikit-learn classifier that takes all the encoded features.

    It acts like a pipeline that picks `columns` from the `features`, resamples the rows with `sampler`, and fits
    `estimator` in place. It is faster to call than a pipeline, and `pvf.select` can compute the estimator's probability
    of flagging a noisy row in closed form.
    """

    def __init__(self, estimator: Any, columns: list[int], sampler: Any, features: list[str], uses: list[str]) -> None:
        self.estimator, self.columns, self.sampler, self.features = estimator, columns, sampler, features
        self.uses = uses  # the names of the table's own columns that `columns` encode

    def read(self, table: Any) -> np.ndarray:
        is_reordered = isinstance(table, pd.DataFrame) and table.columns.tolist() != self.features
        values = np.asarray(table, float)
        if is_reordered or values.shape[1:] != (len(self.features),):
            raise ValueError("A candidate takes all the columns of X, in their order.")
        return values[:, self.columns]

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        rows = self.read(X), np.asarray(y)
        self.estimator.fit(*(rows if self.sampler is None else self.sampler.fit_resample(*rows)), **params)
        self.classes_ = np.unique(y)
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self.estimator.predict(self.read(X))

    @available_if(_estimator_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        return self.estimator.predict_proba(self.read(X))

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray:
        return self.estimator.decision_function(self.read(X))


def candidates_of(trial: Trial) -> dict[Hashable, Candidate]:
    """New copies of a split's candidates, by name, so that a change to one cannot affect another call."""
    candidates, features = {}, trial.encoding.names
    for name, model in copy.deepcopy(trial.models).items():
        candidates[name] = Candidate(model.estimator, model.columns, model.sampler, features, trial.uses(model))
        candidates[name].classes_ = np.array([0, 1])
    return candidates
