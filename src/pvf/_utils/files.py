"""Writing and reading files safely, and escaping users' text so that a terminal or a spreadsheet does not run it."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pvf.exceptions import InputError

# A shared file system gives these errors while its server is busy, or just after another host has replaced a file.
_TRANSIENT_ERRORS = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.EAGAIN)
_PAUSES = (0.1, 0.5, 1, 2, 4, 8, 16)  # seconds before each further attempt
_END_LINES = 30
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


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


def retried(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Decorate a function that reads files, so that it is called again after a transient error."""

    @wraps(function)
    def with_retries(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        pauses = list(_PAUSES)
        while True:
            try:
                return function(*args, **kwargs)
            except OSError as error:
                if error.errno not in _TRANSIENT_ERRORS:
                    raise
                if not pauses:
                    raise InputError(f"The file system keeps failing: {error}. Run again when it is back.") from None
                time.sleep(pauses.pop(0))

    return with_retries


@retried
def last_lines(log: Path) -> list[str]:
    """The lines in a log's last megabyte. A job that never started has no log, and so no lines."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 1_000_000))
            return file.read().decode(errors="replace").splitlines()
    except (FileNotFoundError, PermissionError):
        return []


def error_line(lines: list[str]) -> str | None:
    """The first line of the last error that pvf printed among a log's lines, if there is one."""
    return next((printable(line[:1000]) for line in reversed(lines) if line.startswith("Error: ")), None)


def end_of(log: Path) -> list[str]:
    """The end of a log, to show on a terminal. It keeps the first line of an error whose traceback is cut."""
    lines = last_lines(log)
    end = [printable(line[:1000].expandtabs()) for line in lines[-_END_LINES:]]
    if len(lines) <= _END_LINES:
        return end
    cut_error = None if error_line(end) else error_line(lines)
    return [*([cut_error] if cut_error else []), "[...]", *end]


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
