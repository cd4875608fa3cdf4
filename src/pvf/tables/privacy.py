"""Deciding what may be saved. Models and their pages are shared, so no figure in them may rest on a few patients."""

import hashlib
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, Self

import numpy as np

from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, fold, number

LEAST_PATIENTS = 5  # a value or a count may be saved if at least this many patients stand behind it
WITHHELD = f"For privacy, counts under {LEAST_PATIENTS} are withheld, and so are those that would give them away."
RARE = "(rare)"  # the level into which the categories of fewer patients are pooled
_ANSWERS = {"yes", "no", "y", "n", "true", "false", "positive", "negative", *MISSING_AMONG_NUMBERS}
_MAX_SCALE = 12
_STEPS_IN_A_RANGE = 5  # limits are rounded to a step of which at least this many fit between them


class Withheld(str):
    """A note as it is saved, without a count of a few rows. Only the terminal shows it `in_full`."""

    in_full: str

    def __new__(cls, saved: str, in_full: str = "") -> Self:
        note = super().__new__(cls, saved)
        note.in_full = in_full
        return note


def in_full(note: str) -> str:
    return note.in_full if isinstance(note, Withheld) else note


def is_few(count: float) -> bool:
    return 0 < count < LEAST_PATIENTS


def count_text(count: int) -> str:
    """A count as it may be saved."""
    return f"fewer than {LEAST_PATIENTS}" if is_few(count) else f"{count:,}"


def are_few(rows: np.ndarray, patients: np.ndarray | None) -> bool:
    """Whether the rows in a mask (rows,) are those of one to four patients. None makes each row a patient."""
    return is_few(rows.sum() if patients is None else len(np.unique(patients[rows])))


def withheld_counts(
    groups: Sequence[np.ndarray], patients: np.ndarray | None, positive: np.ndarray | None = None
) -> list[bool]:
    """Cell suppression: for each of some disjoint groups of rows, as masks (rows,), whether to withhold its counts.

    With `positive` (rows,), each group has two counts: its events, and its other rows. A group with a count of a few
    patients is withheld. So are further ones, the smallest first, until subtracting the rest from the total no longer
    gives such a count.
    """
    sides = [np.True_] if positive is None else [positive, ~positive]
    withheld = [any(are_few(rows & side, patients) for side in sides) for rows in groups]
    if not any(withheld):
        return withheld
    smallest_first = np.argsort([rows.sum() for rows in groups], kind="stable")
    while True:
        together = np.any(list(compress(groups, withheld)), axis=0)
        exposed = [side for side in sides if are_few(together & side, patients)]
        covering = [at for at in smallest_first if not withheld[at] and any((groups[at] & s).any() for s in exposed)]
        if not covering:
            return withheld
        withheld[covering[0]] = True


def round_limits(values: np.ndarray, patients: np.ndarray | None) -> tuple[float, float]:
    """Limits that enclose a column's values (rows,), which may be missing, and that are no few patients' own.

    An extreme that enough patients share is kept. Any other moves outward to the next round number, so that ages of 18
    to 107 become 10 to 110. A limit does not pass 0, and a positive lower one stays positive, to have a logarithm.
    """
    distinct = np.unique(values[~np.isnan(values)])
    low, high = float(distinct[0]), float(distinct[-1])
    if set(distinct) <= {0, 1}:  # a yes/no
        return low, high
    step = _round_step((high - low or abs(high)) / _STEPS_IN_A_RANGE)
    if (distinct % 1 == 0).all():
        step = max(step, 2)  # the next whole number would tell the extreme
    if low and are_few(values == low, patients):
        low = _round_below(low, step)
    if high and are_few(values == high, patients):
        high = -_round_below(-high, step)
    return low, high


def _round_step(most: float) -> float:
    """The largest of ..., 0.5, 1, 2, 5, 10, ... that does not exceed `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return power * next((factor for factor in (5, 2) if factor * power <= most), 1)


def _round_below(value: float, step: float) -> float:
    """The largest multiple of `step` below a value, or of a smaller step if that would make a positive value 0."""
    if 0 < value <= step * (1 + 1e-9):
        step = _round_step(value / 2)
    return float(f"{step * (math.ceil(value / step - 1e-9) - 1):.15g}")


def is_impersonal(cell: Any) -> bool:
    """Whether a cell is too generic to identify anyone, such as `yes` or a point on a rating scale."""
    return fold(cell) in _ANSWERS or number(cell, ".") in range(-1, _MAX_SCALE + 1)


def count_patients(codes: np.ndarray, count: int, patients: np.ndarray | None) -> np.ndarray:
    """Count the patients who have each of `count` categories. `codes` (rows,) has each row's, or -1 if missing."""
    known = codes >= 0
    once = codes[known] if patients is None else np.unique(patients[known] * count + codes[known]) % count
    return np.bincount(once, minlength=count)


def fingerprint(cell: Any) -> str:
    """A short hash of a cell, which lets a saved model recognise the text again without storing it."""
    return hashlib.sha256(fold(cell).encode(errors="replace")).hexdigest()[:12]
