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
    """Whether the values have moved one way by a factor, though many may still lie in the old range.

    A skewed laboratory value spreads so widely that some stay on their side of the median when mg/L becomes mg/dL. A
    narrow one, such as haemoglobin, needs only a small factor to take all of them across.
    """
    if len(values) < _FEWEST_FOR_A_MEDIAN / 2 or min(median, np.median(values)) <= 0:
        return False
    one_way = max(np.mean(values < median), np.mean(values > median))
    factor = max(np.median(values) / median, median / np.median(values))
    is_skewed_shift = len(values) >= _FEWEST_FOR_A_MEDIAN and one_way >= 0.85 and factor >= 3
    return bool(is_skewed_shift or (one_way >= 0.97 and factor >= 1.4 and len(np.unique(values)) >= 5))
