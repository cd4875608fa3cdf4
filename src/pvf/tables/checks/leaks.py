"""Detecting target leakage: single columns that predict the outcome too well to be known before it.

For each column, a few simple rules are tried, such as a threshold or "is missing". A rule is reported if it nearly
separates the classes, and is significant by Fisher's exact test with a Bonferroni correction for the rules tried.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pvf._utils.splits import independent_rows
from pvf.exceptions import listing
from pvf.tables.advice import Finding
from pvf.tables.checks.follow_up import ending_finding, follow_up_findings
from pvf.tables.dataset import Field
from pvf.tables.topics import Topic

_PURE = 0.95  # one side of a rule is pure if at least this share of its rows is in the rarer class
_ALPHA = 0.01  # the family-wise error rate: at most this share of tables of pure noise get a leak warning
_RULES_PER_COLUMN = 4  # the most that `_rules` yields

# The limits for a second outcome, where the rows with one value of a binary column all fall in one class.
_MAX_EXCEPTIONS = 0.02  # exceptions allowed among those rows, as a share of the number expected under independence
_MIN_COVERED = 1 / 3  # those rows must be at least this share of their class
_MIN_OTHER_CLASS = 0.08  # and the other class must be at least this share of the remaining rows


@dataclass(frozen=True)
class _Criterion:
    """The limits at which a rule is reported as a leak. Reaching either one is enough."""

    balanced_accuracy: float
    pure_share: float = math.inf  # the share of the rarer class that lies on a pure side of the rule (see `_PURE`)


# Legitimate measurements can be very accurate: the best single ones of breast tumours have a balanced accuracy of 0.92
# and 0.93. Legitimate categories do less well, and missingness should hardly predict the outcome, so their limits are
# lower.
_MEASUREMENT = _Criterion(0.94)
_NOT_THE_MODE = _Criterion(0.94, 0.75)
_CATEGORY = _Criterion(0.9, 0.75)
_MISSINGNESS = _Criterion(0.85, 0.5)


@dataclass(frozen=True)
class _ColumnRule:
    """A condition on one column, such as `at most 5`, which splits the rows into two sides."""

    inside: np.ndarray  # (rows,) whether the row meets the condition
    applies: np.ndarray  # (rows,) whether the condition can be evaluated for the row
    wording: str  # the condition in words, to follow "where it is"
    log_tried: float  # the log of the number of rules that this was chosen from, for the Bonferroni correction
    criterion: _Criterion = _MEASUREMENT


def leak_findings(
    fields: Sequence[Field],
    values: np.ndarray,
    positive: np.ndarray,
    groups: np.ndarray | None = None,
    time: np.ndarray | None = None,
) -> list[Finding]:
    """Find each column of `values` (rows, fields) that seems to leak the outcome `positive` (rows,).

    A column gets at most one finding: as an ending, as a time of follow-up, as nearly deciding the outcome, or as a
    second outcome.
    """
    independent = independent_rows(positive, groups)
    log_alpha = math.log(_ALPHA / (_RULES_PER_COLUMN * max(len(fields), 1)))

    def is_significant(rule: _ColumnRule) -> bool:
        counted = rule.applies & independent
        return _log_fisher_bound(rule.inside[counted], positive[counted]) + rule.log_tried < log_alpha

    amounts = {field.name: values[independent, at] for at, field in enumerate(fields) if not field.levels}
    as_follow_up = follow_up_findings(amounts, positive[independent], None if time is None else time[independent])

    def find(field: Field, column: np.ndarray) -> Iterator[Finding]:
        if time is not None and (
            asked := ending_finding(field, column[independent], positive[independent], time[independent])
        ):
            yield asked
        if field.name in as_follow_up:
            yield as_follow_up[field.name]
        for rule in _rules(field, column, positive):
            if _nearly_decides(rule, positive) and is_significant(rule):
                yield _leak_finding(field, rule, positive)
        for rule in _binary_rules(field, column):
            if _excludes_a_class(rule, positive) and is_significant(rule):
                yield _second_outcome_finding(field, rule, positive)

    firsts = (next(find(field, column), None) for field, column in zip(fields, values.T, strict=True))
    return [finding for finding in firsts if finding]


def _binary_rules(field: Field, column: np.ndarray) -> Iterator[_ColumnRule]:
    """For a column with exactly two values, yield a rule for each value."""
    known = ~np.isnan(column)
    if len(distinct := np.unique(column[known])) == 2:
        for value in distinct:
            wording = repr(field.levels[int(value)]) if field.levels else f"{value:g}"
            yield _ColumnRule(column == value, known, wording, log_tried=0)


def _excludes_a_class(rule: _ColumnRule, positive: np.ndarray) -> bool:
    """Whether nearly all rows that meet the rule are in one class, as when a composite outcome contains the target.

    A legitimate predictor often rules out a rare outcome for a few patients, so the rule must also cover much of that
    class, and the other class must not be rare among the remaining rows.
    """
    inside, outcomes = rule.inside[rule.applies], positive[rule.applies]
    excluded = outcomes if outcomes[inside].mean() < outcomes.mean() else ~outcomes
    if excluded.all() or excluded[inside].mean() > _MAX_EXCEPTIONS * excluded.mean():
        return False
    return bool(inside[~excluded].mean() >= _MIN_COVERED and excluded[~inside].mean() >= _MIN_OTHER_CLASS)


def _rules(field: Field, column: np.ndarray, positive: np.ndarray) -> Iterator[_ColumnRule]:
    """Yield the most accurate rule of each form for one column.

    The forms are "is missing", and either a set of categories or, for numbers, "not the most common value", a threshold
    and a range.
    """
    known = ~np.isnan(column)
    if not known.all():
        yield _ColumnRule(~known, np.ones(len(column), bool), "missing", math.log(2), _MISSINGNESS)
    distinct, positions = np.unique(column[known], return_inverse=True)
    outcomes = positive[known]
    if len(distinct) < 2 or outcomes.all() or not outcomes.any():
        return
    # For each value, its share of the positives minus its share of the negatives. The sum of these over a set of values
    # is Youden's index of the rule that flags that set.
    excess = np.bincount(positions, np.where(outcomes, 1 / outcomes.sum(), -1 / (~outcomes).sum()))
    if field.levels:
        chosen = distinct[excess > 0]
        levels = listing((field.levels[int(at)] for at in chosen), 4)
        wording = levels if len(chosen) == 1 else f"one of {levels}"
        yield _ColumnRule(np.isin(column, chosen), known, wording, len(distinct) * math.log(2), _CATEGORY)
        return
    if (counts := np.bincount(positions)).max() > len(positions) / 2:
        usual = distinct[counts.argmax()]  # such as 0 days of treatment
        criterion = _CATEGORY if len(distinct) == 2 else _NOT_THE_MODE
        yield _ColumnRule(column != usual, known, f"not {usual:g}", math.log(2), criterion)
    running = np.cumsum(excess)[:-1]
    cut = distinct[np.abs(running).argmax()]
    yield _ColumnRule(column <= cut, known, f"at most {cut:g}", math.log(2 * len(running)))
    low, high = distinct[sorted([running.argmin(), running.argmax()])]
    inside = (low < column) & (column <= high)
    yield _ColumnRule(inside, known, f"above {low:g} and at most {high:g}", 2 * math.log(len(distinct)))


def _nearly_decides(rule: _ColumnRule, positive: np.ndarray) -> bool:
    inside, outcomes = rule.inside[rule.applies], positive[rule.applies]
    if inside.all() or not inside.any() or outcomes.all() or not outcomes.any():
        return False
    balanced = (inside[outcomes].mean() + (~inside[~outcomes]).mean()) / 2
    if max(balanced, 1 - balanced) >= rule.criterion.balanced_accuracy:
        return True
    rarer = outcomes if positive.mean() <= 0.5 else ~outcomes
    return any(
        rarer[side].mean() >= _PURE and side[rarer].mean() >= rule.criterion.pure_share for side in (inside, ~inside)
    )


def _log_fisher_bound(inside: np.ndarray, positive: np.ndarray) -> float:
    """Fisher's exact test: an upper bound on the log of the one-sided p-value of `scipy.stats.fisher_exact`.

    No term in the tail of the hypergeometric distribution exceeds the first, so the p-value is at most the first term
    times the number of terms.
    """

    def log_binomial(total: int, chosen: int) -> float:
        return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)

    rows, size, positives, hits = len(inside), int(inside.sum()), int(positive.sum()), int((inside & positive).sum())
    first = log_binomial(positives, hits) + log_binomial(rows - positives, size - hits) - log_binomial(rows, size)
    is_upper = hits * rows > size * positives
    further = min(size, positives) - hits if is_upper else hits - max(0, size + positives - rows)
    return first + math.log(1 + further)


def _leak_finding(field: Field, rule: _ColumnRule, positive: np.ndarray) -> Finding:
    inside, outside = positive[rule.applies & rule.inside], positive[rule.applies & ~rule.inside]
    text = (
        f"nearly decides the outcome alone: {inside.sum():,} of the {len(inside):,} rows where it is {rule.wording} "
        f"are positive, against {outside.sum():,} of {len(outside):,} others."
    )
    return Finding.about(field.name, text, Topic.LEAK).remedy("drop", field.name)


def _second_outcome_finding(field: Field, rule: _ColumnRule, positive: np.ndarray) -> Finding:
    inside, outside = positive[rule.applies & rule.inside], positive[rule.applies & ~rule.inside]
    how_many = "no" if inside.mean() < outside.mean() else "every"
    if inside.any() and not inside.all():
        how_many = f"almost {how_many}"
    text = (
        f"may be a second outcome, which contains this one or is part of it: {how_many} row where it is {rule.wording} "
        f"has the outcome ({inside.sum():,} of {len(inside):,}, against {outside.sum():,} of {len(outside):,} others)."
    )
    return Finding.about(field.name, text, Topic.SECOND_OUTCOME).remedy("drop", field.name)
