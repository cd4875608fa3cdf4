"""The preprocessing that all candidates of a split share, and the noise as those candidates see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from pvf.data.dataset import Field
from pvf.engines.pipelines import through
from pvf.features.kinds import Nominal, Numeric, Ordinal, Strength
from pvf.features.noise import resolve
from pvf.perturbation import Perturbation


@dataclass(frozen=True)
class Encoding:
    """Fitted on training rows: numbers and ranks are filled with the median and scaled, categories are one-hot."""

    fields: tuple[Field, ...]
    transformer: Any
    outputs: list[tuple[int, int | None]]  # for each encoded column: its field, and the level that it indicates

    @classmethod
    def fit(cls, fields: tuple[Field, ...], training: np.ndarray) -> "Encoding":
        nominal = [at for at, field in enumerate(fields) if field.kind == "nominal"]
        scaled = [at for at, field in enumerate(fields) if field.kind != "nominal"]
        counts = [len(fields[at].levels) for at in nominal]
        one_hot = OneHotEncoder(categories=[np.arange(float(n)) for n in counts], drop="if_binary", sparse_output=False)
        branches = [
            (
                "scaled",
                make_pipeline(SimpleImputer(strategy="median", keep_empty_features=True), StandardScaler()),
                scaled,
            ),
            (
                "one_hot",
                make_pipeline(SimpleImputer(strategy="most_frequent", keep_empty_features=True), one_hot),
                nominal,
            ),
        ]
        outputs: list[tuple[int, int | None]] = [(at, None) for at in scaled]
        outputs += [
            (at, level) for at, count in zip(nominal, counts, strict=True) for level in range(count == 2, count)
        ]
        return cls(fields, ColumnTransformer(branches).fit(training), outputs)

    def columns(self, fields: Sequence[int]) -> list[int]:
        return [at for at, (field, _) in enumerate(self.outputs) if field in fields]

    def noise(
        self,
        validation: np.ndarray,
        training: np.ndarray | None,
        strength: Strength,
        perturb: Sequence[int] | None = None,
    ) -> tuple[Perturbation, pd.DataFrame]:
        """The noise on the raw validation rows, carried into the encoded columns; and its summary by field."""
        kinds = {
            at: {"nominal": Nominal, "ordinal": Ordinal}[field.kind](range(len(field.levels)))
            if field.levels
            else Numeric()
            for at, field in enumerate(self.fields)
        }
        raw, summary = resolve(validation, strength, training=training, declared=kinds, perturb=perturb)
        named = summary.rename(index=lambda at: self.fields[at].name)
        return through(self.transformer, [self.transformer], raw), named


def impute(fields: tuple[Field, ...], values: np.ndarray, training_rows: np.ndarray) -> np.ndarray:
    """Fill every gap from the 5 nearest training rows, in scaled units. Categories are rounded to a level."""
    with np.errstate(invalid="ignore"):  # a column with no training value has no scale, and gives NaN
        scaler = StandardScaler().fit(values[training_rows])
    imputer = KNNImputer(n_neighbors=5, keep_empty_features=True).fit(scaler.transform(values[training_rows]))
    estimates = np.nan_to_num(scaler.inverse_transform(imputer.transform(scaler.transform(values))))
    discrete = np.array([bool(field.levels) for field in fields])
    return np.where(np.isnan(values), np.where(discrete, estimates.round(), estimates), values)
