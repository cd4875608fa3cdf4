"""Acting on what the checks found: notes, warnings, and the questions that stop a command until they are answered."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pvf.exceptions import InputError
from pvf.tables.advice import Finding, Interface, counted, one_for_each_column
from pvf.tables.columns.cells import fold
from pvf.tables.privacy import fingerprint
from pvf.tables.topics import ASK, NOTE, Topic

# A question that the user has answered with `accept`: its column, its topic's name, and the hash of one subject.
Acceptance = tuple[str, str, str]

_LINE_WIDTH = 110  # a question's answers share a line if they fit in this
_INDENT = " " * 5


@dataclass(frozen=True)
class Reviewer:
    """Decides what follows from each finding, given the columns that the user accepts now and a saved model's."""

    interface: Interface
    accept: Collection[str] = ()
    earlier: Collection[Acceptance] = ()

    def is_answered(self, finding: Finding) -> bool:
        if fold(finding.column) in map(fold, self.accept):
            return True
        earlier = {(fold(column), *rest) for column, *rest in self.earlier}
        return all((fold(column), *rest) in earlier for column, *rest in _acceptances(finding))


@dataclass(frozen=True, kw_only=True)
class Reviewed:
    """What there is to say about a table. The results of reading one extend this class."""

    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()  # those that are warnings, with their advice written out
    questions: tuple[str, ...] = ()  # those that are still open, each with its answers
    accepted: tuple[Acceptance, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return one_for_each_column(self.findings)

    def reviewed(self, findings: Iterable[Finding], reviewer: Reviewer) -> Self:
        """Return a copy that also has these findings, each as a note, a warning, a question or an acceptance.

        A question is a warning if the interface has no answer to it but to go on.
        """
        interface = reviewer.interface
        notes, warnings, questions, accepted = [], [], [], []
        for finding in findings:
            if finding.topic.follows == NOTE:
                notes.append(finding)
            elif finding.topic.follows != ASK or not interface.answers(finding):
                warnings.append(finding)
            elif reviewer.is_answered(finding):
                accepted += _acceptances(finding)
            else:
                questions.append(_question(finding, interface))
        return replace(
            self,
            notes=(*self.notes, *one_for_each_column(interface.adapt(notes))),
            findings=(*self.findings, *interface.adapt(warnings)),
            questions=tuple(dict.fromkeys([*self.questions, *questions])),
            accepted=(*self.accepted, *accepted),
        )


def _acceptances(finding: Finding) -> list[Acceptance]:
    return [(finding.column, finding.topic.name, subject and fingerprint(subject)) for subject in finding.subjects]


def _question(finding: Finding, interface: Interface) -> str:
    """A finding's statement and its question, with the answers under them."""
    answers = [f"{reply + ':':4} {words}" for reply, words in interface.answers(finding)]
    one_line = "      ".join(answers)
    lines = [one_line] if len(one_line) <= _LINE_WIDTH else answers
    return f"\n{_INDENT}".join([f"{interface.statement(finding)} {finding.topic.question}", *lines])


def stop_and_ask(questions: Sequence[str], about: Any, consequence: str) -> None:
    """Raise an `InputError` that lists the questions, if there are any. `consequence` says what was not done."""
    if questions:
        numbered = (f"{number}. {question}" for number, question in enumerate(questions, start=1))
        raise InputError("\n".join([f"{counted(len(questions), 'question')} about {about}. {consequence}", *numbered]))


def accepted_doubts(accepted: Iterable[Acceptance]) -> Mapping[str, list[str]]:
    """Each accepted column's doubts, as phrases. They quote no value, so they may be saved."""
    doubts: dict[str, list[str]] = {}
    for column, name in dict.fromkeys((column, name) for column, name, _ in accepted):
        topic = Topic.__members__.get(name)  # a later release may have saved one that this one does not know
        doubts.setdefault(column, []).append(topic.doubt if topic else name)
    return doubts


def acceptance_sentences(accepted: Iterable[Acceptance]) -> list[str]:
    return [
        f"Column {column!r} was accepted as it stands, despite {' and '.join(doubts)}."
        for column, doubts in accepted_doubts(accepted).items()
    ]
