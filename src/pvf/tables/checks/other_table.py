"""Comparing another table with the one that a model learns from: its units, its missing values and its patients.

`pvf predict` and `pvf validate` have only a summary of the first table. The study has both, and so can also look for
patients who are in both.
"""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtri

from pvf._utils.repeats import log_chance_matches
from pvf.exceptions import listing
from pvf.tables.advice import Finding, counted
from pvf.tables.dataset import Field
from pvf.tables.layout import Reading

SAME_ROWS = Finding(
    "These seem to be the very rows that the model was fitted to. If so, every figure here is optimistic, and this is "
    "no validation. Give a table of other patients."
)
_IF_SHARED = "If they are the same patients, the figures on this table are optimistic: remove them from one table."
_MIN_ROWS_FOR_MEDIAN = 20
_MISSING_SHARE_DIFFERENCE = 0.3  # a feature's shares of missing values may differ by this much without a warning
_ALPHA = 0.001  # the level of the tests for shared patients
_LEAST_GAIN = 0.03  # in `_are_alike`, how much closer in percentile rank; two random rows are 0.33 apart on average


def compare_tables(own: Reading, other: Reading) -> list[Finding]:
    """Warn of shared patients, other units and other shares of missing values. Both tables have the same fields."""
    fields, values, new = own.dataset.fields, own.dataset.values, other.dataset.values
    ranges, medians, of_missing = {}, {}, []
    for field, column, here in zip(fields, values.T, np.isnan(new).mean(axis=0), strict=True):
        if field.kind == "numeric" and len(known := column[~np.isnan(column)]):
            ranges[field.name], medians[field.name] = (known.min(), known.max()), np.median(known)
        of_missing += missing_share_findings(field.name, here, np.isnan(column).mean(), len(new))
    shared = _equal_row_findings(values, new) or _equal_name_findings(own, other)
    return [*shared, *unit_findings(fields, new, ranges, medians), *of_missing]


def missing_share_findings(name: str, here: float, original: float, patients: float) -> list[Finding]:
    """Warn if a feature is missing much more or much less often in these `patients` than in the model's own table."""
    three_standard_errors = 3 * 0.5 / math.sqrt(patients)  # a missing indicator's standard deviation is at most 0.5
    if abs(here - original) <= max(_MISSING_SHARE_DIFFERENCE, three_standard_errors):
        return []
    text = (
        f"is missing in {here:.0%} of the rows here, against {original:.0%} in the model's own table. A missing value "
        "may not mean here what it meant there."
    )
    return [Finding.about(name, text)]


def unit_findings(
    fields: Sequence[Field], values: np.ndarray, ranges: Mapping[str, tuple[float, float]], medians: Mapping[str, float]
) -> list[Finding]:
    """Warn of each column of `values` (rows, fields) that does not fit its training range or its training median."""
    findings = []
    for field, column in zip(fields, values.T, strict=True):
        if field.name not in ranges:
            continue
        (low, high), median = ranges[field.name], medians[field.name]
        known = column[~np.isnan(column)]
        outside = np.maximum(low - known, known - high)
        if (outside > 2 * (high - low)).any() or (len(known) >= 5 and np.mean(outside > 0) > 0.5):
            text = (
                f"runs from {known.min():g} to {known.max():g}, but the model learned from {low:g} to {high:g}. Check "
                "its unit and its cells."
            )
        elif low >= 0 and _is_rescaled(known, median):
            text = (
                f"has a median of {np.median(known):g}, but the model learned from a median of {median:g}. Check its "
                "unit, and that these patients are like those it learned from."
            )
        else:
            continue
        findings.append(Finding.about(field.name, text))
    return findings


def _is_rescaled(values: np.ndarray, median: float) -> bool:
    """Whether the values seem multiplied by a factor, although many may still lie in the training range.

    A skewed laboratory value is spread so widely that, when mg/L becomes mg/dL, some values stay on the same side of
    the training `median`. So a large factor counts if most values are on one side. For a narrowly spread value such as
    haemoglobin, a small factor counts if nearly all are.
    """
    if len(values) < _MIN_ROWS_FOR_MEDIAN / 2 or min(median, np.median(values)) <= 0:
        return False
    on_one_side = max(np.mean(values < median), np.mean(values > median))
    factor = max(np.median(values) / median, median / np.median(values))
    is_skewed_shift = len(values) >= _MIN_ROWS_FOR_MEDIAN and on_one_side >= 0.85 and factor >= 3
    return bool(is_skewed_shift or (on_one_side >= 0.97 and factor >= 1.4 and len(np.unique(values)) >= 5))


def _equal_row_findings(own: np.ndarray, other: np.ndarray) -> list[Finding]:
    """Warn if the tables (rows, fields) have equal rows more often than different patients do by chance.

    Take the rows that occur exactly twice in the two tables together. If chance made them equal, the number of those
    pairs that have a row in each table is binomial, however coarse or related the columns are. That test needs about
    ten pairs. Three are enough if their values are so unusual that no equal rows would be expected.
    """
    codes = np.column_stack([pd.factorize(column)[0] + 1 for column in np.vstack([own, other]).T])
    distinct, which = np.unique(codes, axis=0, return_inverse=True)
    in_own, in_other = (np.bincount(rows, minlength=len(distinct)) for rows in np.split(which, [len(own)]))
    if (in_own == in_other).all():
        return [SAME_ROWS]
    is_shared, is_pair, share = in_own * in_other > 0, in_own + in_other == 2, len(own) / len(codes)
    p_value = bdtrc((is_shared & is_pair).sum() - 1, is_pair.sum(), 2 * share * (1 - share))
    is_unusual = log_chance_matches(distinct) < math.log(_ALPHA / len(distinct))
    if not (p_value < _ALPHA or (is_shared & is_unusual).sum() >= 3):
        return []
    rows = f"{in_other[is_shared].sum():,} of the {len(other):,} rows"
    return [Finding(f"{rows} equal a row of the model's own table in every feature, more than by chance. {_IF_SHARED}")]


def _equal_name_findings(own: Reading, other: Reading) -> list[Finding]:
    """Warn of patient identifiers that occur in both tables, unless each table seems to number its own patients.

    That is so if they share most of the smaller table's numbers, and rows with one number are not alike.
    """
    first, second = _rows_by_name(own), _rows_by_name(other)
    if not (shared := [name for name in first if name in second]):
        return []
    rows = own.dataset.values[[first[name] for name in shared]]
    other_rows = other.dataset.values[[second[name] for name in shared]]
    if 2 * len(shared) > min(len(first), len(second)) and not _are_alike(rows, other_rows):
        return []
    patients = f"{counted(len(shared), 'patient')} of the {len(second):,}"
    naming = listing(own.layout.patient_columns)
    return [Finding(f"By {naming}, the model's own table also has {patients}. {_IF_SHARED}")]


def _rows_by_name(reading: Reading) -> dict[str, int]:
    """A row of each named patient. 7.0 is 7, since pandas writes whole numbers so in a column that has a gap."""
    return {re.sub(r"\.0(?=\t|$)", "", name): row for row, name in enumerate(reading.patient_names) if name}


def _are_alike(own: np.ndarray, other: np.ndarray) -> bool:
    """Whether each row of `other` (pairs, fields) is closer in rank to the same row of `own` than to the next one.

    It is a paired z test of each field and of their sum, with a Bonferroni correction. Comparing with the next row,
    and not with any row, allows for tables that are both sorted, as by age.
    """
    first, second = np.split(pd.DataFrame(np.vstack([own, other])).rank(pct=True).to_numpy(), 2)
    gains = np.nan_to_num(np.abs(second[:-1] - first[1:]) - np.abs(second[:-1] - first[:-1]) - _LEAST_GAIN)
    gains = np.column_stack([gains, gains.sum(axis=1)])
    return bool((gains.sum(axis=0) > ndtri(1 - _ALPHA / gains.shape[1]) * np.linalg.norm(gains, axis=0)).any())
