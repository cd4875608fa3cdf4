"""A progress bar that appears only on a terminal, and only if rich is installed."""

import sys
from collections.abc import Iterable
from importlib.util import find_spec
from typing import TypeVar

T = TypeVar("T")


def track(items: Iterable[T], description: str, *, total: int | None = None, show: bool = True) -> Iterable[T]:
    if not (show and sys.stderr is not None and sys.stderr.isatty() and find_spec("rich")):
        return items
    from rich import console, progress

    return progress.track(items, description, total=total, console=console.Console(stderr=True), transient=True)
