"""Numbers that cannot belong with the rest of their column: an age of 650, or a height in metres among centimetres."""

import numpy as np

from pvf.tables.advice import Finding, counted
from pvf.tables.dataset import Field

_FEWEST_VALUES = 20  # different ones, for their range to mean something
_GAP = 2  # in ranges of the other values
_LOPSIDED = 2.5  # how much further from their median those may reach on the outliers' side than on the other


def outliers(values: np.ndarray) -> np.ndarray:
    """The values beyond a wide gap at either end. A long tail, as laboratory values have, holds none."""
    ordered = np.sort(values[~np.isnan(values)])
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
    others = values[~np.isin(values, found)]
    is_one = found[0] == found[-1]
    shown = f"{found[0]:g}" if is_one else f"{found[0]:g} to {found[-1]:g}"
    sentence = (
        f"Column {field.name!r} has {shown} in {counted(found.size, 'row')}, and otherwise runs from "
        f"{np.nanmin(others):g} to {np.nanmax(others):g}. If that is a slip or another unit, mend it."
    )
    finding = Finding(sentence, field.name, "have values far from the rest")
    return [finding.advise("Or give {}.", "missing", f"{field.name}={found[0].item():.15g}") if is_one else finding]
