"""The report's findings and warnings about the methods, measures and generators that a user adds in the config."""

from collections import Counter, defaultdict
from typing import Any

import pandas as pd

from pvf.exceptions import listing
from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import directions
from pvf.study.report.look import METHODS, Look
from pvf.study.sweep.shards import top_warnings


def method_lines(real_methods: pd.DataFrame, look: Look) -> list[str]:
    """For a terminal, a line for each of the user's methods in place of the report's opening table."""
    rows, lines = look.headline(real_methods), []
    for method, own in rows[~rows["method"].isin(list(METHODS))].groupby("method", sort=False):
        found = Counter(directions(own).values())
        counted = f"clearly better in {found['better']}, worse in {found['worse']} of {len(own)}"
        lines.append(f"  {own['difference'].mean():+.3f}  {look.name(method)}: {counted}")
    label = metric_label(rows["metric"].iloc[0])
    return [f"Your methods' gain in {label} over traditional selection, averaged over the scenarios:", *lines]


def count_warnings(scenarios: pd.DataFrame) -> list[str]:
    """What the failures and the redrawn tables mean for the results, from the table scenarios."""
    lines = []
    for method, rows in scenarios.groupby("method", sort=False):
        by_metric = rows.groupby("metric")[["failures", "splits"]].sum()
        failures, splits = by_metric.loc[by_metric["failures"].idxmax()]
        if failures:
            lines.append(
                f"Your method {method} failed on {failures:,} of {splits:,} splits, which count as a random choice."
            )
    redrawn = scenarios[scenarios["redrawn"] > 0].groupby("dataset", sort=False)["redrawn"].first()
    if len(redrawn):
        lines.append(
            f"{redrawn.sum():,} of the tables for {listing(redrawn.index, 3)} had too few rows of one class, and were "
            "drawn again. The population is conditioned on that: it holds only tables with enough of each class."
        )
    return lines


def method_warnings(merged: list[dict[str, Any]]) -> list[str]:
    """The commonest warnings that each method and the measures gave, from the metadata of the merged files."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for metadata in merged:
        for name, method in metadata.get("methods", {}).items():
            counts[f"method {name}"].update(method["warnings"])
        counts["measures"].update(metadata.get("measures", {}).get("warnings", {}))
    return [
        f"Your {name} warned {f'{count:,} times' if count > 1 else 'once'}: {message}"
        for name, messages in counts.items()
        for message, count in top_warnings(messages).items()
    ]
