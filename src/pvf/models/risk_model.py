"""A finished model: the columns that it reads, what a gap counts as, its rule for the risk, and its cut."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pvf._utils.labels import as_vector
from pvf.exceptions import InputError, warn
from pvf.models.cards import Card, Columns, Formula, PointScore, Tree
from pvf.models.pools.calibrated import CalibratedEstimator
from pvf.models.wording import formula_lines, percent, shown, tree_lines
from pvf.tables.checks.units import unit_warnings
from pvf.tables.columns.cells import tidy
from pvf.tables.dataset import Field, encode_rows, gap_warnings


@dataclass(frozen=True, kw_only=True, repr=False)
class RiskModel:
    """It holds no patient's row. Saved files hold its attributes by name, so those are never renamed."""

    fields: tuple[Field, ...]  # only those that the rule uses
    fills: dict[str, float]  # by field, in the same order
    ranges: dict[str, tuple[float, float]]  # by numeric field: the least and the most that the model learned from
    rule: Card | CalibratedEstimator
    cut: float  # a risk of at least this is flagged
    classes: tuple[Any, Any]  # the negative label, then the positive one
    horizon: float | None = None  # the risk is that of the event within this time
    prevalence: float | None = None  # what the risks were corrected to, if cases and controls were sampled apart

    def risks(self, values: np.ndarray) -> np.ndarray:
        """(rows,) from values (rows, fields) that are already read."""
        return self.rule.risks(Columns.of(self.fills, values), len(values))

    def points(self, values: np.ndarray) -> np.ndarray | None:
        """A point score's totals (rows,). Other rules have none."""
        if not isinstance(self.rule, PointScore):
            return None
        return self.rule.totals(Columns.of(self.fills, values), len(values))

    def recalibrated(self, intercept: float, slope: float = 1.0) -> "RiskModel":
        """With log odds of intercept + slope * the old ones, for a slope above 0. It flags the same patients."""
        cut = float(expit(intercept + slope * logit(self.cut)))
        return replace(self, rule=self.rule.recalibrated(intercept, slope), cut=cut)

    def far_out(self, values: np.ndarray) -> list[str]:
        """A sentence on each column of new rows (rows, fields) that seems to be in another unit, or mistyped."""
        return unit_warnings(self.fields, values, self.ranges, self.fills)

    @property
    def classes_(self) -> np.ndarray:
        return as_vector(list(self.classes), "classes")

    def predict_proba(self, rows: pd.DataFrame) -> np.ndarray:
        """(rows, 2) from raw rows: the second column is the positive class."""
        if not isinstance(rows, pd.DataFrame):
            raise InputError("This model takes a DataFrame with the columns of the table that it was fitted on.")
        values = encode_rows(rows, self.fields)
        for warning in (*gap_warnings(self.fields, values), *self.far_out(values)):
            warn(warning)
        risks = self.risks(values)
        return np.column_stack([1 - risks, risks])

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        return self.classes_[(self.predict_proba(rows)[:, 1] >= self.cut).astype(int)]

    @property
    def by_name(self) -> dict[str, Field]:
        return {field.name: field for field in self.fields}

    def cut_sentence(self) -> str:
        negative, positive = map(tidy, self.classes)
        # Near 0 and 1 a percentage of one decimal would not say where the cut is.
        risk = percent(self.cut) if 0.01 < self.cut < 0.99 else f"{100 * self.cut:.6g}%"
        return f"Predict {positive} from a risk of {risk}, and otherwise {negative}."

    def gaps_sentence(self) -> str:
        fills = "; ".join(f"{field.name} {shown(field, self.fills[field.name])}" for field in self.fields)
        return f"A missing value counts as: {fills}." if fills else "It reads no column."

    def lines(self) -> list[str]:
        """The model in words, from which its risks can be worked out by hand."""
        if isinstance(self.rule, Tree):
            lines = tree_lines(self.rule, self.by_name, self.cut, [tidy(label) for label in self.classes])
        elif isinstance(self.rule, Formula):
            lines = [*formula_lines(self.rule, self.by_name), self.cut_sentence()]
        elif isinstance(self.rule, PointScore):
            lines = [
                *(f"{item.points}: {item.field} {item.relation} {item.value:g}" for item in self.rule.items),
                self.cut_sentence(),
            ]
        else:
            lines = [f"{type(self.rule.estimator).__name__} has no rules or coefficients to show.", self.cut_sentence()]
        return [*lines, self.gaps_sentence()]

    def __repr__(self) -> str:
        return "\n".join(self.lines())
