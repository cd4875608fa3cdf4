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
from pvf.tables.checks.outliers import remedy_far_values
from pvf.tables.dataset import Dataset, Field
from pvf.tables.layout import Reading
from pvf.tables.privacy import round_limits
from pvf.tables.topics import Topic

# Each numeric field's lower limit, median and upper limit in the table that a model learned from.
Usual = Mapping[str, tuple[float, float, float]]

_SAME_ROWS = "These seem to be the very rows that the model was fitted to."
_MIN_ROWS_FOR_MEDIAN = 20
_MISSING_SHARE_DIFFERENCE = 0.3  # a feature's shares of missing values may differ by this much without a warning
_ALPHA = 0.001  # the level of the tests for shared patients
_LEAST_GAIN = 0.03  # in `_are_alike`, how much closer in percentile rank; two random rows are 0.33 apart on average


def usual_values(dataset: Dataset) -> Usual:
    """The medians, and limits that are rounded outward, of a table's numeric fields."""
    usual = {}
    for field, values in zip(dataset.fields, dataset.values.T, strict=True):
        if field.kind == "numeric" and not np.isnan(values).all():
            low, high = round_limits(values, dataset.groups)
            usual[field.name] = low, float(np.nanmedian(values)), high
    return usual


def compare_tables(own: Reading, other: Reading) -> list[Finding]:
    """Find shared patients, and other shares of missing values. Both tables have the same fields."""
    values, new, target = own.dataset.values, other.dataset.values, str(other.layout.target)
    evidence = _equal_rows(values, new) or _equal_names(own, other)
    findings = [shared_patients_finding(target, evidence)] if evidence else []
    for field, here, there in zip(own.dataset.fields, np.isnan(new).T, np.isnan(values).T, strict=True):
        findings += missing_share_findings(field.name, here.mean(), there.mean(), len(new))
    return findings


def shared_patients_finding(target: str, evidence: str = _SAME_ROWS) -> Finding:
    text = f"{evidence} Figures for patients whom a model has learned from are optimistic."
    return Finding(text, target, Topic.SHARED_PATIENTS).remedy_by_hand("use a table of other patients only")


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


def unit_findings(fields: Sequence[Field], values: np.ndarray, usual: Usual) -> list[Finding]:
    """Find each column of `values` (rows, fields) that does not fit its training range or its training median."""
    findings = []
    for field, column in zip(fields, values.T, strict=True):
        if field.name not in usual:
            continue
        low, median, high = usual[field.name]
        known = column[~np.isnan(column)]
        outside = np.maximum(low - known, known - high)
        far = known[outside > 2 * (high - low)]
        if len(far) or (len(known) >= 5 and np.mean(outside > 0) > 0.5):
            text = f"runs from {known.min():g} to {known.max():g}, but the model learned from {low:g} to {high:g}."
        elif low >= 0 and _is_rescaled(known, median):
            text = f"has a median of {np.median(known):g}, but the model learned from a median of {median:g}."
        else:
            continue
        mistakes = np.unique(far) if 2 * len(far) < len(known) else far[:0]
        finding = Finding.about(field.name, text, Topic.UNIT)
        findings.append(remedy_far_values(finding, mistakes, "correct the column, or convert it to the model's unit"))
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


def _equal_rows(own: np.ndarray, other: np.ndarray) -> str:
    """A sentence if the tables (rows, fields) have equal rows more often than different patients do by chance.

    Take the rows that occur exactly twice in the two tables together. If chance made them equal, the number of those
    pairs that have a row in each table is binomial, however coarse or related the columns are. That test needs about
    ten pairs. Three are enough if their values are so unusual that no equal rows would be expected.
    """
    codes = np.column_stack([pd.factorize(column)[0] + 1 for column in np.vstack([own, other]).T])
    distinct, which = np.unique(codes, axis=0, return_inverse=True)
    in_own, in_other = (np.bincount(rows, minlength=len(distinct)) for rows in np.split(which, [len(own)]))
    if (in_own == in_other).all():
        return _SAME_ROWS
    is_shared, is_pair, share = in_own * in_other > 0, in_own + in_other == 2, len(own) / len(codes)
    p_value = bdtrc((is_shared & is_pair).sum() - 1, is_pair.sum(), 2 * share * (1 - share))
    is_unusual = log_chance_matches(distinct) < math.log(_ALPHA / len(distinct))
    if not (p_value < _ALPHA or (is_shared & is_unusual).sum() >= 3):
        return ""
    rows = f"{in_other[is_shared].sum():,} of the {len(other):,} rows"
    return f"{rows} equal a row of the model's own table in every feature, more than by chance."


def _equal_names(own: Reading, other: Reading) -> str:
    """A sentence if patient identifiers occur in both tables, unless each table seems to number its own patients.

    That is so if they share most of the smaller table's numbers, and rows with one number are not alike.
    """
    first, second = _rows_by_name(own), _rows_by_name(other)
    if not (shared := [name for name in first if name in second]):
        return ""
    rows = own.dataset.values[[first[name] for name in shared]]
    other_rows = other.dataset.values[[second[name] for name in shared]]
    if 2 * len(shared) > min(len(first), len(second)) and not _are_alike(rows, other_rows):
        return ""
    patients = f"{counted(len(shared), 'patient')} of the {len(second):,}"
    naming = listing(own.layout.patient_columns)
    return f"By {naming}, the model's own table also has {patients}."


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
