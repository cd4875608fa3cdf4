"""The package's error and warning classes, and helpers that check arguments and write messages."""

import difflib
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from types import FrameType
from typing import Any

# Control characters other than the newline, and the Unicode characters that change the direction of text.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class InputError(ValueError):
    """The data, a model, a setting or a stored file cannot be used.

    It is a `ValueError`. The message says why, and what to do.

    Examples
    --------
    >>> import pvf
    >>> try:
    ...     pvf.intervention_efficiency(["ill", "well"], ["ill", "ill"], capacity=0.5)
    ... except pvf.InputError as error:
    ...     print(error)
    The labels are 'ill', 'well'. Say which is the positive class with pos_label.
    """


class TooFewOfAClass(InputError):
    """A table has too few rows of one class. If it was generated, another can be drawn."""


class PVFWarning(UserWarning):
    """The data limit the result, and no other call would mend that.

    It is a `UserWarning`, and every warning of this package is one. The message says why, and what to do.
    Warnings from your own models keep their classes.

    Examples
    --------
    Turn these warnings into errors, so that a script stops at such a result.

    >>> import warnings
    >>> import pvf
    >>> with warnings.catch_warnings(action="error", category=pvf.PVFWarning):
    ...     pvf.select([lambda rows: rows[:, 0] == "old"], [["young"], ["old"]], [0, 1])
    Traceback (most recent call last):
    pvf.exceptions.PVFWarning: No feature gets noise, so this is traditional selection...
    """


def warn(message: str | Warning, category: type[Warning] = PVFWarning) -> None:
    """Issue a warning that is attributed to the user's line, which is the first stack frame outside this package.

    `message` may be a warning that was caught from other code. It is then issued again unchanged.
    """
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pvf."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """The first few values, quoted, for a message."""
    shown = [repr(value.item() if hasattr(value, "item") else value) for value in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def without_controls(text: str) -> str:
    """Replace a text's control characters, so that a table's contents cannot send commands to the terminal."""
    return _CONTROLS.sub("?", text)


def hint(name: Any, known: Iterable[Any]) -> str:
    """Return a sentence that suggests the known name closest to a mistyped one, or lists the known names if none is."""
    folded = {str(candidate).casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {listing([folded[close[0]]])}?"
    return f"Choose from {listing(folded.values(), 12)}."


def check_number(name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False) -> None:
    """Raise `InputError` unless the value is a finite number from `low` to `high`, inclusive."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{name} must be a {'whole ' if whole else ''}number {span}, not {value!r}.")


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Put `place`, such as a file's name, in front of the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def needed_for(feature: str) -> Iterator[None]:
    """If the block imports a package that is absent, as in an install of the library alone, say which to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        if not (module := (error.name or "").partition(".")[0]):
            raise
        package = "pyyaml" if module == "yaml" else module
        raise ModuleNotFoundError(f"{feature} needs {package}: pip install {package}", name=module) from None


@contextmanager
def imports_explained() -> Iterator[None]:
    """Turn a failure to import a library into an `InputError`, which says how a cluster's modules can cause it."""
    try:
        yield
    except ImportError as error:
        library = sys.modules.get((error.name or "").partition(".")[0])
        found = f", in the copy at {library.__path__[0]}" if library and hasattr(library, "__path__") else ""
        raise InputError(
            f"{sys.executable} lacks a library that pvf needs, or has another version of it ({error}{found}). Unload "
            "any module that brings its own Snakemake or sets PYTHONPATH, and activate the environment that has pvf. "
            "If you installed the library alone, install pvf with its dependencies in an environment of its own."
        ) from None


@contextmanager
def reported() -> Iterator[None]:
    """Make a command exit with a message and no traceback if the block raises `InputError` or `OSError`."""
    try:
        yield
    except (InputError, OSError) as error:
        print(without_controls(f"Error: {error}"), file=sys.stderr)
        raise SystemExit(1) from None
