"""The fitted candidates and the rows of a split, as a user's method or measure receives them."""

import copy
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.metaestimators import available_if

from pvf.exceptions import listing
from pvf.models.pools.encoding import Encoding
from pvf.noise.described import Description, describe
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.inputs import OnColumns
from pvf.selection.adapters.pipelines import noise_after_transform
from pvf.study.protocols.real.protocol import Trial
from pvf.tables.dataset import Field


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda candidate: hasattr(candidate.estimator, method)


@dataclass(eq=False, repr=False)
class _Classifier(ClassifierMixin, BaseEstimator):
    """A fitted candidate as a scikit-learn classifier that takes all the `features`.

    It acts like a pipeline that picks `columns` from the encoded rows, resamples the rows with `sampler`, and fits
    `estimator` in place. It is faster to call than a pipeline.
    """

    estimator: Any
    columns: list[int]
    sampler: Any
    features: list[str]
    uses: list[str]  # the names of the table's own columns that `columns` encode
    encoding: Encoding | None = None  # if it takes rows that are not encoded
    pvf_description: str | None = None  # of the split's rows, for `with_description`

    def read(self, table: Any) -> np.ndarray:
        is_reordered = isinstance(table, pd.DataFrame) and table.columns.tolist() != self.features
        if is_reordered or np.shape(table)[1:] != (len(self.features),):
            raise ValueError("A candidate takes all the columns of X, in their order.")
        return self._encoded(table)[:, self.columns]

    def _encoded(self, table: Any) -> np.ndarray:
        if self.encoding is None:
            return np.asarray(table, float)
        columns = (column for _, column in pd.DataFrame(table).items())
        return self.encoding.transform(np.column_stack(list(map(_codes, self.encoding.fields, columns))))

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


class Candidate(_Classifier, OnColumns):
    """It takes encoded rows. As an `OnColumns`, it keeps its estimator's closed form in `pvf.select`."""


class UnencodedCandidate(_Classifier):
    """It takes the table's own columns, and encodes them as was fitted to the split's training rows."""

    def after_encoding(self, perturbation: Perturbation) -> tuple[OnColumns, Perturbation]:
        """The model and the noise on the encoded rows, from which `pvf.select` gets the closed form."""
        assert self.encoding is not None
        fields = [field for field, _ in self.encoding.outputs]
        return OnColumns(self.estimator, self.columns), noise_after_transform(perturbation, self._encoded, fields)


def candidates_of(trial: Trial, *, encoded: bool, description: str | None = None) -> dict[Hashable, Any]:
    """New copies of a split's candidates, by name, so that a change to one cannot affect another call."""
    candidates, encoding = {}, trial.encoding
    features = encoding.names if encoded else [field.name for field in encoding.fields]
    for name, model in copy.deepcopy(trial.models).items():
        parts = model.estimator, model.columns, model.sampler, features, trial.uses(model)
        candidates[name] = Candidate(*parts) if encoded else UnencodedCandidate(*parts, encoding)
        candidates[name].classes_, candidates[name].pvf_description = np.array([0, 1]), description
    return candidates


def frame_of(encoding: Encoding, values: np.ndarray, *, encoded: bool) -> pd.DataFrame:
    """Rows of the table (rows, fields) as a frame, encoded or in the table's own terms, that describes its features."""
    descriptions = []
    if encoded:
        frame, names = pd.DataFrame(encoding.transform(values), columns=encoding.names), np.array(encoding.names)
        codes = np.append(np.arange(max(len(field.levels) for field in encoding.fields)), np.nan)
        by_code = encoding.transform(np.tile(codes[:, None], values.shape[1]))  # the last row is a missing value's
        origins = np.array([at for at, _ in encoding.outputs])
        for at, field in enumerate(encoding.fields):
            own = origins == at
            levels, fill = by_code[: len(field.levels), own].tolist(), by_code[-1, own].tolist()
            described = Description(field.name, field.kind, names[own].tolist(), levels, fill)
            descriptions.append(described.located(frame, np.isnan(values[:, at])))
    else:
        frame = pd.DataFrame(values, columns=[field.name for field in encoding.fields], copy=True)
        for field in encoding.fields:
            if categories := _categories(field):
                codes = frame[field.name].fillna(-1).astype(int)
                frame[field.name] = pd.Categorical.from_codes(codes, categories, ordered=field.kind == "ordinal")
            descriptions.append(Description(field.name, field.kind, [field.name], [[each] for each in categories]))
    describe(frame, descriptions)
    return frame


def _categories(field: Field) -> list[Any]:
    """A field's levels as pandas would read them from its table, so that `X["sex"] == 1` means what it seems to."""
    if field.compared == "value":
        if {level.lower() for level in field.levels} <= {"false", "true"}:
            return [level.lower() == "true" for level in field.levels]
        with suppress(ValueError):
            return pd.to_numeric(list(field.levels)).tolist()
    return list(field.levels)


def _codes(field: Field, column: pd.Series) -> np.ndarray:
    """The inverse of `frame_of`, for one column that is not encoded."""
    if not field.levels:
        return column.to_numpy(float, na_value=np.nan)
    codes = pd.Index(_categories(field)).get_indexer(column)
    if (unknown := (codes < 0) & column.notna()).any():
        raise ValueError(f"{field.name!r} has no category {listing(column[unknown].unique(), 3)}.")
    return np.where(codes < 0, np.nan, codes)
