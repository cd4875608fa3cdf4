"""Encoding new rows for a fitted model, with findings on unseen categories and unexpected missing values."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing
from pvf.tables.advice import Finding, on_lines, remedy_missing
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, fold, level_key, number, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.names import suggests_place
from pvf.tables.dataset import Field, series_of
from pvf.tables.privacy import count_text
from pvf.tables.topics import Topic

_MIN_ROWS_FOR_EMPTY = 20  # with fewer rows, a column may be entirely missing by chance
_AS_NUMBERS = {"false": 0, "true": 1}
_NO_LEVEL = -1  # the encoded value of a nominal cell that matches none of the field's levels
# If a level is absent, unseen categories in this share and this number of rows suggest that it was recoded.
_RECODED_SHARE, _RECODED_ROWS = 0.2, 5
_MOST_DECLARED = 6  # a question offers to declare up to this many unseen categories as missing


def read_new_frame(
    frame: pd.DataFrame, fields: tuple[Field, ...], *, allows_new_nominal: bool = False
) -> tuple[np.ndarray, list[Finding]]:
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
        refuses_recoding = not field.pooled and (field.kind == "ordinal" or not allows_new_nominal)
        values[:, at], unseen = read_new_column(field, Column.of(series), refuses_recoding=refuses_recoding)
        findings += unseen
    return values, [*findings, *missing_findings(fields, values)]


def read_new_column(
    field: Field, column: Column, *, is_saved: bool = False, refuses_recoding: bool = False
) -> tuple[np.ndarray, list[Finding]]:
    """Encode one column as (rows,), and return a finding if it has unseen categories.

    That is a note if each has a fair stand-in, and otherwise a question. With `is_saved`, a note quotes nothing that
    could identify a patient. With `refuses_recoding`, it is an error if the column seems to be coded differently from
    the training table.
    """
    column = _respelled(field, column)
    unseen = field.unseen(column)
    if not unseen.any():
        return field.values_of(column), []
    cells, rows = list(compress(column.cells, unseen)), column.by_row(unseen, False)
    texts = tuple(map(tidy, cells))
    found = f"holds {listing(texts)} in {rows.sum():,} of {len(rows):,} rows ({on_lines(column.lines[rows])})"
    values = field.values_of(column.without(unseen))
    is_recoded = _is_another_coding(field, values[~np.isnan(values)], rows.sum())
    if is_recoded and refuses_recoding:
        advice = "Write it in the model's coding."
        if field.compared == "digits" and not column.texts:
            advice = "Read these codes as text."
        elif suggests_place(field.name):
            advice += " If these are new sites, drop the column from the table that the model learns from."
        raise InputError(f"column {field.name!r} {found}, but the model's levels are {listing(field.levels)}. {advice}")

    substitutes = np.full(len(column.cells), np.nan)
    substitutes[unseen], meanings, are_fair = zip(*(_substitute(field, cell) for cell in cells), strict=True)
    values = np.where(rows, column.by_row(substitutes, np.nan), values)
    counts_as = f"They count as {', or as '.join(dict.fromkeys(meanings))}."
    if all(are_fair) and not is_recoded:
        if is_saved:
            shown = listing(texts) if all(map(column.may_show, cells)) else "other values"
            found = f"holds {shown} in {count_text(rows.sum())} rows"
        text = f"{found}, which the model has not seen{' often enough' if field.pooled else ''}. {counts_as}"
        return values, [Finding.about(field.name, text, Topic.STAND_IN)]
    text = f"{found}, but the model's levels are {listing(field.levels)}. {counts_as}"
    finding = Finding.about(field.name, text, Topic.NEW_LEVEL, subjects=texts)
    finding = finding.remedy_by_hand("write it in the model's coding")
    if suggests_place(field.name):
        finding = finding.remedy_by_hand(
            "if these are new sites, drop the column from the table that the model learns from"
        )
    return values, [remedy_missing(finding, *texts) if len(texts) <= _MOST_DECLARED else finding]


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
    """Whether most rows are unseen, or many are while a level is absent, as when 0 and 1 have become 1 and 2.

    A field with pooled categories expects unseen ones, so there only the second sign counts.
    """
    lacks_a_level = any(at not in seen for at, level in enumerate(field.levels) if level != field.pooled)
    are_many = unseen >= max(_RECODED_ROWS, _RECODED_SHARE * (len(seen) + unseen))
    return bool((unseen > len(seen) and not field.pooled) or (lacks_a_level and are_many))


def _substitute(field: Field, cell: Any) -> tuple[float, str, bool]:
    """The encoded value to use for an unseen category, a description of it, and whether it is a fair stand-in.

    The pooled rare categories are one, and so is the next point of an ordered scale.
    """
    if field.pooled:
        return field.levels.index(field.pooled), field.pooled, True
    # Nominal levels that number three or more, or have value labels, are arbitrary codes, so there is no "nearest" one.
    has_order = field.kind == "ordinal" or (len(field.levels) <= 2 and not field.labels)
    codes = {label: code for code, label in field.labels}
    numbers = np.array([number(codes.get(level, level), field.decimal) for level in field.levels], float)
    if has_order and not np.isnan(numbers).any() and (value := number(cell, field.decimal)) is not None:
        nearest = int(np.abs(numbers - value).argmin())
        step = np.abs(np.diff(numbers)).max(initial=0)
        is_next = field.kind == "ordinal" and abs(numbers[nearest] - value) <= step and not value < 0 <= numbers.min()
        return nearest, f"the nearest level, {field.levels[nearest]}", bool(is_next)
    if field.kind == "ordinal":
        return np.nan, "missing", False
    return _NO_LEVEL, f"none of {listing(field.levels)}", False


def missing_findings(
    fields: Sequence[Field], values: np.ndarray, declared: np.ndarray | None = None, *, is_saved: bool = False
) -> list[Finding]:
    """Find the columns of `values` (rows, fields) that are empty, or have missing values but had none in training.

    `declared` (fields,) counts the values that the user has just declared missing, and which therefore raise no
    question. With `is_saved`, small counts are withheld.
    """
    rows, counts = len(values), np.isnan(values).sum(axis=0)
    unexplained = counts if declared is None else counts - declared
    findings, newly_missing = [], {}
    for field, missing, empty in zip(fields, counts, unexplained, strict=True):
        if empty == rows >= _MIN_ROWS_FOR_EMPTY or (field.complete and 2 * empty > rows > 1):
            findings.append(_empty_finding(field, empty, rows))
        elif missing and field.complete:
            newly_missing[field] = count_text(missing) if is_saved else f"{missing:,}"
    if newly_missing:
        (first, count), *others = newly_missing.items()
        likewise = "".join(f", and {field.name!r} in {count}" for field, count in others)
        text = (
            f"is missing in {count} of {rows:,} rows{likewise}, but had no missing values in the table that the "
            "model learned from. A typical value is used in their place."
        )
        findings.append(Finding.about(first.name, text + _none_hint(*newly_missing), Topic.IMPUTED))
    return findings


def _empty_finding(field: Field, empty: int, rows: int) -> Finding:
    where = f"all {rows:,}" if empty == rows else f"{empty:,} of {rows:,}"
    text = f"is empty in {where} rows, so those patients count as not measured, and their risks may not hold."
    return Finding.about(field.name, text + _none_hint(field), Topic.EMPTY).remedy_by_hand("fill it in")


def _none_hint(*fields: Field) -> str:
    if any("None" in field.levels for field in fields):
        return " Note that pandas reads the category 'None' as missing, unless keep_default_na=False."
    return ""
