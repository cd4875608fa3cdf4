"""Which text may be shown and saved. A model is made to be shared, and a rare value can point to a patient."""

import hashlib
from typing import Any

import numpy as np

from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, fold, number

LEAST_PATIENTS = 3
RARE = "(rare)"  # the category that stands for those of fewer patients
_ANSWERS = {"yes", "no", "y", "n", "true", "false", "positive", "negative", *MISSING_AMONG_NUMBERS}
_SCALE = 12


def is_impersonal(cell: Any) -> bool:
    """Whether any table could hold the cell, as with `yes` or a point on a scale."""
    return fold(cell) in _ANSWERS or number(cell, ".") in range(-1, _SCALE + 1)


def count_patients(codes: np.ndarray, count: int, patients: np.ndarray | None) -> np.ndarray:
    """(count,) how many patients have each of the codes (rows,), in which -1 is a gap."""
    known = codes >= 0
    once = codes[known] if patients is None else np.unique(patients[known] * count + codes[known]) % count
    return np.bincount(once, minlength=count)


def fingerprint(cell: Any) -> str:
    """What is saved of a text that must be recognised again."""
    return hashlib.sha256(fold(cell).encode(errors="replace")).hexdigest()[:12]
