"""Problems found in a table, and advice that names the right option for the interface in use.

The same option is `--drop age` in a command, `drop: ["age"]` in a study's config and `drop=["age"]` in Python. A check
therefore returns a `Finding`, which holds its advice as data, and an `Interface` turns that into text.
"""

import json
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pvf.exceptions import InputError, listing
from pvf.tables.columns.cells import tidy

_MAX_SHOWN = 5  # how many warnings of one kind are shown in full


@dataclass(frozen=True)
class Advice:
    """One sentence that tells the user which option to give, and with which values."""

    sentence: str  # with {} in place of the option
    option: str
    values: tuple[str, ...]
    otherwise: str  # the sentence to use instead in an interface that lacks the option


@dataclass(frozen=True)
class Finding:
    """A problem found in a table, with any advice on it. It becomes a warning, or the argument of a `TableError`."""

    text: str
    column: str = ""
    kind: str = ""  # groups similar findings, and completes "12 more columns ...", as in "may be second outcomes"
    advice: tuple[Advice, ...] = ()
    opening: str = ""  # such as "Column 'age' ", if `text` is the rest of that sentence

    @classmethod
    def about(cls, column: str, text: str, kind: str = "") -> "Finding":
        """A finding whose sentence starts with a column's name. `text` is the rest, such as "is empty."."""
        return cls(text, column, kind, opening=f"Column {column!r} ")

    def advise(self, sentence: str, option: str, *values: Any, otherwise: str = "") -> "Finding":
        """Return a copy with one more sentence of advice."""
        return replace(self, advice=(*self.advice, Advice(sentence, option, tuple(map(tidy, values)), otherwise)))


@dataclass(frozen=True)
class Interface:
    """A way of giving options: the flags of a command, the keys of a config, or keyword arguments in Python."""

    spellings: dict[str, str]  # how each available option is written, with {} in place of its values
    is_shell: bool = False

    def only(self, *options: str) -> "Interface":
        return replace(self, spellings={option: self.spellings[option] for option in options})

    def without(self, *options: str) -> "Interface":
        return self.only(*(option for option in self.spellings if option not in options))

    def under(self, *, time: bool, prevalence: bool) -> "Interface":
        """Remove the options that conflict with those already given, so that no advice recommends one.

        A time of follow-up and a prevalence exclude each other, and competing events need a time of follow-up.
        """
        if time:
            return self.without("prevalence")
        return self.without("competing", "time") if prevalence else self.without("competing")

    def word(self, finding: Finding) -> str:
        """The text of a finding followed by its advice, with options written as this interface takes them."""
        return " ".join(filter(None, [finding.opening + finding.text, *map(self._advice, finding.advice)]))

    def _advice(self, advice: Advice) -> str:
        if (spelling := self.spellings.get(advice.option)) is None:
            return advice.otherwise
        if self.is_shell and advice.values:
            return advice.sentence.format(" ".join(spelling.format(_quoted(value)) for value in advice.values))
        return advice.sentence.format(spelling.format(json.dumps(advice.values, ensure_ascii=False)[1:-1]))

    def adapt(self, findings: Iterable[Finding]) -> tuple[Finding, ...]:
        """Write each finding's advice into its text. Beyond the first few of a kind, only their columns are named."""
        by_kind: dict[str, list[Finding]] = {}
        for finding in findings:
            by_kind.setdefault(finding.kind or finding.opening + finding.text, []).append(finding)
        result: list[Finding] = []
        for kind, alike in by_kind.items():
            shown = alike if len(alike) <= _MAX_SHOWN + 1 else alike[:_MAX_SHOWN]
            result += (replace(each, text=self.word(replace(each, opening="")), advice=()) for each in shown)
            if rest := [finding.column for finding in alike[len(shown) :]]:
                result.append(Finding(f"{len(rest)} more columns {kind}: {listing(rest, 30)}."))
        return tuple(result)

    @contextmanager
    def errors(self, path: Path | None = None) -> Iterator[None]:
        """Re-raise an `InputError` with its advice written for this interface, and with the file's path in front."""
        try:
            yield
        except InputError as error:
            message = self.word(error.args[0]) if isinstance(error, TableError) else str(error)
            raise InputError(f"{path}: {message}" if path else message) from None


_LISTS, _SINGLE = ("numeric", "nominal", "drop", "positive", "negative", "missing"), ("target", "group", "decimal")
FLAGS = Interface(
    {option: f"--{option} {{}}" for option in (*_LISTS, *_SINGLE, "ordinal", "site", "keep", "competing")}
    | {"groups": "--group {}", "no groups": "--group none"}
    | {"time": "--time {} --horizon N", "prevalence": "--prevalence SHARE"},
    is_shell=True,
)
CONFIG_KEYS = Interface(
    {option: f"{option}: [{{}}]" for option in _LISTS}
    | {option: f"{option}: {{}}" for option in _SINGLE}
    | {"groups": "group: [{}]", "no groups": 'group: "none"'}
)
KEYWORDS = Interface(
    {option: f"{option}=[{{}}]" for option in ("numeric", "nominal", "drop", "keep")}
    | {"group": "fit(..., groups=X[{}])", "no groups": "fit(..., groups=range(len(X)))"}
    | {"groups": "fit(..., groups=X.groupby([{}]).ngroup())"}
    | {"time": "horizon= and fit(..., time=X[{}])", "prevalence": "prevalence="}
)
NO_OPTIONS = Interface({})  # for new rows, which take no options because they are read as the training table was


class TableError(InputError):
    """An error whose argument is a `Finding`. Its advice names flags, unless `Interface.errors` rewrites it."""

    def __str__(self) -> str:
        return FLAGS.word(self.args[0])


def one_for_each_column(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The warnings to print for findings that an `Interface` has adapted. Those about one column become one warning.

    It takes the position of the column's first finding, so pass the most serious ones first.
    """
    warnings: dict[str, str] = {}
    for finding in findings:
        key = finding.opening or finding.text
        if key not in warnings:
            warnings[key] = finding.opening + finding.text
        elif finding.text not in warnings[key]:
            warnings[key] += f" It {finding.text}"
    return tuple(warnings.values())


def advise_missing(finding: Finding, *codes: str) -> Finding:
    """Add the advice to declare codes for a missing value. Each of `codes` has the form COLUMN=CODE."""
    condition = "If that stands for a missing value,"
    return finding.advise(f"{condition} give {{}}.", "missing", *codes, otherwise=f"{condition} leave it empty.")


def _quoted(value: str) -> str:
    """Quote a value for a shell. Also quote one that ends in punctuation, to set it off from the sentence around it."""
    quoted = shlex.quote(value)
    return f"'{value}'" if quoted == value and not re.search(r"[\w%+]$", value) else quoted


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def on_lines(lines: Iterable[Any]) -> str:
    numbers = list(lines)
    return f"line{'s' if numbers[1:] else ''} {listing(numbers, 5)}"
