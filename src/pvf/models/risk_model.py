"""The fitted model as it is saved and applied to new patients, and the sentences that describe it on its card."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.labels import as_vector
from pvf.exceptions import InputError, warn
from pvf.models.cards import Card, Columns, Formula, PointScore, Tree
from pvf.models.cuts import Goal
from pvf.models.pools.calibrated import CalibratedEstimator
from pvf.models.wording import FormulaWording, ScoreWording, TreeWording, Wording, digits, imputation_sentence, percent
from pvf.tables.advice import NO_OPTIONS, one_for_each_column
from pvf.tables.checks.other_table import Usual, unit_findings
from pvf.tables.columns.cells import tidy
from pvf.tables.dataset import Field
from pvf.tables.privacy import LEAST_PATIENTS, WITHHELD
from pvf.tables.unseen import read_new_frame


class SavedModel(ABC):
    """The base class of the models that are saved in model.joblib.

    Such a model reads raw rows in the same way as its training table was read, and predicts that table's labels.
    """

    fields: tuple[Field, ...]
    classes_: np.ndarray  # the negative label, then the positive one

    @property
    def needs(self) -> tuple[Field, ...]:
        """The fields on which its predictions depend."""
        return self.fields

    @abstractmethod
    def assess(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scores to rank by, risks (NaN if it gives none) and flags, each (rows,), from values (rows, needs)."""

    @property
    @abstractmethod
    def usual(self) -> Usual:
        """Each numeric field's limits and median in the training table, against which new values are checked."""

    def read(self, rows: pd.DataFrame, *, allows_new_nominal: bool = False) -> np.ndarray:
        """Encode new rows as (rows, needs), and warn of those that do not look like the training table's."""
        if not isinstance(rows, pd.DataFrame):
            raise InputError("This model takes a DataFrame with the columns of the table that it was fitted on.")
        values, findings = read_new_frame(rows, self.needs, allows_new_nominal=allows_new_nominal)
        findings = [*unit_findings(self.needs, values, self.usual), *findings]
        for warning in one_for_each_column(NO_OPTIONS.adapt(findings)):
            warn(warning)
        return values

    def predict_proba(self, rows: pd.DataFrame) -> np.ndarray:
        """The probability of each class (rows, 2), with the positive class in the second column."""
        _, risks, _ = self.assess(self.read(rows))
        return np.column_stack([1 - risks, risks])

    def predict(self, rows: pd.DataFrame) -> np.ndarray:
        *_, flagged = self.assess(self.read(rows))
        return self.classes_[flagged.astype(int)]


@dataclass(frozen=True, kw_only=True, repr=False)
class RiskModel(SavedModel):
    """A rule that gives each patient a risk, with the fields that it reads, their imputation, and a risk threshold.

    It stores no patient's row, unless its rule is an estimator that does, such as nearest neighbours. Saved files store
    the attributes by name, so the attributes must not be renamed.
    """

    fields: tuple[Field, ...]  # only those that the rule uses
    fills: dict[str, float]  # the value to impute for each field, in the same order
    ranges: dict[str, tuple[float, float]]  # limits that enclose each numeric field's training values
    rule: Card | CalibratedEstimator
    cut: float  # the risk threshold: a patient is flagged if the risk is at least this
    classes: tuple[Any, Any]  # the negative label, then the positive one
    horizon: float | None = None  # the risk is that of the event within this time
    prevalence: float | None = None  # for a case-control sample: the prevalence that the risks were corrected to
    has_competing_events: bool = False  # if so, the risk is a cumulative incidence
    yes_or_no: tuple[str, ...] = ()  # the numeric fields that held only 0 and 1. Only the wording depends on it

    def risks(self, values: np.ndarray) -> np.ndarray:
        """The risks (rows,) for values (rows, fields) that are already encoded as numbers, with NaN where missing."""
        return self.rule.risks(Columns.of(self.fills, values), len(values))

    def assess(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        risks = self.risks(values)
        return risks, risks, risks >= self.cut

    def points(self, values: np.ndarray) -> np.ndarray | None:
        """A point score's totals (rows,). Other rules have none."""
        if not isinstance(self.rule, PointScore):
            return None
        return self.rule.totals(Columns.of(self.fills, values), len(values))

    @property
    def usual(self) -> Usual:
        return {name: (low, self.fills[name], high) for name, (low, high) in self.ranges.items()}

    @property
    def classes_(self) -> np.ndarray:  # type: ignore[override]
        return as_vector(list(self.classes), "classes")

    @property
    def by_name(self) -> dict[str, Field]:
        return {field.name: field for field in self.fields}

    def wording(self) -> Wording:
        """The rule in words. For an estimator that is not a card, only the imputed values can be described."""
        if isinstance(self.rule, CalibratedEstimator):
            fills = {name: float(f"{fill:.4g}") for name, fill in self.fills.items()}
            instruction = f"{type(self.rule.estimator).__name__} has no rules or coefficients to show."
            imputation = imputation_sentence(self.by_name, fills)
            return Wording(instruction=instruction, notes=[], missing_values=imputation, missingness_fields=[])
        fields = self.by_name | {name: replace(self.by_name[name], levels=("0", "1")) for name in self.yes_or_no}
        if isinstance(self.rule, Formula):
            return FormulaWording.of(self.rule, fields, self.fills)
        wording: TreeWording | ScoreWording
        if isinstance(self.rule, Tree):
            wording = TreeWording.of(self.rule, fields, self.fills, self.cut)
        else:
            wording = ScoreWording.of(self.rule, fields, self.fills, self.cut)
        if any(leaf.patients is None for leaf in wording.leaves):
            wording = replace(wording, notes=[*wording.notes, WITHHELD])
        if self.prevalence is None:
            return wording
        reason = (
            "The counts of patients and events are from a case-control sample, whereas the risks are for the "
            "population. So the observed proportion of events may be far from the risk."
        )
        return replace(wording, is_sampled=True, notes=[*wording.notes, reason])

    def meaning(self, target: str | None = None, time: str | None = None) -> list[str]:
        """Sentences that define the predicted outcome. `target` and `time` name its column and the follow-up's."""
        positive = tidy(self.classes[1])
        outcome = f"{target} = {positive}" if target else f"the outcome {positive}"
        if self.horizon is not None:
            unit = f"the column {time!r}" if time else "the follow-up time"
            outcome += f" within {digits(self.horizon)}, in the unit of {unit}"
            outcome += ", before any competing event" if self.has_competing_events else ""
        sentences = [f"The risk is that of {outcome}."]
        if self.prevalence is not None:
            sentences.append(
                f"It assumes a prevalence of {100 * self.prevalence:g}% in the population where it is used."
            )
        return sentences

    def cut_sentence(self, goal: Goal | None = None) -> str:
        """Say who is flagged, and for what purpose the threshold was chosen."""
        # Near 0% and 100%, one decimal place is too coarse to state the threshold.
        risk = percent(self.cut) if 0.01 < self.cut < 0.99 else f"{100 * self.cut:.6g}%"
        level = f"a risk of {risk} or more"
        if isinstance(self.rule, PointScore) and self.rule.slope > 0:
            totals = ScoreWording.of(self.rule, self.by_name, self.fills, self.cut).totals
            if flagged := [total for total, leaf in totals.items() if leaf.risk >= self.cut]:
                level = f"a total of {flagged[0]} or more"
        if goal is None:
            purpose = "as the first to treat"
        elif goal.cuts_at_capacity:
            purpose = f"as the first to treat when there is capacity for {100 * goal.capacity:g}% of patients"
        else:
            purpose = f"since that threshold is the best for {goal.metric.name}; it takes no account of capacity"
        return f"Patients with {level} are flagged, {purpose}. Those below the threshold can still have the outcome."

    def cautions(self, wording: Wording) -> list[str]:
        """Cautions about counts under censoring, merged rare categories, and missing values that change the risk."""
        sentences = []
        if isinstance(self.rule, Tree | PointScore) and self.horizon is not None:
            sentences.append(
                "The events are those observed by the horizon. If some patients were not followed that long, the "
                "observed proportion of events tends to be below the risk."
            )
        for rare in {field.pooled for field in self.fields if field.pooled}:
            if any(rare in row for row in wording.rows()):
                sentences.append(f"{rare} stands for categories that fewer than {LEAST_PATIENTS} patients had.")
        if names := wording.missingness_fields:
            sentences.append(
                f"Whether {' or '.join(names)} was measured reflects testing practice at the hospital that supplied "
                "the data. That may not carry over to another hospital, or to a new testing routine."
            )
        return sentences

    def lines(self, goal: Goal | None = None, target: str | None = None, time: str | None = None) -> list[str]:
        """The model in words, from which its risks can be worked out by hand."""
        wording, meaning = self.wording(), " ".join(self.meaning(target, time))
        return [*wording.lines(), meaning, self.cut_sentence(goal), *self.cautions(wording), wording.missing_values]

    def __repr__(self) -> str:
        return "\n".join(self.lines())
