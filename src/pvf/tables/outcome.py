"""From the target's column to two classes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvf.exceptions import InputError, hint, listing
from pvf.noise.columns import MAX_LEVELS
from pvf.tables.advice import Finding, TableError, counted, on_lines
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, fold, is_missing, level_key, listed, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Marks
from pvf.tables.columns.levels import found_levels, merges, named, spellings
from pvf.tables.dataset import Layout
from pvf.tables.files.grid import Codebook
from pvf.tables.options import TableOptions

_BLANK = ""  # the label of the rows that have none, where a user makes them a class
_ANSWERS = {"yes": 1, "true": 1, "no": 0, "false": 0}
_MEANINGS = _ANSWERS | {"1": 1, "y": 1, "0": 0, "n": 0}
_ANY_OTHER = "(any other)"  # among a saved model's labels: the class also had some that were not saved
MANY_UNKNOWN = 0.1  # a share of the rows

Labels = tuple[tuple[str, str], ...]  # each as its code and its text


@dataclass(frozen=True)
class Outcome:
    known: np.ndarray  # (rows of the file,) bool
    positive: np.ndarray  # (known rows,) bool
    classes: tuple[Any, Any]
    labels: tuple[Labels, Labels]  # of each class, for a saved model
    notes: list[str]
    warnings: list[Finding]


def read_outcome(column: Column, codebook: Codebook, options: TableOptions, earlier: Layout | None = None) -> Outcome:
    """The classes are those that `options` name, or else those of a saved model's layout, `earlier`."""
    decimal = options.decimal or min(Marks.of(column).shown, default=".")
    wanted = listed(options.negative), listed(options.positive)
    saved = [text for _, text in (*earlier.negative, *earlier.positive)] if earlier and not any(wanted) else []
    target = _Target(column, codebook, decimal, [*wanted[0], *wanted[1], *saved])
    if earlier and saved:
        wanted = target.as_before(earlier.negative, earlier.positive)
    negatives, positives = target.sides(*wanted)

    known, positive = target.rows(negatives + positives), target.rows(positives)
    notes, warnings = target.notes, merges(target.column, decimal, "value")
    if not known.all():
        left_out = (
            f"Left out {counted(int((~known).sum()), 'row')} of {len(known):,} in which the target {column.name!r} "
            f"is missing: {on_lines(column.lines[~known])}."
        )
        notes.append(left_out)
        if (~known).mean() > MANY_UNKNOWN:
            warnings.append(
                Finding(f"{left_out} The results hold only for patients like those whose outcome is known.")
            )
    if len(negatives) + len(positives) > 2:
        split = f"In the target {column.name!r}, positive is {target.described(positives, is_saved=True)}; "
        split += f"negative is {target.described(negatives, is_saved=True)}."
        unnamed = positives if wanted[0] else negatives
        if all(wanted) or len(unnamed) == 1 or target.is_cut_on_a_scale(negatives, positives):
            notes.append(split)
        else:
            finding = Finding(f"{split} Labels that were not named fell in one class. Name them too if that is right.")
            rarest = target.rarest(unnamed)
            warnings.append(target.advise_leaving_out(finding, rarest if target.may_show(rarest) else "LABEL"))
    labels = target.to_save(negatives), target.to_save(positives)
    return Outcome(known, positive[known], target.class_names(negatives, positives), labels, notes, warnings)


def labels_in_name(name: Any) -> Labels:
    """The labels of a class, as far as its name tells them. This undoes `_Target.class_names`."""
    texts = [tidy(name), *re.split(", | or ", tidy(name))]
    if texts[0].startswith("not ") or texts[-1] == "another":
        texts.append(_ANY_OTHER)
    return tuple((text, _BLANK if text == "blank" else text) for text in dict.fromkeys(texts))


class _Target:
    """The target's labels: one cell for each, sorted."""

    def __init__(self, column: Column, codebook: Codebook, decimal: str, wanted: list[Any]) -> None:
        self.codebook, self.decimal, self.where = codebook, decimal, f"the target {column.name!r}"
        self.notes: list[str] = []
        self.named = set(map(fold, wanted))
        marks = {fold(label) for label in wanted if isinstance(label, str) and is_missing(label)}
        self.blank = column.by_row(np.array([fold(cell) in marks for cell in column.cells], bool), bool(marks))
        column = codebook.present(column, decimal)
        # Beside two real labels, or among numbers, `unknown` is no outcome. `none` may well be one.
        gaps = MISSING_AMONG_NUMBERS - {"none", *map(fold, wanted)}
        is_gap = np.array([fold(codebook.label(cell)) in gaps for cell in column.cells], bool)
        rest = column.without(is_gap)
        if len(spellings(rest, decimal)) > 1 or (rest.cells and not rest.words(decimal)):
            column = rest
        self.column = column
        self.keys = np.array([level_key(cell, decimal) for cell in column.cells], object)
        self.labels = found_levels(column, decimal, "value")
        found = set(self.labels)
        self.labels += [cells[0] for cells in spellings(column, decimal).values() if cells[0] not in found]
        if self.blank.any():
            self.labels.append(_BLANK)

    def rows(self, labels: list[Any]) -> np.ndarray:
        """(rows,) whether each has one of these labels."""
        keys = {level_key(label, self.decimal) for label in labels if label != _BLANK}
        found = self.column.by_row(np.array([key in keys for key in self.keys], bool), False)
        return found | self.blank if _BLANK in labels else found

    def text(self, label: Any) -> str:
        return tidy(self.codebook.label(label))

    def may_show(self, label: Any) -> bool:
        is_declared = label == _BLANK or fold(label) in self.named or self.codebook.label(label) != label
        return is_declared or number(label, self.decimal) is not None or self.column.may_show(label)

    def rarest(self, labels: list[Any]) -> Any:
        return min(labels[:50], key=lambda label: self.rows([label]).sum())

    def described(self, labels: list[Any], *, is_saved: bool = False) -> str:
        """Each label with its number of rows, or with its line if it is rare enough to be a slip."""
        parts = []
        for label in labels[:8]:
            lines = self.column.lines[self.rows([label])]
            text = "a rare label" if is_saved and not self.may_show(label) else repr(self.text(label))
            parts.append(f"{text} ({on_lines(lines) if len(lines) < 3 else counted(len(lines), 'row')})")
        return ", ".join(parts) + (f" and {len(labels) - 8} more" if labels[8:] else "")

    def sides(self, negative: list[Any], positive: list[Any]) -> tuple[list[Any], list[Any]]:
        """The labels of each class, from those that a user named."""
        if len(self.labels) < 2:
            found = f"one class only: {self.text(self.labels[0])!r}" if self.labels else "none: it is empty"
            fault = Finding(f"{self.where} must have two classes, but has {found}.")
            if self.labels and (self.column.positions < 0).any():
                fault = fault.advise("If an empty cell means no, give {}.", "negative", _BLANK)
            raise TableError(fault)
        if not (negative or positive):
            positive = self._evident_positive()
        negatives, positives = self._named(negative, "negative"), self._named(positive, "positive")
        if both := [label for label in negatives if label in positives]:
            raise InputError(f"in {self.where}, {self.text(both[0])!r} cannot be both positive and negative.")
        rest = [label for label in self.labels if label not in negatives and label not in positives]
        if negatives and positives and rest:
            fault = Finding(f"{self.where} also holds {self.described(rest)}. Name each as positive or negative.")
            raise TableError(self.advise_leaving_out(fault, rest[0]))
        if not rest and not (negatives and positives):
            raise InputError(f"all labels of {self.where} were named for one class. Leave some for the other.")
        return negatives or rest, positives or rest

    def to_save(self, labels: list[Any]) -> Labels:
        saved = []
        for label in filter(self.may_show, labels[:MAX_LEVELS]):
            code = label if label == _BLANK else level_key(label, self.decimal)
            saved.append((code, self.text(label) if self.codebook.labels else code))
        return (*saved, (_ANY_OTHER, _ANY_OTHER)) if len(saved) < len(labels) else tuple(saved)

    def as_before(self, negative: Labels, positive: Labels) -> tuple[list[Any], list[Any]]:
        """What a user would name as negative and as positive, to get the classes of a saved model."""
        sides: tuple[list[Any], list[Any]] = [], []
        rest: list[str] = []
        for label in self.labels:
            side = self._side_before(label, (negative, positive))
            (rest if side is None else sides[side]).append(self.text(label))
        open_sides = [at for at, saved in enumerate((negative, positive)) if (_ANY_OTHER, _ANY_OTHER) in saved]
        if rest and len(open_sides) == 1 and sides[1 - open_sides[0]]:
            sides[open_sides[0]].clear()
        elif rest:
            before = [listing(text for _, text in saved if text != _ANY_OTHER) for saved in (negative, positive)]
            fault = f"{self.where} holds {listing(rest)}, but the model's outcome was {before[1]} against {before[0]}."
            raise TableError(Finding(fault).advise("Name the positive labels, as in {}.", "positive", rest[-1]))
        return sides

    def _side_before(self, label: Any, saved: tuple[Labels, Labels]) -> int | None:
        """By its text; by its code, if only one of the two files has value labels; or by meaning, as `yes` is 1."""
        text, code = level_key(self.text(label), self.decimal), level_key(label, self.decimal)
        texts = [{level_key(text, ".") for _, text in labels} for labels in saved]
        codes = [{level_key(code, ".") for code, _ in labels} for labels in saved]
        matches = [[text in side for side in texts]]
        if text == code or texts == codes:
            matches.append([code in side for side in codes])
        meanings = [{_MEANINGS.get(text) for text in side} for side in texts]
        if meanings in ([{0}, {1}], [{1}, {0}]):
            matches.append([_MEANINGS.get(text) in side for side in meanings])
        return next((match.index(True) for match in matches if any(match)), None)

    def advise_leaving_out(self, finding: Finding, label: Any) -> Finding:
        return finding.advise(
            "Or leave out a label's rows, as in {}.", "missing", f"{self.column.name}={self.text(label)}"
        )

    def _advise_making_two(self, fault: str) -> Finding:
        texts = [self.text(label) for label in self.labels]
        healthy = next((text for text in texts if fold(text) in ("0", "no", "none", "normal")), texts[0])
        finding = Finding(f"{fault} Name one or more labels of either class with the option positive or negative:")
        return finding.advise("with {}, all others are positive.", "negative", healthy)

    def _evident_positive(self) -> list[Any]:
        if len(self.labels) > 2:
            found = f"{len(self.labels)} classes: {self.described(self.labels)}"
            raise TableError(self._advise_making_two(f"{self.where} must have two classes, but has {found}."))
        keys = {level_key(label, self.decimal) for label in self.labels}
        if keys not in ({"0", "1"}, {"-1", "1"}, {"false", "true"}):
            finding = Finding(f"{self.where} holds {listing(map(self.text, self.labels))}.")
            example = max(map(self.text, self.labels))
            raise TableError(finding.advise("Name the positive class, as in {}.", "positive", example))
        return [self.text(label) for label in self.labels if level_key(label, self.decimal) in ("1", "true")]

    def _named(self, wanted: list[Any], side: str) -> list[Any]:
        found = []
        for given in wanted:
            cells = named(given, self.labels, self.codebook, self.decimal)
            if not cells and _BLANK in self.labels and is_missing(given):
                cells = [_BLANK]
            is_binary = {level_key(self.text(label), self.decimal) for label in self.labels} == {"0", "1"}
            if not cells and is_binary and fold(given) in _ANSWERS:
                cells = named(_ANSWERS[fold(given)], self.labels, self.codebook, self.decimal)
                self.notes.append(f"The target holds 0 and 1, so {given!r} was taken to mean {self.text(cells[0])}.")
            if not cells:
                fault = f"{self.where} has no label {given!r} to be the {side} class. "
                fault += hint(given, map(self.text, self.labels))
                if "," in str(given):
                    fault += " Give several labels one by one."
                raise TableError(self._advise_making_two(fault) if len(self.labels) > 2 else Finding(fault))
            found += cells
        return [label for label in self.labels if label in found]

    def is_cut_on_a_scale(self, negatives: list[Any], positives: list[Any]) -> bool:
        """Whether the labels are grades such as 0 to 4, and the classes lie on either side of a cut."""
        low, high = (
            np.array([number(label, self.decimal) for label in side], float) for side in (negatives, positives)
        )
        grades = np.sort(np.r_[low, high])
        return bool(np.isin(np.diff(grades), (1, 2)).all() and (low.max() < high.min() or high.max() < low.min()))

    def class_names(self, negatives: list[Any], positives: list[Any]) -> tuple[Any, Any]:
        negative, positive = self._plain(negatives), self._plain(positives)
        if len(negatives) == 1 and len(positives) > 6:
            return negative, f"not {negative}"
        return (f"not {positive}" if len(positives) == 1 and len(negatives) > 6 else negative), positive

    def _plain(self, labels: list[Any]) -> Any:
        """A class's name: its label as pandas would read it, or several labels as text."""
        texts = [self.text(label) or "blank" for label in labels]
        if len(texts) > 1:
            shown = [text for text, label in zip(texts, labels, strict=True) if self.may_show(label)]
            shown = shown if len(shown) == len(texts) <= 6 else [*(shown[:5] or ["a rare label"]), "another"]
            return f"{', '.join(shown[:-1])} or {shown[-1]}"
        if (value := number(self.codebook.label(labels[0]), self.decimal)) is not None:
            return int(value) if value.is_integer() else value
        return {"true": True, "false": False}.get(fold(texts[0]), texts[0])
