"""Which rows are one patient's, and which column names them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvf.exceptions import InputError
from pvf.tables.advice import counted, flag
from pvf.tables.columns import names
from pvf.tables.columns.cells import fold, is_missing, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.features import Feature
from pvf.tables.columns.roles import FEW


@dataclass(frozen=True)
class Patients:
    identifier: str | None
    group: str | None  # the column that `groups` came from
    groups: np.ndarray | None  # None if no patient has two rows
    notes: list[str]
    warnings: list[str]


def find_patients(
    columns: Mapping[str, Column], features: Mapping[str, Feature], group: str | None, *, detect: bool
) -> Patients:
    """`columns` has all but the target, `group` is the one that a user named, and `detect` allows looking for one."""
    plain = [name for name in columns if names.of_patient(name) and _is_varied(columns[name], features[name])]
    likely = [name for name in columns if names.perhaps_of_patient(name) and _is_varied(columns[name], features[name])]
    others = [name for name, feature in features.items() if feature.identifies and not names.of_place_or_visit(name)]
    others.sort(key=lambda name: not names.of_identifier(name))
    candidates = plain or likely
    unique = [name for name in others if not _repeats(columns[name])]
    identifier = next(iter([*candidates, *([group] if group else []), *unique, *others]), None)
    if group is None and detect:
        group = next((name for name in candidates if _repeats(columns[name])), None)
    if group is None:
        doubts = [] if candidates or not detect else _doubts(columns, features, others)
        return Patients(identifier, None, None, [], doubts)

    groups, unnamed = _numbered(columns[group])
    sizes = np.bincount(groups)
    warnings = []
    if unnamed:
        warnings.append(
            f"Column {group!r} is missing in {counted(unnamed, 'row')}. Each counts as a patient of its own."
        )
    if len(sizes) == len(groups):
        return Patients(identifier, None, None, [f"No value of {group!r} repeats, so each row is a patient."], warnings)
    if len(sizes) == 1:
        raise InputError(f"column {group!r} is the same in every row, so it cannot tell patients apart.")
    note = (
        f"The table is split by patient, as {group!r} tells them apart, so no model is tested on a patient that it "
        f"learned from. There are {len(sizes):,} patients, with up to {sizes.max():,} rows each."
    )
    if detect:
        guess = (
            f"Column {group!r} repeats, so the {len(groups):,} rows are taken to be from {len(sizes):,} patients. "
            f"To confirm that, give {flag('group', group)}; if it is wrong, {flag('group', 'none')}."
        )
        warnings.insert(0, guess)
    return Patients(identifier, group, groups, [note], warnings)


def _is_varied(column: Column, feature: Feature) -> bool:
    """Whether a column with a patient's name has the values to match, even if it was declared or dropped."""
    return feature.identifies or len(column.cells) > FEW + 1


def _numbered(column: Column) -> tuple[np.ndarray, int]:
    """Each row's patient, from 0 in order of appearance; and how many rows name none. `007` is not `7`."""
    keys = np.array(
        [None if is_missing(cell) or fold(cell) in (".", "-") else fold(cell) for cell in column.cells], object
    )
    patients = column.by_row(pd.factorize(keys)[0], -1)
    unnamed = patients < 0
    patients[unnamed] = -1 - np.arange(unnamed.sum())
    return pd.factorize(patients)[0], int(unnamed.sum())


def _repeats(column: Column) -> bool:
    groups, _ = _numbered(column)
    return bool(groups.max() + 1 < len(groups))


def _doubts(columns: Mapping[str, Column], features: Mapping[str, Feature], identifiers: list[str]) -> list[str]:
    """A warning on a column that repeats and may name patients, when none surely does."""
    for name, column in columns.items():
        is_numbered = features[name].reading.role == "nominal" and _is_numbered_series(column)
        if (name in identifiers or is_numbered) and _repeats(column):
            patients = _numbered(column)[0].max() + 1
            return [
                f"Column {name!r} looks like an identifier, but has only {patients:,} values in {len(column.lines):,} "
                f"rows. If a patient has several rows, give {flag('group', name)}, or results will look better than "
                f"they are. If not, {flag('group', 'none')} says so."
            ]
    return []


def _is_numbered_series(column: Column) -> bool:
    """Whether the categories are like P01, P02 and so on, or are few and under a patient's name."""
    if names.of_patient(column.name):
        return len(column.cells) > 2
    stems = {re.sub(r"\d+$", "#", tidy(cell)) for cell in column.cells if not is_missing(cell)}
    is_other = names.of_place_or_visit(column.name) or names.of_code(column.name)
    return len(column.cells) > FEW and len(stems) == 1 and stems != {"#"} and not is_other
