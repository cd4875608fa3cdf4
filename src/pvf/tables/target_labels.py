"""The distinct labels of the target column: matching them to the user's options, and describing them in messages."""

from typing import Any

import numpy as np

from pvf.exceptions import InputError, hint, listing
from pvf.tables.advice import Finding, TableError, counted, on_lines
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, fold, is_missing, level_key, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.levels import found_levels, named, spellings
from pvf.tables.files.grid import Codebook

BLANK = ""  # the label of rows with an empty target, if the user names them as a class
PLACEHOLDER = "LABEL"  # stands for a label in advice, since only the user knows what each label means
ANSWERS = {"yes": 1, "true": 1, "no": 0, "false": 0}


class TargetLabels:
    """The target column and its distinct `labels`, which are sorted and each represented by one of its cells.

    `wanted` has the labels that the user or a saved model named. Naming a blank or a word such as `unknown` makes it a
    label, where it would otherwise be a missing outcome.
    """

    def __init__(self, column: Column, codebook: Codebook, decimal: str, wanted: list[Any], *, has_time: bool) -> None:
        self.has_time = has_time
        self.codebook, self.decimal, self.where = codebook, decimal, f"the target {column.name!r}"
        self.notes: list[str] = []
        self.named = set(map(fold, wanted))
        marks = {fold(label) for label in wanted if isinstance(label, str) and is_missing(label)}
        self.blank = column.by_row(np.array([fold(cell) in marks for cell in column.cells], bool), bool(marks))
        column = codebook.present(column, decimal)
        # A word such as `unknown` is a missing outcome if there are two other labels, or the others are numbers.
        # `none` is exempt, because it is often a real outcome.
        missing_words = MISSING_AMONG_NUMBERS - {"none", *map(fold, wanted)}
        is_unknown = np.array([fold(codebook.label(cell)) in missing_words for cell in column.cells], bool)
        rest = column.without(is_unknown)
        if len(spellings(rest, decimal)) > 1 or (rest.cells and not rest.words(decimal)):
            column = rest
        self.column = column
        self.keys = np.array([level_key(cell, decimal) for cell in column.cells], object)
        self.labels = found_levels(column, decimal, "value")
        found = set(self.labels)
        self.labels += [cells[0] for cells in spellings(column, decimal).values() if cells[0] not in found]
        if self.blank.any():
            self.labels.append(BLANK)

    def rows(self, labels: list[Any]) -> np.ndarray:
        """A mask (rows,) of the rows that have one of these labels."""
        keys = {level_key(label, self.decimal) for label in labels if label != BLANK}
        found = self.column.by_row(np.array([key in keys for key in self.keys], bool), False)
        return found | self.blank if BLANK in labels else found

    def text(self, label: Any) -> str:
        return tidy(self.codebook.label(label))

    def may_show(self, label: Any) -> bool:
        """Whether a label may appear in saved output: it was declared, is a number, or is not rare."""
        is_declared = label == BLANK or fold(label) in self.named or self.codebook.label(label) != label
        return is_declared or number(label, self.decimal) is not None or self.column.may_show(label)

    def described(self, labels: list[Any]) -> str:
        """List labels for the terminal, each with its number of rows, or with its lines if it may be a typing error."""
        parts = []
        for label in labels[:8]:
            lines = self.column.lines[self.rows([label])]
            parts.append(f"{self.text(label)!r} ({on_lines(lines) if len(lines) < 3 else counted(len(lines), 'row')})")
        return ", ".join(parts) + (f" and {len(labels) - 8} more" if labels[8:] else "")

    def listed_for_saving(self, labels: list[Any]) -> str:
        """List labels without their counts, and without those that could identify a patient."""
        shown = [self.text(label) for label in labels if self.may_show(label)]
        return " and ".join(filter(None, [listing(shown), "rare labels" if len(shown) < len(labels) else ""]))

    def split(self, negative: list[Any], positive: list[Any], competing: list[Any]) -> tuple[list[Any], list[Any]]:
        """Split all labels into negative and positive, given those that were named. Competing events are negative."""
        if len(self.labels) < 2:
            found = f"one class only: {self.text(self.labels[0])!r}" if self.labels else "none: it is empty"
            fault = Finding(f"{self.where} must have two classes, but has {found}.")
            if self.labels and (self.column.positions < 0).any():
                fault = fault.advise("If an empty cell means no, give {}.", "negative", BLANK)
            raise TableError(fault)
        if not (negative or positive):
            positive = self._default_positive([label for label in self.labels if label not in competing])
        negatives, positives = self.named_as(negative, "negative"), self.named_as(positive, "positive")
        for side, labels in (("negative", negatives), ("competing", competing)):
            if both := [label for label in labels if label in positives]:
                raise InputError(f"in {self.where}, {self.text(both[0])!r} cannot be both positive and {side}.")
        rest = [label for label in self.labels if label not in (*negatives, *positives, *competing)]
        if negatives and positives and rest:
            fault = Finding(f"{self.where} also holds {self.described(rest)}. Name each as positive or negative.")
            raise TableError(self.advise_on_other_labels(fault))
        positives = positives or rest
        if not 0 < len(positives) < len(self.labels):
            raise InputError(f"all labels of {self.where} were named for one class. Leave some for the other.")
        return [label for label in self.labels if label not in positives], positives

    def advise_on_other_labels(self, finding: Finding) -> Finding:
        """Advise on labels that may belong to neither class: declare them missing or, with follow-up, competing.

        With follow-up, leaving out a label's rows is never advised, since censored rows hold most of the time at risk.
        """
        if self.has_time:
            return finding.advise("For an event that prevents the outcome, give {}.", "competing", PLACEHOLDER)
        code = f"{self.column.name}={PLACEHOLDER}"
        return finding.advise("If a label means that the outcome is unknown, give {}.", "missing", code)

    def advise_naming(self, fault: str) -> Finding:
        finding = Finding(fault).advise("Name the positive class, with {}.", "positive", PLACEHOLDER)
        if len(self.labels) == 2:
            return finding
        finding = finding.advise(
            "Or name the other class, with {}. Each takes several labels.", "negative", PLACEHOLDER
        )
        return self.advise_on_other_labels(finding) if self.has_time else finding

    def _default_positive(self, labels: list[Any]) -> list[Any]:
        """The positive label when none was named: 1 or true. Labels other than 0/1, -1/1 or false/true are an error."""
        found = self.described(self.labels)
        if len(labels) > 2:
            fault = f"{self.where} must have two classes, but has {len(self.labels)} classes: {found}."
            raise TableError(self.advise_naming(fault))
        if {level_key(label, self.decimal) for label in labels} not in ({"0", "1"}, {"-1", "1"}, {"false", "true"}):
            raise TableError(self.advise_naming(f"{self.where} holds {found}."))
        return [self.text(label) for label in labels if level_key(label, self.decimal) in ("1", "true")]

    def named_as(self, wanted: list[Any], side: str) -> list[Any]:
        """The labels that the user means by `wanted`. `side` names their class in the error if one is not found."""
        found = []
        for given in wanted:
            cells = named(given, self.labels, self.codebook, self.decimal)
            if not cells and BLANK in self.labels and is_missing(given):
                cells = [BLANK]
            is_binary = {level_key(self.text(label), self.decimal) for label in self.labels} == {"0", "1"}
            if not cells and is_binary and fold(given) in ANSWERS:
                cells = named(ANSWERS[fold(given)], self.labels, self.codebook, self.decimal)
                self.notes.append(f"The target holds 0 and 1, so {given!r} was taken to mean {self.text(cells[0])}.")
            if not cells:
                fault = f"{self.where} has no label {given!r} to be the {side} class. "
                fault += hint(given, map(self.text, self.labels)) if self.labels else "It is empty."
                if "," in str(given):
                    fault += " Give several labels one by one."
                raise InputError(fault)
            found += cells
        return [label for label in self.labels if label in found]

    def is_on_a_scale(self, negatives: list[Any], positives: list[Any]) -> bool:
        """Whether the labels are grades such as 0 to 4, and the classes lie on either side of a threshold."""
        low, high = (
            np.array([number(label, self.decimal) for label in side], float) for side in (negatives, positives)
        )
        grades = np.sort(np.r_[low, high])
        return bool(np.isin(np.diff(grades), (1, 2)).all() and (low.max() < high.min() or high.max() < low.min()))

    def class_names(self, negatives: list[Any], positives: list[Any]) -> tuple[Any, Any]:
        negative, positive = self._class_name(negatives), self._class_name(positives)
        if len(negatives) == 1 and len(positives) > 6:
            return negative, f"not {negative}"
        return (f"not {positive}" if len(positives) == 1 and len(negatives) > 6 else negative), positive

    def _class_name(self, labels: list[Any]) -> Any:
        """A class's name: its label as pandas would read it, or several labels as text."""
        texts = [self.text(label) or "blank" for label in labels]
        if len(texts) > 1:
            shown = [text for text, label in zip(texts, labels, strict=True) if self.may_show(label)]
            shown = shown if len(shown) == len(texts) <= 6 else [*(shown[:5] or ["a rare label"]), "another"]
            return f"{', '.join(shown[:-1])} or {shown[-1]}"
        if (value := number(self.codebook.label(labels[0]), self.decimal)) is not None:
            return int(value) if value.is_integer() else value
        return {"true": True, "false": False}.get(fold(texts[0]), texts[0])
