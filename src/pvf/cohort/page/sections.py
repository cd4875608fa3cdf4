"""The JSON keys, sections and figures with which both `pvf select` and `pvf validate` present an evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf.cohort.estimate.evaluation import Comparison, Evaluation, Site
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.cohort.estimate.measures import CURVE
from pvf.cohort.page import figures
from pvf.cohort.page.findings import Interval, follow_up_counts, measures_shown, which_is_better
from pvf.cohort.page.report import records
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes
from pvf.tables.layout import Layout, Reading
from pvf.tables.privacy import WITHHELD

TextTable = list[tuple[str, ...]]  # rows of cells, of which the first is the header
_NOT_GIVEN = "not given"


@dataclass(frozen=True)
class Section:
    """A table with its heading and its explanation."""

    name: str  # also the key of the section's figure, if it has one
    heading: str
    rows: TextTable
    text: str
    caption: str = ""

    def __str__(self) -> str:
        return f"{self.heading}\n{aligned(self.rows)}\n{self.text}"


def design_data(outcomes: Outcomes, layout: Layout) -> dict[str, Any]:
    """The JSON keys that describe the study's design: the prevalence, any follow-up, and the outcome's labels."""
    if outcomes.time is None:
        return {"prevalence": outcomes.prevalence, "follow_up": None, "labels": layout.labels}
    follow_up = {
        "time": layout.time,
        "horizon": outcomes.horizon,
        "median_time": float(f"{np.median(outcomes.time):.2g}"),
        **follow_up_counts(outcomes),
    }
    return {"prevalence": outcomes.prevalence, "follow_up": follow_up, "labels": layout.labels}


def groups_data(evaluation: Evaluation, reading: Reading) -> dict[str, Any]:
    """The JSON keys for the subgroups, the sites and the existing score."""
    return {
        "subgroups": None if evaluation.subgroups is None else records(evaluation.subgroups.reset_index()),
        "sites": [_site_data(site) for site in evaluation.sites] or None,
        "compare": evaluation.comparison and _comparison_data(evaluation.comparison, reading.compare),
    }


def _site_data(site: Site) -> dict[str, Any]:
    """A site's keys in the JSON. A count or a figure that is withheld for privacy is None."""
    counts: dict[str, Any] = {"rows": site.rows, "positives": site.positives}
    shares: dict[str, Any] = {"prevalence": site.observed, "mean_risk": site.predicted}
    shares = {key: share if np.isfinite(share) else None for key, share in shares.items()}
    measures = measures_data(site.measures)
    if site.withholds_counts:
        counts = dict.fromkeys(counts)
    if site.withholds_figures:
        shares, measures = dict.fromkeys(shares), {key: dict.fromkeys(value) for key, value in measures.items()}
    return {"site": site.name, **counts, **shares, **measures}


def _cell(value: Any, style: str) -> str:
    return _NOT_GIVEN if pd.isna(value) else format(value, style)


def _comparison_data(comparison: Comparison, column: str | None) -> dict[str, Any]:
    return {
        "column": column,
        "rows": comparison.rows,
        "reversed": comparison.is_reversed,
        "model": measures_data(comparison.model),
        "score": measures_data(comparison.score),
        "difference": measures_data(comparison.differences),
    }


def group_sections(evaluation: Evaluation, reading: Reading, about_sites: str) -> list[Section]:
    """The sections on the existing score, the sites and the subgroups, for those that the table has.

    `about_sites` is a sentence that says which model was evaluated at each site.
    """
    sections = []
    if evaluation.comparison:
        sections.append(_comparison_section(evaluation, evaluation.comparison, str(reading.compare)))
    if evaluation.sites:
        sections.append(_sites_section(evaluation, about_sites))
    if evaluation.subgroups is not None:
        sections.append(_subgroups_section(evaluation, evaluation.subgroups, str(reading.subgroup)))
    return sections


def _comparison_section(evaluation: Evaluation, comparison: Comparison, name: str) -> Section:
    shown = measures_shown(evaluation.goal)
    rows: TextTable = [("Measure (95% interval)", "This model", name, "Difference")]
    for key, difference in comparison.differences.items():
        measure = shown[key]
        sides = measure.text(comparison.model[key]), measure.text(comparison.score[key])
        label = f"{measure.label}, by rank" if key == "ie" else measure.label
        rows.append((label, *sides, measure.text(difference, "+")))
    verdict = which_is_better(evaluation.goal, comparison.model, comparison.score, name)
    sentences = [
        verdict if comparison.has_enough_events else "There are too few events to say which is better.",
        "The difference is paired. For the IE, each treats its highest ranks up to the capacity, with ties broken at "
        "random.",
    ]
    if comparison.rows is None:
        sentences.append("Both use the rows that have the score; it is missing in a few.")
    elif missing := len(evaluation.outcomes.positive) - comparison.rows:
        sentences.append(f"Both use the {comparison.rows:,} rows that have the score; it is missing in {missing:,}.")
    if comparison.is_reversed:
        sentences.append(f"Low values of {name} go with the outcome here, so the lowest count as the most at risk.")
    if "brier" in comparison.score:
        sentences.append(f"The Brier score treats {name} as a probability, since it lies between 0 and 1.")
    return Section("compare", f"Compared with {name}", rows, " ".join(sentences))


def _sites_section(evaluation: Evaluation, text: str) -> Section:
    goal = evaluation.goal
    shown = {key: measures_shown(goal)[key] for key in ("calibration_ratio", "auc")}
    shown["ie_by_rank"] = measures_shown(goal)["ie"]
    rows: TextTable = [("Site", "Rows", "Positives", "Observed", "Predicted", *(each.label for each in shown.values()))]
    for site in map(_site_data, evaluation.sites):
        counts = (_cell(site[key], "d") for key in ("rows", "positives"))
        shares = (_cell(site[key], ".1%") for key in ("prevalence", "mean_risk"))
        rows.append((site["site"], *counts, *shares, *(measure.text(site[key]) for key, measure in shown.items())))
    text += f" For the IE, each site treats its own highest risks, up to a capacity of {100 * goal.capacity:g}%."
    if evaluation.outcomes.stated_prevalence is not None:
        text += " A site's observed share holds only if all sites sampled cases and controls at equal rates."
    if any(site.withholds_counts for site in evaluation.sites):
        text += f" {WITHHELD}"
    lines = "The grey lines mark chance, and risks that are right on average."
    return Section("sites", "At each site", rows, text, f"Each site's figures, with 95% intervals. {lines}")


def _subgroups_section(evaluation: Evaluation, subgroups: pd.DataFrame, column: str) -> Section:
    rows: TextTable = [("Subgroup", "Rows", "Positives", "Treated", "Reach", "IE")]
    for row in records(subgroups.reset_index()):
        cells = ("no positives" if row["positives"] == 0 else _NOT_GIVEN,) * 2
        if row["reach"] is not None:
            cells = f"{row['reach']:.0%}", f"{row['efficiency']:.2f} ({row['low']:.2f} to {row['high']:.2f})"
        counts = _cell(row["rows"], "d"), _cell(row["positives"], "d"), _cell(row["treated"], ".1f")
        rows.append((str(row["subgroup"]), *counts, *cells))
    if evaluation.outcomes.stated_prevalence is not None:
        rows = [row[:3] + row[4:] for row in rows]  # without "Treated"
    text = (
        f"All subgroups share one capacity of {100 * evaluation.goal.capacity:g}%. A subgroup's reach is the share of "
        "its patients with the outcome who would be treated."
    )
    if subgroups["treated"].isna().any():
        text += f" {WITHHELD}"
    caption = "Each subgroup's reach, with its 95% interval. The grey line is treatment at random."
    return Section("subgroups", f"Whom it reaches, by {column}", rows, text, caption)


def evaluation_page(evaluation: Evaluation) -> dict[str, Any]:
    """The variables that the macros of evaluation.html need."""
    return {
        "counts": evaluation.confusion,
        "outcomes": evaluation.outcomes,
        "meanings": {measure.label: measure.meaning for measure in measures_shown(evaluation.goal).values()},
    }


def evaluation_figures(evaluation: Evaluation) -> dict[str, Figure]:
    drawn = {"efficiency": figures.capacity_figure(evaluation)}
    if evaluation.predictions.has_risks:
        drawn["calibration"] = figures.calibration_figure(evaluation)
        drawn["decisions"] = figures.decision_figure(evaluation)
    if sites := [site for site in evaluation.sites if not site.withholds_figures]:
        drawn["sites"] = figures.site_figure(sites)
    if evaluation.subgroups is not None and evaluation.subgroups["reach"].notna().any():
        drawn["subgroups"] = figures.subgroup_figure(evaluation.subgroups, evaluation.goal.capacity)
    return drawn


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


def aligned(rows: TextTable) -> str:
    """Lay out a table as plain text, in left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
