"""Checks for censoring that may bias the estimates.

Kaplan-Meier estimates and IPCW assume that censoring is independent of the outcome, and need patients who were followed
to the horizon.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from pvf.exceptions import listing
from pvf.metrics.censoring import censoring_scores
from pvf.models.follow_up import FEW_FOLLOWED, are_few_followed, completed_outcomes
from pvf.models.outcomes import Outcomes
from pvf.tables.advice import Finding
from pvf.tables.checks.follow_up import ending_finding, ending_question
from pvf.tables.dataset import Dataset, Field
from pvf.tables.privacy import count_text

_SIGNIFICANCE_LEVEL = 0.01  # the family-wise error rate over the tests of all features
_LEAST_LOG_HAZARD_RATIO = 0.1  # smaller effects on censoring, per standard deviation of a feature, are ignored
_LEAST_CENSORED_SHARE = 0.05  # with less censoring than this, the bias cannot be large
_FEWEST_DIFFERING_ROWS = 10  # a column is tested only if this many rows differ from its median
_MOST_GROUPS_NAMED = 4  # a warning names this many groups, and gives only the number of the rest

# A bias in the risk by the horizon is reported if it exceeds one percentage point, or a tenth of that risk.
_ABSOLUTE_BIAS, _RELATIVE_BIAS = 0.01, 0.1


def follow_up_warnings(dataset: Dataset, outcomes: Outcomes, flagged: np.ndarray, *, can_shorten: bool) -> list[str]:
    """Warn of dependent censoring, and of groups in which few patients were followed to the horizon.

    `flagged` (rows,) marks those whom the model flags. `can_shorten` says whether to advise a shorter horizon, which
    is not possible for a saved model.
    """
    if outcomes.is_known.all():
        return []
    related = _related_to_censoring(dataset, outcomes)
    warnings = [
        *_dependent_censoring_warnings(dataset, outcomes, related),
        *_short_follow_up_warnings(dataset, outcomes, flagged, related),
    ]
    if warnings and can_shorten:
        warnings[-1] += " A shorter horizon is safer."
    return warnings


def ending_findings(dataset: Dataset, outcomes: Outcomes) -> list[Finding]:
    """Ask of each yes/no column that biases the figures through censoring whether it marks a competing event."""
    if outcomes.is_known.all() or not (outcomes.positive.any() and outcomes.followed.any()):
        return []
    findings, censored = [], ~outcomes.is_known
    for name in _biases(dataset, outcomes, _related_to_censoring(dataset, outcomes)):
        (at,) = dataset.positions([name])
        values = dataset.values[:, at]
        distinct = np.unique(values[~np.isnan(values)])
        is_asked = ending_finding(dataset.fields[at], values, dataset.positive, np.asarray(dataset.time))
        if len(distinct) == 2 and not is_asked:
            ending = max(distinct, key=lambda value: censored[values == value].mean())
            findings.append(ending_question(dataset.fields[at], [ending]))
    return findings


def _biases(dataset: Dataset, outcomes: Outcomes, related: list[str]) -> dict[str, float]:
    """For those `related` fields where it is noticeable, how much adjusting for the field changes the risk."""
    shifts = {name: _shift_in_risk(dataset, outcomes, name) for name in related}
    least = min(_ABSOLUTE_BIAS, _RELATIVE_BIAS * outcomes.prevalence)
    return {name: shift for name, shift in shifts.items() if abs(shift) > least}


def _dependent_censoring_warnings(dataset: Dataset, outcomes: Outcomes, related: list[str]) -> list[str]:
    if not (biases := _biases(dataset, outcomes, related)):
        return []
    shift = max(biases.values(), key=abs)
    return [
        f"The length of follow-up depends on {listing(biases)}, and so does the outcome. That biases the figures: "
        f"adjusting for one such column changes the risk at the horizon by up to {100 * shift:+.1f} percentage points."
    ]


def _short_follow_up_warnings(
    dataset: Dataset, outcomes: Outcomes, flagged: np.ndarray, related: list[str]
) -> list[str]:
    """Warn if few patients were followed to the horizon, in the whole table or else in some groups."""
    followed, censored = outcomes.followed, ~outcomes.is_known
    if are_few_followed(followed.sum(), censored.sum()):
        phrases = [f"{count_text(followed.sum())} in all, while more were last seen earlier"]
    else:
        phrases = [
            f"{count_text(followed[rows].sum())} of the {rows.sum():,} {description}"
            for description, rows in dict(_groups(dataset, flagged, related)).items()
            if censored[rows].sum() >= FEW_FOLLOWED * max(followed[rows].sum(), 1)
        ]
    if not phrases:
        return []
    return [
        f"Few patients were followed to the horizon of {outcomes.horizon:g} without the event: "
        f"{first_few(phrases)}. The data say little of their risk by then, and cannot check it."
    ]


def first_few(phrases: list[str]) -> str:
    """Join the first few phrases about groups of patients, and count the rest, so that a warning stays short."""
    more = [f"and likewise {len(phrases) - _MOST_GROUPS_NAMED} more"] if len(phrases) > _MOST_GROUPS_NAMED else []
    return "; ".join(phrases[:_MOST_GROUPS_NAMED] + more)


def _related_to_censoring(dataset: Dataset, outcomes: Outcomes) -> list[str]:
    """Cox score tests (log-rank tests) with a Bonferroni correction: the fields that predict being censored.

    A field is returned if one of its tests is significant and its effect is not negligible. The effect is the score
    divided by its variance, which approximates the log hazard ratio. If patients have several rows, the test's variance
    is multiplied by the mean number of rows per patient.
    """
    if (~outcomes.is_known).mean() < _LEAST_CENSORED_SHARE:
        return []
    tests = []
    for field, values in zip(dataset.fields, dataset.values.T, strict=True):
        if columns := _columns_to_test(field, values):
            scores, variances = censoring_scores(
                np.column_stack(columns), ~outcomes.is_known, np.asarray(outcomes.time)
            )
            tests += [(field.name, abs(score), variance) for score, variance in zip(scores, variances, strict=True)]
    critical = ndtri(1 - _SIGNIFICANCE_LEVEL / (2 * max(len(tests), 1)))
    related = []
    for name, score, variance in tests:
        is_significant = score**2 > critical**2 * variance * outcomes.rows_per_patient
        is_large = score > _LEAST_LOG_HAZARD_RATIO * variance > 1e-9
        if is_significant and is_large and name not in related:
            related.append(name)
    return related


def _columns_to_test(field: Field, values: np.ndarray) -> list[np.ndarray]:
    """Standardised columns (rows,) for one field: its ranks or its levels' indicators, and a missing indicator."""
    is_missing = np.isnan(values)
    if field.kind == "nominal":
        columns = [values == level for level in ([1] if len(field.levels) == 2 else range(len(field.levels)))]
    else:
        mean_rank = (1 + (~is_missing).sum()) / 2
        columns = [np.where(is_missing, mean_rank, rankdata(values, nan_policy="omit"))]
    # The test's normal approximation fails for a column in which only a few rows differ.
    as_numbers = np.array([*columns, is_missing], float)
    varied = [column for column in as_numbers if (column != np.median(column)).sum() >= _FEWEST_DIFFERING_ROWS]
    return [(column - column.mean()) / column.std() for column in varied]


def _shift_in_risk(dataset: Dataset, outcomes: Outcomes, name: str) -> float:
    """How much the mean risk changes if the Cox model that imputes the censored outcomes adjusts for this field."""
    (at,) = dataset.positions([name])
    values = dataset.values[:, at]
    inputs = np.column_stack([np.nan_to_num(values, nan=np.nanquantile(values, 0.5, method="lower")), np.isnan(values)])
    adjusted = completed_outcomes(outcomes, inputs, [0] if at in dataset.nominal else [])
    unadjusted = completed_outcomes(outcomes, np.zeros((len(values), 1)))
    return float(adjusted.mean() - unadjusted.mean())


def _groups(dataset: Dataset, flagged: np.ndarray, related: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a description and a mask (rows,) for each group whose follow-up is checked.

    These are the flagged patients, each subgroup and site, and groups by the values of each field that is related to
    censoring.
    """
    yield "whom the model flags", flagged
    for kind, labels in (("in subgroup", dataset.subgroups), ("at site", dataset.sites)):
        for name in [] if labels is None else np.unique(labels):
            yield f"{kind} {name!r}", labels == name
    for field, values in zip(dataset.fields, dataset.values.T, strict=True):
        if field.name not in related:
            continue
        yield f"with no {field.name!r}", np.isnan(values)
        for level, text in enumerate(field.levels):
            yield f"whose {field.name!r} is {text!r}", values == level
        if not field.levels:
            low, high = np.nanquantile(values, [0.2, 0.8])
            yield f"with the lowest {field.name!r}", values <= low if low < high else values < low
            yield f"with the highest {field.name!r}", values >= high if low < high else values > high
