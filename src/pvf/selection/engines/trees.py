"""Each row's probability of being flagged by a decision tree, under any of the kernels."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from pvf.noise.kernels import Discrete, Feature
from pvf.noise.perturbation import Perturbation
from pvf.noise.rank import Ranked
from pvf.selection.engines.pipelines import check_gaussian


def tree_probabilities(
    nodes: Any, positive_class: np.ndarray, perturbation: Perturbation, columns: list[int], factors: np.ndarray
) -> np.ndarray:
    """The sum, over the positive leaves, of the product of each feature's probability of meeting the path's tests."""
    left, right, tested = nodes.children_left.tolist(), nodes.children_right.tolist(), nodes.feature.tolist()
    settled = _settled(positive_class[nodes.value[:, 0].argmax(axis=1)].tolist(), left, right)
    tests = list(map(_Test, nodes.threshold, _float32_cuts(nodes.threshold), nodes.missing_go_to_left))
    total = np.zeros((len(factors), len(perturbation.table)))
    # What a path has asked of each feature so far: for a discrete one, which (rows, levels) remain;
    # for any other, the span (from, to) of its CDF.
    stack: list[tuple[int, dict[int, tuple[Feature | None, Any]]]] = [(0, {})]
    while stack:
        node, path = stack.pop()
        if settled[node] is not None:
            if settled[node]:
                total += math.prod(_chance(*asked) for asked in path.values())
            continue
        column, test = columns[tested[node]], tests[node]
        own = perturbation.numbers()[:, column]
        feature, place = perturbation.by_column.get(column, (None, 0))
        key = column if feature is None else feature.columns[0]
        if isinstance(feature, Discrete):
            at_level = test.goes_left(np.asarray(feature.levels[place], float))
            passes = np.where(feature.codes[:, None] < 0, test.goes_left(own)[:, None], at_level)
            remaining = path.get(key, (None, True))[1]
            sides = remaining & passes, remaining & ~passes
        else:
            below = _chance_left(test, feature, place, own, factors)
            start, end = path.get(key, (None, (0.0, 1.0)))[1]
            sides = (start, np.minimum(end, below)), (np.maximum(start, below), end)
        stack += [(left[node], path | {key: (feature, sides[0])}), (right[node], path | {key: (feature, sides[1])})]
    return np.minimum(total, 1)


def _chance_left(test: "_Test", feature: Any, place: int, own: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(factors, rows) or (rows,): how likely a numeric column, whose values are `own`, is to pass a test."""
    if feature is None:
        return test.goes_left(own)
    positive = factors if factors.all() else np.where(factors > 0, factors, 1)
    if isinstance(feature, Ranked):
        level = int(np.searchsorted(feature.numbers[place], test.cut))
        if level < feature.numbers.shape[1] and feature.numbers[place, level] == test.cut:  # rounding decides
            level += int(test.goes_left(feature.numbers[place, [level]])[0])
        moved = feature.chance_below(level, positive)
    else:
        check_gaussian(feature)
        moved = ndtr((test.cut - own) / (positive[:, None] * feature.scales[place]))
    if feature.complete and positive is factors:
        return moved
    return np.where(feature.present & (factors[:, None] > 0), moved, test.goes_left(own))


def _settled(flagged: list[Any], left: list[int], right: list[int]) -> list[bool | None]:
    """For each node, whether every leaf below it flags, or none does; None if they differ."""
    for node in reversed(range(len(flagged))):  # children come after their parent
        if left[node] >= 0:
            flagged[node] = flagged[left[node]] if flagged[left[node]] == flagged[right[node]] else None
    return flagged


def _chance(feature: Feature | None, asked: Any) -> np.ndarray:
    if isinstance(feature, Discrete):
        return (feature.transitions[feature.codes] * asked).sum(axis=1)
    return np.maximum(asked[1] - asked[0], 0)


class _Test(NamedTuple):
    threshold: np.float64
    cut: float
    missing_left: bool

    def goes_left(self, values: np.ndarray) -> np.ndarray:
        """scikit-learn's own test: the value as float32, against a float64 threshold."""
        rounded = values.astype(np.float32)
        return ~(rounded > self.threshold) if self.missing_left else rounded <= self.threshold


def _float32_cuts(thresholds: np.ndarray) -> np.ndarray:
    """The real numbers at which rounding to float32 starts to give a value above each threshold."""
    nearest = thresholds.astype(np.float32)
    below = np.where(nearest > thresholds, np.nextafter(nearest, -np.inf), nearest)
    return (below.astype(float) + np.nextafter(below, np.inf)) / 2
