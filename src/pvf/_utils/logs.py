"""Reading the end of a job's log, to show why it failed."""

import os
from pathlib import Path

from pvf._utils.files import printable
from pvf._utils.retries import retried

_END_LINES = 30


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
