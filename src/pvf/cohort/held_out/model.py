"""The winner of `--validation-share`, ready for raw rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.metaestimators import available_if

from pvf._utils.labels import as_vector
from pvf.exceptions import InputError, warn
from pvf.models.pools.calibrated import decision_scores
from pvf.models.pools.encoding import Encoding
from pvf.tables.dataset import Field, encode_rows, gap_warnings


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
            warn(warning)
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
        return decision_scores(estimator, encoded), risks, estimator.predict(encoded).astype(bool)

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        return self.classes_[np.asarray(self.estimator.predict(self._encoded(rows)), int)]

    @available_if(lambda model: hasattr(model.estimator, "predict_proba"))
    def predict_proba(self, rows: pd.DataFrame) -> np.ndarray:
        """(rows, 2): the second column is the positive class."""
        return self.estimator.predict_proba(self._encoded(rows))
