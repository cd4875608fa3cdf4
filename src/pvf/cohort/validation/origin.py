"""Read from a model's folder which patients it was fitted on, and what its cross-validation found."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvf.cohort.page.tables import Interval
from pvf.cohort.saved import VALIDATION_FILE, Saved
from pvf.exceptions import InputError
from pvf.models.cuts import DEFAULT_CAPACITY, Goal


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
