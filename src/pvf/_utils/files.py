"""Writing files safely, and escaping users' text so that a terminal or a spreadsheet does not run it."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. If the block succeeds, the file is synced to disk and renamed to `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("r+b") as written:  # Windows syncs only a file that is open for writing
            os.fsync(written.fileno())
        try:
            partial.replace(path)
        except PermissionError as error:  # on Windows, a file that another program has open cannot be replaced
            raise PermissionError(error.errno, f"{path} cannot be replaced. If it is open, close it.") from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def printable(text: str) -> str:
    """Escape newlines and other control characters, so that the text prints as one harmless line on a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def csv_text(frame: Any) -> str:
    """A DataFrame as CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return frame.map(_escape_formula).rename(columns=_escape_formula).to_csv(index=False, lineterminator="\n")


def write_csv(path: Path, frame: Any) -> None:
    write_text(path, csv_text(frame))


def _escape_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
