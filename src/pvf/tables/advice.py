"""How a warning is worded: the flag that settles it, and one sentence in place of many alike."""

import json
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pvf.exceptions import listing
from pvf.tables.columns.cells import tidy

_SHOWN = 5  # warnings of one kind
_SINGLE = ("target", "group", "subgroup", "decimal")
_VALUE = r"""(?:'[^']*'|"'")+|[\w@%+=:,./-]*[\w%+]|[.,]"""
_FLAGS = re.compile(
    rf"--(positive|negative|missing|numeric|nominal|drop|{'|'.join(_SINGLE)}) (?:{_VALUE})(?: --\1 (?:{_VALUE}))*"
)


@dataclass(frozen=True)
class Finding:
    kind: str  # completes "more columns ...", as in "seem to hold codes"
    column: str
    sentence: str


def sentences(findings: Iterable[Finding]) -> list[str]:
    """The first few findings of each kind in full, and the others by their columns' names."""
    by_kind: dict[str, list[Finding]] = {}
    for finding in findings:
        by_kind.setdefault(finding.kind, []).append(finding)
    result = []
    for kind, alike in by_kind.items():
        shown = alike if len(alike) <= _SHOWN + 1 else alike[:_SHOWN]
        result += [finding.sentence for finding in shown]
        if rest := [finding.column for finding in alike[len(shown) :]]:
            result.append(f"{len(rest)} more columns {kind}: {listing(rest, 30)}.")
    return result


def flag(option: str, *values: Any) -> str:
    """An option as it is typed in a shell, once for each value."""
    return " ".join(f"--{option} {_quoted(tidy(value))}" for value in values)


def _quoted(value: str) -> str:
    quoted = shlex.quote(value)
    return f"'{value}'" if quoted == value and not re.search(r"[\w%+]$", value) else quoted


def with_keys(message: str, separator: str = ": ") -> str:
    """The message with each flag in it rewritten as a key of a config, or with "=" as a keyword argument."""

    def key(match: re.Match[str]) -> str:
        values = shlex.split(match[0])[1::2]
        return f"{match[1]}{separator}{json.dumps(values[0] if match[1] in _SINGLE else values, ensure_ascii=False)}"

    return _FLAGS.sub(key, message)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def on_lines(lines: Iterable[Any]) -> str:
    numbers = list(lines)
    return f"line{'s' if numbers[1:] else ''} {listing(numbers, 5)}"
