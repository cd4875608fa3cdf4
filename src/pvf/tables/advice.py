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
from pvf.tables.topics import Topic

_MAX_SHOWN = 5  # how many warnings on one topic are shown in full
_IF = {"yes": "If so,", "no": "If not,", "or": "Or"}


@dataclass(frozen=True)
class Advice:
    """Words that tell the user which option to give, and with which values."""

    words: str  # with {} in place of the option
    option: str
    values: tuple[Any, ...]
    otherwise: str = ""  # the words to use instead in an interface that lacks the option
    or_else: str = ""  # or another option to name there, with the first value alone


@dataclass(frozen=True)
class Finding:
    """Something that a check found in a table. Its topic decides whether it is a note, a question or a warning.

    It can also be the argument of a `TableError`.
    """

    text: str
    column: str = ""
    topic: Topic = Topic.LIMIT
    advice: tuple[Advice, ...] = ()  # whole sentences
    opening: str = ""  # such as "Column 'age' ", if `text` is the rest of that sentence
    remedies: tuple[Advice, ...] = ()  # for a question: what to do, unless the column is right as it stands
    declaration: str = ""  # for a question: the option that lets the column stand where there is no `accept`
    subjects: tuple[str, ...] = ("",)  # for a question: the codes or labels in doubt. On others it is a new question

    @classmethod
    def about(cls, column: str, text: str, topic: Topic = Topic.LIMIT, **others: Any) -> "Finding":
        """A finding whose sentence starts with a column's name. `text` is the rest, such as "is empty."."""
        return cls(text, column, topic, opening=f"Column {column!r} ", **others)

    def advise(self, sentence: str, option: str, *values: Any, otherwise: str = "") -> "Finding":
        """Return a copy with one more sentence of advice."""
        return replace(self, advice=(*self.advice, Advice(sentence, option, values, otherwise)))

    def remedy(self, option: str, *values: Any, words: str = "{}", otherwise: str = "", or_else: str = "") -> "Finding":
        """Return a copy with one more option that answers its question."""
        return replace(self, remedies=(*self.remedies, Advice(words, option, values, otherwise, or_else)))

    def remedy_by_hand(self, words: str) -> "Finding":
        """Return a copy with an answer that no option gives, such as "correct the table"."""
        return self.remedy("", otherwise=words)


@dataclass(frozen=True)
class Interface:
    """A way of giving options: the flags of a command, the keys of a config, or keyword arguments in Python."""

    # How each available option is written, with {} in place of its values, or {0} and {1} if it takes a pair.
    spellings: dict[str, str]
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

    def statement(self, finding: Finding) -> str:
        """The text of a finding followed by its advice, with options written as this interface takes them."""
        return " ".join(filter(None, [finding.opening + finding.text, *map(self._worded, finding.advice)]))

    def answers(self, finding: Finding, verb: str = "") -> list[tuple[str, str]]:
        """Each answer to a finding's question, as yes, no or or, and what to give or do. `verb` precedes an option.

        The answer that lets the column stand is the last. There are none if it would be the only one.
        """
        remedies = [words for remedy in finding.remedies if (words := self._worded(remedy, verb))]
        if not remedies:
            return []
        accepting = finding.topic.accepting
        first = "no" if accepting == "yes" else "yes"
        answers = [(first, remedies[0]), *(("or", remedy) for remedy in remedies[1:])]
        if words := self._worded(Advice("{}", "accept", (finding.column,), or_else=finding.declaration), verb):
            answers.append((accepting, words))
        return answers

    def word(self, finding: Finding) -> str:
        """A finding as one paragraph, with any question and its answers. It is for warnings, notes and errors."""
        sentences = [self.statement(finding)]
        if answers := self.answers(finding, "give "):
            sentences += [finding.topic.question, *(f"{_IF[reply]} {words}." for reply, words in answers)]
        return " ".join(sentences)

    def _worded(self, advice: Advice, verb: str = "") -> str:
        if (spelling := self.spellings.get(advice.option)) is None:
            if advice.or_else:
                return self._worded(Advice("{}", advice.or_else, advice.values[:1]), verb)
            return advice.otherwise
        values = [self._quoted(value) for value in advice.values]
        if "{1}" in spelling:
            spelled = spelling.format(*values)
        elif self.is_shell and values:
            spelled = " ".join(map(spelling.format, values))
        else:
            spelled = spelling.format(", ".join(values))
        return verb + advice.words.format(spelled)

    def _quoted(self, value: Any) -> str:
        """Quote a value. In a shell, also quote one that ends in punctuation, to set it off from its sentence."""
        text = tidy(value)
        if not self.is_shell:
            return text if isinstance(value, float) else json.dumps(text, ensure_ascii=False)
        quoted = shlex.quote(text)
        return f"'{text}'" if quoted == text and not re.search(r"[\w%+]$", text) else quoted

    def adapt(self, findings: Iterable[Finding]) -> tuple[Finding, ...]:
        """Write each finding's advice into its text. Beyond the first few on a topic, only their columns are named."""
        by_topic: dict[Any, list[Finding]] = {}
        for finding in findings:
            is_of_a_series = finding.column and finding.topic is not Topic.LIMIT
            by_topic.setdefault(finding.topic if is_of_a_series else finding, []).append(finding)
        result: list[Finding] = []
        for alike in by_topic.values():
            shown = alike if len(alike) <= _MAX_SHOWN + 1 else alike[:_MAX_SHOWN]
            for each in shown:
                result.append(replace(each, text=self.word(replace(each, opening="")), advice=(), remedies=()))
            if rest := [finding.column for finding in alike[len(shown) :]]:
                result.append(Finding(f"{len(rest)} more columns with {alike[0].topic.doubt}: {listing(rest, 30)}."))
        return tuple(result)

    @contextmanager
    def errors(self, path: Path | None = None) -> Iterator[None]:
        """Re-raise an `InputError` with its advice written for this interface, and with the file's path in front."""
        try:
            yield
        except InputError as error:
            message = self.word(error.args[0]) if isinstance(error, TableError) else str(error)
            raise InputError(f"{path}: {message}" if path else message) from None


_LISTS = ("numeric", "nominal", "drop", "positive", "negative", "missing", "accept")
_SINGLE = ("target", "group", "decimal", "encoding")
_ONLY_FLAGS = ("ordinal", "site", "keep", "competing", "rises", "falls")
FLAGS = Interface(
    {option: f"--{option} {{}}" for option in (*_LISTS, *_SINGLE, *_ONLY_FLAGS)}
    | {"groups": "--group {}", "no groups": "--group none"}
    | {"time": "--time {0} --horizon {1}", "prevalence": "--prevalence SHARE"},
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
    | {"time": "horizon={1} and fit(..., time=X[{0}])", "prevalence": "prevalence="}
)
NO_OPTIONS = Interface({})  # for new rows in Python, which are read as the training table was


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


def advise_missing(finding: Finding, code: str) -> Finding:
    """Add to an error the advice to declare a code, of the form COLUMN=CODE, as a missing value."""
    condition = "If that stands for a missing value,"
    return finding.advise(f"{condition} give {{}}.", "missing", code, otherwise=f"{condition} leave it empty.")


def remedy_missing(finding: Finding, *codes: Any) -> Finding:
    """Add to a question the answer that these values of its column stand for a missing value."""
    declared = (f"{finding.column}={tidy(code)}" for code in codes)
    return finding.remedy("missing", *declared, otherwise="leave those cells empty")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def on_lines(lines: Iterable[Any]) -> str:
    numbers = list(lines)
    return f"line{'s' if numbers[1:] else ''} {listing(numbers, 5)}"
