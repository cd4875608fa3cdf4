"""Encoding new rows for a fitted model, with warnings of unseen categories and unexpected missing values."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing
from pvf.tables.advice import NO_OPTIONS, Finding, on_lines
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, fold, level_key, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.names import suggests_place
from pvf.tables.dataset import Field, series_of

_MIN_ROWS_FOR_EMPTY = 20  # with fewer rows, a column may be entirely missing by chance
_AS_NUMBERS = {"false": 0, "true": 1}
_NO_LEVEL = -1  # the encoded value of a nominal cell that matches none of the field's levels
# If a level is absent, unseen categories in this share and this number of rows suggest that it was recoded.
_RECODED_SHARE, _RECODED_ROWS = 0.2, 5


def read_new_frame(
    frame: pd.DataFrame, fields: tuple[Field, ...], *, allows_new_nominal: bool = False
) -> tuple[np.ndarray, tuple[Finding, ...]]:
    """Encode new rows as (rows, fields), with the findings on unseen categories and missing values.

    With `allows_new_nominal`, a nominal column may consist entirely of unseen categories. That happens to a site column
    in leave-one-site-out cross-validation.
    """
    values, findings = np.empty((len(frame), len(fields))), []
    for at, field in enumerate(fields):
        series = series_of(frame, field)
        if field.kind == "numeric" and series.dtype.kind in "iuf":
            values[:, at] = field.encode(series)
            continue
        checks_coding = field.kind == "ordinal" or not allows_new_nominal
        values[:, at], unseen = read_new_column(field, Column.of(series), checks_coding=checks_coding)
        findings += unseen
    return values, NO_OPTIONS.adapt([*findings, *missing_findings(fields, values)])


def read_new_column(
    field: Field, column: Column, *, is_saved: bool = False, checks_coding: bool = True
) -> tuple[np.ndarray, list[Finding]]:
    """Encode one column as (rows,), and return a finding if it has unseen categories.

    With `is_saved`, the finding does not quote values that could identify a patient. With `checks_coding`, it is an
    error if the column seems to be coded differently from the training table.
    """
    column = _respelled(field, column)
    unseen = field.unseen(column)
    if not unseen.any():
        return field.values_of(column), []
    cells, rows = list(compress(column.cells, unseen)), column.by_row(unseen, False)
    shown = listing(map(tidy, cells))
    if is_saved and not all(map(column.may_show, cells)):
        shown = "other values"
    found = f"holds {shown} in {rows.sum():,} of {len(rows):,} rows ({on_lines(column.lines[rows])})"

    values = field.values_of(column.without(unseen))
    if checks_coding and not field.pooled and _is_another_coding(field, values[~np.isnan(values)], rows.sum()):
        advice = "Write it in the model's coding."
        if field.compared == "digits" and not column.texts:
            advice = "Read these codes as text."
        elif suggests_place(field.name):
            advice += " If these are new sites, drop the column from the table that the model learns from."
        raise InputError(f"column {field.name!r} {found}, but the model's levels are {listing(field.levels)}. {advice}")
    substitutes = np.full(len(column.cells), np.nan)
    substitutes[unseen], meanings = zip(*(_substitute(field, cell) for cell in cells), strict=True)
    sentence = (
        f"{found}, which the model has not seen{' often enough' if field.pooled else ''}. They count as "
        f"{', or as '.join(dict.fromkeys(meanings))}."
    )
    finding = Finding.about(field.name, sentence, "hold categories that the model has not seen")
    return np.where(rows, column.by_row(substitutes, np.nan), values), [finding]


def _respelled(field: Field, column: Column) -> Column:
    """The column with True and False as 1 and 0, or the reverse, if that is how the field spells a yes/no."""
    if len(field.levels) > 2 or len(column.cells) > 20:  # it is no yes/no, however it is spelled
        return column
    keys = [level_key(cell, field.decimal) for cell in column.cells]
    is_present = ~(column.blank(field.decimal) | column.coded(field.missing, field.missing_ranges, field.decimal))
    if not set(compress(keys, is_present)) <= {*_AS_NUMBERS, "0", "1", *MISSING_AMONG_NUMBERS}:
        return column  # a 1 among 1 and 2 need not mean yes, and `true` among ages is an error
    spellings: Mapping[str, Any] = {}
    if set(map(fold, field.levels)) == _AS_NUMBERS.keys():
        spellings = {"0": False, "1": True}
    elif not field.unseen(Column.of(pd.Series([0, 1]))).any():  # the field is numeric, or its levels are 0 and 1
        spellings = _AS_NUMBERS
    return column.with_cells([spellings.get(key, cell) for key, cell in zip(keys, column.cells, strict=True)])


def _is_another_coding(field: Field, seen: np.ndarray, unseen: int) -> bool:
    """Whether most rows are unseen, or many are while a level is absent, as when 0 and 1 have become 1 and 2."""
    lacks_a_level = len(np.unique(seen)) < len(field.levels)
    are_many = unseen >= max(_RECODED_ROWS, _RECODED_SHARE * (len(seen) + unseen))
    return bool(unseen > len(seen) or (lacks_a_level and are_many))


def _substitute(field: Field, cell: Any) -> tuple[float, str]:
    """The encoded value to use for an unseen category, and a description of it for the warning."""
    if field.pooled:
        return field.levels.index(field.pooled), field.pooled
    # Nominal levels that number three or more, or have value labels, are arbitrary codes, so there is no "nearest" one.
    has_order = field.kind == "ordinal" or (len(field.levels) <= 2 and not field.labels)
    codes = {label: code for code, label in field.labels}
    numbers = np.array([number(codes.get(level, level), field.decimal) for level in field.levels], float)
    if has_order and not np.isnan(numbers).any() and (value := number(cell, field.decimal)) is not None:
        nearest = int(np.abs(numbers - value).argmin())
        return nearest, f"the nearest level, {field.levels[nearest]}"
    if field.kind == "ordinal":
        return np.nan, "missing"
    return _NO_LEVEL, f"none of {listing(field.levels)}"


def missing_findings(fields: Sequence[Field], values: np.ndarray) -> list[Finding]:
    """Warn of columns of `values` (rows, fields) that are empty, or have missing values but had none in training."""
    findings, newly_missing = [], {}
    for field, missing in zip(fields, np.isnan(values).sum(axis=0), strict=True):
        if missing and field.complete:
            newly_missing[field] = missing
        elif missing == len(values) >= _MIN_ROWS_FOR_EMPTY:
            text = (
                f"is empty in all {missing} rows, so every patient counts as not measured. If it is never measured "
                "here, the model's risks may not hold."
            )
            findings.append(Finding.about(field.name, text))
    if newly_missing:
        (first, missing), *others = newly_missing.items()
        likewise = "".join(f", and {field.name!r} in {count}" for field, count in others)
        text = (
            f"is missing in {missing} of {len(values)} rows{likewise}, but had no missing values in the table that the "
            "model learned from. A typical value is used in their place."
        )
        if any("None" in field.levels for field in newly_missing):
            text += " Note that pandas reads the category 'None' as missing, unless keep_default_na=False."
        findings.append(Finding.about(first.name, text))
    return findings
