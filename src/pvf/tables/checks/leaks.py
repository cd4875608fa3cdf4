"""Columns that give the outcome away, and would make any model look better than it is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvf.exceptions import listing
from pvf.tables.advice import Finding
from pvf.tables.checks.follow_up import follow_up_finding
from pvf.tables.dataset import Field

_PURE = 0.95  # the least share of the rarer class in rows that hold all but nothing else
_FALSE_ALARMS = 0.01  # at most this share of tables of noise get a warning
_RULES_PER_COLUMN = 4
_SLIPS = 0.02  # of the rows that chance would put in an empty cell of a two-by-two table
_CONCERNED = 1 / 3, 0.08  # the least share of its class that such rows hold, and of the other class among the rest


@dataclass(frozen=True)
class _Bar:
    """A rule nearly decides the outcome if it reaches either figure."""

    balanced_accuracy: float
    pure_share: float = math.inf  # of the rarer class, on a side of the rule that holds all but nothing else


# Honest measurements come close: the best single ones of breast tumours have a balanced accuracy of 0.92 and 0.93.
# Honest categories do less well, and gaps have no business telling the outcome at all.
_MEASUREMENT, _UNUSUAL, _CATEGORY, _GAPS = _Bar(0.94), _Bar(0.94, 0.75), _Bar(0.9, 0.75), _Bar(0.85, 0.5)


@dataclass(frozen=True)
class _Rule:
    """Splits the rows that it applies to in two."""

    inside: np.ndarray  # (rows,) bool
    applies: np.ndarray  # (rows,) bool
    wording: str  # completes "where it is"
    log_tried: float  # of the number of rules that it was the best of
    bar: _Bar = _MEASUREMENT


def leak_findings(
    fields: Sequence[Field],
    values: np.ndarray,
    positive: np.ndarray,
    groups: np.ndarray | None = None,
    time: np.ndarray | None = None,
) -> list[Finding]:
    """A finding on each column of `values` (rows, fields) that tells more of `positive` (rows,) than can be known."""
    # One patient's rows are not separate evidence.
    separate = np.ones(len(positive), bool) if groups is None else ~pd.Index(2 * groups + positive).duplicated()
    log_allowed = math.log(_FALSE_ALARMS / (_RULES_PER_COLUMN * max(len(fields), 1)))

    def is_beyond_chance(rule: _Rule) -> bool:
        counted = rule.applies & separate
        return _log_chance(rule.inside[counted], positive[counted]) + rule.log_tried < log_allowed

    def find(field: Field, column: np.ndarray) -> Iterator[Finding]:
        times = None if time is None else time[separate]
        if not field.levels and (found := follow_up_finding(field.name, column[separate], positive[separate], times)):
            yield found
        for rule in _rules(field, column, positive):
            if _decides(rule, positive) and is_beyond_chance(rule):
                yield _leak(field, rule, positive)
        for rule in _single_values(field, column):
            if _excludes_a_class(rule, positive) and is_beyond_chance(rule):
                yield _second_outcome(field, rule, positive)

    firsts = (next(find(field, column), None) for field, column in zip(fields, values.T, strict=True))
    return [finding for finding in firsts if finding]


def _single_values(field: Field, column: np.ndarray) -> Iterator[_Rule]:
    """For a yes or no, in whatever form: each of its two values against the other."""
    known = ~np.isnan(column)
    if len(distinct := np.unique(column[known])) == 2:
        for value in distinct:
            yield _Rule(column == value, known, repr(field.levels[int(value)]) if field.levels else f"{value:g}", 0)


def _excludes_a_class(rule: _Rule, positive: np.ndarray) -> bool:
    """Whether the rows inside have one outcome only, but for slips, as those without a composite outcome do.

    Honest columns often rule out a rare outcome for a few, so much of either class must be concerned.
    """
    inside, outcomes = rule.inside[rule.applies], positive[rule.applies]
    excluded = outcomes if outcomes[inside].mean() < outcomes.mean() else ~outcomes
    if excluded.all() or excluded[inside].mean() > _SLIPS * excluded.mean():
        return False
    return bool(inside[~excluded].mean() >= _CONCERNED[0] and excluded[~inside].mean() >= _CONCERNED[1])


def _rules(field: Field, column: np.ndarray, positive: np.ndarray) -> Iterator[_Rule]:
    """The best rule of each form."""
    known = ~np.isnan(column)
    if not known.all():
        yield _Rule(~known, np.ones(len(column), bool), "missing", math.log(2), _GAPS)
    distinct, positions = np.unique(column[known], return_inverse=True)
    outcomes = positive[known]
    if len(distinct) < 2 or outcomes.all() or not outcomes.any():
        return
    # For each value, its share of the positives less its share of the negatives.
    excess = np.bincount(positions, np.where(outcomes, 1 / outcomes.sum(), -1 / (~outcomes).sum()))
    if field.levels:
        chosen = distinct[excess > 0]
        levels = listing((field.levels[int(at)] for at in chosen), 4)
        wording = levels if len(chosen) == 1 else f"one of {levels}"
        yield _Rule(np.isin(column, chosen), known, wording, len(distinct) * math.log(2), _CATEGORY)
        return
    if (counts := np.bincount(positions)).max() > len(positions) / 2:
        usual = distinct[counts.argmax()]  # such as 0 days of treatment
        yield _Rule(
            column != usual, known, f"not {usual:g}", math.log(2), _CATEGORY if len(distinct) == 2 else _UNUSUAL
        )
    running = np.cumsum(excess)[:-1]
    cut = distinct[np.abs(running).argmax()]
    yield _Rule(column <= cut, known, f"at most {cut:g}", math.log(2 * len(running)))
    low, high = distinct[sorted([running.argmin(), running.argmax()])]
    inside = (low < column) & (column <= high)
    yield _Rule(inside, known, f"above {low:g} and at most {high:g}", 2 * math.log(len(distinct)))


def _decides(rule: _Rule, positive: np.ndarray) -> bool:
    inside, outcomes = rule.inside[rule.applies], positive[rule.applies]
    if inside.all() or not inside.any() or outcomes.all() or not outcomes.any():
        return False
    balanced = (inside[outcomes].mean() + (~inside[~outcomes]).mean()) / 2
    if max(balanced, 1 - balanced) >= rule.bar.balanced_accuracy:
        return True
    rarer = outcomes if positive.mean() <= 0.5 else ~outcomes
    return any(rarer[side].mean() >= _PURE and side[rarer].mean() >= rule.bar.pure_share for side in (inside, ~inside))


def _log_chance(inside: np.ndarray, positive: np.ndarray) -> float:
    """An upper bound on the log of Fisher's one-sided p-value: no term of the tail exceeds its first."""

    def log_ways(total: int, chosen: int) -> float:
        return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)

    rows, size, positives, hits = len(inside), int(inside.sum()), int(positive.sum()), int((inside & positive).sum())
    first = log_ways(positives, hits) + log_ways(rows - positives, size - hits) - log_ways(rows, size)
    is_upper = hits * rows > size * positives
    further = min(size, positives) - hits if is_upper else hits - max(0, size + positives - rows)
    return first + math.log(1 + further)


def _leak(field: Field, rule: _Rule, positive: np.ndarray) -> Finding:
    inside, outside = positive[rule.applies & rule.inside], positive[rule.applies & ~rule.inside]
    return Finding(
        f"Column {field.name!r} nearly decides the outcome alone: {inside.sum():,} of the {len(inside):,} rows where "
        f"it is {rule.wording} are positive, against {outside.sum():,} of {len(outside):,} others.",
        field.name,
        "nearly decide the outcome alone",
    ).advise("If it is known only with or after the outcome, it is a leak: give {}.", "drop", field.name)


def _second_outcome(field: Field, rule: _Rule, positive: np.ndarray) -> Finding:
    inside, outside = positive[rule.applies & rule.inside], positive[rule.applies & ~rule.inside]
    how_many = ("" if inside.all() or not inside.any() else "almost ") + (
        "no" if inside.mean() < outside.mean() else "every"
    )
    return Finding(
        f"Column {field.name!r} may be a second outcome, which contains this one or is part of it: {how_many} row "
        f"where it is {rule.wording} has the outcome ({inside.sum():,} of {len(inside):,}, against {outside.sum():,} "
        f"of {len(outside):,} others).",
        field.name,
        "may be second outcomes",
    ).advise("If it is known only with or after the outcome, it is a leak: give {}.", "drop", field.name)
