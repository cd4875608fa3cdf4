"""What candidates learn from: the table's own rows with their outcomes, and replicas with the guide's risks."""

from dataclasses import dataclass, replace

import numpy as np

from pvf.models.cards import Columns
from pvf.tables.dataset import Field

# Together the replicas weigh as much as so many patients: the guide leads on a small table, the outcomes on a large.
GUIDE_WEIGHT = 1000


@dataclass(frozen=True)
class TrainingSet:
    fields: tuple[Field, ...]
    fills: dict[str, float]  # by field: what a gap counts as
    columns: Columns  # the own rows, and then the replicas
    targets: np.ndarray  # (rows + replicas,) outcomes, and then risks
    weights: np.ndarray  # (rows + replicas,) with a patient's rows weighing 1, on average
    rows: int

    @classmethod
    def of(
        cls,
        fields: tuple[Field, ...],
        values: np.ndarray,
        positive: np.ndarray,
        *,
        replicas: np.ndarray,
        risks: np.ndarray,
        patients: int,
    ) -> "TrainingSet":
        """`values` and `replicas` are (rows, fields) and (replicas, fields), with gaps."""
        fills = typical_values(fields, values)
        weights = np.repeat([patients / len(values), GUIDE_WEIGHT / len(replicas)], [len(values), len(replicas)])
        columns = Columns.of(fills, np.vstack([values, replicas]))
        return cls(fields, fills, columns, np.concatenate([positive, risks]), weights, len(values))

    def untaught(self) -> "TrainingSet":
        """The own rows alone."""
        own = slice(self.rows)
        return replace(self, columns=self.columns.take(own), targets=self.targets[own], weights=self.weights[own])

    def own(self, field: str) -> np.ndarray:
        return self.columns[field][: self.rows]

    @property
    def prevalence(self) -> float:
        return float(self.targets[: self.rows].mean())


def typical_values(fields: tuple[Field, ...], values: np.ndarray) -> dict[str, float]:
    """By field: the commonest category, or the median (the lower of two middle values, so that it is a real one)."""
    typical = {}
    for field, column in zip(fields, values.T, strict=True):
        known = column[~np.isnan(column)]
        if not len(known):
            typical[field.name] = 0.0
        elif field.kind == "nominal":
            typical[field.name] = float(np.bincount(known.astype(int)).argmax())
        else:
            typical[field.name] = float(np.quantile(known, 0.5, method="lower"))
    return typical
