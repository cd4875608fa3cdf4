"""Text to and from a terminal, whatever its locale and whatever a table's cells hold."""

import codecs
import io
import os
import re
import sys
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, TextIO

from typer.core import TyperCommand

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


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
    """Without a locale Python takes the terminal for ASCII, and would fail on the first accent."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")


def typed(argument: Any) -> Any:
    """An argument, or a list of them, with the bytes that the locale could not decode read as UTF-8."""
    if isinstance(argument, list):
        return [typed(item) for item in argument]
    if isinstance(argument, str) and re.search("[\udc80-\udcff]", argument):
        return os.fsencode(argument).decode("utf-8", "replace")
    return argument


def show(text: str, file: TextIO | None = None) -> None:
    """A cell must not drive the terminal."""
    print(_CONTROLS.sub("?", text), file=file, flush=True)


def show_warnings(warnings: Iterable[str], file: TextIO | None = None) -> None:
    for warning in warnings:
        show(f"Warning: {warning}\n", file)
