"""Reading another file by the same rules as a model's training table: to predict or, with outcomes, to validate."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pvf._utils.splits import patients_of
from pvf.exceptions import InputError, listing
from pvf.tables.advice import FLAGS, NO_OPTIONS, Finding, Interface
from pvf.tables.checks.missing_codes import code_findings
from pvf.tables.columns.cells import fold, is_missing, listed, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.features import bound_and_unit_notes, none_findings
from pvf.tables.columns.roles import role
from pvf.tables.dataset import Field, find_column, series_of
from pvf.tables.design import read_design
from pvf.tables.files.grid import Codebook, Grid
from pvf.tables.files.header import Sought
from pvf.tables.files.opening import read_grid
from pvf.tables.layout import Layout, Reading
from pvf.tables.options import TableOptions
from pvf.tables.patients import find_identifier, patient_names
from pvf.tables.target import labels_in_name
from pvf.tables.unseen import missing_findings, read_new_column

_SAMPLE_ROWS = 500  # how many rows are examined to decide whether a column is an identifier
_FLAGS = FLAGS.only(
    "target", "positive", "negative", "competing", "missing", "ordinal", "site", "group", "groups", "no groups"
)


@dataclass(frozen=True)
class NewRows:
    values: np.ndarray  # (rows, fields)
    identifiers: dict[str, tuple[str, ...]]  # the cells of each column that names the rows; empty if there is none
    lines: tuple[str, ...]
    notes: tuple[str, ...]
    findings: tuple[Finding, ...]
    columns: tuple[str, ...] = ()  # the names of all columns in the file


def read_new_rows(
    path: Path,
    fields: tuple[Field, ...],
    layout: Layout,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> NewRows:
    """Read the columns of `fields` from a file. Its other columns are used only to identify the rows.

    The keyword arguments are needed only if the file was saved differently from the training table.
    """
    sought = Sought.after(fields[0].name if fields else layout.identifier or "", layout, fields)
    with NO_OPTIONS.errors(path):
        grid = read_grid(path, sought, sheet=sheet, encoding=encoding)
        rows = interpret_new_rows(grid, fields, layout, decimal)
    naming = layout.patient_columns if layout.patient_columns[1:] else listed(layout.identifier)
    by_name = {fold(name): name for name in grid.cells.columns}
    found = [by_name[fold(name)] for name in naming if fold(name) in by_name]
    found = found or listed(_identifier(grid, fields, layout))
    notes = rows.notes
    if absent := [name for name in naming if fold(name) not in by_name]:
        notes += (f"There is no column {listing(absent)}, so rows are named by {listing(found) or 'their line'}.",)
    identifiers = {name: tuple(map(_as_text, grid.cells[name])) for name in found}
    return replace(rows, identifiers=identifiers, notes=notes)


def _as_text(cell: Any) -> str:
    return "" if not isinstance(cell, str) and is_missing(cell) else tidy(cell)


def _identifier(grid: Grid, fields: tuple[Field, ...], layout: Layout) -> str | None:
    """Any column of the file that looks like an identifier, and that the model does not use."""
    taken = set(map(fold, [layout.target or "", layout.time or "", *(field.name for field in fields)]))
    columns = {name: Column.of(grid.cells[name].iloc[:_SAMPLE_ROWS]) for name in grid.cells if fold(name) not in taken}
    decimals, roles = Decimals(columns.values()), {}
    for name, column in columns.items():
        codebook = grid.codebooks.get(name, Codebook())
        roles[name] = role(codebook.present(column, decimals.of(name)), codebook, decimals)
    return find_identifier(columns, roles)


def interpret_new_rows(
    grid: Grid, fields: tuple[Field, ...], layout: Layout, decimal: str | None, patients: np.ndarray | None = None
) -> NewRows:
    """Encode a grid's cells by the model's fields, and identify the rows by their line numbers.

    If the notes and warnings will be saved, pass each row's patient as `patients` (rows,). They then do not quote
    values that are rare enough to identify someone.
    """
    table = grid.cells
    columns = [replace(Column.of(series_of(table, field)), patients=patients) for field in fields]
    _check_repeated_names(fields, layout, grid.layout)
    decimals = Decimals(columns, decimal, grid.layout.delimiter)
    has_other_delimiter = grid.layout.delimiter != layout.delimiter
    values = np.empty((len(table), len(fields)))
    notes, findings = list(grid.notes), []
    for at, (field, column) in enumerate(zip(fields, columns, strict=True)):
        codebook = grid.codebooks.get(column.name, Codebook())
        column = column.without(column.coded(codebook.missing, codebook.missing_ranges, "."))
        if field.levels and codebook.labels:
            column = _with_file_labels(column, field, codebook)
        elif decimal or has_other_delimiter:
            field, column = _with_file_decimal_mark(field, column, decimals)
        values[:, at], unseen = read_new_column(field, column, is_saved=patients is not None)
        notes += bound_and_unit_notes(field, column)
        findings += code_findings(field, values[:, at]) + unseen + none_findings(field, column)

    adapted = NO_OPTIONS.adapt([*findings, *missing_findings(fields, values)])
    return NewRows(values, {}, tuple(map(str, table.index)), tuple(notes), adapted, tuple(table.columns))


def _check_repeated_names(fields: tuple[Field, ...], first: Layout, new: Layout) -> None:
    """Columns that share a name are matched by their order, so check that both files have equally many of them."""
    before, now = ({fold(name): count for name, count in layout.repeats} for layout in (first, new))
    for field in fields:
        name = fold(field.name)
        stem = name if name in before or name in now else name.rpartition(" (")[0]
        was_numbered_by_hand = stem not in now and stem != name
        if before.get(stem, 1) != now.get(stem, 1) and not was_numbered_by_hand:
            raise InputError(
                f"the number of columns called {stem!r} is {now.get(stem, 1)}, but in the model's own table it was "
                f"{before.get(stem, 1)}, so it is unclear which is {field.name!r}. Give it the same columns."
            )


def _with_file_labels(column: Column, field: Field, codebook: Codebook) -> Column:
    """Replace codes by the new file's value labels, since that file may use other codes for the same labels.

    The codes are kept if the model has no value labels and none of its levels is among the file's labels.
    """
    labels = [codebook.label(cell) for cell in column.cells]
    if field.labels or set(map(fold, labels)) & set(map(fold, field.levels)):
        return column.with_cells(labels)
    return column


def _with_file_decimal_mark(field: Field, column: Column, decimals: Decimals) -> tuple[Field, Column]:
    """Adapt the field or the column to the new file's decimal mark, which may differ from the training table's."""
    if field.compared != "value":
        return field, column
    decimals.check(column.name)
    decimal = decimals.of(column.name)
    if field.kind == "numeric":
        return replace(field, decimal=decimal), column
    cells = [cell if (value := number(cell, decimal)) is None else value for cell in column.cells]
    return field, column if decimal == field.decimal else column.with_cells(cells)


def read_validation_rows(
    path: Path,
    fields: tuple[Field, ...],
    layout: Layout,
    classes: tuple[Any, Any],
    options: TableOptions,
    interface: Interface = _FLAGS,
) -> Reading:
    """Read the model's features as for prediction, and the outcome and other design columns as for training.

    The outcome classes and the time column are those of the training table, unless `options` name others. If the file
    has the training table's `patient_columns`, the reading has its patients' names from those.
    """
    options = replace(options, time=options.time or layout.time)
    if not layout.positive:  # earlier releases saved only the names of the classes, not their labels
        layout = replace(layout, negative=labels_in_name(classes[0]), positive=labels_in_name(classes[1]))
    with interface.errors(path):
        grid = read_grid(
            path, Sought.after(options.target, layout, fields), sheet=options.sheet, encoding=options.encoding
        )
        design = read_design(grid, options, layout)
        reading, dataset = design.reading, design.reading.dataset
        patients = patients_of(dataset.groups, len(dataset.positive))
        known = replace(grid, cells=grid.cells.loc[design.lines], codebooks=design.codebooks)
        rows = interpret_new_rows(known, fields, layout, options.decimal, patients)
    if reading.layout.target in (find_column(field.name, grid.cells.columns) for field in fields):
        raise InputError(f"{path}: column {reading.layout.target!r} is one of the model's features, not its outcome.")
    by_name = {fold(name): column for name, column in design.columns.items()}
    naming = [by_name[fold(name)] for name in layout.patient_columns if fold(name) in by_name]
    return replace(
        reading,
        patient_names=patient_names(*naming),
        dataset=replace(dataset, values=rows.values, fields=fields),
        notes=(*rows.notes, *reading.notes),
        findings=(*interface.adapt(design.findings), *rows.findings),
    )
