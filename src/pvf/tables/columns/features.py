"""Encoding one column as a feature, with its `Field`, its values, and the notes and findings about them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing
from pvf.tables.advice import Finding, TableError, advise_missing, counted
from pvf.tables.checks.missing_codes import code_findings
from pvf.tables.checks.outliers import outlier_findings
from pvf.tables.columns.cells import bound, fold, level_key, number, tidy, with_unit
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.levels import comparison, found_levels, level_texts, merges
from pvf.tables.columns.roles import FEW, Role, is_tick_box
from pvf.tables.dataset import BadCell, Field
from pvf.tables.files.grid import Codebook
from pvf.tables.layout import LEFT_OUT, ColumnSummary
from pvf.tables.privacy import LEAST_PATIENTS, RARE, are_few, count_patients, count_text, is_impersonal, round_limits
from pvf.tables.topics import Topic

_UNTICKED = {"1": "0", "true": "false"}  # the level of an empty tick box, by its tick. For any other it is "no"


@dataclass(frozen=True)
class FeatureReading:
    summary: ColumnSummary
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    encoded: tuple[Field, np.ndarray] | None = None  # None if the column is left out
    unpooled: tuple[Field, np.ndarray] | None = None  # the same, before anything was withheld for privacy


def read_feature(
    column: Column, codebook: Codebook, decimals: Decimals, role: Role, order: Sequence[Any] | None = None
) -> FeatureReading:
    """Encode a column in the given role, and check its values. `order` has its levels, if the user listed them."""
    name = column.name
    findings = [role.doubt] if role.doubt else []
    if role.kind == LEFT_OUT:
        return FeatureReading(ColumnSummary(name, LEFT_OUT, role.remark, not role.is_declared), findings)

    present = codebook.present(column, decimals.of(name))
    decimals.check(name)
    feature = _make_field(present, codebook, decimals, role, order)
    if role.kind != "numeric":
        findings += merges(present, feature.decimal, feature.compared)
    try:
        # A level that the user listed may be spelled like a missing value, such as NA, so all cells are then read.
        values = feature.values_of(present if order is None else column)
    except BadCell as error:
        raise TableError(_advise_on_bad_cell(Finding(str(error)), feature, present, error.cell)) from None
    feature = replace(feature, complete=not np.isnan(values).any())
    findings += none_findings(feature, present)
    findings += code_findings(feature, values)
    findings += outlier_findings(feature, values)

    unpooled, is_missing = (feature, values), np.isnan(values)
    if feature.kind == "numeric" and are_few(~is_missing, column.patients) and is_missing.sum() >= LEAST_PATIENTS:
        summary = ColumnSummary(name, LEFT_OUT, f"measured in fewer than {LEAST_PATIENTS} patients")
        return FeatureReading(summary, unpooled=unpooled)
    if codebook.kind != "nominal":  # categories that the file itself declares are never pooled
        feature, values = _pooled(feature, values, column.patients)
    pooling, pooling_findings = _report_pooling(feature, values, len(unpooled[0].levels))
    findings += pooling_findings
    remark = "; ".join(filter(None, [describe(feature, values, column.patients), role.remark, pooling]))
    summary = ColumnSummary(name, role.kind, remark, bool(role.remark or pooling))
    return FeatureReading(summary, findings, bound_and_unit_notes(feature, present), (feature, values), unpooled)


def _make_field(
    column: Column, codebook: Codebook, decimals: Decimals, role: Role, order: Sequence[Any] | None
) -> Field:
    """Build a column's field from its non-missing cells. Bounds and a unit are allowed if it was declared numeric."""
    feature = Field(
        column.name,
        role.kind,
        decimal=decimals.of(column.name),
        missing=codebook.missing,
        missing_ranges=codebook.missing_ranges,
        labels=tuple(codebook.labels.items()),
        title=codebook.title,
    )
    if role.kind == "nominal" and role.is_declared and order is None and is_tick_box(column, feature.decimal):
        tick = column.cells[0]
        unticked = _UNTICKED.get(level_key(tick, feature.decimal), "no")
        return replace(feature, levels=(unticked, tidy(codebook.label(tick))), is_tick_box=True)
    if role.kind != "numeric":
        return _with_levels(feature, column, codebook, order, role.is_declared, decimals.holds_choices(column.name))
    if role.is_declared:
        return replace(feature, bounds=True, unit=_common_unit(column, feature.decimal))
    return feature


def _pooled(feature: Field, values: np.ndarray, patients: np.ndarray | None) -> tuple[Field, np.ndarray]:
    """Pool the categories that too few patients have into one level, for privacy. Value labels are never pooled."""
    levels = feature.levels
    if feature.kind != "nominal":
        return feature, values
    codes = np.nan_to_num(values, nan=-1).astype(int)
    declared = {label for _, label in feature.labels}
    is_rare = count_patients(codes, len(levels), patients) < LEAST_PATIENTS
    is_rare &= [not is_impersonal(level) and level not in declared for level in levels]
    if not is_rare.any():
        return feature, values
    positions, shown = pd.factorize(np.where(is_rare, RARE, np.array(levels, object)))
    return replace(feature, levels=tuple(shown), pooled=RARE), np.append(positions, np.nan)[codes]


def _report_pooling(feature: Field, values: np.ndarray, levels_before: int) -> tuple[str, list[Finding]]:
    """A remark on the categories that were pooled, and a finding if they are many and cover most of the rows."""
    if not feature.pooled:
        return "", []
    is_rare, count = values == feature.levels.index(RARE), levels_before - len(feature.levels) + 1
    remark = f"{RARE} stands for the values that fewer than {LEAST_PATIENTS} patients have"
    if count > FEW and is_rare.mean() > 0.5:
        sentence = f"is of little use: in most rows, {remark}."
        return remark, [Finding.about(feature.name, sentence, Topic.RARE_VALUES)]
    return remark, []


def _with_levels(
    feature: Field, column: Column, codebook: Codebook, order: Sequence[Any] | None, declared: bool, choices: bool
) -> Field:
    """Add the levels to a nominal or ordinal field. `choices` says whether its cells are lists of choices."""
    name, decimal = feature.name, feature.decimal
    compared = "digits" if choices else comparison(column, decimal)
    if order is not None and len(set(map(fold, order))) < len(set(map(tidy, order))):
        compared = "letters"
    has_one_number = len(np.unique(column.numbers(decimal))) == 2  # `unique` counts all the words as one NaN
    found = found_levels(column, decimal, compared, keep_none=declared or has_one_number)
    has_words = any(number(cell, decimal) is None and fold(cell) != "none" for cell in found)
    if feature.kind == "ordinal" and order is None and has_words and not codebook.labels:
        raise InputError(f"column {name!r} is ordinal, but the order of {listing(found)} is not given.")
    levels = level_texts(name, found, order, codebook, decimal, compared)
    # Marks such as `-` mean a missing value only among numbers. Once `none` is a level, the field no longer holds only
    # numbers, so they must be listed as its missing codes.
    marks = sorted(column.words(decimal).keys() - {"none"}) if "none" in map(fold, found) and not has_words else []
    return replace(feature, levels=levels, compared=compared, missing=(*feature.missing, *marks))


def _common_unit(column: Column, decimal: str) -> str:
    """The unit that most cells have, if any. One that few have, as in `12x`, is a typing error or a different unit."""
    units: Counter[str] = Counter()
    for word, count in column.words(decimal).items():
        if found := with_unit(word, decimal):
            units[found[1]] += count
    return next((unit for unit, count in units.items() if 2 * count > column.filled), "")


def _advise_on_bad_cell(fault: Finding, feature: Field, column: Column, cell: Any) -> Finding:
    name = feature.name
    if feature.kind != "numeric" or number(cell, feature.decimal) is not None:
        return advise_missing(fault, f"{name}={tidy(cell)}")
    if not feature.bounds and (value := bound(cell, feature.decimal)) is not None:
        return fault.advise(f"Or give {{}} to read it as {value:g}, and similar cells likewise.", "numeric", name)
    if not feature.bounds and with_unit(cell, feature.decimal) and _common_unit(column, feature.decimal):
        return fault.advise("Or give {}, and a unit that the cells share is ignored.", "numeric", name)
    fault = advise_missing(fault, f"{name}={tidy(cell)}").advise("For categories, give {}.", "nominal", name)
    return fault.advise("To leave the column out, give {}.", "drop", name)


def none_findings(feature: Field, column: Column) -> list[Finding]:
    """Find out if `none` was read as a missing value, since it may mean 0."""
    count = column.words(feature.decimal).get("none", 0)
    if not count or "none" in map(fold, (*feature.levels, *feature.missing)):
        return []
    text = f"has 'none' among its numbers in {counted(count, 'row')}, which is read as a missing value."
    finding = Finding.about(feature.name, text, Topic.NONE).remedy_by_hand("write 0 there")
    if len(column.cells) <= 20 and not (column.numbers(feature.decimal) == 0).any():
        finding = finding.remedy("nominal", feature.name)
    return [finding]


def bound_and_unit_notes(feature: Field, column: Column) -> list[str]:
    """Note the bounds such as `<5` that were read as numbers, and the unit that was ignored, in a numeric column."""
    if not feature.bounds:
        return []
    words = column.words(feature.decimal)
    bounds = {word: count for word, count in words.items() if bound(word, feature.decimal) is not None}
    notes = []
    if bounds:
        cells = f"{count_text(sum(bounds.values()))} cells"
        example = column.quoted(max(bounds, key=bounds.__getitem__))
        notes.append(f"Column {feature.name!r}: a bound was read as its number in {cells}, such as {example}.")
    if feature.unit and words:
        notes.append(f"Column {feature.name!r}: the unit {feature.unit!r} was ignored.")
    return notes


def describe(feature: Field, values: np.ndarray, patients: np.ndarray | None) -> str:
    """Summarise a feature by its levels or its rounded limits, and its number of missing values."""
    is_missing = np.isnan(values)
    if is_missing.all():
        return "empty"
    if feature.levels:
        separator = " < " if feature.kind == "ordinal" else ", "
        shown = separator.join(feature.levels[:8]) + (" ..." if feature.levels[8:] else "")
    else:
        shown = "within {:g} to {:g}".format(*round_limits(values, patients))
    if are_few(is_missing, patients):
        return f"{shown}; a few missing"
    if is_missing.any() and are_few(~is_missing, patients):
        return f"{shown}; nearly all missing"
    return f"{shown}; {is_missing.sum()} missing" if is_missing.any() else shown
