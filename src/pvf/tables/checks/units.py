"""Warnings of new rows whose numbers are not like those that a model learned from."""

from collections.abc import Mapping, Sequence

import numpy as np

from pvf.tables.dataset import Field

_FEWEST_FOR_A_MEDIAN = 20


def unit_warnings(
    fields: Sequence[Field], values: np.ndarray, ranges: Mapping[str, tuple[float, float]], medians: Mapping[str, float]
) -> list[str]:
    """A sentence on each column of new rows (rows, fields) that seems to be in another unit, or mistyped."""
    sentences = []
    for field, column in zip(fields, values.T, strict=True):
        if field.name not in ranges:
            continue
        (low, high), median = ranges[field.name], medians[field.name]
        known = column[~np.isnan(column)]
        outside = np.maximum(low - known, known - high)
        if (outside > 2 * (high - low)).any() or (len(known) >= 5 and np.mean(outside > 0) > 0.5):
            sentences.append(
                f"Column {field.name!r} runs from {known.min():g} to {known.max():g}, but the model learned "
                f"from {low:g} to {high:g}. Check its unit and its cells."
            )
        elif low >= 0 and _is_rescaled(known, median):
            sentences.append(
                f"Column {field.name!r} has a median of {np.median(known):g}, but the model learned from a median "
                f"of {median:g}. Check its unit, and that these patients are like the first."
            )
    return sentences


def _is_rescaled(values: np.ndarray, median: float) -> bool:
    """A skewed laboratory value stays in its wide range when mg/L becomes mg/dL, but nearly all of it moves one way."""
    if len(values) < _FEWEST_FOR_A_MEDIAN or min(median, np.median(values)) <= 0:
        return False
    one_way = max(np.mean(values < median), np.mean(values > median))
    return bool(one_way >= 0.85 and not 1 / 3 < np.median(values) / median < 3)
