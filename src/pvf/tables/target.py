"""Turning the target column into a binary outcome, with competing events that it or a column of their own marks.

The user's options say which labels are positive. When a saved model is validated, the labels of its training table
apply instead, unless the user names others.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing
from pvf.noise.columns import MAX_LEVELS
from pvf.tables.advice import Finding, TableError, counted, on_lines, remedy_missing
from pvf.tables.columns import names
from pvf.tables.columns.cells import fold, level_key, listed, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Marks
from pvf.tables.columns.levels import merges, named
from pvf.tables.dataset import find_column
from pvf.tables.files.grid import Codebook, Grid
from pvf.tables.layout import Layout, SavedEnding
from pvf.tables.options import TableOptions, split_at_column
from pvf.tables.privacy import Withheld, count_text, is_few
from pvf.tables.target_labels import ANSWERS, BLANK, PLACEHOLDER, TargetLabels
from pvf.tables.topics import Topic

_MEANINGS = ANSWERS | {"1": 1, "y": 1, "0": 0, "n": 0}
_ANY_OTHER = "(any other)"  # among a class's saved labels, marks that it had further labels that were not saved
_MANY_UNKNOWN = 0.1  # warn if more than this share of the rows is left out for a missing outcome or time
_MOST_OFFERED = 6  # a question offers an answer for each of this many labels

SavedLabels = tuple[tuple[str, str], ...]  # labels as a model saves them: each as its code and its text


@dataclass(frozen=True)
class TargetColumn:
    """The target column as it was read. `pvf.models.outcomes.Outcomes` adds the horizon and the rows' weights."""

    known: np.ndarray  # (rows of the file,) whether the row has an outcome
    positive: np.ndarray  # (known rows,) bool
    competing: np.ndarray | None  # (known rows,) whether the row had a competing event; such rows are negative
    classes: tuple[Any, Any]  # the names of the negative class and the positive class
    labels: tuple[SavedLabels, SavedLabels, SavedLabels]  # negative, positive and competing, for a saved model
    notes: list[str]
    findings: list[Finding]


def read_target(
    column: Column, codebook: Codebook, options: TableOptions, earlier: Layout | None = None
) -> TargetColumn:
    """Read the target. Its classes are those that `options` name, or else those in a saved model's layout `earlier`."""
    decimal = options.decimal or min(Marks.of(column).shown, default=".")
    requested = listed(options.negative), listed(options.positive)
    saved = [text for _, text in (*earlier.negative, *earlier.positive)] if earlier and not any(requested) else []
    named_labels = [*requested[0], *requested[1], *listed(options.competing), *saved]
    target = TargetLabels(column, codebook, decimal, named_labels, has_time=options.time is not None)
    if target.has_time and not any(requested):
        _check_not_censoring_indicator(target, earlier)

    # Put each label in a class.
    competing = target.named_as(listed(options.competing), "competing")
    guesses = _coding_findings(target, earlier, competing) if earlier and saved else []
    if earlier and earlier.competing and not competing:
        competing = _competing_as_saved(target, earlier, *requested)
    if earlier and saved:
        requested = _classes_as_saved(target, earlier.negative, earlier.positive, competing)
    negatives, positives = target.split(*requested, competing)

    known = target.rows(negatives + positives)
    missing_notes, missing_findings = report_left_out(column.lines, ~known, target.where)
    split_notes, split_findings = _report_split(target, negatives, positives, competing, requested, options)
    return TargetColumn(
        known=known,
        positive=target.rows(positives)[known],
        competing=target.rows(competing)[known] if competing else None,
        classes=target.class_names(negatives, positives),
        labels=(_to_save(target, negatives), _to_save(target, positives), _to_save(target, competing)),
        notes=[*target.notes, *missing_notes, *split_notes],
        findings=[*guesses, *merges(target.column, decimal, "value"), *missing_findings, *split_findings],
    )


def _check_not_censoring_indicator(target: TargetLabels, earlier: Layout | None) -> None:
    """Ask for the event's label if the target has a name like CNSR, where 1 may mean either censoring or the event.

    A saved model's labels are trusted only if both its target and this one have such a name, or neither has.
    """
    is_indicator = names.suggests_censoring(target.column.name)
    was_indicator = names.suggests_censoring((earlier and earlier.target) or "")
    if is_indicator != was_indicator:
        whose = "Its name" if is_indicator else "The name of the model's own target"
        fault = Finding(
            f"{target.where} holds {target.described(target.labels)}. {whose} suggests a censoring indicator."
        )
        raise TableError(fault.advise("Name the label that means the event, with {}.", "positive", PLACEHOLDER))


def report_left_out(lines: pd.Index, is_missing: np.ndarray, where: str) -> tuple[list[str], list[Finding]]:
    """A note on the rows (rows,) that are left out for a missing value in `where`, and a warning if they are many."""
    if not (count := int(is_missing.sum())):
        return [], []
    left_out = f"Left out {counted(count, 'row')} of {len(lines):,}"
    note = f"{left_out} in which {where} is missing: {on_lines(lines[is_missing])}."
    if is_few(count):
        note = Withheld(f"Left out {count_text(count)} rows in which {where} is missing.", note)
    if is_missing.mean() > _MANY_UNKNOWN:
        return [note], [Finding(f"{note} The results hold only for patients like those for whom it is known.")]
    return [note], []


def _report_split(
    target: TargetLabels,
    negatives: list[Any],
    positives: list[Any],
    competing: list[Any],
    requested: tuple[list[Any], list[Any]],
    options: TableOptions,
) -> tuple[list[str], list[Finding]]:
    """Say how three or more labels were split into two classes, or ask if that may be unintended.

    `requested` has the negative and the positive labels that were named, by the user or by a saved model.
    """
    if len(negatives) + len(positives) <= 2:
        return [], []

    def split(describe: Callable[[list[Any]], str]) -> str:
        return f"In {target.where}, positive is {describe(positives)}; negative is {describe(negatives)}."

    notes: list[str] = [Withheld(split(target.listed_for_saving), split(target.described))]
    censoring = [label for label in negatives if label not in competing]
    if target.has_time and len(censoring) > 1 and not listed(options.negative):
        text = "has several labels that would count as censoring: {}. That makes risks too high if one is an ending."
        finding, offered = _question_on_labels(target, censoring, text, Topic.COMPETING_LABEL)
        for label in offered:
            finding = finding.remedy("competing", label)
        return notes, [finding]
    unnamed = positives if requested[0] else censoring
    if all(requested) or len(unnamed) <= 1 or (not target.has_time and target.is_on_a_scale(negatives, positives)):
        return notes, []
    text = f"has labels that were not named, and that would all be {'positive' if requested[0] else 'negative'}: {{}}."
    if target.has_time:  # censored rows hold most of the time at risk, so leaving them out is never advised
        finding, offered = _question_on_labels(target, unnamed, text, Topic.COMPETING_LABEL)
        for label in offered:
            finding = finding.remedy("competing", label)
        return notes, [finding.advise("Name each that means censoring with {}.", "negative", PLACEHOLDER)]
    finding, offered = _question_on_labels(target, unnamed, text, Topic.UNNAMED_LABELS)
    for label in offered:
        finding = remedy_missing(finding, label)
    return notes, [finding]


def _question_on_labels(target: TargetLabels, labels: list[Any], text: str, topic: Topic) -> tuple[Finding, list[str]]:
    """A finding with the labels in place of {} in `text`, and those to offer in its answers, likeliest first."""
    texts = [target.text(label) for label in sorted(labels, key=lambda label: target.rows([label]).sum())]
    if topic is Topic.COMPETING_LABEL:
        texts.sort(key=names.suggests_ending, reverse=True)
    finding = Finding.about(target.column.name, text.format(target.described(labels)), topic, subjects=tuple(texts))
    return finding, texts[:_MOST_OFFERED]


def _to_save(target: TargetLabels, labels: list[Any]) -> SavedLabels:
    """A class's labels as a model saves them. `_ANY_OTHER` replaces those that are too rare to show, or too many."""
    saved = []
    for label in filter(target.may_show, labels[:MAX_LEVELS]):
        code = label if label == BLANK else level_key(label, target.decimal)
        saved.append((code, target.text(label) if target.codebook.labels else code))
    return (*saved, (_ANY_OTHER, _ANY_OTHER)) if len(saved) < len(labels) else tuple(saved)


def labels_in_name(name: Any) -> SavedLabels:
    """Recover a class's labels from its name, as far as possible. This is the inverse of `TargetLabels.class_names`."""
    texts = [tidy(name), *re.split(", | or ", tidy(name))]
    if texts[0].startswith("not ") or texts[-1] == "another":
        texts.append(_ANY_OTHER)
    return tuple((text, BLANK if text == "blank" else text) for text in dict.fromkeys(texts))


def _saved_meanings(target: TargetLabels, earlier: Layout) -> dict[str, list[Any]]:
    """This table's labels, by what they meant in a saved model's training table."""
    classes = earlier.negative, earlier.positive
    others = tuple(label for label in (*earlier.negative, *earlier.positive) if label not in earlier.competing)
    meanings: dict[str, list[Any]] = {"event": [], "competing": [], "censored": [], "unknown": []}
    for label in target.labels:
        is_competing = _saved_side(target, label, (others, earlier.competing)) == 1
        meaning = {1: "event", 0: "censored", None: "unknown"}[_saved_side(target, label, classes)]
        meanings["competing" if is_competing else meaning].append(label)
    return meanings


def _are_codes(target: TargetLabels, labels: list[Any]) -> bool:
    """Whether the labels are bare numbers. Unlike a word, a number may mean anything in another table."""
    return all(number(target.text(label), target.decimal) is not None for label in labels)


def _competing_as_saved(target: TargetLabels, earlier: Layout, negative: list[Any], positive: list[Any]) -> list[Any]:
    """The labels that were competing events in a saved model's training table, if this table is coded like that one.

    If it is not, the user must name the event and the competing events, or else a class for every label.
    """
    was = _saved_meanings(target, earlier)
    negatives, positives = target.named_as(negative, "negative"), target.named_as(positive, "positive")
    agrees = positives in ([], was["event"]) and not set(negatives) & set(was["event"])
    has_same_codes = was["censored"] and (was["competing"] or not was["unknown"])
    is_alike = has_same_codes or not _are_codes(target, was["competing"] or target.labels)
    is_named = bool(negatives or positives)
    if agrees and is_alike and (is_named or not was["unknown"]):
        return was["competing"]
    if is_named and len(target.labels) - len(negatives) - len(positives) <= 1:
        return []
    before = earlier.labels
    fault = Finding(
        f"{target.where} holds {target.described(target.labels)}, so it may not be coded like the model's own table, "
        f"where {listing(before['positive'])} was the event, {listing(before['competing'])} a competing event and "
        f"{listing(before['negative'])} censoring."
    )
    fault = fault.advise("Name the event with {},", "positive", PLACEHOLDER)
    fault = fault.advise("and each competing event with {}.", "competing", PLACEHOLDER)
    raise TableError(fault.advise("If there is none, name each other label with {}.", "negative", PLACEHOLDER))


def _coding_findings(target: TargetLabels, earlier: Layout, competing: list[Any]) -> list[Finding]:
    """Doubt the model's code for the event, if the user's `competing` shows that this table's codes differ."""
    was = _saved_meanings(target, earlier)
    now_censored = [label for label in was["competing"] if label not in competing]
    if not (competing and now_censored and was["event"] and _are_codes(target, was["event"])):
        return []
    text = f"is not coded like the model's own target, in which the event was {target.described(was['event'])}."
    finding = Finding.about(target.column.name, text, Topic.EVENT_LABEL)
    others = [label for label in target.labels if label not in (*was["event"], *competing)]
    for label in others[:_MOST_OFFERED]:
        finding = finding.remedy("positive", target.text(label))
    return [finding]


def _classes_as_saved(
    target: TargetLabels, negative: SavedLabels, positive: SavedLabels, competing: list[Any]
) -> tuple[list[Any], list[Any]]:
    """The labels that a user would have to name as negative and as positive to get a saved model's classes."""
    sides: tuple[list[Any], list[Any]] = [], []
    rest: list[str] = []
    for label in target.labels:
        side = 0 if label in competing else _saved_side(target, label, (negative, positive))
        (rest if side is None else sides[side]).append(target.text(label))
    open_sides = [at for at, saved in enumerate((negative, positive)) if (_ANY_OTHER, _ANY_OTHER) in saved]
    if rest and len(open_sides) == 1 and sides[1 - open_sides[0]]:
        # Only one class had unsaved labels. Naming just the other class puts all unmatched labels in this one.
        sides[open_sides[0]].clear()
    elif rest:
        before = [listing(text for _, text in saved if text != _ANY_OTHER) for saved in (negative, positive)]
        fault = f"{target.where} holds {target.described(target.labels)}, but the model's outcome was {before[1]} "
        raise TableError(target.advise_naming(f"{fault}against {before[0]}."))
    return sides


def _saved_side(target: TargetLabels, label: Any, saved: tuple[SavedLabels, SavedLabels]) -> int | None:
    """Which of two sets of saved labels has this label: 0, 1, or None if neither does.

    A label is matched first by its text; then by its code, unless both files have value labels; and last by its
    meaning, so that `yes`, `true` and 1 match each other.
    """
    text, code = level_key(target.text(label), target.decimal), level_key(label, target.decimal)
    texts = [{level_key(text, ".") for _, text in labels} for labels in saved]
    codes = [{level_key(code, ".") for code, _ in labels} for labels in saved]
    matches = [[text in side for side in texts]]
    if text == code or texts == codes:
        matches.append([code in side for side in codes])
    meanings = [{_MEANINGS.get(text) for text in side} for side in texts]
    if meanings in ([{0}, {1}], [{1}, {0}]):
        matches.append([_MEANINGS.get(text) in side for side in meanings])
    return next((match.index(True) for match in matches if any(match)), None)


@dataclass
class Endings:
    """The competing events that are marked in columns of their own, as with `--competing died=1`."""

    rows: np.ndarray  # (rows with an outcome,) whether any of the columns marks a competing event
    saved: list[SavedEnding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def split_competing(
    competing: Any, grid: Grid, target: str, codebook: Codebook, decimal: str
) -> tuple[list[Any], dict[str, list[str]]]:
    """Separate the target's labels from those given as COLUMN=LABEL, which are returned by column."""
    columns, cells = grid.cells.columns, Column.of(grid.cells[target]).cells
    labels, by_column = [], dict[str, list[str]]()
    for item in listed(competing):
        if named(item, cells, codebook, decimal):
            labels.append(item)
        elif fold(item) in map(fold, columns):
            name = find_column(item, columns)
            fault = Finding(f"{name!r} is a column, and not a label of the target {target!r}.")
            advice = "Say which of its labels marks the competing event, with {}."
            raise TableError(fault.advise(advice, "competing", f"{name}={PLACEHOLDER}"))
        else:
            column, label = split_at_column(tidy(item), columns)
            (labels if column in (None, target) else by_column.setdefault(str(column), [])).append(label)
    return labels, by_column


def read_endings(
    wanted: Mapping[str, list[str]],
    saved: tuple[SavedEnding, ...],
    grid: Grid,
    codebooks: Mapping[str, Codebook],
    decimal: str,
    outcome: TargetColumn,
) -> Endings:
    """Read the columns that the user named, and those of a model's `saved` ones that this table has."""
    endings, before = Endings(np.zeros(len(outcome.positive), bool)), {fold(each[0]): each for each in saved}
    for name in (*wanted, *(column for column in grid.cells.columns if fold(column) in before)):
        column = Column.of(grid.cells[name][outcome.known])
        found = TargetLabels(column, codebooks[name], decimal, wanted.get(name, []), has_time=True)
        found.where = f"column {name!r}"
        labels = found.named_as(wanted[name], "competing") if name in wanted else _as_saved(found, before[fold(name)])
        is_marked, others = found.rows(labels), [label for label in found.labels if label not in labels]
        if is_marked.all():
            raise InputError(f"column {name!r} marks a competing event in every row. Check its labels.")
        endings.rows |= is_marked & ~outcome.positive
        texts = (tuple(found.text(label) for label in side if found.may_show(label)) for side in (labels, others))
        endings.saved.append((name, *texts))  # type: ignore[arg-type]
        endings.notes += found.notes
        if both := int((is_marked & outcome.positive).sum()):
            endings.notes.append(
                f"Of those that {name!r} marks, {count_text(both)} rows had the event too, which counts."
            )
        if (is_empty := ~found.rows(found.labels) & ~outcome.positive).any():
            guess = f"is missing in {count_text(is_empty.sum())} rows without the event, which count as censored."
            if others:  # otherwise an empty cell is the column's only way to say no
                doubt = "If they had the competing event, the risks are too high."
                endings.findings.append(Finding.about(name, f"{guess} {doubt}"))
            else:
                endings.notes.append(f"Column {name!r} {guess}")
    return endings


def _as_saved(found: TargetLabels, saved: SavedEnding) -> list[Any]:
    """The labels that marked the competing event in the model's own table, if the column is coded as it was there."""
    name, marking, others = saved
    keys = {label: level_key(found.text(label), found.decimal) for label in found.labels}
    if not set(keys.values()) <= {level_key(text, ".") for text in (*marking, *others)}:
        fault = Finding(
            f"{found.where} holds {found.described(found.labels)}, but in the model's own table it held "
            f"{listing([*others, *marking])}."
        )
        raise TableError(fault.advise("Name the competing event, with {}.", "competing", f"{name}={PLACEHOLDER}"))
    return [label for label, key in keys.items() if key in {level_key(text, ".") for text in marking}]
