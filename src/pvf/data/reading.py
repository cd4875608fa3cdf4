"""From a user's file to a `Dataset`. Where the file is ambiguous, the message says which option settles it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.data.cells import MISSING_AMONG_NUMBERS, fold, is_missing, level_key, number, tidy
from pvf.data.dataset import Dataset, Field, Layout, Reading, find_column
from pvf.data.files import Grid, read_grid
from pvf.data.roles import LEFT_OUT, role
from pvf.errors import InputError, hint, listing
from pvf.features.columns import MAX_LEVELS

# YAML turns an unquoted yes or no into a Boolean, which then stands for any of these.
_SPELLINGS = {True: ("true", "yes", "1", "on"), False: ("false", "no", "0", "off")}


@dataclass(frozen=True)
class TableOptions:
    target: str
    positive: Any = None  # one label, or several
    numeric: Sequence[str] = ()
    nominal: Sequence[str] = ()
    ordinal: Mapping[str, Sequence[Any] | None] = field(default_factory=dict)  # None: numbers, in their own order
    drop: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    _: KW_ONLY
    negative: Any = None  # like `positive`
    missing: Sequence[Any] | Mapping[str, Any] = ()  # codes, each for all columns or as COLUMN=CODE; or codes by column
    group: str | None = None
    subgroup: str | None = None


def read_dataset(path: Path, options: TableOptions) -> Dataset:
    try:
        return interpret(read_grid(path, options.target, sheet=options.sheet, encoding=options.encoding), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Cells:
    """A column's distinct cells that are not missing, in order of appearance, and how often each occurs."""

    def __init__(self, column: pd.Series) -> None:
        counts = column.astype(object).value_counts(sort=False)
        kept = np.array([not is_missing(cell) for cell in counts.index], bool)
        self.distinct, self.counts = counts.index[kept].tolist(), counts.to_numpy()[kept]
        marked = [cell for cell in self.distinct if isinstance(cell, str) and ("." in cell or "," in cell)]
        readings = [(cell, number(cell, "."), number(cell, ",")) for cell in marked[:2000]]
        # A cell that is a number under one decimal mark only shows which is meant; 1,234 is one under both.
        self.marks = {
            "." if comma is None else "," for _, point, comma in readings if (point is None) != (comma is None)
        }
        self.ambiguous = next((cell for cell, point, comma in readings if None not in (point, comma)), None)

    def levels(self, decimal: str) -> list[Any]:
        """One cell for each category, in its commonest spelling, sorted."""
        spellings: dict[str, Any] = {}
        for at in np.argsort(-self.counts, kind="stable"):
            spellings.setdefault(level_key(self.distinct[at], decimal), self.distinct[at])
        words = {key for key, cell in spellings.items() if number(cell, decimal) is None}
        if len(words) < len(spellings) and words <= MISSING_AMONG_NUMBERS:
            return sorted(
                (cell for key, cell in spellings.items() if key not in words), key=lambda c: number(c, decimal) or 0
            )
        return [spellings[key] for key in sorted(spellings)]


def interpret(grid: Grid, options: TableOptions) -> Dataset:
    table = grid.cells
    target = find_column(options.target, table.columns)
    declared = _declarations(options, table.columns, target)
    cells = {name: _Cells(table[name]) for name in table.columns if declared.get(name) != LEFT_OUT}
    marks = set().union(*(column.marks for column in cells.values()))
    orders = {find_column(name, table.columns): levels for name, levels in options.ordinal.items()}
    wanted = next(iter(options.positive), None) if isinstance(options.positive, list | tuple) else options.positive
    positive, classes = _labels(table[target], cells[target], min(marks, default="."), wanted)

    fields, columns, reading = [], [], []
    for name in table.columns:
        if name == target:
            reading.append(
                (name, "target", f"{tidy(classes[1])} is positive, in {positive.sum()} of {len(table)} rows")
            )
            continue
        if declared.get(name) == LEFT_OUT:
            reading.append((name, LEFT_OUT, "as asked"))
            continue
        own = cells[name]
        decimal = options.decimal or max(own.marks or marks or ".")
        kind, remark = (declared[name], "") if name in declared else role(name, own.distinct, own.counts, decimal)
        if kind != LEFT_OUT:
            if own.ambiguous and not (options.decimal or own.marks):
                _check_decimal(name, own.ambiguous, marks, grid.delimiter)
            fields.append(Field(name, kind, _levels(name, kind, own, orders.get(name), decimal), decimal))
            columns.append(fields[-1].encode(table[name]))
            remark = "; ".join(filter(None, [_describe(fields[-1], columns[-1]), remark]))
        reading.append((name, kind, remark))
    if not fields:
        raise InputError("no column is left to use as a feature.")
    records = tuple(
        Reading(name, kind, remark, "identifier" in remark or (kind == LEFT_OUT and name not in declared))
        for name, kind, remark in reading
    )
    groups = subgroups = None
    if options.group:
        groups = pd.factorize(table[find_column(options.group, table.columns)].map(tidy))[0]
    if options.subgroup:
        subgroups = table[find_column(options.subgroup, table.columns)].map(tidy).to_numpy(object)
    return Dataset(
        np.column_stack(columns),
        positive,
        tuple(fields),
        classes,
        records,
        tuple(grid.notes),
        groups=groups,
        group=options.group,
        subgroups=subgroups,
        layout=Layout(sheet=options.sheet, encoding=options.encoding, identifier=options.group),
    )


def _declarations(options: TableOptions, columns: Any, target: str) -> dict[str, str]:
    if options.decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark is '.' or ',', not {options.decimal!r}.")
    kinds = {"numeric": options.numeric, "nominal": options.nominal, "ordinal": options.ordinal, LEFT_OUT: options.drop}
    declared = {target: "target"}
    for kind, names in kinds.items():
        for name in names:
            if declared.setdefault(column := find_column(name, columns), kind) != kind:
                raise InputError(f"column {column!r} cannot be both {declared[column]} and {kind}.")
    return declared


def _check_decimal(name: str, cell: str, marks: set[str], delimiter: str | None) -> None:
    """A cell such as 1,234 needs the other columns to agree on the mark; 1.234 only among semicolons or commas."""
    if len(marks) > 1 or (not marks and ("," in cell or delimiter == ";")):
        raise InputError(
            f"column {name!r}: {cell!r} could be {number(cell, '.'):g} or {number(cell, ','):g}. "
            "Set the decimal mark to '.' or ','."
        )


def _levels(name: str, kind: str, cells: _Cells, order: Sequence[Any] | None, decimal: str) -> tuple[str, ...]:
    if kind == "numeric":
        return ()
    found = cells.levels(decimal)
    if kind == "ordinal" and order is None and any(number(cell, decimal) is None for cell in found):
        raise InputError(f"column {name!r} is ordinal, but the order of {listing(found)} is not given.")
    levels = found if order is None else [_spelled(level, found, decimal) for level in order]
    if not 0 < len(levels) == len({level_key(level, decimal) for level in levels}) <= MAX_LEVELS:
        raise InputError(f"column {name!r} needs 1 to {MAX_LEVELS} levels, all different; it has {len(levels)}.")
    return tuple(tidy(level) if isinstance(level, str) else tidy(level).replace(".", decimal) for level in levels)


def _spelled(given: Any, cells: list[Any], decimal: str) -> Any:
    """The table's own cell for a label that a user gave, or that label if there is none."""
    keys = _SPELLINGS[given] if isinstance(given, bool) else (level_key(given, decimal),)
    return next((cell for cell in cells if level_key(cell, decimal) in keys), given)


def _describe(feature: Field, values: np.ndarray) -> str:
    missing = int(np.isnan(values).sum())
    if missing == len(values):
        return "empty"
    shown = (" < " if feature.kind == "ordinal" else ", ").join(feature.levels[:8]) + (
        " ..." if feature.levels[8:] else ""
    )
    return (shown or f"{np.nanmin(values):g} to {np.nanmax(values):g}") + (f"; {missing} missing" if missing else "")


def _labels(column: pd.Series, cells: _Cells, decimal: str, wanted: Any) -> tuple[np.ndarray, tuple[Any, Any]]:
    where = f"the target {column.name!r}"
    classes = cells.levels(decimal)
    codes = Field(str(column.name), "nominal", tuple(map(tidy, classes)), decimal).encode(column)
    if (missing := np.isnan(codes)).any():
        raise InputError(
            f"{where} is missing in {missing.sum()} of {len(column)} rows, first on line {column.index[missing][0]}. "
            "Fill in or remove those rows."
        )
    if len(classes) != 2:
        found = "one class only" if len(classes) == 1 else f"{len(classes)} classes"
        raise InputError(f"{where} must have two classes, but has {found}: {listing(map(tidy, classes))}.")
    keys = {level_key(cell, decimal) for cell in classes}
    if wanted is None and keys not in ({"0", "1"}, {"-1", "1"}, {"false", "true"}):
        raise InputError(
            f"{where} holds {listing(map(tidy, classes))}. Name the positive class with the option 'positive'."
        )
    chosen = _spelled(True if wanted is None else wanted, classes, decimal)
    if not any(chosen is cell for cell in classes):
        raise InputError(
            f"{where} has no label {wanted!r} to be the positive class. {hint(wanted, map(tidy, classes))}"
        )
    code = int(chosen is classes[1])
    return codes == code, (_plain(classes[1 - code], decimal), _plain(classes[code], decimal))


def _plain(label: Any, decimal: str) -> Any:
    """A label as pandas would read it: a number, a Boolean or text."""
    if (value := number(label, decimal)) is not None:
        return int(value) if value.is_integer() else value
    return {"true": True, "false": False}.get(fold(label), tidy(label))
