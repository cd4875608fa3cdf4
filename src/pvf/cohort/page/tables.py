"""An evaluation's results as small tables of text, which the terminal and the page both show.

A table is a list of rows of strings, and its first row is the header.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf.cohort.estimate.evaluation import Comparison, Site
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.cohort.estimate.measures import CURVE
from pvf.metrics.display import metric_label
from pvf.models.cuts import Goal

TextTable = list[tuple[str, ...]]
Interval = Mapping[str, Any]  # estimate, low and high, as in the JSON


@dataclass(frozen=True)
class Measure:
    """How a measure is shown: its label, a sentence that explains it, and its number format."""

    label: str
    meaning: str = ""
    style: str = ".2f"

    def text(self, value: Bootstrapped | Interval | None, sign: str = "") -> str:
        """Format a value with its interval, as in `0.89 (0.82 to 0.93)`. Pass `sign="+"` for a difference."""
        if value is None:
            return "not given"
        data = value.to_data() if isinstance(value, Bootstrapped) else value
        if data["estimate"] is None:
            return "not defined"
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


def measures_data(measures: Mapping[str, Bootstrapped]) -> dict[str, Interval]:
    """The measures with their intervals for the JSON, without the curve over capacities."""
    return {name: value.to_data() for name, value in measures.items() if name != CURVE}


def measure_table(goal: Goal, columns: Mapping[str, Mapping[str, Any]]) -> TextTable:
    """A table with a row for each measure. `columns` holds the measures by heading; a later column may lack some."""
    first = next(iter(columns.values()))
    rows = [
        (measure.label, *(measure.text(column.get(key)) for column in columns.values()))
        for key, measure in measures_shown(goal).items()
        if key in first
    ]
    return [("Measure (95% interval)", *columns), *rows]


def comparison_table(goal: Goal, comparison: Comparison, name: str) -> TextTable:
    shown = measures_shown(goal)
    rows: TextTable = [("Measure (95% interval)", "This model", name, "Difference")]
    for key, difference in comparison.differences.items():
        measure = shown[key]
        sides = measure.text(comparison.model[key]), measure.text(comparison.score[key])
        label = f"{measure.label}, by rank" if key == "ie" else measure.label
        rows.append((label, *sides, measure.text(difference, "+")))
    return rows


def site_table(goal: Goal, sites: Sequence[Site]) -> TextTable:
    shown = {key: measures_shown(goal)[key] for key in ("calibration_ratio", "auc")}
    shown["ie_by_rank"] = measures_shown(goal)["ie"]
    rows: TextTable = [("Site", "Rows", "Positives", "Observed", "Predicted", *(each.label for each in shown.values()))]
    for site in sites:
        shares = (f"{share:.1%}" if np.isfinite(share) else "not defined" for share in (site.observed, site.predicted))
        measures = (measure.text(site.measures[key]) for key, measure in shown.items())
        rows.append((site.name, str(site.rows), str(site.positives), *shares, *measures))
    return rows


def subgroup_table(subgroups: pd.DataFrame, *, with_treated: bool) -> TextTable:
    rows: TextTable = [("Subgroup", "Rows", "Positives", "Treated", "Reach", "IE")]
    for name, row in subgroups.iterrows():
        figures = f"{row['reach']:.0%}", f"{row['efficiency']:.2f} ({row['low']:.2f} to {row['high']:.2f})"
        if np.isnan(row["reach"]):
            figures = ("not defined",) * 2 if row["positives"] else ("no positives",) * 2
        rows.append((str(name), str(row["rows"]), str(row["positives"]), f"{row['treated']:.1f}", *figures))
    return rows if with_treated else [row[:3] + row[4:] for row in rows]


def aligned(rows: TextTable) -> str:
    """Lay out a table as plain text, in left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
