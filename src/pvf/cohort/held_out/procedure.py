"""`--validation-share`: split a table, fit a pool, select by PVF, and keep the winner ready for raw rows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from pvf.aggregation import Sampling
from pvf.candidates.borrowed import scores_of
from pvf.candidates.encoding import Encoding
from pvf.candidates.families import Family
from pvf.candidates.patients import patients_of
from pvf.candidates.pools import check_pool, fit_pool
from pvf.candidates.splits import interleaved
from pvf.choosing import Validation, choose
from pvf.data.dataset import Dataset, Field, encode_rows, gap_warnings
from pvf.errors import InputError
from pvf.features.kinds import Strength
from pvf.labels import Labels, as_vector
from pvf.metrics import Metric, class_sizes
from pvf.progress import track
from pvf.randomness import stream
from pvf.result import Selection

_LEAST = 2  # rows of each class, in training and in validation


class TableModel:
    """A fitted model that reads raw rows as its table was read, and predicts that table's own labels.

    Saved files refer to this class and its attributes by name, so neither may move.
    """

    def __init__(
        self, fields: tuple[Field, ...], transformer: Any, columns: list[int], estimator: Any, classes: Any
    ) -> None:
        self.fields, self.transformer, self.columns, self.estimator = fields, transformer, columns, estimator
        self.classes_ = as_vector(list(classes), "classes")  # negative, then positive

    def _encoded(self, rows: pd.DataFrame) -> np.ndarray:
        if not isinstance(rows, pd.DataFrame):
            raise InputError("This model takes a DataFrame with the columns of the table that it was fitted on.")
        values = encode_rows(rows, self.needs)
        for warning in gap_warnings(self.needs, values):
            warnings.warn(warning, stacklevel=3)
        return self._transformed(values)

    @cached_property
    def needs(self) -> tuple[Field, ...]:
        """The fields on which its predictions depend."""
        columns = np.array(self.columns)
        if hasattr(self.estimator, "tree_"):
            columns = columns[self.estimator.tree_.feature[self.estimator.tree_.feature >= 0]]
        elif type(self.estimator).__module__.startswith("sklearn.linear_model"):
            columns = columns[np.ravel(self.estimator.coef_) != 0]
        outputs = Encoding.fit(self.fields, np.zeros((1, len(self.fields)))).outputs
        return tuple(self.fields[at] for at in sorted({outputs[column][0] for column in columns}))

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        whole = np.full((len(values), len(self.fields)), np.nan)
        whole[:, [self.fields.index(field) for field in self.needs]] = values
        return self.transformer.transform(whole)[:, self.columns]

    def assess(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scores, risks (NaN if it gives none) and flags, each (rows,), from the values of the fields it needs."""
        encoded, estimator = self._transformed(values), self.estimator
        risks = np.full(len(values), np.nan)
        if hasattr(estimator, "predict_proba"):
            risks = estimator.predict_proba(encoded)[:, 1]
        return scores_of(estimator, encoded), risks, estimator.predict(encoded).astype(bool)

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        return self.classes_[np.asarray(self.estimator.predict(self._encoded(rows)), int)]

    @available_if(lambda model: hasattr(model.estimator, "predict_proba"))
    def predict_proba(self, rows: pd.DataFrame) -> np.ndarray:
        """(rows, 2): the second column is the positive class."""
        return self.estimator.predict_proba(self._encoded(rows))


@dataclass(frozen=True)
class HeldOut:
    selection: Selection
    model: TableModel
    encoding: Encoding
    training: np.ndarray  # row numbers
    validation: np.ndarray
    flags: np.ndarray  # the winner's predictions on the validation rows


def _split(dataset: Dataset, share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The validation rows and the training rows: stratified, and with each patient's rows on one side."""
    patients = patients_of(dataset.groups, len(dataset.positive))
    order = interleaved(stream(seed, "cohort split"), np.bincount(patients, dataset.positive) > 0)
    place = np.argsort(order)[patients]
    rows = np.argsort(place, kind="stable")
    is_held_out = place[rows] < round(share * len(order))
    return rows[is_held_out], rows[~is_held_out]


def choose_for_table(
    dataset: Dataset,
    *,
    pool: Sequence[Family],
    metric: Metric,
    strength: Strength,
    sampling: Sampling,
    engine: str,
    validation_share: float,
    seed: int,
) -> HeldOut:
    validation, training = _split(dataset, validation_share, seed)
    if min(*class_sizes(dataset.positive[training]), *class_sizes(dataset.positive[validation])) < _LEAST:
        positives, negatives = class_sizes(dataset.positive)
        raise InputError(
            f"Too few positives ({positives}) or negatives ({negatives}) to put {_LEAST} of each in training and in a "
            f"validation share of {validation_share:g}."
        )
    check_pool(pool, dataset, min(class_sizes(dataset.positive[training])))
    encoding = Encoding.fit(dataset.fields, dataset.values[training])
    fitted = fit_pool(pool, dataset, encoding, training, stream(seed, "cohort pool"))
    tracked = track(fitted, "Fitting candidates", total=sum(family.size for family in pool))
    models: dict[Any, Any] = {f"#{number} {name}": model for number, (name, model) in enumerate(tracked, start=1)}
    noise, features = encoding.noise(dataset.values[validation], dataset.values[training], strength)
    labels = Labels.boolean(dataset.positive[validation])
    groups = None if dataset.groups is None else patients_of(dataset.groups[validation], len(validation))
    selection = choose(
        models,
        Validation(table=noise.table, labels=labels, metric=metric, groups=groups),
        noise,
        features,
        sampling=sampling,
        engine=engine,
        rng=stream(seed, "cohort noise"),
        progress=True,
    )
    estimator, columns = selection.model.estimator, selection.model.columns
    model = TableModel(dataset.fields, encoding.transformer, columns, estimator, dataset.classes)
    return HeldOut(
        selection, model, encoding, training, validation, labels.flags(estimator.predict(noise.table[:, columns]))
    )
