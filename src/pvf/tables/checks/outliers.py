"""Detecting outliers that are probably errors, such as an age of 650 or a height in metres among centimetres."""

import numpy as np

from pvf.tables.advice import Finding, counted, remedy_missing
from pvf.tables.checks.missing_codes import suspected_codes
from pvf.tables.dataset import Field
from pvf.tables.topics import Topic

_MIN_DISTINCT = 20  # the other values must include this many different ones, for their range to be meaningful
_MIN_DISTANCE = 2  # how far outliers must lie from the other values, in multiples of the range of those
_MAX_SKEW = 2.5  # if the other values reach this many times further towards the outliers than away, it is a long tail
_MIN_RATIO = 4  # the least factor between an outlier and its neighbour that suggests a lost or added digit
_MIN_LOG_DISTANCE = 4  # the least distance between them on a log scale, in standard deviations of the other values
_MOST_DECLARED = 4  # more far values than this suggest another unit, which is no reason to leave them out


def outliers(values: np.ndarray) -> np.ndarray:
    """The distinct values at either end of a column (rows,) that are separated from the rest by a wide empty interval.

    A long tail, which many laboratory values have, does not count. Nor do suspected codes for a missing value.
    """
    ordered = np.sort(values[~np.isnan(values) & ~np.isin(values, suspected_codes(values))])
    return np.union1d(_far_by_difference(ordered), _far_by_ratio(ordered))


def _far_by_ratio(ordered: np.ndarray) -> np.ndarray:
    """The few sorted values that are several times the largest of the others, or a small fraction of the smallest."""
    reaches_zero, ordered = (ordered <= 0).any(), ordered[ordered > 0]
    few = max(2, len(ordered) // 30)
    logs = np.log(ordered)
    if len(ordered) < 30 or len(np.unique(logs[few:-few])) < 4:
        return ordered[:0]
    # Dividing by 0.85 corrects for the trimming, which lowers the standard deviation by about 15%.
    needed = max(np.log(_MIN_RATIO), _MIN_LOG_DISTANCE * logs[few:-few].std() / 0.85)
    jumps = np.flatnonzero(np.diff(logs) > needed) + 1
    start, stop = jumps[jumps <= few].max(initial=0), jumps[jumps >= len(ordered) - few].min(initial=len(ordered))
    # Small values are not outliers if the column runs down towards 0 anyway. Nor are they if restoring a lost digit
    # would put them above all other values.
    if reaches_zero or ordered[start] < np.median(ordered) / _MIN_RATIO or 9 * ordered[start - 1] > ordered[stop - 1]:
        start = 0
    return np.r_[ordered[:start], ordered[stop:]]


def _far_by_difference(ordered: np.ndarray) -> np.ndarray:
    """Split the sorted values at their widest jump, and return the smaller group if it is far from the larger one."""
    if len(np.unique(ordered)) <= _MIN_DISTINCT:
        return ordered[:0]
    at = int(np.argmax(np.diff(ordered))) + 1
    low, high = ordered[:at], ordered[at:]
    few, rest = (low, high) if len(low) < len(high) else (high, low)
    below, above = np.median(rest) - rest[0], rest[-1] - np.median(rest)
    near, far = (below, above) if few is low else (above, below)
    is_apart = high[0] - low[-1] > _MIN_DISTANCE * np.ptp(rest) and near <= _MAX_SKEW * far
    return few if is_apart and len(np.unique(rest)) >= _MIN_DISTINCT else ordered[:0]


def outlier_findings(field: Field, values: np.ndarray) -> list[Finding]:
    if field.kind != "numeric" or not (found := outliers(values)).size:
        return []
    is_far = np.isin(values, found)
    others = values[~is_far & ~np.isin(values, suspected_codes(values))]
    ends = [end for end in (found[found < np.nanmin(others)], found[found > np.nanmax(others)]) if end.size]
    shown = " and ".join(f"{end[0]:g}" if len(end) == 1 else f"{end[0]:g} to {end[-1]:g}" for end in ends)
    sentence = (
        f"has {shown} in {counted(int(is_far.sum()), 'row')}, and otherwise runs from "
        f"{np.nanmin(others):g} to {np.nanmax(others):g}."
    )
    return [remedy_far_values(Finding.about(field.name, sentence, Topic.OUTLIER), found, "correct the table")]


def remedy_far_values(finding: Finding, far: np.ndarray, correction: str) -> Finding:
    """Add the answers to a question on some distinct values: to correct them or, if they are few, to leave them out."""
    if 0 < len(far) <= _MOST_DECLARED:
        finding = remedy_missing(finding, *(f"{value:.15g}" for value in far))
    return finding.remedy_by_hand(correction)
