"""The sentences and warnings that describe an evaluation, which the terminal and the page both show."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pvf.cohort.estimate.evaluation import Evaluation, Site
from pvf.cohort.estimate.follow_up_checks import first_few
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.exceptions import listing
from pvf.metrics.display import metric_label
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes
from pvf.tables.layout import Layout
from pvf.tables.privacy import withheld_counts

# There is no warning of miscalibration while observed / expected, or the slope, is within this factor of 1.
_TOLERATED_RATIO = 1.25
# A case-control study seldom has over ten controls per case, so a table with a smaller share of cases is unlikely to be
# one, and its report does not mention --prevalence.
_LEAST_CASE_CONTROL_SHARE = 1 / 11
CHECK_THE_CODING = "Check that the outcome's labels are coded as you intend."

Measures = Mapping[str, Bootstrapped]
Interval = Mapping[str, Any]  # estimate, low and high, as in the JSON


@dataclass(frozen=True)
class Measure:
    """How a measure is shown: its label, a sentence that explains it, and its number format."""

    label: str
    meaning: str = ""
    style: str = ".2f"

    def text(self, value: Bootstrapped | Interval | None, sign: str = "") -> str:
        """Format a value with its interval, as in `0.89 (0.82 to 0.93)`. Pass `sign="+"` for a difference."""
        data = value.to_data() if isinstance(value, Bootstrapped) else value
        if data is None or data["estimate"] is None:  # it is undefined, or would rest on a few patients
            return "not given"
        is_extreme_share = self.style == ".0%" and not 0.07 < data["estimate"] < 0.97
        style = f"{sign}z{'.1%' if is_extreme_share else self.style}"
        estimate, low, high = (
            "?" if data[key] is None else format(data[key], style) for key in ("estimate", "low", "high")
        )
        return f"{estimate} ({low} to {high})"


def measures_shown(goal: Goal) -> dict[str, Measure]:
    """The measures that a report shows, in order and by key. The goal's metric comes first if it is an extra one."""
    shown = {
        "ie": Measure(f"IE at {goal.capacity:g}", "Patients with the outcome reached, as a multiple of chance."),
        "flagged": Measure("Flagged", "The share of patients at or above the risk threshold.", ".0%"),
        "sensitivity": Measure("Sensitivity", "Of those with the outcome, the share flagged.", ".0%"),
        "specificity": Measure("Specificity", "Of those without it, the share not flagged.", ".0%"),
        "ppv": Measure("Positive predictive value", "Of those flagged, the share with the outcome.", ".0%"),
        "npv": Measure("Negative predictive value", "Of those not flagged, the share without it.", ".0%"),
        "auc": Measure("AUC", "How well the risks order the patients: 0.5 is chance, 1 is perfect."),
        "brier": Measure("Brier score", "The mean squared error of the risks: lower is better.", ".3f"),
        "calibration_ratio": Measure("Observed / expected", "Above 1, the risks are too low on average."),
        "calibration_slope": Measure(
            "Calibration slope", "From 0 to 1, the risks are too extreme; above 1, too close together."
        ),
    }
    if goal.names_capacity or (name := goal.metric.name) in shown:
        return shown
    return {name: Measure(metric_label(name), "What the model was chosen for.", ".3f")} | shown


def share_text(share: float) -> str:
    """Format a share as a percentage with two significant digits, or with more near 100%."""
    return f"{100 * share:.{2 if share < 0.99 else 4 if share < 1 else 3}g}%"


def headline(evaluation: Evaluation, efficiency: Bootstrapped) -> list[str]:
    """Say how many positives the model would reach among a round number of patients, and give the interval."""
    goal, prevalence, measures = evaluation.goal, evaluation.outcomes.prevalence, evaluation.measures
    among = _round_cohort_size(prevalence, goal.capacity)
    events = among * prevalence
    if goal.cuts_at_capacity:
        treated, value, factor = among * goal.capacity, efficiency, goal.capacity * events
        whom = f"the top {treated:,.6g} of {among:,} patients"
    else:
        treated, value, factor = among * measures["flagged"].estimate, measures["sensitivity"], events
        whom = f"the {treated:,.0f} of {among:,} patients whom the model flags"
    most = min(treated, events) if goal.cuts_at_capacity else events
    reached, low, high = (min(figure * factor, most) for figure in (value.estimate, *value.bounds()))
    when = "" if evaluation.outcomes.horizon is None else f" by time {evaluation.outcomes.horizon:g}"
    return [
        f"Treating {whom} would reach about {reached:.1f} of the {events:.{int(events < 10)}f} who have the "
        f"outcome{when}, against {treated * prevalence:.1f} at random.",
        f"The 95% interval is {low:.1f} to {high:.1f}.",
    ]


def _round_cohort_size(prevalence: float, capacity: float) -> int:
    """The smallest power of ten, from 100, for which the headline's numbers of patients are not too small to read."""
    size = 100
    while size * min(prevalence, capacity) < 1 or (size == 100 and size * prevalence < 3):
        size *= 10
    while size * prevalence * capacity < 0.05:  # otherwise the number reached at random would be printed as 0.0
        size *= 10
    return size


def describe_cohort(table: str, outcomes: Outcomes) -> str:
    """A phrase that names the table and counts its rows, its patients and its events."""
    rows, patients = len(outcomes.positive), outcomes.patient_count
    of_patients = f" ({patients:,} patients)" if patients < rows else ""
    return f"the {rows:,} rows{of_patients} of {table}, {outcomes.positive.sum():,} with the outcome"


def performance(evaluation: Evaluation) -> list[str]:
    """The main measures in one sentence, for the card."""
    shown = measures_shown(evaluation.goal)
    keys = ("auc", "sensitivity", "ppv", "calibration_ratio", "calibration_slope")
    figures = (f"{shown[key].label} {shown[key].text(evaluation.measures[key])}" for key in keys)
    return [f"{'; '.join(figures)}, with 95% intervals."]


def follow_up_counts(outcomes: Outcomes) -> dict[str, int | None]:
    """How the rows' follow-up stood at the horizon. A count that is withheld for privacy is None."""
    others = {"competing": outcomes.competing, "followed": outcomes.followed, "censored": ~outcomes.is_known}
    counts: dict[str, int | None] = {"events": int(outcomes.positive.sum())}
    for name, is_withheld in zip(others, withheld_counts(list(others.values()), outcomes.patients), strict=True):
        counts[name] = None if is_withheld else int(others[name].sum())
    return counts


def assumptions(outcomes: Outcomes, layout: Layout) -> list[str]:
    """Say which prevalence the figures assume and, with follow-up, how many patients reached the horizon."""
    prevalence = share_text(outcomes.prevalence)
    if outcomes.horizon is not None:
        counts = {name: "some" if count is None else f"{count:,}" for name, count in follow_up_counts(outcomes).items()}
        competing, censored = outcomes.competing.any(), not outcomes.is_known.all()
        sentences = [
            f"The outcome is the event by a horizon of {outcomes.horizon:g}, in the unit of {layout.time!r}. Of "
            f"{len(outcomes.positive):,} rows, {counts['events']} had it by then, "
            + (f"{counts['competing']} had a competing event, " if competing else "")
            + f"{counts['followed']} were followed that long without it, and {counts['censored']} were last seen "
            "earlier (censored).",
            f"The figures assume a prevalence of {prevalence} by the horizon, which is this table's "
            f"{outcomes.estimator} estimate.",
        ]
        if censored and not competing:
            sentences.append("Censored patients are assumed to be still at risk, with no competing event.")
        meanings = {"positive": "the event", "competing": "a competing event", "negative": "censoring"}
        taken = [f"{listing(labels)} as {meanings[key]}" for key, labels in layout.labels.items() if labels]
        return [*sentences, f"The labels were read as follows: {'; '.join(taken)}."]
    if outcomes.stated_prevalence is not None:
        return [
            f"The figures assume a prevalence of {100 * outcomes.stated_prevalence:g}%, as stated, and weight the rows "
            f"to match: in this table {share_text(outcomes.positive.mean())} have the outcome.",
            "That does not correct for controls who were matched to cases.",
        ]
    sentences = [f"The figures assume a prevalence of {prevalence}, as in this table."]
    if outcomes.prevalence >= _LEAST_CASE_CONTROL_SHARE:
        sentences.append("If it is a case-control sample, give the population's prevalence with --prevalence.")
    return sentences


def clearly_ahead(goal: Goal, first: Measures, second: Measures) -> list[str]:
    """The keys of the main measures on which `first` is clearly better than `second`.

    The main measures are the goal's metric, the AUC and the Brier score. A lead is clear if its paired interval
    excludes 0 and it is over 1% of the first model's value.
    """
    ahead = []
    for key in dict.fromkeys([goal.metric.name if goal.metric.name in first else "ie", "auc", "brier"]):
        if key not in first:
            continue
        lead = second[key] - first[key] if key == "brier" else first[key] - second[key]
        if lead.bounds()[0] > 0 and lead.estimate > 0.01 * abs(first[key].estimate):
            ahead.append(key)
    return ahead


def which_is_better(goal: Goal, ours: Measures, theirs: Measures, rival: str) -> str:
    shown = measures_shown(goal)
    sides = ("This model", clearly_ahead(goal, ours, theirs)), (rival, clearly_ahead(goal, theirs, ours))
    verdicts = [
        f"{side} is clearly better by {' and by '.join(shown[key].label for key in keys)}."
        for side, keys in sides
        if keys
    ]
    return " ".join(verdicts) or "Neither is clearly better."


def is_miscalibrated(ratio: Bootstrapped, confidence: float = 0.95) -> bool:
    """Whether observed / expected, or a calibration slope, is both significantly and substantially different from 1."""
    low, high = ratio.bounds(confidence)
    is_far = ratio.estimate > _TOLERATED_RATIO or ratio.estimate < 1 / _TOLERATED_RATIO
    return bool(is_far and (low > 1 or high < 1))


def group_warnings(evaluation: Evaluation, score_name: str | None) -> list[str]:
    """Warn if an existing score is better, if a site is miscalibrated, or if a subgroup is reached less.

    The sites' intervals have a Bonferroni correction for the number of sites.
    """
    goal, comparison = evaluation.goal, evaluation.comparison
    warnings, shown = [], measures_shown(goal)
    if comparison and comparison.has_enough_events:
        keys = clearly_ahead(goal, comparison.score, comparison.model)
        if labels := " and by ".join(shown[key].label for key in keys):
            warnings.append(f"The existing score {score_name!r} is clearly better than this model by {labels}.")
    miscalibrated = [
        _site_phrase(site)
        for site in evaluation.sites
        if is_miscalibrated(site.measures["calibration_ratio"], 1 - 0.05 / len(evaluation.sites))
    ]
    if miscalibrated:
        warnings.append(
            f"The model's risks do not hold at every site: {first_few(miscalibrated)}. Do not quote them at a site "
            "until they have been validated there."
        )
    if evaluation.subgroups is not None:
        for name, row in evaluation.subgroups[evaluation.subgroups["reached_less"]].iterrows():
            shares = (
                f": {row['reach']:.0%} of its patients with the outcome would be treated, against "
                f"{row['others_reach']:.0%} of the others'"
            )
            is_given = row[["reach", "others_reach"]].notna().all()
            warnings.append(f"Subgroup {name!r} is clearly reached less{shares if is_given else ''}.")
    return warnings


def _site_phrase(site: Site) -> str:
    if site.withholds_figures:
        return f"at {site.name!r} they are too {'high' if site.predicted > site.observed else 'low'}"
    return (
        f"at {site.name!r} it predicts {share_text(site.predicted)} where {share_text(site.observed)} had the outcome"
    )
