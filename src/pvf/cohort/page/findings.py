"""The estimate in sentences and small tables, for the terminal and the page alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvf._utils.plotting.labels import metric_label
from pvf._utils.splits import patients_by_class
from pvf.cohort.estimate.cross_validation import Estimate
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.models.cuts import Goal
from pvf.tables.dataset import Dataset

_EVENTS_PER_TERM = 5


@dataclass(frozen=True)
class Measure:
    label: str
    meaning: str = ""
    style: str = ".2f"

    def text(self, value: Bootstrapped) -> str:
        if not np.isfinite(value.estimate):
            return "not defined"
        low, high = value.bounds()
        return f"{value.estimate:{self.style}} ({low:{self.style}} to {high:{self.style}})"


def measures_shown(goal: Goal, estimate: Estimate) -> dict[str, Measure]:
    shown = {
        "ie": Measure(f"IE at {goal.capacity:g}", "Patients with the outcome reached, as a multiple of chance."),
        "flagged": Measure("Flagged", "The share of patients at or above the cut.", ".0%"),
        "sensitivity": Measure("Sensitivity", "Of those with the outcome, the share flagged.", ".0%"),
        "specificity": Measure("Specificity", "Of those without it, the share not flagged.", ".0%"),
        "ppv": Measure("Positive predictive value", "Of those flagged, the share with the outcome.", ".0%"),
        "npv": Measure("Negative predictive value", "Of those not flagged, the share without it.", ".0%"),
        "auc": Measure("AUC", "How well the risks order the patients: 0.5 is chance, 1 is perfect."),
        "brier": Measure("Brier score", "The mean squared error of the risks: lower is better.", ".3f"),
        "calibration_ratio": Measure("Observed / expected", "Above 1, the risks are too low on average."),
        "calibration_slope": Measure("Calibration slope", "Below 1, the risks are too extreme; above, too cautious."),
    }
    name = goal.metric.name
    if name in estimate.measures and name not in shown:
        return {name: Measure(metric_label(name), "What the model was chosen for.", ".3f")} | shown
    return shown


def measure_rows(goal: Goal, estimate: Estimate) -> list[tuple[Measure, str, str]]:
    """Each measure, with its value for the model and for ridge."""
    return [
        (measure, measure.text(estimate.measures[key]), measure.text(estimate.ridge_measures[key]))
        for key, measure in measures_shown(goal, estimate).items()
    ]


def headline(goal: Goal, estimate: Estimate, positive: np.ndarray) -> list[str]:
    """What the model would do for a round number of patients; and how sure that is."""
    prevalence, measures = positive.mean(), estimate.measures
    among = 100
    while among * min(prevalence, goal.capacity) < 1 or (among == 100 and among * prevalence < 3):
        among *= 10
    events = among * prevalence
    if goal.cuts_at_capacity:
        treated, value, factor = among * goal.capacity, measures["ie"], goal.capacity * events
        whom = f"the top {treated:,.6g} of {among:,} patients"
    else:
        treated, value, factor = among * measures["flagged"].estimate, measures["sensitivity"], events
        whom = f"the {treated:,.0f} of {among:,} patients whom the model flags"
    # An IE's interval also holds the doubt about the prevalence, so in patients it can pass what is possible.
    most = min(treated, events) if goal.cuts_at_capacity else events
    low, high = (min(bound * factor, most) for bound in value.bounds())
    return [
        f"Treating {whom} would reach about {value.estimate * factor:.1f} of the {events:.{int(events < 10)}f} who "
        f"have the outcome, against {treated * prevalence:.1f} at random.",
        f"The 95% interval is {low:.1f} to {high:.1f}.",
    ]


def method(estimate: Estimate, dataset: Dataset) -> str:
    folds = estimate.folds
    times = {1: "once", 2: "twice"}.get(folds.repeats, f"{folds.repeats} times")
    by_patient = "" if dataset.groups is None else f", by patient ({dataset.group})"
    return (
        f"These figures are from {folds.count}-fold cross-validation of the whole procedure, {times}{by_patient}. They "
        "hold for patients like those in this table: test the model on others before you rely on it elsewhere."
    )


def two_by_two(estimate: Estimate, positive: np.ndarray) -> dict[str, int]:
    """Averaged over the repeats, and rounded."""
    tp, fp = (round(estimate.predictions.flagged[rows].sum()) for rows in (positive, ~positive))
    return {"tp": tp, "fp": fp, "fn": int(positive.sum()) - tp, "tn": int((~positive).sum()) - fp}


def size_warnings(dataset: Dataset) -> list[str]:
    positives, negatives = patients_by_class(dataset.positive, dataset.groups)
    terms = sum(max(len(field.levels) - 1, 1) if field.kind == "nominal" else 1 for field in dataset.fields)
    if min(positives, negatives) >= _EVENTS_PER_TERM * max(terms, 2):
        return []
    count = len(dataset.fields)
    features = f"{count} feature{'s' * (count > 1)}" + (f" ({terms} terms, with categories)" if terms > count else "")
    return [
        f"There are too few events for the number of features: {min(positives, negatives)} patients "
        f"{'with' if positives <= negatives else 'without'} the outcome for {features}, where at least "
        f"{_EVENTS_PER_TERM * max(terms, 2)} would be needed. Which features are chosen is then partly luck. Add "
        "patients, or --drop features that you know to matter little."
    ]


def estimate_warnings(goal: Goal, estimate: Estimate) -> list[str]:
    shown, warnings = measures_shown(goal, estimate), []
    key, chance = ("ie", 1.0) if goal.cuts_at_capacity and goal.capacity < 1 else ("auc", 0.5)
    if estimate.measures[key].bounds()[0] <= chance + 1e-9:
        warnings.append(
            f"The model may be no better than chance: {shown[key].label} is {shown[key].text(estimate.measures[key])}, "
            f"and chance is {chance:g}. Do not choose patients by it on this evidence."
        )
    if better := _clearly_ahead(goal, estimate.ridge_measures, estimate.measures):
        figures = "; ".join(
            f"{shown[key].label} {estimate.ridge_measures[key].estimate:.3g} against "
            f"{estimate.measures[key].estimate:.3g}"
            for key in better
        )
        warnings.append(
            f"Ridge logistic regression on all features is clearly better here: {figures}. If the model need not fit "
            "on a card, ridge is the better choice."
        )
    for name, row in [] if estimate.subgroups is None else estimate.subgroups.iterrows():
        if row["reached_less"]:
            warnings.append(
                f"Subgroup {name!r} is clearly reached less: {row['reach']:.0%} of its patients with the outcome "
                f"would be treated, against {row['others_reach']:.0%} of the others'."
            )
    return warnings


def comparison(goal: Goal, estimate: Estimate) -> str:
    shown = measures_shown(goal, estimate)
    sides = {
        "This model": _clearly_ahead(goal, estimate.measures, estimate.ridge_measures),
        "Ridge": _clearly_ahead(goal, estimate.ridge_measures, estimate.measures),
    }
    verdicts = [
        f"{side} is clearly better by {' and by '.join(shown[key].label for key in keys)}."
        for side, keys in sides.items()
        if keys
    ]
    verdict = " ".join(verdicts) or "Neither is clearly better."
    return f"Ridge is logistic regression on all features, on the same folds and cut in the same way. {verdict}"


def _clearly_ahead(goal: Goal, first: dict[str, Bootstrapped], second: dict[str, Bootstrapped]) -> list[str]:
    """The main measures by which the paired interval favours the first, and by at least a hundredth of its value."""
    ahead = []
    for key in dict.fromkeys([goal.metric.name if goal.metric.name in first else "ie", "auc", "brier"]):
        lead = second[key] - first[key] if key == "brier" else first[key] - second[key]
        if lead.bounds()[0] > 0 and lead.estimate > 0.01 * abs(first[key].estimate):
            ahead.append(key)
    return ahead


def subgroup_table(subgroups: pd.DataFrame) -> pd.DataFrame:
    """As text. A subgroup with no positives has no number."""
    rows = [
        (
            name,
            row["rows"],
            row["positives"],
            f"{row['treated']:.1f}",
            f"{row['reach']:.0%}" if row["positives"] else "no positives",
            f"{row['efficiency']:.2f} ({row['low']:.2f} to {row['high']:.2f})" if row["positives"] else "no positives",
        )
        for name, row in subgroups.iterrows()
    ]
    return pd.DataFrame(rows, columns=["Subgroup", "Rows", "Positives", "Treated", "Reach", "IE"])
