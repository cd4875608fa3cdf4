"""Reading a table with outcomes for the external validation of a saved model (`pvf validate`)."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pvf._utils.splits import patients_of
from pvf.exceptions import InputError
from pvf.tables.advice import FLAGS, Interface
from pvf.tables.dataset import Field, find_column
from pvf.tables.design import read_design
from pvf.tables.files.header import Sought
from pvf.tables.files.opening import read_grid
from pvf.tables.layout import Layout, Reading
from pvf.tables.new_rows import interpret_new_rows
from pvf.tables.options import TableOptions
from pvf.tables.outcome import labels_in_name

_FLAGS = FLAGS.only("target", "positive", "negative", "competing", "missing", "ordinal", "site", "group", "no groups")


def read_validation_rows(
    path: Path,
    fields: tuple[Field, ...],
    layout: Layout,
    classes: tuple[Any, Any],
    options: TableOptions,
    interface: Interface = _FLAGS,
) -> Reading:
    """Read the model's features as for prediction, and the outcome and other design columns as for training.

    The outcome classes and the time column are those of the training table, unless `options` name others.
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
    return replace(
        reading,
        dataset=replace(dataset, values=rows.values, fields=fields),
        notes=(*rows.notes, *reading.notes),
        warnings=(*interface.sentences(design.findings), *rows.warnings),
    )
