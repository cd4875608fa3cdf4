"""What an undeclared column is: numeric, nominal, or something that must not become a feature."""

import re
from typing import Any

import numpy as np

from pvf.data.cells import MISSING_AMONG_NUMBERS, fold, is_date, number

LEFT_OUT = "left out"
_FEW = 10
_MANY_LEVELS = 50
_UNIT = r"(patient|pat|pt|subject|subj|participant|record|case|sample|study|row|serial|encounter|visit|chart|hospital)"
_IDENTIFIER = re.compile(
    rf"(.* )?(id|pid|mrn|uuid|ssn|identifier)( .*)?|{_UNIT} ?(id|no|nr|num|number|code)?|index|no|nr|"
    r"unnamed \d+|index level \d+"
)
_DATE = re.compile(r"(.* )?(date|dob|birthdate|datetime|timestamp)( .*)?")
_CENSORED = re.compile(r"[<>≤≥~]=? ?[\d.,]+")
_WITH_UNIT = re.compile(r"[-+]?[$€£¥] ?-?[\d.,]+|[-+]?[\d.,]+( ?[%$€£°].?| [^\d]+)|\([\d.,]+\)|'[-+]?[\d.,]+")


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def role(name: str, cells: list[Any], counts: np.ndarray, decimal: str) -> tuple[str, str]:
    """A column's kind, or `LEFT_OUT`, and a remark; from its distinct cells that are not missing, and their counts.

    A column that is mostly numbers is numeric, so that its odd cell gets an error and not a category.
    """
    rows = int(counts.sum())
    if not cells:
        return LEFT_OUT, "empty"
    if _DATE.fullmatch(_words(name)) or 2 * sum(map(is_date, cells[:200])) > len(cells[:200]):
        return LEFT_OUT, "a date or time"
    if _IDENTIFIER.fullmatch(_words(name)) and (len(cells) > _FEW or len(cells) == rows):
        return LEFT_OUT, "an identifier, by its name"

    values = [number(cell, decimal) for cell in cells]
    numbers = np.array([value for value in values if value is not None])
    others = {fold(cell) for cell, value in zip(cells, values, strict=True) if value is None}
    distinct = len(np.unique(numbers))
    if distinct + len(others) == 1:
        return LEFT_OUT, "constant"
    if distinct and others <= MISSING_AMONG_NUMBERS:
        return _of_numbers(name, numbers, distinct, rows)
    numeric_rows = sum(count for count, value in zip(counts, values, strict=True) if value is not None)
    with_units = sum(1 for text in others if _WITH_UNIT.fullmatch(text))
    if (
        2 * numeric_rows >= rows
        or distinct > len(others)
        or (distinct and any(map(_CENSORED.fullmatch, others)))
        or (2 * with_units > len(others) > 2)
    ):
        return "numeric", ""
    if len(others) > min(_MANY_LEVELS, max(_FEW, rows / 2)):
        return LEFT_OUT, f"an identifier or free text: {len(others)} different values"
    return "nominal", ""


def _of_numbers(name: str, numbers: np.ndarray, distinct: int, rows: int) -> tuple[str, str]:
    if not np.isfinite(numbers).all():
        return "numeric", ""
    if distinct == 1:
        return LEFT_OUT, "constant"
    if distinct == 2 or _IDENTIFIER.fullmatch(_words(name)):
        return "nominal", ""
    if distinct == rows > 2 * _FEW and (numbers == numbers.round()).all():
        if np.ptp(numbers) < 1.2 * rows or (np.diff(numbers) > 0).all():
            return LEFT_OUT, "an identifier: a running number"
        return "numeric", "all different whole numbers: drop it if it is an identifier"
    return "numeric", ""
