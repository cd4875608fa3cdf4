"""Decoding a delimited text file, and splitting it into rows of cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from pvf.exceptions import InputError
from pvf.tables.advice import Finding, TableError
from pvf.tables.columns.cells import fold

_DELIMITERS = ";\t|,"  # in order of preference: a comma may be a decimal mark, and the others may not


def decode(data: bytes, encoding: str) -> str:
    """A file's text, without any byte-order mark. No encoding is guessed, since a wrong one misreads names silently."""
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"there is no encoding called {encoding!r}.") from None
    except UnicodeError as error:
        raise _not_text(encoding, data[: getattr(error, "start", 0) + 1]) from None
    if "\0" in text:
        raise _not_text(encoding, text[: text.index("\0") + 1].encode())
    return text.removeprefix("\ufeff")


def _not_text(encoding: str, up_to_fault: bytes) -> TableError:
    fault = Finding(f"line {len(up_to_fault.splitlines())} is not {encoding} text. Save the table as CSV UTF-8.")
    fault = fault.advise("Or name its encoding: {} for a Western European file from Windows,", "encoding", "cp1252")
    return TableError(fault.advise("or {} for Excel's Unicode Text.", "encoding", "utf-16"))


def split(text: str, target: str, max_rows: int) -> tuple[list[tuple[int, list[str]]], str]:
    """Split the text into at most `max_rows` rows, each with its line number. Also return the delimiter."""
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)  # Excel's way to declare the delimiter
    delimiter = declared[1] if declared else _delimiter(text[:200_000], target)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[tuple[int, list[str]]] = []
    try:
        for row in islice((row for row in reader if any(row)), max_rows):
            rows.append((reader.line_num, row))
    except csv.Error as error:
        raise InputError(f"a quotation mark after line {rows[-1][0] if rows else 0} is misplaced ({error}).") from None
    return rows[bool(declared) :], delimiter


def _delimiter(sample: str, target: str) -> str:
    """The mark that puts the target in a header, with the most rows of one width.

    `csv.Sniffer` does not know the target, and so fails on a title above the header, or on a single column.
    """
    lines = [line for line in re.split(r"[\r\n]+", sample)[:60] if line.strip()]
    fits = {mark: _fit(lines, mark, target) for mark in _DELIMITERS}
    best = max(fits, key=lambda mark: fits[mark])
    named, agreeing = fits[best]
    if not named and lines and fold(lines[0]).strip('"') == fold(target):
        return "\t"  # a single column, in which a comma is a decimal mark
    return " " if not agreeing and _fit(lines, " ", target)[1] > 0.8 * len(lines) else best


def _fit(lines: list[str], delimiter: str, target: str) -> tuple[bool, float]:
    """Whether this delimiter gives a header with the target in it, and how many rows then agree in width."""
    rows = [next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)) for line in lines]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    named = any(len(row) > 1 and fold(target) in map(fold, row) for row in rows)
    return named, max(widths.values(), default=0)
