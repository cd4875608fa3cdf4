"""Reading a table to train on, from the file to a `Reading` with its encoded features, notes, warnings and questions.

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
from pvf.tables.columns.features import read_feature
from pvf.tables.columns.names import suggests_quantity
from pvf.tables.columns.roles import DROPPED, EMPTY, FEW
from pvf.tables.dataset import Field
from pvf.tables.design import Design, read_design
from pvf.tables.files.grid import Grid
from pvf.tables.files.opening import read_grid
from pvf.tables.layout import LEFT_OUT, ColumnSummary, Reading
from pvf.tables.options import TableOptions
from pvf.tables.questions import Reviewer
from pvf.tables.topics import Topic

__all__ = ["TableOptions", "interpret", "read_dataset", "with_features"]

_ONE_ROW = "If each visit has its own row, put a patient's features and outcome on one row."


def read_dataset(path: Path, options: TableOptions, interface: Interface = FLAGS, *, pool_rare: bool = True) -> Reading:
    """Read and check a file. `interface` decides how options are written in questions and errors.

    The caller must not go on while the reading has `questions`: see `stop_and_ask`.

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
    unusable = _unusable_column_findings(grid, design)
    if unusable and all(found.kind == LEFT_OUT for found in design.roles.values()):
        raise InputError(f"no column is left to use as a feature. {interface.statement(unusable[0])} {_ONE_ROW}")
    design.findings.extend(unusable)
    reading, findings = with_features(design, pool_rare=pool_rare)
    reading = reading.reviewed(findings, Reviewer(interface, options.accepted_columns(grid.cells.columns)))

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
    share = f"{tidy(dataset.classes[1])} is positive"
    if dataset.time is None:  # otherwise only the events by the horizon are counted, and elsewhere
        share += f", in {dataset.positive.sum()} of {len(dataset.positive)} rows"
    by_name = {column.name: column for column in reading.columns}
    columns = tuple(by_name.get(name) or ColumnSummary(name, "target", share) for name in grid.cells.columns)
    return replace(reading, columns=columns, notes=tuple(notes))


def with_features(design: Design, *, pool_rare: bool = True) -> tuple[Reading, list[Finding]]:
    """Encode the design's feature columns. Return the completed `Reading`, and the findings of all the checks."""
    dataset = design.reading.dataset
    features = [
        read_feature(column, design.codebooks[name], design.decimals, design.roles[name], design.orders.get(name))
        for name, column in design.columns.items()
    ]
    if not (encoded := [feature.encoded for feature in features if feature.encoded]):
        reasons = "; ".join(f"{name!r}: {found.remark}" for name, found in list(design.roles.items())[:8])
        raise InputError(f"no column is left to use as a feature ({reasons}).")
    fields, values = _stack(encoded)
    entries = {finding.column for finding in design.findings if finding.topic is Topic.LATE_ENTRY}
    leaks = leak_findings(fields, values, dataset.positive, dataset.groups, dataset.time)
    findings = [
        *(leak for leak in leaks if leak.column not in entries),  # to drop a time of entry is no answer
        *design.findings,
        *_dropped_follow_up_findings(design),
        *(finding for feature in features for finding in feature.findings),
    ]
    if not pool_rare:
        fields, values = _stack([feature.unpooled for feature in features if feature.unpooled])
    reading = replace(
        design.reading,
        dataset=replace(dataset, values=values, fields=fields),
        columns=tuple(feature.summary for feature in features),
        notes=(*design.reading.notes, *(note for feature in features for note in feature.notes)),
    )
    return reading, findings


def _stack(encoded: list[tuple[Field, np.ndarray]]) -> tuple[tuple[Field, ...], np.ndarray]:
    return tuple(field for field, _ in encoded), np.column_stack([values for _, values in encoded])


def _dropped_follow_up_findings(design: Design) -> Iterator[Finding]:
    """Find dropped columns that look like a time of follow-up, since dropping one does not remove censoring."""
    dataset = design.reading.dataset
    dropped = [name for name, found in design.roles.items() if found is DROPPED]
    for name in dropped if dataset.time is None else ():
        if finding := censoring_finding(name, design.numbers(name), dataset.positive, dataset.groups):
            yield finding


def _unusable_column_findings(grid: Grid, design: Design) -> list[Finding]:
    """Find the columns that are filled only in rows with no outcome, as in an export with a row for each visit."""
    findings = []
    for name, found in design.roles.items():
        if found is EMPTY and not all(map(is_missing, grid.cells[name].drop(design.lines))):
            finding = Finding.about(name, "has values only in rows that have no outcome.", Topic.OTHER_ROWS)
            findings.append(finding.remedy_by_hand("put each patient's features and outcome on one row"))
    return findings


def _is_short_scale(field: Field, values: np.ndarray) -> bool:
    """Whether a numeric column could as well be categories coded 1, 2, 3."""
    if field.kind != "numeric" or suggests_quantity(field.name) or len(values) <= 2 * FEW:
        return False
    return bool(np.isin(values[~np.isnan(values)], range(FEW)).all())
