"""The verdict of `pvf validate` in words: on discrimination, on calibration, and on whether there are enough events."""

import math
from dataclasses import dataclass

import numpy as np

from pvf.cohort.estimate.evaluation import Evaluation
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.cohort.page.findings import CHECK_THE_CODING, Interval, is_miscalibrated, measures_shown, share_text
from pvf.models.outcomes import Outcomes
from pvf.tables.advice import counted
from pvf.tables.privacy import LEAST_PATIENTS

# The usual minimum for an external validation: this many patients with the outcome, and as many without it.
ENOUGH_EVENTS = 100
# The risks are called about right only if the interval of observed / expected lies within this factor of 1.
_ABOUT_RIGHT = 1.5


@dataclass(frozen=True)
class Verdict:
    text: str
    warning: str | None = None


def judge_discrimination(evaluation: Evaluation, internal_auc: Interval | None) -> Verdict:
    """Judge discrimination: compare the AUC with chance, and with the cross-validated AUC if that is known."""
    auc, measure = evaluation.measures["auc"], measures_shown(evaluation.goal)["auc"]
    low, high = auc.bounds()
    figures = f"its AUC here is {measure.text(auc)}"
    if internal_auc and None not in internal_auc.values():
        figures += f", against {internal_auc['estimate']:.2f} in internal validation"
    else:
        internal_auc = None
    if high < 0.5:
        return Verdict(
            f"The model ranks these patients the wrong way round: {figures}.",
            "The model does worse than chance here. Check that the outcome and the features are coded as in the table "
            "that it learned from.",
        )
    if low <= 0.5:
        return Verdict(
            f"This table does not show that the model ranks patients better than chance: {figures}, and chance is 0.5.",
            f"The model may be no better than chance here. {CHECK_THE_CODING} Do not choose patients by it on this "
            "evidence.",
        )
    # The two tables are independent, so the margin of the difference is the root of the sum of the squared margins.
    if internal_auc and internal_auc["estimate"] - auc.estimate > math.hypot(
        high - auc.estimate, internal_auc["estimate"] - internal_auc["low"]
    ):
        return Verdict(
            f"The model still ranks patients, but clearly less well than in internal validation: {figures}.",
            "The model ranks clearly less well here than in internal validation, and recalibration cannot correct "
            "that. A lower AUC is also expected where patients are more alike than those that it learned from.",
        )
    return Verdict(f"The model still ranks patients better than chance: {figures}.")


def judge_calibration(evaluation: Evaluation, *, may_advise: bool) -> Verdict:
    """Judge calibration by observed / expected and by the calibration slope.

    If `may_advise` is true, the warning recommends --recalibrate where that would help.
    """
    if not evaluation.predictions.has_risks:
        return Verdict("It only ranks patients and gives no risks, so its calibration cannot be judged.")
    ratio, slope = evaluation.measures["calibration_ratio"], evaluation.measures["calibration_slope"]
    text, faults = _mean_risk_sentence(evaluation), []
    if is_miscalibrated(ratio):
        faults.append(_ratio_fault(ratio))
    if is_miscalibrated(slope):
        faults.append(_slope_fault(slope))
        slope_text = measures_shown(evaluation.goal)["calibration_slope"].text(slope)
        text += f" They are {faults[-1]}: the calibration slope is {slope_text}."
    if not faults:
        return Verdict(text)

    # Recalibration needs only a few events to correct the intercept, but many to correct the slope.
    needed = LEAST_PATIENTS if is_miscalibrated(ratio) else ENOUGH_EVENTS
    can_be_corrected = (
        evaluation.measures["auc"].bounds()[0] > 0.5 and min(evaluation.outcomes.patients_by_class) >= needed
    )
    remedy = (
        " --recalibrate saves a model with its risks refitted to these patients."
        if can_be_corrected and may_advise
        else ""
    )
    return Verdict(
        text, f"The model's risks are {' and '.join(faults)} here. Do not quote them to such patients.{remedy}"
    )


def _mean_risk_sentence(evaluation: Evaluation) -> str:
    """Calibration-in-the-large in words: whether the mean predicted risk matches the observed share."""
    outcomes = evaluation.outcomes
    ratio, slope = evaluation.measures["calibration_ratio"], evaluation.measures["calibration_slope"]
    predicted = share_text(float(np.average(evaluation.predictions.risks[0], weights=outcomes.weights)))
    observed = share_text(outcomes.prevalence)
    where = f"the stated prevalence is {observed}" if outcomes.stated_prevalence else f"{observed} had the outcome"
    ratio_text = measures_shown(evaluation.goal)["calibration_ratio"].text(ratio)
    figures = f"it predicts {predicted} on average where {where}, so observed / expected is {ratio_text}"
    low, high = ratio.bounds()
    if is_miscalibrated(ratio):
        return f"Its risks are {_ratio_fault(ratio)} here: {figures}."
    if low > 1 or high < 1:
        return f"Its risks are a little {_ratio_fault(ratio)} here: {figures}."
    if low < 1 / _ABOUT_RIGHT or high > _ABOUT_RIGHT:
        return f"There are too few events to tell whether its risks are right here: {figures}."
    if is_miscalibrated(slope):
        return f"Its risks are right here only on average: {figures}."
    return f"Its risks are about right here: {figures}."


def _ratio_fault(ratio: Bootstrapped) -> str:
    """What an observed / expected ratio other than 1 says about the risks."""
    return "too high" if ratio.estimate < 1 else "too low"


def _slope_fault(slope: Bootstrapped) -> str:
    """What a calibration slope other than 1 says about the risks."""
    if slope.bounds()[1] < 0:
        return "in the wrong order"
    if slope.estimate <= 0:
        return "unrelated to the outcome"
    return "too extreme" if slope.estimate < 1 else "too close together"


def threshold_sentences(evaluation: Evaluation) -> list[str]:
    """A sentence on the share that the saved risk threshold flags here, only if it is far from the capacity."""
    flagged, capacity = evaluation.measures["flagged"], evaluation.goal.capacity
    low, high = flagged.bounds()
    if not evaluation.goal.cuts_at_capacity or (high >= capacity / 1.5 and low <= 2 * capacity):
        return []
    return [
        f"Its saved risk threshold flags {share_text(flagged.estimate)} of these patients, for a capacity of "
        f"{100 * capacity:g}%."
    ]


def size_warnings(outcomes: Outcomes) -> list[str]:
    positives, negatives = outcomes.patients_by_class
    if min(positives, negatives) >= ENOUGH_EVENTS:
        return []
    return [
        f"There are too few events for a firm verdict: {counted(min(positives, negatives), 'patient')} "
        f"{'with' if positives <= negatives else 'without'} the outcome, where a validation should have at least "
        f"{ENOUGH_EVENTS} with it and {ENOUGH_EVENTS} without. Only a large fault can be detected, so rely on the "
        "intervals."
    ]
