"""Writing files: whole or not at all, and with users' text kept as text."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` once it is written and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def printable(text: str) -> str:
    """One line for a terminal, with any control character spelled out so that it cannot act."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def write_csv(path: Path, frame: Any) -> None:
    """Write a DataFrame. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    write_text(path, frame.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n"))


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
