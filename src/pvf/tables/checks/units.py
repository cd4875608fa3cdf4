"""Detecting numeric columns of new rows that seem to be in a different unit from the model's training table."""

from collections.abc import Mapping, Sequence

import numpy as np

from pvf.tables.advice import Finding
from pvf.tables.dataset import Field

_MIN_ROWS_FOR_MEDIAN = 20


def unit_findings(
    fields: Sequence[Field], values: np.ndarray, ranges: Mapping[str, tuple[float, float]], medians: Mapping[str, float]
) -> list[Finding]:
    """Warn of each column of `values` (rows, fields) that does not fit its training range or its training median."""
    findings = []
    for field, column in zip(fields, values.T, strict=True):
        if field.name not in ranges:
            continue
        (low, high), median = ranges[field.name], medians[field.name]
        known = column[~np.isnan(column)]
        outside = np.maximum(low - known, known - high)
        if (outside > 2 * (high - low)).any() or (len(known) >= 5 and np.mean(outside > 0) > 0.5):
            text = (
                f"runs from {known.min():g} to {known.max():g}, but the model learned from {low:g} to {high:g}. Check "
                "its unit and its cells."
            )
        elif low >= 0 and _is_rescaled(known, median):
            text = (
                f"has a median of {np.median(known):g}, but the model learned from a median of {median:g}. Check its "
                "unit, and that these patients are like those it learned from."
            )
        else:
            continue
        findings.append(Finding.about(field.name, text))
    return findings


def _is_rescaled(values: np.ndarray, median: float) -> bool:
    """Whether the values seem multiplied by a factor, although many may still lie in the training range.

    A skewed laboratory value is spread so widely that, when mg/L becomes mg/dL, some values stay on the same side of
    the training `median`. So a large factor counts if most values are on one side. For a narrowly spread value such as
    haemoglobin, a small factor counts if nearly all are.
    """
    if len(values) < _MIN_ROWS_FOR_MEDIAN / 2 or min(median, np.median(values)) <= 0:
        return False
    on_one_side = max(np.mean(values < median), np.mean(values > median))
    factor = max(np.median(values) / median, median / np.median(values))
    is_skewed_shift = len(values) >= _MIN_ROWS_FOR_MEDIAN and on_one_side >= 0.85 and factor >= 3
    return bool(is_skewed_shift or (on_one_side >= 0.97 and factor >= 1.4 and len(np.unique(values)) >= 5))
