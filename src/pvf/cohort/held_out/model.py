"""The model that `pvf select --validation-share` saves: the winning estimator, with the encoding of its table."""

from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from sklearn.utils.metaestimators import available_if

from pvf._utils.labels import as_vector
from pvf.models.pools.calibrated import decision_scores
from pvf.models.pools.encoding import Encoding
from pvf.models.risk_model import SavedModel
from pvf.tables.checks.other_table import Usual, usual_values
from pvf.tables.dataset import Dataset, Field


class TableModel(SavedModel):
    """An estimator exactly as it was validated: not refitted, not calibrated, and with its own decision threshold.

    Saved files hold its attributes by name, so those are never renamed.
    """

    _usual: Usual = MappingProxyType({})  # for a stored model that lacks it

    def __init__(self, dataset: Dataset, transformer: Any, columns: list[int], estimator: Any) -> None:
        self.fields, self.transformer, self.columns, self.estimator = dataset.fields, transformer, columns, estimator
        self.classes_, self._usual = as_vector(list(dataset.classes), "classes"), usual_values(dataset)

    @property
    def usual(self) -> Usual:
        return self._usual

    @cached_property
    def needs(self) -> tuple[Field, ...]:
        """The fields that affect the predictions. Those that a tree never tests, or whose weight is 0, are left out."""
        columns = np.array(self.columns)
        if hasattr(self.estimator, "tree_"):
            columns = columns[self.estimator.tree_.feature[self.estimator.tree_.feature >= 0]]
        elif type(self.estimator).__module__.startswith("sklearn.linear_model"):
            columns = columns[np.ravel(self.estimator.coef_) != 0]
        outputs = Encoding.fit(self.fields, np.zeros((1, len(self.fields)))).outputs
        return tuple(self.fields[at] for at in sorted({outputs[column][0] for column in columns}))

    def assess(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # The transformer expects every field, so those that the estimator does not use are passed as missing.
        whole = np.full((len(values), len(self.fields)), np.nan)
        whole[:, [self.fields.index(field) for field in self.needs]] = values
        encoded, estimator = self.transformer.transform(whole)[:, self.columns], self.estimator
        risks = np.full(len(values), np.nan)
        if hasattr(estimator, "predict_proba"):
            risks = estimator.predict_proba(encoded)[:, 1]
        return decision_scores(estimator, encoded), risks, estimator.predict(encoded).astype(bool)

    predict_proba = available_if(lambda model: hasattr(model.estimator, "predict_proba"))(SavedModel.predict_proba)
