"""Choosing a model for one table: split it, fit a pool, select by PVF, and keep the winner ready for raw rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from pvf.aggregation import Sampling
from pvf.candidates.encoding import Encoding
from pvf.candidates.families import Family
from pvf.candidates.pools import check_pool, fit_pool
from pvf.candidates.splits import interleaved
from pvf.choosing import Validation, choose
from pvf.data.dataset import Dataset, Field, encode_rows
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
        return self.transformer.transform(encode_rows(rows, self.fields))[:, self.columns]

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        return self.classes_[np.asarray(self.estimator.predict(self._encoded(rows)), int)]

    @available_if(lambda model: hasattr(model.estimator, "predict_proba"))
    def predict_proba(self, rows: pd.DataFrame) -> np.ndarray:
        """(rows, 2): the second column is the positive class."""
        return self.estimator.predict_proba(self._encoded(rows))


@dataclass(frozen=True)
class Choice:
    selection: Selection
    model: TableModel
    encoding: Encoding
    training: np.ndarray  # row numbers
    validation: np.ndarray
    flags: np.ndarray  # the winner's predictions on the validation rows


def choose_for_table(
    dataset: Dataset,
    pool: Sequence[Family],
    metric: Metric,
    strength: Strength,
    sampling: Sampling,
    engine: str,
    validation_share: float,
    seed: int,
) -> Choice:
    order = interleaved(stream(seed, "cohort split"), dataset.positive)
    validation, training = np.split(order, [round(validation_share * len(order))])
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
    selection = choose(
        models,
        Validation(table=noise.table, labels=labels, metric=metric),
        noise,
        features,
        sampling=sampling,
        engine=engine,
        rng=stream(seed, "cohort noise"),
        progress=True,
    )
    estimator, columns = selection.model.estimator, selection.model.columns
    model = TableModel(dataset.fields, encoding.transformer, columns, estimator, dataset.classes)
    return Choice(
        selection, model, encoding, training, validation, labels.flags(estimator.predict(noise.table[:, columns]))
    )
