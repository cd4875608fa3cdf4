"""Doubts about a validation's figures, as when its table was not recorded in the same way as the model's own.

Another unit of time or another sampling design would look like a fault of the model, and recalibration would build it
in. The doubts about single features are raised when the table is read.
"""

from collections.abc import Iterator

import numpy as np

from pvf.cohort.estimate.follow_up_checks import follow_up_warnings
from pvf.cohort.page.findings import share_text
from pvf.cohort.saved import assess_checked
from pvf.cohort.validation.origin import SHARE_MISSING, Difference, Origin, are_same_rows
from pvf.models.outcomes import Outcomes
from pvf.models.risk_model import RiskModel, SavedModel
from pvf.tables.advice import Finding
from pvf.tables.checks.other_table import missing_share_findings, shared_patients_finding
from pvf.tables.checks.sampling import sampling_finding
from pvf.tables.layout import Reading
from pvf.tables.target_labels import PLACEHOLDER
from pvf.tables.topics import Topic

# Median follow-up times that differ by this factor suggest another unit. The closest units are weeks and months.
_OTHER_UNIT_RATIO = 4
# A table with over this many times the model's prevalence may be a case-control sample.
_CASE_CONTROL_RATIO = 3


def find_doubts(
    model: SavedModel, origin: Origin, reading: Reading, outcomes: Outcomes, differences: list[Difference]
) -> list[Finding]:
    target = str(reading.layout.target)
    findings = [shared_patients_finding(target)] if are_same_rows(origin, differences, outcomes) else []
    findings += _time_unit_findings(origin, outcomes, str(reading.layout.time))
    if isinstance(model, RiskModel):
        findings += _outcome_findings(model, reading, outcomes)
    if outcomes.time is not None:
        findings += _follow_up_findings(model, reading, outcomes)
    for each in differences:
        if each.statistic == SHARE_MISSING:
            findings += missing_share_findings(each.column, each.here, each.original, outcomes.patient_count)
    return findings


def _time_unit_findings(origin: Origin, outcomes: Outcomes, time: str) -> Iterator[Finding]:
    """Check whether the median follow-up differs so much that the times may be in another unit."""
    if not origin.median_time or outcomes.time is None:
        return
    median = float(np.median(outcomes.time))
    if not 1 / _OTHER_UNIT_RATIO < median / origin.median_time < _OTHER_UNIT_RATIO:
        text = (
            f"The times of follow-up in {time!r} have a median of {median:,.4g} here, but had {origin.median_time:,g} "
            "in the model's own table."
        )
        remedy = f"convert them to the unit of the model's horizon of {outcomes.horizon:g}"
        yield Finding(text, time, Topic.TIME_UNIT).remedy_by_hand(remedy)


def _follow_up_findings(model: SavedModel, reading: Reading, outcomes: Outcomes) -> Iterator[Finding]:
    """Ask about censoring that may bias the figures. Accepting it lifts no limit, so it is also a warning."""
    *_, flagged = assess_checked(model, reading.dataset.values)
    for warning in follow_up_warnings(reading.dataset, outcomes, flagged, can_shorten=False):
        yield Finding(warning, str(reading.layout.target), Topic.SHORT_FOLLOW_UP).remedy_by_hand("add it to the table")
        yield Finding(warning)


def _outcome_findings(model: RiskModel, reading: Reading, outcomes: Outcomes) -> Iterator[Finding]:
    """Check for a case-control sample without a stated prevalence, and for competing events without a label."""
    stated, target = model.prevalence, str(reading.layout.target)
    if stated and outcomes.stated_prevalence is None and outcomes.prevalence > _CASE_CONTROL_RATIO * stated:
        evidence = (
            f"The model is for a prevalence of {100 * stated:g}%, but {share_text(outcomes.prevalence)} of this table "
            "have the outcome."
        )
        yield sampling_finding(target, evidence)
    if model.has_competing_events and reading.dataset.competing is None:
        text = (
            "The model allows for competing events, but no label of this table is known as one. If they count as "
            "censoring here, the observed risk is too high."
        )
        finding = Finding(text, target, Topic.NO_COMPETING).remedy("competing", PLACEHOLDER)
        yield finding.remedy("competing", f"COLUMN={PLACEHOLDER}", words="{} (if they have a column of their own)")
