"""Reading another file by the same rules as a model's training table: to predict or, with outcomes, to validate."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pvf._utils.splits import patients_of
from pvf.exceptions import InputError, listing
from pvf.tables.advice import FLAGS, Finding, Interface, TableError, advise_missing
from pvf.tables.checks.missing_codes import code_findings, report_stated_codes
from pvf.tables.checks.other_table import Usual, unit_findings
from pvf.tables.columns.cells import fold, is_missing, listed, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.features import bound_and_unit_notes, none_findings
from pvf.tables.columns.roles import Role, role
from pvf.tables.dataset import BadCell, Field, find_column, series_of
from pvf.tables.design import read_design
from pvf.tables.files.grid import Codebook, Grid
from pvf.tables.files.header import Sought
from pvf.tables.files.opening import read_grid
from pvf.tables.layout import Layout, Reading
from pvf.tables.options import Naming, TableOptions
from pvf.tables.patients import Patients, find_patients, patient_names
from pvf.tables.questions import Reviewed, Reviewer
from pvf.tables.target import labels_in_name
from pvf.tables.unseen import missing_findings, read_new_column

_SAMPLE_ROWS = 500  # how many rows are examined to decide whether a column is an identifier
PREDICT_FLAGS = FLAGS.only("encoding", "missing", "accept", "group", "groups", "no groups")
VALIDATE_FLAGS = FLAGS.without("numeric", "nominal", "drop", "decimal", "keep", "rises", "falls", "time")


@dataclass(frozen=True, kw_only=True)
class NewRows(Reviewed):
    values: np.ndarray  # (rows, fields)
    identifiers: dict[str, tuple[str, ...]]  # the cells of each column that names the rows, or else their lines
    patients: np.ndarray | None  # (rows,) each row's patient, numbered from 0; None if no patient has two rows
    columns: tuple[str, ...]  # the names of all columns in the file


def read_new_rows(
    path: Path, fields: tuple[Field, ...], layout: Layout, usual: Usual, options: TableOptions | None = None
) -> NewRows:
    """Read the columns of `fields` from a file. Its other columns are used only to tell the patients apart.

    `options` say how this file differs from the training table, and answer questions. They name no target.
    """
    options = options or TableOptions("")
    sought = Sought.after(fields[0].name if fields else layout.identifier or "", layout, fields)
    with PREDICT_FLAGS.errors(path):
        grid = read_grid(path, sought, sheet=options.sheet, encoding=options.encoding)
        values, notes, findings = _read_features(grid, fields, layout, usual, options)
        naming = options.naming(grid.cells.columns, layout)
        patients = _find_patients(grid, fields, layout, naming)
        reviewer = Reviewer(PREDICT_FLAGS, options.accepted_columns(grid.cells.columns), layout.accepted)

    by_name = {fold(name): name for name in grid.cells.columns}
    shown = naming.saved if naming.saved[1:] else listed(by_name.get(fold(layout.identifier or "")))
    shown = [*(shown or naming.saved or listed(patients.identifier))]
    if patients.groups is not None or naming.stated:
        shown = list(dict.fromkeys([*patients.columns, *shown]))
        notes += patients.notes
    if naming.absent:
        notes.append(
            f"There is no column {listing(naming.absent)}, so rows are named by {listing(shown) or 'their line'}."
        )
    identifiers = {name: tuple(map(_as_text, grid.cells[name])) for name in shown}
    rows = NewRows(
        values=values,
        identifiers=identifiers or {"line": tuple(map(str, grid.cells.index))},
        patients=patients.groups,
        columns=tuple(grid.cells.columns),
        notes=tuple(notes),
    )
    return rows.reviewed([*findings, *patients.findings], reviewer)


def _as_text(cell: Any) -> str:
    return "" if not isinstance(cell, str) and is_missing(cell) else tidy(cell)


def _find_patients(grid: Grid, fields: tuple[Field, ...], layout: Layout, naming: Naming) -> Patients:
    """Find the patients as in a training table. No column that the model uses is taken for an identifier."""
    kinds = {fold(field.name): field.kind for field in fields}
    outcome = {fold(layout.target or ""), fold(layout.time or "")}
    names = [name for name in grid.cells if fold(name) not in outcome or name in naming.stated]
    samples = {name: Column.of(grid.cells[name].iloc[:_SAMPLE_ROWS]) for name in names if fold(name) not in kinds}
    decimals, roles = Decimals(samples.values()), {}
    for name in names:
        if name in samples:
            codebook = grid.codebooks.get(name, Codebook())
            roles[name] = role(codebook.present(samples[name], decimals.of(name)), codebook, decimals)
        else:
            roles[name] = Role(kinds[fold(name)], is_declared=True)
    return find_patients({name: Column.of(grid.cells[name]) for name in names}, roles, naming)


def _read_features(
    grid: Grid,
    fields: tuple[Field, ...],
    layout: Layout,
    usual: Usual,
    options: TableOptions,
    patients: np.ndarray | None = None,
) -> tuple[np.ndarray, list[str], list[Finding]]:
    """Encode a grid's cells by the model's fields, as (rows, fields), with the notes and the findings.

    If the notes will be saved, pass each row's patient as `patients` (rows,). They then quote no values or counts that
    are rare enough to identify someone.
    """
    table, is_saved = grid.cells, patients is not None
    columns = [replace(Column.of(series_of(table, field)), patients=patients) for field in fields]
    _check_repeated_names(fields, layout, grid.layout)
    decimals = Decimals(columns, options.decimal, grid.layout.delimiter)
    has_other_delimiter = grid.layout.delimiter != layout.delimiter
    codes = options.missing_codes(table.columns)
    values, declared = np.empty((len(table), len(fields))), np.zeros(len(fields), int)
    notes, findings = list(grid.notes), []
    for at, (field, column) in enumerate(zip(fields, columns, strict=True)):
        codebook = grid.codebooks.get(column.name, Codebook())
        column = column.without(column.coded(codebook.missing, codebook.missing_ranges, "."))
        stated = replace(codebook, missing=()).with_missing_codes([*codes[None], *codes[column.name]]).missing
        is_stated = column.coded(stated, (), decimals.of(column.name))
        column, declared[at] = column.without(is_stated), column.counts[is_stated].sum()
        if field.levels and codebook.labels:
            column = _with_file_labels(column, field, codebook)
        elif options.decimal or has_other_delimiter:
            field, column = _with_file_decimal_mark(field, column, decimals)
        try:
            values[:, at], unseen = read_new_column(field, column, is_saved=is_saved)
        except BadCell as error:
            raise TableError(advise_missing(Finding(str(error)), f"{field.name}={tidy(error.cell)}")) from None
        notes += bound_and_unit_notes(field, column)
        findings += [*_number_findings(field, values[:, at], usual), *unseen, *none_findings(field, column)]
    findings += missing_findings(fields, values, declared, is_saved=is_saved)
    if not is_saved:  # `read_design` has reported them for a table with outcomes
        code_notes, shared_codes = report_stated_codes(codes, columns, decimals)
        notes, findings = notes + code_notes, findings + shared_codes
    return values, notes, findings


def _number_findings(field: Field, values: np.ndarray, usual: Usual) -> list[Finding]:
    """Find codes for a missing value in a column (rows,), and then whether its other values are in another unit."""
    codes = code_findings(field, values, usual.get(field.name, ()))
    is_code = np.isin(values, [float(code) for finding in codes for code in finding.subjects])
    return [*codes, *unit_findings([field], values[~is_code, None], usual)]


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
    usual: Usual,
    classes: tuple[Any, Any],
    options: TableOptions,
    interface: Interface = VALIDATE_FLAGS,
) -> Reading:
    """Read the model's features as for prediction, and the outcome and other design columns as for training.

    The outcome classes, the time and the patients' columns are those of the training table, unless `options` name
    others. If the file has the training table's `patient_columns`, the reading has its patients' names from those.
    """
    options = replace(options, time=options.time or layout.time)
    if not layout.positive:  # the oldest models hold only the names of the classes, not their labels
        layout = replace(layout, negative=labels_in_name(classes[0]), positive=labels_in_name(classes[1]))
    with interface.errors(path):
        grid = read_grid(
            path, Sought.after(options.target, layout, fields), sheet=options.sheet, encoding=options.encoding
        )
        design = read_design(grid, options, layout)
        reading, dataset = design.reading, design.reading.dataset
        patients = patients_of(dataset.groups, len(dataset.positive))
        known = replace(grid, cells=grid.cells.loc[design.lines])
        values, notes, findings = _read_features(known, fields, layout, usual, options, patients)
        reviewer = Reviewer(interface, options.accepted_columns(grid.cells.columns), layout.accepted)
    if reading.layout.target in (find_column(field.name, grid.cells.columns) for field in fields):
        raise InputError(f"{path}: column {reading.layout.target!r} is one of the model's features, not its outcome.")
    by_name = {fold(name): column for name, column in design.columns.items()}
    naming = [by_name[fold(name)] for name in layout.patient_columns if fold(name) in by_name]
    reading = replace(
        reading,
        patient_names=patient_names(*naming),
        dataset=replace(dataset, values=values, fields=fields),
        notes=(*notes, *reading.notes),
    )
    return reading.reviewed([*design.findings, *findings], reviewer)
