"""Reading a table to train on, from the file to a `Reading` with its encoded features, notes and warnings.

Where the file is ambiguous, the message names the option that resolves the ambiguity.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pvf.exceptions import InputError, listing
from pvf.tables.advice import FLAGS, Finding, Interface
from pvf.tables.checks.follow_up import censoring_finding
from pvf.tables.checks.leaks import leak_findings
from pvf.tables.columns.cells import fold, is_missing, listed, tidy
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.features import read_feature
from pvf.tables.columns.names import suggests_quantity
from pvf.tables.columns.roles import DROPPED, EMPTY, FEW
from pvf.tables.dataset import Field
from pvf.tables.design import Design, read_design
from pvf.tables.files.grid import Grid
from pvf.tables.files.opening import read_grid
from pvf.tables.layout import LEFT_OUT, ColumnSummary, Reading
from pvf.tables.options import TableOptions

__all__ = ["TableOptions", "interpret", "read_dataset", "with_features"]


def read_dataset(path: Path, options: TableOptions, interface: Interface = FLAGS, *, pool_rare: bool = True) -> Reading:
    """Read and check a file. `interface` decides how options are written in warnings and errors.

    Without `pool_rare`, the fields list even the categories that could identify a patient, so they must not be shown or
    saved.
    """
    with interface.errors(path):
        grid = read_grid(path, options.target, sheet=options.sheet, encoding=options.encoding)
        return interpret(grid, options, interface, pool_rare=pool_rare)


def interpret(grid: Grid, options: TableOptions, interface: Interface = FLAGS, *, pool_rare: bool = True) -> Reading:
    """Like `read_dataset`, for a file whose cells have already been loaded."""
    if options.site and {fold(options.site)} == set(map(fold, listed(options.group))):
        raise InputError(f"column {options.site!r} cannot name both the sites and the patients. Leave out --group.")
    design = read_design(grid, options)
    if (sites := design.reading.dataset.sites) is not None and len(set(sites)) < 2:
        raise InputError(f"column {options.site!r} is the same in every row, so no site can be left out in turn.")
    unusable = _unusable_column_warnings(grid, design)
    if unusable and all(found.kind == LEFT_OUT for found in design.roles.values()):
        raise InputError(f"no column is left to use as a feature. {unusable[0]}")
    design.findings.extend(map(Finding, unusable))
    reading = with_features(design, interface, pool_rare=pool_rare)

    dataset, notes = reading.dataset, [*grid.notes, *reading.notes]
    short = [
        field.name
        for field, values in zip(dataset.fields, dataset.values.T, strict=True)
        if not design.roles[field.name].is_declared and _is_short_scale(field, values)
    ]
    if short:
        notes.append(
            f"Read as amounts, though they hold only a few whole numbers: {listing(short)}. "
            "If the numbers are codes for categories, declare the column nominal."
        )
    naming = reading.layout.patient_columns
    if naming[1:] and (used := [field.name for field in dataset.fields if field.name in naming]):
        notes.append(
            f"Still a feature, as it would be if each patient had a unique number: {listing(used)}. "
            "Drop it if the model is for other sites."
        )
    share = f"{tidy(dataset.classes[1])} is positive, in {dataset.positive.sum()} of {len(dataset.positive)} rows"
    by_name = {column.name: column for column in reading.columns}
    columns = tuple(by_name.get(name) or ColumnSummary(name, "target", share) for name in grid.cells.columns)
    return replace(reading, columns=columns, notes=tuple(notes))


def with_features(design: Design, interface: Interface, *, pool_rare: bool = True) -> Reading:
    """Encode the design's feature columns, run the checks on them, and return the completed `Reading`."""
    dataset = design.reading.dataset
    features = [
        read_feature(column, design.codebooks[name], design.decimals, design.roles[name], design.orders.get(name))
        for name, column in design.columns.items()
    ]
    if not (encoded := [feature.encoded for feature in features if feature.encoded]):
        reasons = "; ".join(f"{name!r}: {found.remark}" for name, found in list(design.roles.items())[:8])
        raise InputError(f"no column is left to use as a feature ({reasons}).")
    fields, values = _stack(encoded)
    findings = [
        *leak_findings(fields, values, dataset.positive, dataset.groups, dataset.time),
        *design.findings,
        *_dropped_follow_up_findings(design),
        *(finding for feature in features for finding in feature.findings),
    ]
    if not pool_rare:
        fields, values = _stack([feature.unpooled for feature in features if feature.unpooled])
    return replace(
        design.reading,
        dataset=replace(dataset, values=values, fields=fields),
        columns=tuple(feature.summary for feature in features),
        notes=(*design.reading.notes, *(note for feature in features for note in feature.notes)),
        findings=interface.adapt(findings),
    )


def _stack(encoded: list[tuple[Field, np.ndarray]]) -> tuple[tuple[Field, ...], np.ndarray]:
    return tuple(field for field, _ in encoded), np.column_stack([values for _, values in encoded])


def _dropped_follow_up_findings(design: Design) -> Iterator[Finding]:
    """Warn of dropped columns that look like a time of follow-up, since dropping one does not remove censoring."""
    dataset = design.reading.dataset
    for name, column in design.columns.items():
        if design.roles[name] is DROPPED and dataset.time is None:
            numbers = column.numbers(Decimals([column], design.decimals.stated).of(name))
            if finding := censoring_finding(name, column.by_row(numbers, np.nan), dataset.positive, dataset.groups):
                yield finding


def _unusable_column_warnings(grid: Grid, design: Design) -> list[str]:
    """Warn of columns that are filled only in rows with no outcome, as in an export with a row for each visit."""
    empty = [name for name, found in design.roles.items() if found is EMPTY]
    lost = [name for name in empty if not all(map(is_missing, grid.cells[name].drop(design.lines)))]
    if not lost:
        return []
    return [
        f"{listing(lost)} cannot be used: the only values are in rows that have no outcome. If each visit has its "
        "own row, put a patient's features and outcome on one row."
    ]


def _is_short_scale(field: Field, values: np.ndarray) -> bool:
    """Whether a numeric column could as well be categories coded 1, 2, 3."""
    if field.kind != "numeric" or suggests_quantity(field.name) or len(values) <= 2 * FEW:
        return False
    return bool(np.isin(values[~np.isnan(values)], range(FEW)).all())
