"""Terminal input and output that work under any locale, and that are safe for any text in a user's table.

Typer and Rich do not do this. Under an ASCII locale, Rich raises an error at an accent and Typer leaves the arguments
undecoded. Both pass on control characters that retitle the window or reverse the text.
"""

import codecs
import io
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, TextIO

from typer.core import TyperCommand

from pvf.exceptions import without_controls


class GroupedHelp(TyperCommand):
    """Plain help with a heading for each `rich_help_panel`, which Typer itself shows only in boxes."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups = defaultdict(list)
        for parameter in self.get_params(ctx):
            heading = getattr(parameter, "rich_help_panel", None)
            if parameter.name != "help" and (record := parameter.get_help_record(ctx)):
                groups[heading or "Arguments"].append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def accept_any_text() -> None:
    """Set up stdout and stderr so that no character makes printing fail.

    Without a locale Python assumes an ASCII terminal, and would raise an error at the first accented letter.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")


def write_utf8_unless_to_terminal() -> None:
    """Make redirected output UTF-8. Windows would use its code page, which cannot hold every patient's name."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)


def as_utf8(argument: Any) -> Any:
    """Decode as UTF-8 a command-line argument, or each in a list, that the locale could not decode.

    Python represents such bytes by surrogate characters, which would match no column name. Other values are returned
    unchanged.
    """
    if isinstance(argument, list):
        return [as_utf8(item) for item in argument]
    if isinstance(argument, str) and re.search("[\udc80-\udcff]", argument):
        return os.fsencode(argument).decode("utf-8", "replace")
    return argument


def show(text: str, file: TextIO | None = None) -> None:
    print(without_controls(text), file=file, flush=True)


def show_warnings(warnings: Iterable[str], file: TextIO | None = None) -> None:
    for warning in warnings:
        show(f"Warning: {warning}\n", file)
