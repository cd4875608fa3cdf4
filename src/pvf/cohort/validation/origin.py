"""What a model's folder records of its own table, and how the case mix of a validation table differs from that."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pvf.cohort.case_mix import describe_patients, effective_rows
from pvf.cohort.page.findings import Interval, share_text
from pvf.cohort.page.sections import Section, TextTable
from pvf.cohort.saved import VALIDATION_FILE, Saved
from pvf.exceptions import InputError, listing
from pvf.models.cuts import DEFAULT_CAPACITY, Goal
from pvf.models.outcomes import Outcomes
from pvf.tables.dataset import Dataset
from pvf.tables.privacy import LEAST_PATIENTS

# The report names a column if its standardised difference exceeds both this size and this many standard errors.
_NOTABLE_DIFFERENCE = 0.2
_STANDARD_ERRORS = 3

SHARE_MISSING = "share missing"


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What a model's folder records about the model's own table and its internal validation.

    An attribute is None if the folder lacks it, as when it is from an earlier release or holds only the model.
    """

    goal: Goal  # what the model was chosen for
    expected: dict[str, Interval] | None = None  # the cross-validated measures
    rows: int | None = None
    effective_rows: int | None = None  # the effective sample size, which is below `rows` if rows were weighted
    prevalence: float | None = None
    median_time: float | None = None  # the median follow-up time
    features: dict[str, dict[str, Any]] | None = None  # as `describe_patients` gives them
    is_recalibrated: bool = False  # if so, all this describes the table that the model was recalibrated on

    def expected_for(self, goal: Goal) -> dict[str, Interval] | None:
        """The cross-validated measures that apply to this goal. The IE applies only at the model's own capacity."""
        if self.expected is None or goal.capacity == self.goal.capacity:
            return self.expected
        return {key: value for key, value in self.expected.items() if key != "ie"}


def read_origin(folder: Path, saved: Saved) -> Origin:
    """Read the folder's selection.json or, for a recalibrated model, its validation.json."""
    path = next((folder / name for name in ("selection.json", VALIDATION_FILE) if (folder / name).exists()), None)
    if path is None:
        return Origin(goal=Goal.of(None, saved.capacity or DEFAULT_CAPACITY))
    try:
        return _origin(json.loads(path.read_bytes()), saved, is_recalibrated=path.name == VALIDATION_FILE)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}). Put it back as it was saved, or move it away to "
            "validate the model without its cross-validated figures."
        ) from None


def _origin(summary: dict[str, Any], saved: Saved, *, is_recalibrated: bool) -> Origin:
    patients = summary.get("patients", {})
    rows, prevalence = patients.get("rows"), summary.get("prevalence")
    if prevalence is None:  # earlier releases gave the counts only in the text that describes the target column
        for column in summary.get("columns", []):
            if column["read_as"] == "target" and (counts := re.search(r"in (\d+) of (\d+) rows$", column["details"])):
                rows, prevalence = int(counts[2]), int(counts[1]) / int(counts[2])
    median_time = (summary.get("follow_up") or {}).get("median_time")
    expected = None if is_recalibrated else summary.get("expected")
    # Release 0.3.0 summarised a case-control sample without weights. Such a summary does not describe the population,
    # so it is not used.
    is_unweighted_sample = getattr(saved.model, "prevalence", None) and "effective_rows" not in patients
    return Origin(
        goal=Goal.of(summary["metric"], saved.capacity or summary["settings"].get("capacity", DEFAULT_CAPACITY)),
        expected=expected and {name: _interval(interval) for name, interval in expected.items()},
        rows=rows,
        effective_rows=patients.get("effective_rows", rows),
        prevalence=prevalence and float(prevalence),
        median_time=median_time and float(median_time),
        features=None if is_unweighted_sample else patients.get("features"),
        is_recalibrated=is_recalibrated,
    )


def _interval(data: dict[str, Any]) -> Interval:
    return {key: data[key] and float(data[key]) for key in ("estimate", "low", "high")}


@dataclass(frozen=True)
class Difference:
    """One statistic of one column, in the model's own table (`original`) and in the validation table (`here`)."""

    column: str
    statistic: str
    original: float
    here: float
    standardised: float | None  # in pooled standard deviations, where both are known

    @property
    def is_share(self) -> bool:
        return self.statistic not in ("mean", "median")

    def is_nil(self, rows: int) -> bool:
        """Whether it could come from one table of this size. A summary's shares may leave out a few patients."""
        return math.isclose(self.original, self.here, abs_tol=0.01 + LEAST_PATIENTS / rows if self.is_share else 0)

    def row(self) -> tuple[str, ...]:
        values = (f"{value:.0%}" if self.is_share else f"{value:,.6g}" for value in (self.original, self.here))
        standardised = "" if self.standardised is None else f"{self.standardised:+z.2f}"
        return f"{self.column}, {self.statistic}", *values, standardised


def find_differences(origin: Origin, dataset: Dataset, outcomes: Outcomes, fills: dict[str, float]) -> list[Difference]:
    """Compare the two tables in each of the model's fields.

    If the model's folder has no summary of its patients, only the medians in `fills`, which the model imputes for
    missing values, can be compared.
    """
    differences = []
    described = describe_patients(dataset, outcomes)["features"]
    for field, values in zip(dataset.fields, dataset.values.T, strict=True):
        name, is_known = field.name, ~np.isnan(values)
        original, here = (origin.features or {}).get(name, {}), described[name]
        if field.kind == "numeric" and len(np.unique(outcomes.patients[is_known])) >= LEAST_PATIENTS:
            median = float(np.median(values[is_known]))
            differences += _numeric_differences(name, original, here, fills.get(name), median)
        if original and (original["missing"] or here["missing"]):
            differences.append(_share_difference(name, SHARE_MISSING, original["missing"], here["missing"]))
        for at, level in enumerate(field.levels if original and here.get("shares") else ()):
            # A summary omits a level that had very few patients, so its share counts as 0. A field with two levels
            # gets only one line, for its second level.
            if (level in original["shares"] or level in here["shares"]) and (at > 0 or len(field.levels) != 2):
                statistic = f"share {level}"
                if statistic == SHARE_MISSING:  # a category of that name, as for a tooth, is not a missing value
                    statistic = f"share {level!r}"
                before, after = (summary["shares"].get(level, 0.0) for summary in (original, here))
                differences.append(_share_difference(name, statistic, before, after))
    return differences


def _numeric_differences(
    name: str, original: dict[str, Any], here: dict[str, Any], original_median: float | None, median: float
) -> list[Difference]:
    """Standardised mean difference of a numeric field, or the two medians if the summaries give no spread.

    A summary omits the mean if nearly all patients have the same value. That value is then the median, which is used in
    its place.
    """
    before = original.get("mean", original_median)
    if before is None:
        return []
    deviation = math.sqrt((original.get("sd", 0) ** 2 + here.get("sd", 0) ** 2) / 2)
    if not (original and deviation):
        return [Difference(name, "median", before, median, None)]
    after = here.get("mean", median)
    return [Difference(name, "mean", before, after, (after - before) / deviation)]


def _share_difference(name: str, statistic: str, original: float, here: float) -> Difference:
    """Standardised difference of two proportions. The pooled standard deviation is taken to be at least 0.05."""
    deviation = math.sqrt((original * (1 - original) + here * (1 - here)) / 2)
    return Difference(name, statistic, original, here, (here - original) / max(deviation, 0.05))


def differences_section(origin: Origin, differences: list[Difference], outcomes: Outcomes) -> Section:
    rows = len(outcomes.positive)
    table: TextTable = [
        ("", "Recalibrated on" if origin.is_recalibrated else "Learned from", "Here", "Standardised difference"),
        ("Rows", "not given" if origin.rows is None else f"{origin.rows:,}", f"{rows:,}", ""),
        (
            "Prevalence",
            "not given" if origin.prevalence is None else share_text(origin.prevalence),
            share_text(outcomes.prevalence),
            "",
        ),
        *(difference.row() for difference in differences),
    ]
    if origin.features is None or origin.effective_rows is None:
        table = [row[:-1] for row in table]
        text = "The model's folder holds no fuller summary of its patients. Run 'pvf select' again to save one."
    else:
        variance = outcomes.rows_per_patient * (1 / effective_rows(outcomes) + 1 / origin.effective_rows)
        least = max(_NOTABLE_DIFFERENCE, _STANDARD_ERRORS * math.sqrt(variance))
        notable = dict.fromkeys(each.column for each in differences if abs(each.standardised or 0) > least)
        text = (
            f"These patients clearly differ in {listing(notable)}."
            if notable
            else "These patients do not clearly differ in any column that the model uses."
        )
        text += " A standardised difference is in standard deviations, and one under 0.2 is small."
    return Section("differences", "How the patients differ", table, text)


def are_same_rows(origin: Origin, differences: list[Difference], outcomes: Outcomes) -> bool:
    """Whether this seems to be the very table that the model was made from."""
    if origin.rows != len(outcomes.positive) or not math.isclose(origin.prevalence or 0, outcomes.prevalence):
        return False
    return all(each.is_nil(len(outcomes.positive)) for each in differences)
