"""Doubts about a validation's figures, as when its table was not recorded in the same way as the model's own.

Another unit, code or sampling design would look like a fault of the model. So every warning that is not itself a
verdict is a `Doubt`: it comes before the verdict, and withholds the advice to recalibrate.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvf.cohort.estimate.evaluation import Evaluation
from pvf.cohort.estimate.follow_up_checks import follow_up_warnings
from pvf.cohort.page.findings import share_text
from pvf.cohort.validation.origin import SHARE_MISSING, Difference, Origin, are_same_rows
from pvf.models.outcomes import Outcomes
from pvf.models.risk_model import RiskModel, SavedModel
from pvf.tables.advice import NO_OPTIONS, Finding
from pvf.tables.checks.missing_codes import code_findings
from pvf.tables.checks.other_table import SAME_ROWS, missing_share_findings
from pvf.tables.dataset import Dataset
from pvf.tables.layout import Reading

# Median follow-up times that differ by this factor suggest another unit. The closest units are weeks and months.
_OTHER_UNIT_RATIO = 4
# A table with over this many times the model's prevalence may be a case-control sample.
_CASE_CONTROL_RATIO = 3


@dataclass(frozen=True)
class Doubt:
    """A possible problem with the input, which the user should rule out before trusting the validation."""

    subject: str  # a phrase that completes the sentence "First check ..."
    finding: Finding


def all_doubts(
    model: SavedModel, origin: Origin, reading: Reading, evaluation: Evaluation, differences: list[Difference]
) -> list[Doubt]:
    """The doubts from comparing the two tables, and then one for each other warning on the table or follow-up."""
    dataset, outcomes = reading.dataset, evaluation.outcomes
    doubts = find_doubts(model, origin, dataset, outcomes, differences)
    said = {doubt.finding for doubt in doubts}
    doubts += [Doubt("the warnings about the table", finding) for finding in reading.findings if finding not in said]
    of_follow_up = follow_up_warnings(dataset, outcomes, evaluation.predictions.flagged > 0, can_shorten=False)
    return doubts + [Doubt("whether the follow-up biases the figures", Finding(warning)) for warning in of_follow_up]


def find_doubts(
    model: SavedModel, origin: Origin, dataset: Dataset, outcomes: Outcomes, differences: list[Difference]
) -> list[Doubt]:
    doubts = [
        *_feature_doubts(model, dataset),
        *_time_doubts(origin, outcomes),
        *_missing_value_doubts(differences, outcomes),
    ]
    if isinstance(model, RiskModel):
        doubts += _outcome_doubts(model, dataset, outcomes)
    if are_same_rows(origin, differences, outcomes):
        doubts.insert(0, Doubt("that these are new patients", SAME_ROWS))
    return doubts


def _feature_doubts(model: SavedModel, dataset: Dataset) -> Iterator[Doubt]:
    """Find features that seem to hold codes for a missing value, or to be in another unit."""
    far_out = model.far_out(dataset.values)
    for field, values in zip(dataset.fields, dataset.values.T, strict=True):
        for finding in NO_OPTIONS.adapt(code_findings(field, values)):
            yield Doubt(f"the codes in {field.name!r}", finding)
        yield from (Doubt(f"the unit of {field.name!r}", each) for each in far_out if each.column == field.name)


def _time_doubts(origin: Origin, outcomes: Outcomes) -> Iterator[Doubt]:
    """Check whether the median follow-up differs so much that the times may be in another unit."""
    if not origin.median_time or outcomes.time is None:
        return
    median = float(np.median(outcomes.time))
    if not 1 / _OTHER_UNIT_RATIO < median / origin.median_time < _OTHER_UNIT_RATIO:
        text = (
            f"The median time of follow-up is {median:,.4g} here, but was {origin.median_time:,g} in the model's "
            f"own table. Check that it is in the same unit: if not, the horizon of {outcomes.horizon:g} means "
            "another time here, and every figure and any recalibration is wrong."
        )
        yield Doubt("the unit of the times", Finding(text))


def _missing_value_doubts(differences: list[Difference], outcomes: Outcomes) -> Iterator[Doubt]:
    """Find features that are missing much more or much less often than in the model's own table."""
    for each in differences:
        if each.statistic == SHARE_MISSING:
            for finding in missing_share_findings(each.column, each.here, each.original, outcomes.patient_count):
                yield Doubt(f"the missing values of {each.column!r}", finding)


def _outcome_doubts(model: RiskModel, dataset: Dataset, outcomes: Outcomes) -> Iterator[Doubt]:
    """Check for a case-control sample without a stated prevalence, and for competing events without a label."""
    stated = model.prevalence
    if stated and outcomes.stated_prevalence is None and outcomes.prevalence > _CASE_CONTROL_RATIO * stated:
        text = (
            f"The model is for a prevalence of {100 * stated:g}%, but {share_text(outcomes.prevalence)} of "
            "this table have the outcome. If it is also a case-control sample, give --prevalence."
        )
        yield Doubt("how these patients were sampled", Finding(text))
    if model.has_competing_events and dataset.competing is None:
        text = (
            "The model allows for competing events, but no label of this table is known as one. If they count as "
            "censoring here, the observed risk is too high: name them with --competing LABEL, or with "
            "--competing COLUMN=LABEL if they have a column of their own."
        )
        yield Doubt("the competing events", Finding(text))
