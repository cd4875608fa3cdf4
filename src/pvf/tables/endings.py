"""Reading competing events that are marked in columns of their own, as with `--competing died=1`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvf.exceptions import InputError, listing
from pvf.tables.advice import Finding, TableError, counted, on_lines
from pvf.tables.columns.cells import fold, level_key, listed, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.levels import named
from pvf.tables.dataset import find_column
from pvf.tables.files.grid import Codebook, Grid
from pvf.tables.layout import SavedEnding
from pvf.tables.options import split_at_column
from pvf.tables.outcome import TargetColumn
from pvf.tables.target_labels import PLACEHOLDER, TargetLabels


@dataclass
class Endings:
    rows: np.ndarray  # (rows with an outcome,) whether any of the columns marks a competing event
    saved: list[SavedEnding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)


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
                f"Of those that {name!r} marks, {counted(both, 'row')} had the event too, which counts."
            )
        if (is_empty := ~found.rows(found.labels) & ~outcome.positive).any():
            guess = f"Column {name!r} is missing on {on_lines(column.lines[is_empty])}, which count as censored."
            if others:  # otherwise an empty cell is the column's only way to say no
                endings.warnings.append(Finding(f"{guess} If they had the competing event, the risks are too high."))
            else:
                endings.notes.append(guess)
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
