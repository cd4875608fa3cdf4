"""The report's findings and warnings about the selection methods that a user adds in the config."""

from collections import Counter, defaultdict
from typing import Any

import pandas as pd

from pvf.metrics.labels import metric_label
from pvf.study.report.comparisons import directions
from pvf.study.report.sentences import compared_with
from pvf.study.sweep.shards import most_telling

_BASELINES = {"traditional": "traditional selection", "pvf_cross_fitted": "PVF", "pvf_guided": "guided PVF"}


def method_findings(own_methods: pd.DataFrame) -> list[str]:
    """A paragraph for each metric and method, from rows of the result table own_methods."""
    paragraphs = []
    for metric in own_methods["metric"].unique():
        for method, rows in own_methods[own_methods["metric"] == metric].groupby("method", sort=False):
            by_baseline = rows.groupby("against", sort=False)
            verdicts = [compared_with(_BASELINES[str(name)], directions(own)) for name, own in by_baseline]
            paragraphs.append(f"Under {metric_label(metric)}, your method {method} {'. It '.join(verdicts)}.")
    return paragraphs


def method_warnings(merged: list[dict[str, Any]]) -> list[str]:
    """The commonest warnings that each method gave, from the metadata of the merged files."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for metadata in merged:
        for name, method in metadata.get("methods", {}).items():
            counts[name].update(method["warnings"])
    return [
        f"Your method {name} warned {f'{count:,} times' if count > 1 else 'once'}: {message}"
        for name, messages in counts.items()
        for message, count in most_telling(messages).items()
    ]
