"""Numbers that cannot belong with the rest of their column: an age of 650, or a height in metres among centimetres."""

import numpy as np

from pvf.tables.advice import Finding, counted
from pvf.tables.checks.missing_codes import suspected_codes
from pvf.tables.dataset import Field

_FEWEST_VALUES = 20  # different ones, for their range to mean something
_GAP = 2  # in ranges of the other values
_LOPSIDED = 2.5  # how much further from their median those may reach on the outliers' side than on the other
_FACTOR = 4  # the least by which a digit that was lost or added puts a value beyond all others
_LOG_GAP = 4  # in standard deviations of the other values' logarithms


def outliers(values: np.ndarray) -> np.ndarray:
    """The values beyond a wide gap at either end. A long tail, as laboratory values have, holds none."""
    ordered = np.sort(values[~np.isnan(values) & ~np.isin(values, suspected_codes(values))])
    return np.union1d(_far_by_difference(ordered), _far_by_ratio(ordered))


def _far_by_ratio(ordered: np.ndarray) -> np.ndarray:
    """A few values that are several times the greatest of the others, or a fraction of the least."""
    reaches_zero, ordered = (ordered <= 0).any(), ordered[ordered > 0]
    few = max(2, len(ordered) // 30)
    logs = np.log(ordered)
    if len(ordered) < 30 or len(np.unique(logs[few:-few])) < 4:
        return ordered[:0]
    needed = max(np.log(_FACTOR), _LOG_GAP * logs[few:-few].std() / 0.85)  # trimming takes about 15% off
    gaps = np.flatnonzero(np.diff(logs) > needed) + 1
    start, stop = gaps[gaps <= few].max(initial=0), gaps[gaps >= len(ordered) - few].min(initial=len(ordered))
    # Values that run down towards 0 may come very near it. One that lost a digit fits when that is put back.
    if reaches_zero or ordered[start] < np.median(ordered) / _FACTOR or 9 * ordered[start - 1] > ordered[stop - 1]:
        start = 0
    return np.r_[ordered[:start], ordered[stop:]]


def _far_by_difference(ordered: np.ndarray) -> np.ndarray:
    if len(np.unique(ordered)) <= _FEWEST_VALUES:
        return ordered[:0]
    at = int(np.argmax(np.diff(ordered))) + 1
    low, high = ordered[:at], ordered[at:]
    few, rest = (low, high) if len(low) < len(high) else (high, low)
    below, above = np.median(rest) - rest[0], rest[-1] - np.median(rest)
    near, far = (below, above) if few is low else (above, below)
    is_apart = high[0] - low[-1] > _GAP * np.ptp(rest) and near <= _LOPSIDED * far
    return few if is_apart and len(np.unique(rest)) >= _FEWEST_VALUES else ordered[:0]


def outlier_findings(field: Field, values: np.ndarray) -> list[Finding]:
    if field.kind != "numeric" or not (found := outliers(values)).size:
        return []
    is_far = np.isin(values, found)
    others, is_one = values[~is_far & ~np.isin(values, suspected_codes(values))], len(found) == 1
    ends = [end for end in (found[found < np.nanmin(others)], found[found > np.nanmax(others)]) if end.size]
    shown = " and ".join(f"{end[0]:g}" if len(end) == 1 else f"{end[0]:g} to {end[-1]:g}" for end in ends)
    sentence = (
        f"Column {field.name!r} has {shown} in {counted(int(is_far.sum()), 'row')}, and otherwise runs from "
        f"{np.nanmin(others):g} to {np.nanmax(others):g}. If that is a slip or another unit, mend it."
    )
    finding = Finding(sentence, field.name, "have values far from the rest")
    return [finding.advise("Or give {}.", "missing", f"{field.name}={found[0].item():.15g}") if is_one else finding]
