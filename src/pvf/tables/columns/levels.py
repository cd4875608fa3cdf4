"""Finding a column's levels: which cells are spellings of the same category, and how the categories are ordered."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pvf.exceptions import InputError, listing
from pvf.noise.columns import MAX_LEVELS
from pvf.tables.advice import Finding
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, category_key, fold, level_key, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.files.grid import Codebook
from pvf.tables.options import SPELLINGS
from pvf.tables.topics import Topic

_PADDED = re.compile(r"\n *(0\d[\d.,]*) *(?=\n)", re.ASCII)
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")  # matched against case-folded text, in which Aa has become aa


def zero_padded(column: Column, decimal: str) -> str | None:
    """The first number that is written with a leading zero, such as 042, or None."""
    found = (match[1] for match in _PADDED.finditer("\n".join(["", *column.texts, ""])))
    return next((cell for cell in found if number(cell, decimal) is not None), None)


def spellings(column: Column, decimal: str, compared: str = "value") -> dict[str, list[Any]]:
    """Map each category's key to the cells that spell it, with the most common first."""
    found: dict[str, list[Any]] = {}
    for at in np.argsort(-column.counts, kind="stable"):
        found.setdefault(category_key(column.cells[at], decimal, compared), []).append(column.cells[at])
    return found


def comparison(column: Column, decimal: str) -> str:
    """How the cells must be compared so that different codes stay apart: see `cells.category_key`."""
    alike = {key: set(map(tidy, cells)) for key, cells in spellings(column, decimal).items()}
    merged = {key: texts for key, texts in alike.items() if len(texts) > 1}
    if any(map(_GENOTYPE.fullmatch, merged)):
        return "letters"
    if zero_padded(column, decimal):
        return "digits"
    # 1 and 1.0 are the same number, but 250.1 and 250.10 are different diagnosis codes.
    numbers = column.numbers(decimal)
    numbers = numbers[np.isfinite(numbers)]
    are_codes = (numbers != numbers.round()).any() and np.abs(numbers).max() >= 100
    is_exact = np.abs(numbers).max(initial=0) < 2**53
    if any(number(key, ".") is not None for key in merged) and (are_codes or not is_exact or _has_tenth_item(merged)):
        return "digits"
    return "value"


def _has_tenth_item(merged: dict[str, set[str]]) -> bool:
    """Whether cells such as 1.1 and 1.10 would be merged, though they are different items of a numbered list."""
    return any(re.fullmatch(r"\d+[.,]10", text) for texts in merged.values() for text in texts)


def count_levels(column: Column, decimal: str) -> int:
    if len(column.cells) > 10 * MAX_LEVELS:  # too many, however they are spelled
        return len(column.cells)
    return len(spellings(column, decimal, comparison(column, decimal)))


def found_levels(column: Column, decimal: str, compared: str, *, keep_none: bool = False) -> list[Any]:
    """The sorted categories of a column, each in its most common spelling.

    Among numbers, words such as `unknown` are missing values and are omitted. With `keep_none`, `none` becomes the
    lowest level, unless the column also has a 0.
    """
    cells = [alike[0] for alike in spellings(column, decimal, compared).values()]
    numbers = [cell for cell in cells if number(cell, decimal) is not None]
    words = [cell for cell in cells if number(cell, decimal) is None]
    if not numbers or any(level_key(word, decimal) not in MISSING_AMONG_NUMBERS for word in words):
        return sorted(cells, key=lambda cell: (level_key(cell, decimal), tidy(cell)))
    is_least = keep_none and all(number(cell, decimal) != 0 for cell in numbers)
    none = [word for word in words if is_least and fold(word) == "none"]
    return none + sorted(numbers, key=lambda cell: (number(cell, decimal), tidy(cell)))


def level_texts(
    name: str, found: list[Any], order: Sequence[Any] | None, codebook: Codebook, decimal: str, compared: str
) -> tuple[str, ...]:
    """A field's levels as text: the `found` cells or their value labels, in the user's `order` if there is one."""
    if order is not None:
        found = [next(iter(named(level, found, codebook, decimal)), level) for level in order]
    levels = [codebook.label(cell) for cell in found]
    if not 0 < len(levels) == len({category_key(level, decimal, compared) for level in levels}) <= MAX_LEVELS:
        raise InputError(f"column {name!r} needs 1 to {MAX_LEVELS} levels, all different; it has {len(levels)}.")
    return tuple(tidy(level) if isinstance(level, str) else tidy(level).replace(".", decimal) for level in levels)


def named(given: Any, cells: list[Any], codebook: Codebook, decimal: str) -> list[Any]:
    """The cells that match what the user has `given`, which may be a value label or a code."""
    keys = SPELLINGS[given] if isinstance(given, bool) else (level_key(given, decimal),)
    labels = [tidy(codebook.label(cell)) for cell in cells]
    exactly = [cell for cell, label in zip(cells, labels, strict=True) if label == tidy(given)]
    by_text = [
        cell
        for cell, label in zip(cells, labels, strict=True)
        if level_key(label, decimal) in keys or level_key(label.partition(" (code ")[0], decimal) in keys
    ]
    by_code = [cell for cell in cells if level_key(cell, decimal) in keys]
    if exactly and not isinstance(given, bool):
        return exactly
    if by_text and by_code and by_text != by_code and not isinstance(given, bool):
        both = [codebook.label(cell) for cell in by_text + by_code]
        raise InputError(f"{given!r} is the label of one value and the code of another. Choose from {listing(both)}.")
    return by_text or by_code


def merges(column: Column, decimal: str, compared: str) -> list[Finding]:
    """Report cells that differ in more than spacing, and were read as one category."""
    alike = [list(dict.fromkeys(map(tidy, cells))) for cells in spellings(column, decimal, compared).values()]
    merged = [" and ".join(map(repr, texts[:4])) for texts in alike if len(texts) > 1 and column.may_show(texts[0])]
    if not merged:
        return []
    sentence = (
        f"Column {column.name!r}: {merged[0]} are read as one category"
        + (f", and so are {'; '.join(merged[1:4])}{' and more' if merged[4:] else ''}" if merged[1:] else "")
        + ". If they differ in meaning, give them different names."
    )
    return [Finding(sentence, column.name, Topic.SPELLINGS)]
