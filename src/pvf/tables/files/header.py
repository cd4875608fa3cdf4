"""Turning the rows of a text file or a sheet into a grid, by finding the header and the rows that hold data."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError
from pvf.tables.advice import Finding, TableError, on_lines
from pvf.tables.columns.cells import fold, is_missing, number, tidy
from pvf.tables.dataset import Field
from pvf.tables.files.grid import Grid, Rows, SizeCheck, distinct_names
from pvf.tables.files.non_data_rows import count_label_rows, footnotes, summary_rows
from pvf.tables.layout import Layout
from pvf.tables.privacy import fingerprint

HEADER_WITHIN = 40  # the header is looked for among this many non-empty rows


@dataclass(frozen=True)
class Sought:
    """What is known about a table before it is read, which helps to find its sheet, its header and its data rows."""

    name: str  # a column that it should have: the target or, in new rows for prediction, a feature
    earlier: Layout | None = None  # for new rows: the layout of the model's training table
    levels: frozenset[str] = frozenset()  # for new rows: the categories that the model knows, folded

    @classmethod
    def after(cls, name: str, earlier: Layout, fields: tuple[Field, ...]) -> "Sought":
        """Describe a file that is read for a fitted model, whose training table had the layout `earlier`."""
        return cls(name, earlier, frozenset(fold(level) for field in fields for level in field.levels))


def holds(row: list[Any], name: str) -> bool:
    return fold(name) in map(fold, row)


def under_header(rows: Rows, sought: Sought, check_size: SizeCheck) -> Grid:
    """Find the header, and return the data rows below it as a grid, with notes on the rows that were skipped."""
    rows = [(line, row) for line, row in rows if any(map(tidy, row))]
    if not rows or (len(rows) == 1 and not (sought.earlier and sought.earlier.widths)):
        raise InputError("it has no rows of data.")
    start = _first_row([row for _, row in rows[:HEADER_WITHIN]], sought)
    header, body = rows[start][1], rows[start + 1 :]
    notes = [f"The header is on line {rows[start][0]}; the lines above it were skipped."] if start else []
    if not holds(header, sought.name) and re.fullmatch(r"column \d+", fold(sought.name)):
        return _without_header(rows[start:], sought, check_size)
    check_size(len(body), len(header))
    if not body:
        raise InputError("it has no rows under its header.")
    if _looks_like_data(header, body, sought.name):
        width = _width(header)
        fault = Finding(
            f"line {rows[start][0]} looks like data, so the file seems to have no header. Its columns are then called "
            f"'column 1' to 'column {width}'."
        )
        raise TableError(fault.advise("If the last column is the outcome, give {}.", "target", f"column {width}"))
    body, label_cells, skipped = _data_rows(header, body, sought)
    names, repeats = distinct_names(header)
    layout = Layout(label_cells=label_cells, repeats=repeats)
    return Grid(_frame(header, names, body), layout, notes + skipped)


def _filled(row: list[Any]) -> int:
    return sum(1 for cell in row if tidy(cell))


def _width(row: list[Any]) -> int:
    return max(at for at, cell in enumerate(row) if tidy(cell)) + 1


def _first_row(top: list[list[Any]], sought: Sought) -> int:
    """The index of the header: the first well-filled row with the sought column, or else the first well-filled row.

    A title or a remark above the header fills only a few cells.
    """
    widest = max(map(_filled, top))
    if widest < 2 and not sought.earlier:
        raise InputError("it has one column only. Columns must be separated by commas, semicolons, tabs or bars.")
    wide = [at for at, row in enumerate(top) if _filled(row) > max(1, widest / 2) or widest < 2]
    return next((at for at in wide if holds(top[at], sought.name)), wide[0])


def _looks_like_data(header: list[Any], body: Rows, name: str) -> bool:
    """Whether a supposed header is a row of data: most of its cells, and any that equals `name`, look like values."""
    below = [row for _, row in body[:200] if len(row) == len(header) and not _same_cells(row, header)]

    def is_value(at: int) -> bool:
        cell = header[at]
        if number(cell, ".") is not None or is_missing(cell):
            return bool(tidy(cell))
        return sum(row[at] == cell for row in below) > 1

    numbers = np.array([value for cell in header if (value := number(cell, ".")) is not None])
    if holds(header, name):
        # A column may be named after one of its own categories, as `dead` is.
        is_plausible = not numbers.size and len(set(map(fold, header))) == len(header)
        if is_plausible or any(fold(cell) == fold(name) and not is_value(at) for at, cell in enumerate(header)):
            return False
    if len(numbers) > 1 and ((np.diff(numbers) > 0).all() or (np.diff(np.sort(numbers)) == 1).all()):
        return False  # the names are column numbers, years or wavelengths
    return 2 * sum(map(is_value, range(len(header)))) > _filled(header)


def _without_header(rows: Rows, sought: Sought, check_size: SizeCheck) -> Grid:
    """Read a file that has no header, naming its columns `column 1`, `column 2` and so on."""
    width = max(_width(row) for _, row in rows[:HEADER_WITHIN])
    check_size(len(rows), width)
    names = [f"column {at + 1}" for at in range(width)]
    if sought.earlier is None:
        first, last = ([number(cell, ".") is not None for cell in row] for _, row in (rows[0], rows[-1]))
        if any(last) and not any(first):
            raise InputError(f"line {rows[0][0]} looks like a header, and has no {sought.name!r}. Use its names.")
    elif width not in sought.earlier.widths:
        if not sought.earlier.widths:
            raise InputError(f"there is no column {sought.name!r}.")
        raise InputError(
            f"it has {width} columns and no header, but the model's own table had {max(sought.earlier.widths)}. "
            "Give it the same columns, in the same order."
        )
    widths = (width - 1, width) if fold(sought.name) == names[-1] else (width,)  # new rows may omit a final target
    note = f"The file was read from line {rows[0][0]} as having no header: its columns are numbered from 1 to {width}."
    return Grid(_frame(names, names, rows), Layout(widths=widths), [note])


def _same_cells(row: list[Any], other: list[Any]) -> bool:
    return all(fold(cell) == fold(twin) for cell, twin in zip(row, other, strict=False)) and len(row) >= _width(other)


def _data_rows(header: list[Any], body: Rows, sought: Sought) -> tuple[Rows, tuple[str, ...], list[str]]:
    """Remove repeated headers, label rows, footnotes and totals.

    Return the remaining rows, the fingerprints of the label rows' cells, and a note on each kind of row that was
    skipped.
    """
    folded = [fold(cell) for cell in header]
    outcome = folded.index(fold(sought.name)) if not sought.earlier and fold(sought.name) in folded else None
    padded = [(line, row + [""] * (len(header) - len(row)) if len(row) < len(header) else row) for line, row in body]
    skipped: dict[str, list[int]] = {}

    def skip(what: str, lines: list[int]) -> None:
        if lines:
            skipped.setdefault(what, []).extend(lines)
            gone = set(lines)
            padded[:] = [(line, row) for line, row in padded if line not in gone]

    def copies(original: list[Any]) -> list[int]:
        first = fold(original[0])
        return [line for line, row in padded if fold(row[0]) == first and _same_cells(row, original)]

    if again := set(copies(header)):
        # A row that equals the header is real data if every column is named after one of its own categories.
        others = [row for line, row in padded if line not in again]
        if not all(any(fold(row[at]) == name for row in others) for at, name in enumerate(folded) if name):
            skip("the header again", sorted(again))
    known = frozenset(sought.earlier.label_cells if sought.earlier else ())
    remaining = [row for _, row in padded]
    labels = remaining[: count_label_rows(remaining, len(header), outcome, known)]
    for row in labels:
        skip("labels or units, not a patient", copies(row))
    skip("a remark under the table", footnotes(padded, sought.levels) if _filled(header) > 1 else [])
    skip("totals or other summaries, not a patient", summary_rows(padded, len(header), outcome, sought.levels))

    kept = {line for line, _ in padded}
    notes = [f"Skipped {on_lines(sorted(lines))}: {what}." for what, lines in skipped.items()]
    cells = tuple(sorted({fingerprint(cell) for row in labels for cell in row if tidy(cell)}))
    return [(line, row) for line, row in body if line in kept], cells, notes


def _frame(header: list[Any], names: list[str], body: Rows) -> pd.DataFrame:
    if not body:
        raise InputError("it has no rows of data.")
    needed = _width(header)
    for line, row in body:
        if len(row) < needed or any(map(tidy, row[len(header) :])):
            raise InputError(
                f"line {line} has {len(row)} cells, but the header has {len(header)}. Correct or remove it."
            )
    padded = [(row + [""] * (len(header) - len(row)))[: len(header)] for _, row in body]
    cells = pd.DataFrame(padded, [line for line, _ in body], names, dtype=object)
    blank = [
        name for name, cell in zip(cells, header, strict=True) if not tidy(cell) and not any(map(tidy, cells[name]))
    ]
    return cells.drop(columns=blank)
