"""Preprocessing for a pool's estimators (imputation, scaling and one-hot encoding), and noise on its output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from pvf.models.imputation import typical_values
from pvf.noise.assignment import resolve
from pvf.noise.kinds import Kind, Nominal, Numeric, Ordinal, Strength
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.pipelines import noise_after_transform
from pvf.tables.dataset import Field


@dataclass(frozen=True)
class Encoding:
    """The preprocessing that all estimators of a pool share, fitted to their training rows.

    Numeric and ordinal fields are imputed with the median and standardised. Nominal fields are imputed with the mode
    and one-hot encoded, with a single column for a field of two levels.
    """

    fields: tuple[Field, ...]
    training: np.ndarray  # (rows, fields)
    outputs: list[tuple[int, int | None]]  # for each encoded column: its field's position, and its level if one-hot

    @classmethod
    def fit(cls, fields: tuple[Field, ...], training: np.ndarray) -> "Encoding":
        outputs: list[tuple[int, int | None]] = [
            (at, None) for at, field in enumerate(fields) if field.kind != "nominal"
        ]
        for at, field in enumerate(fields):
            if field.kind == "nominal":
                count = len(field.levels)
                outputs += [(at, level) for level in range(count == 2, count)]
        return cls(fields, training, outputs)

    @cached_property
    def transformer(self) -> Any:
        """The same preprocessing as a scikit-learn transformer, for saved models. `transform` skips its checks."""
        nominal = [at for at, field in enumerate(self.fields) if field.kind == "nominal"]
        levels = [np.arange(float(len(self.fields[at].levels))) for at in nominal]
        scaled = make_pipeline(SimpleImputer(strategy="median", keep_empty_features=True), StandardScaler())
        one_hot = make_pipeline(
            SimpleImputer(strategy="most_frequent", keep_empty_features=True),
            OneHotEncoder(categories=levels, drop="if_binary", sparse_output=False),
        )
        return ColumnTransformer([("scaled", scaled, self._scaled), ("one_hot", one_hot, nominal)]).fit(self.training)

    @cached_property
    def _scaled(self) -> list[int]:
        return [field for field, level in self.outputs if level is None]

    @cached_property
    def _fills(self) -> np.ndarray:
        return typical_values(self.fields, self.training, observed=False)

    @cached_property
    def _scaler(self) -> Any:
        return StandardScaler().fit(np.where(np.isnan(self.training), self._fills, self.training)[:, self._scaled])

    def transform(self, values: np.ndarray) -> np.ndarray:
        """Encode values (rows, fields) as (rows, outputs)."""
        encoded = np.where(np.isnan(values), self._fills, values)[:, [field for field, _ in self.outputs]]
        count = len(self._scaled)
        if count:
            encoded[:, :count] = (encoded[:, :count] - self._scaler.mean_) / self._scaler.scale_
        encoded[:, count:] = encoded[:, count:] == [level for _, level in self.outputs[count:]]
        return encoded

    @property
    def names(self) -> list[str]:
        """The names of the encoded columns, such as `age` and `city=Graz`."""
        fields = [(self.fields[at], level) for at, level in self.outputs]
        return [field.name if level is None else f"{field.name}={field.levels[level]}" for field, level in fields]

    def columns(self, fields: Sequence[int]) -> list[int]:
        """The positions of the encoded columns that come from the fields at these positions."""
        return [at for at, (field, _) in enumerate(self.outputs) if field in fields]

    def noise(
        self,
        validation: np.ndarray,
        training: np.ndarray | None,
        strength: Strength,
        perturb: Sequence[int] | None = None,
        groups: np.ndarray | None = None,
    ) -> tuple[Perturbation, pd.DataFrame]:
        """Noise that is defined on the raw validation rows but yields encoded rows, and its summary by field."""
        raw, summary = resolve(
            validation, strength, training=training, declared=noise_kinds(self.fields), perturb=perturb, groups=groups
        )
        named = summary.rename(index=lambda at: self.fields[at].name)
        return noise_after_transform(raw, self.transform, [field for field, _ in self.outputs]), named


def noise_kinds(fields: Sequence[Field]) -> dict[int, Kind]:
    """Each field's kind for the purpose of noise, keyed by its position, as `resolve` expects."""
    return {
        at: (Nominal if field.kind == "nominal" else Ordinal)(range(len(field.levels))) if field.levels else Numeric()
        for at, field in enumerate(fields)
    }


def impute(fields: tuple[Field, ...], values: np.ndarray, training_rows: np.ndarray) -> np.ndarray:
    """k-nearest-neighbours imputation of values (rows, fields), from the 5 nearest training rows.

    Only the study uses it, when its `impute` setting is on. `Encoding` imputes the median or the mode.

    Distances are between standardised values. An imputed category is the neighbours' mean code, rounded to a level.
    """
    with np.errstate(invalid="ignore"):  # a column with no training value has no scale, and gives NaN
        scaler = StandardScaler().fit(values[training_rows])
    imputer = KNNImputer(n_neighbors=5, keep_empty_features=True).fit(scaler.transform(values[training_rows]))
    estimates = np.nan_to_num(scaler.inverse_transform(imputer.transform(scaler.transform(values))))
    discrete = np.array([bool(field.levels) for field in fields])
    return np.where(np.isnan(values), np.where(discrete, estimates.round(), estimates), values)
