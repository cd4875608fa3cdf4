"""From a user's file to a `Dataset`. Where the file is ambiguous, the message says which option settles it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pvf.exceptions import InputError, listing
from pvf.tables.advice import counted, sentences
from pvf.tables.checks.leaks import copy_warnings, leak_warnings
from pvf.tables.columns.cells import fold, is_missing, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.features import Feature, read_feature
from pvf.tables.columns.levels import count_levels
from pvf.tables.columns.names import of_quantity
from pvf.tables.columns.roles import EMPTY, FEW
from pvf.tables.dataset import Dataset, Field, Reading, find_column
from pvf.tables.files.grid import Codebook, Grid
from pvf.tables.files.opening import read_grid
from pvf.tables.options import LEFT_OUT, TableOptions
from pvf.tables.outcome import read_outcome
from pvf.tables.patients import find_patients

__all__ = ["TableOptions", "interpret", "read_dataset"]

_MAX_SUBGROUPS = 50


def read_dataset(path: Path, options: TableOptions) -> Dataset:
    try:
        return interpret(read_grid(path, options.target, sheet=options.sheet, encoding=options.encoding), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def interpret(grid: Grid, options: TableOptions) -> Dataset:
    names = grid.cells.columns
    target, declared = find_column(options.target, names), options.kinds(names)
    no_groups = fold(options.group) == "none" and options.group is not None and "none" not in map(fold, names)
    group = None if no_groups else _other_column(options.group, names, target, "group")
    subgroup = _other_column(options.subgroup, names, target, "subgroup")
    codes = options.missing_codes(names)
    codebooks = {name: _with_codes(grid.codebooks.get(name, Codebook()), codes[None] + codes[name]) for name in names}

    outcome = read_outcome(outcomes := Column.of(grid.cells[target]), codebooks[target], options)
    table = grid.cells if outcome.known.all() else grid.cells[outcome.known]
    columns = {name: Column.of(table[name]) for name in names if name != target}
    used = [column for name, column in columns.items() if declared.get(name) != LEFT_OUT]
    decimals = Decimals([outcomes, *used], options.decimal, grid.layout.delimiter)
    orders = {find_column(name, names): levels for name, levels in options.ordinal.items()}
    features = {}
    for name, column in columns.items():
        if declared.get(name) == LEFT_OUT:
            features[name] = Feature(Reading(name, LEFT_OUT, "as asked"))
        elif name == group and name not in declared:
            features[name] = Feature(Reading(name, LEFT_OUT, "it tells patients apart"))
        else:
            features[name] = read_feature(column, codebooks[name], decimals, declared.get(name), orders.get(name))
    encoded = [feature.encoded for feature in features.values() if feature.encoded]
    elsewhere = _on_other_rows(grid, features, outcome.known)
    if not encoded:
        reasons = "; ".join(f"{name!r}: {features[name].reading.remark}" for name in list(features)[:8])
        raise InputError(" ".join([f"no column is left to use as a feature ({reasons}).", *elsewhere]))
    fields, values = tuple(field for field, _ in encoded), np.column_stack([values for _, values in encoded])

    patients = find_patients(columns, features, group, detect=options.group is None)
    share = f"{tidy(outcome.classes[1])} is positive, in {outcome.positive.sum()} of {len(table)} rows"
    code_notes, code_warnings = _on_codes(codes, [outcomes, *used], decimals)
    repeat_notes, repeat_warnings = _on_repeats(grid, target)
    warnings = [
        *leak_warnings(fields, values, outcome.positive, patients.groups),
        *patients.warnings,
        *(copy_warnings(values, outcome.positive) if options.group is None and patients.groups is None else ()),
        *repeat_warnings,
        *outcome.warnings,
        *elsewhere,
        *code_warnings,
        *sentences(finding for feature in features.values() for finding in feature.findings),
    ]
    notes = [*grid.notes, *repeat_notes, *outcome.notes, *patients.notes, *code_notes]
    notes += [note for feature in features.values() for note in feature.notes]
    if short := [
        field.name for field, values in encoded if field.name not in declared and _is_short_scale(field, values)
    ]:
        notes.append(
            f"Read as amounts, though they hold only a few whole numbers: {listing(short)}. "
            "If the numbers are codes for categories, declare the column nominal."
        )
    return Dataset(
        values,
        outcome.positive,
        fields,
        outcome.classes,
        reading=tuple(Reading(name, "target", share) if name == target else features[name].reading for name in names),
        notes=tuple(notes),
        warnings=tuple(warnings),
        groups=patients.groups,
        group=patients.group,
        subgroups=_subgroups(columns[subgroup], codebooks[subgroup], options.decimal) if subgroup else None,
        layout=replace(grid.layout, decimal=options.decimal, identifier=patients.identifier),
    )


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


def _other_column(name: str | None, names: object, target: str, option: str) -> str | None:
    if name is None:
        return None
    if (column := find_column(name, names)) == target:
        raise InputError(f"column {column!r} cannot be both target and {option}.")
    return column


def _with_codes(codebook: Codebook, codes: list[str]) -> Codebook:
    """A user may give a missing value's code or its label, and a new file may hold either."""
    given = set(map(fold, codes))
    both = [text for pair in codebook.labels.items() if given & set(map(fold, pair)) for text in pair]
    return replace(codebook, missing=tuple(dict.fromkeys([*codebook.missing, *codes, *both])))


def _on_codes(
    codes: dict[str | None, list[str]], columns: list[Column], decimals: Decimals
) -> tuple[list[str], list[str]]:
    """Notes on where each missing code was found; warnings where it is more likely a real value."""
    notes, warnings = [], []
    for name, own in codes.items():
        for code in own:
            found, inside = {}, []
            for column in (column for column in columns if name in (None, column.name)):
                decimal = decimals.of(column.name)
                is_code = column.coded([code], (), decimal)
                if is_code.any():
                    found[column.name] = int(column.counts[is_code].sum())
                    numbers = column.numbers(decimal)
                    others = numbers[~column.coded(own, (), decimal)]
                    if name is None and (others < numbers[is_code][0]).any() and (others > numbers[is_code][0]).any():
                        inside.append(column.name)
            where = f"{counted(sum(found.values()), 'cell')} of {listing(found)}" if found else "no cell"
            notes.append(f"The code {code!r} was read as missing in {where}.")
            if inside:
                warnings.append(
                    f"The code {code!r} was read as missing in every column, also in {listing(inside)}, where it lies "
                    f"among the other values. To limit it to a column, write it as COLUMN={code}."
                )
    return notes, warnings


def _on_repeats(grid: Grid, target: str) -> tuple[list[str], list[str]]:
    repeated = [name for name, _ in grid.layout.repeats]
    if not repeated:
        return [], []
    note = f"The header repeats {listing(repeated)}. The repeats are numbered, as in {f'{repeated[0]} (2)'!r}."
    warning = f"Several columns are called {target!r}, and the first is the target. The second is {f'{target} (2)'!r}."
    return [note], [warning] if target in repeated else []


def _subgroups(column: Column, codebook: Codebook, decimal: str | None) -> np.ndarray:
    """(rows,) the text of each row's category."""
    decimals = Decimals([column], decimal)
    present = codebook.present(column, decimals.of(column.name))
    if not 0 < (count := count_levels(present, decimals.of(column.name))) <= _MAX_SUBGROUPS:
        raise InputError(
            f"column {column.name!r} has {count} different values, but there must be 1 to {_MAX_SUBGROUPS} subgroups. "
            "Name a column of categories, such as bands of a measurement."
        )
    encoded = read_feature(column, codebook, decimals, "nominal").encoded
    assert encoded is not None
    field, values = encoded
    return np.array([*field.levels, "(missing)"], object)[np.nan_to_num(values, nan=-1).astype(int)]
