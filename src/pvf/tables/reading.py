"""From a user's file to a `Dataset`. Where the file is ambiguous, the message says which option settles it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pvf.exceptions import InputError, listing
from pvf.tables.advice import FLAGS, Finding, Interface
from pvf.tables.checks.leaks import leak_findings
from pvf.tables.columns.cells import is_missing, tidy
from pvf.tables.columns.features import Feature, read_feature
from pvf.tables.columns.names import of_quantity
from pvf.tables.columns.roles import EMPTY, FEW
from pvf.tables.dataset import ColumnSummary, Dataset, Field
from pvf.tables.design import read_design
from pvf.tables.files.grid import Grid
from pvf.tables.files.opening import read_grid
from pvf.tables.options import TableOptions

__all__ = ["TableOptions", "interpret", "read_dataset"]


def read_dataset(path: Path, options: TableOptions, interface: Interface = FLAGS) -> Dataset:
    with interface.errors(path):
        grid = read_grid(path, options.target, sheet=options.sheet, encoding=options.encoding)
        return interpret(grid, options, interface)


def interpret(grid: Grid, options: TableOptions, interface: Interface = FLAGS) -> Dataset:
    design = read_design(grid, options)
    dataset, names = design.dataset, grid.cells.columns
    if dataset.sites is not None and len(set(dataset.sites)) < 2:
        raise InputError(f"column {options.site!r} is the same in every row, so no site can be left out in turn.")
    declared, orders = options.kinds(names), options.orders(names)
    features = {
        name: read_feature(column, design.codebooks[name], design.decimals, design.roles[name], orders.get(name))
        for name, column in design.columns.items()
    }
    encoded = [feature.encoded for feature in features.values() if feature.encoded]
    elsewhere = _on_other_rows(grid, features, design.rows)
    if not encoded:
        reasons = "; ".join(f"{name!r}: {features[name].reading.remark}" for name in list(features)[:8])
        raise InputError(" ".join([f"no column is left to use as a feature ({reasons}).", *elsewhere]))
    fields, values = tuple(field for field, _ in encoded), np.column_stack([values for _, values in encoded])

    share = f"{tidy(dataset.classes[1])} is positive, in {dataset.positive.sum()} of {len(values)} rows"
    findings = [
        *leak_findings(fields, values, dataset.positive, dataset.groups),
        *design.findings,
        *map(Finding, elsewhere),
        *(finding for feature in features.values() for finding in feature.findings),
    ]
    notes = [*grid.notes, *dataset.notes, *(note for feature in features.values() for note in feature.notes)]
    if short := [
        field.name for field, values in encoded if field.name not in declared and _is_short_scale(field, values)
    ]:
        notes.append(
            f"Read as amounts, though they hold only a few whole numbers: {listing(short)}. "
            "If the numbers are codes for categories, declare the column nominal."
        )
    reading = tuple(
        features[name].reading if name in features else ColumnSummary(name, "target", share) for name in names
    )
    warnings = interface.sentences(findings)
    return replace(dataset, values=values, fields=fields, reading=reading, notes=tuple(notes), warnings=warnings)


def _on_other_rows(grid: Grid, features: dict[str, Feature], known: np.ndarray) -> list[str]:
    """A warning on columns that are filled only where the outcome is not, as in an export with a row for each visit."""
    empty = [name for name, feature in features.items() if feature.reading.remark == EMPTY.remark]
    lost = [name for name in empty if not all(map(is_missing, grid.cells[name][~known]))]
    if not lost:
        return []
    return [
        f"{listing(lost)} cannot be used, being filled only in rows that have no outcome. If each visit has its own "
        "row, put a patient's features and outcome on one row."
    ]


def _is_short_scale(field: Field, values: np.ndarray) -> bool:
    """Whether a numeric column could as well be categories coded 1, 2, 3."""
    if field.kind != "numeric" or of_quantity(field.name) or len(values) <= 2 * FEW:
        return False
    return bool(np.isin(values[~np.isnan(values)], range(FEW)).all())
