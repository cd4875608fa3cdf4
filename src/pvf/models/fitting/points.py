"""Point scores of increasing size.

Forward selection fits a logistic regression on yes/no conditions, such as "age 70 or over". Its weights are rounded to
whole points, and a second logistic regression on the total turns that total into a risk.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pvf.models.cards import COMPARISONS, Item, PointScore
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.forward import Option, forward_selection
from pvf.models.fitting.regression import fit_logistic, matching_shift
from pvf.models.fitting.thresholds import round_thresholds
from pvf.models.fitting.training_set import TrainingSet
from pvf.tables.dataset import Field

MOST_POINTS = 5  # for one item
_MOST_ITEMS_PER_FIELD = 3
_FEWEST = 3  # at least this many original rows must meet a condition, and this many must not
_FEWEST_LEFT = 5  # if several categories of a field have items, at least this many rows must be in the other categories
_SCALES = np.arange(1, MOST_POINTS + 0.5, 0.25)  # the points that are tried for the largest item, before rounding
_LINE_PENALTY = 0.5  # the ridge penalty on the slope, when that is expressed as the largest item's log odds ratio
_LEAST_SLOPE = 1e-3  # the slope is kept positive, so that more points always mean a higher risk
_OPPOSITES = {">=": "<", "is": "is not", "missing": "measured"}


def point_scores(training: TrainingSet, most_items: int, constraints: Constraints) -> Iterator[PointScore]:
    """Yield the point score after each step of forward selection. All points are positive."""
    options, is_redundant = partial(_options, training, constraints), partial(_is_redundant, training)
    # Exchanging terms helps because a field's first threshold is chosen alone, and may not suit those that follow.
    grown = forward_selection(
        training, options, is_redundant, keep=constraints.keep, most_terms=most_items, exchange=True
    )
    for weights in grown:
        # A condition that lowers the risk is replaced by its opposite, which raises it.
        harmful = {
            _opposite(item) if _is_protective(item, weight, constraints) else item: abs(weight)
            for item, weight in weights.items()
        }
        yield as_point_score(_rounded(harmful, training, constraints.keep), training)


def as_point_score(items: list[Item], training: TrainingSet) -> PointScore:
    """Fit the slope on the total, and the intercept at which the original rows' mean risk is their prevalence."""
    score = PointScore(tuple(items), 0, 0)
    totals = score.totals(training.columns, len(training.targets))
    slope = _slope(totals, max((item.points for item in items), default=1), training)
    original = totals[: training.rows]
    return replace(score, intercept=matching_shift(slope * original, training.prevalence), slope=slope)


def _options(training: TrainingSet, constraints: Constraints, field: Field) -> Iterator[Option[Item]]:
    """The conditions that a field can contribute, each with any sign that its weight must have.

    A missing value is normally scored as the imputed value would be. If the field's missingness is informative, then
    "missing" is a condition of its own, and a missing value does not meet the others.
    """
    name, values, direction = field.name, training.measured(field.name), constraints.directions.get(field.name, 0)
    if name in training.informative_missing:
        yield Option(Item(name, "missing", if_missing=True), is_value=False)
    seen = np.unique(values).tolist()
    if field.kind == "nominal":
        relation, compared_with = "is", seen if len(seen) > 2 else seen[1:]
    else:
        relation, compared_with = ">=", seen[1:] if field.levels else round_thresholds(values)
    for value in compared_with:
        meeting = np.count_nonzero(COMPARISONS[relation](values, value))
        if min(meeting, len(values) - meeting) < _FEWEST and name not in constraints.keep:
            continue
        item = Item(name, relation, value)
        if name not in training.informative_missing:
            yield Option(replace(item, if_missing=bool(COMPARISONS[relation](training.fills[name], value))), direction)
            continue
        # A missing value meets neither a condition nor its opposite, so they are two terms that only add points.
        if direction >= 0:
            yield Option(item, sign=1)
        if direction <= 0:
            yield Option(replace(item, relation=_OPPOSITES[relation]), sign=1)


def _is_redundant(training: TrainingSet, item: Item, chosen: list[Item]) -> bool:
    """Whether the field already has as many items as it may, or this one would leave too few rows without an item.

    Items on all the common categories would, in effect, estimate a separate risk for the few patients in the others.
    """
    same = [other for other in chosen if other.field == item.field]
    levels = [other.value for other in (*same, item) if other.relation in ("is", "is not")]
    if len(set(levels)) > 1 and np.count_nonzero(~np.isin(training.measured(item.field), levels)) < _FEWEST_LEFT:
        return True
    return len(same) >= _MOST_ITEMS_PER_FIELD


def _is_protective(item: Item, weight: float, constraints: Constraints) -> bool:
    """Whether meeting the condition lowers the risk. For a kept item with a weight of 0, its constraint decides."""
    if weight or item.relation not in _OPPOSITES:
        return weight < 0
    return constraints.directions.get(item.field, 0) < 0


def _opposite(item: Item) -> Item:
    return replace(item, relation=_OPPOSITES[item.relation], if_missing=not item.if_missing)


def _rounded(weights: Mapping[Item, float], training: TrainingSet, keep: frozenset[str]) -> list[Item]:
    """Round the weights to whole points, on the scale at which the total correlates best with the unrounded sum.

    An item that rounds to 0 points is dropped, except that the first item of a field to keep gets at least 1.
    """
    items, sizes = list(weights), np.array(list(weights.values()))
    covariance = np.atleast_2d(np.cov([item.of(training.columns) for item in items], aweights=training.weights))
    least = np.zeros(len(items), int)
    for name in keep:  # its first item is the one that was forced in
        least[[item.field for item in items].index(name)] = 1
    relative = sizes / max(sizes.max(), 1e-12)
    tried = np.maximum(np.rint(np.outer(_SCALES, relative)), least).astype(int)  # (scales, items)
    deviations = np.sqrt(np.einsum("si,ij,sj->s", tried, covariance, tried).clip(1e-12))
    best = tried[np.argmax(tried @ covariance @ relative / deviations)]
    divisor = np.gcd.reduce(best)
    worth = [replace(item, points=int(points // divisor)) for item, points in zip(items, best, strict=True) if points]
    fields = [item.field for item in worth]
    return sorted(worth, key=lambda item: (fields.index(item.field), item.relation, item.value))


def _slope(totals: np.ndarray, largest: int, training: TrainingSet) -> float:
    """The change in log odds per point, by logistic regression of the targets on the totals (rows + replicas,)."""
    weights = np.bincount(totals, training.weights)
    means = np.bincount(totals, training.weights * training.targets) / np.maximum(weights, 1e-300)
    scaled = (np.arange(len(weights)) - np.average(totals, weights=training.weights)) / largest
    return max(float(fit_logistic(scaled[:, None], means, weights, _LINE_PENALTY)[1]) / largest, _LEAST_SLOPE)
