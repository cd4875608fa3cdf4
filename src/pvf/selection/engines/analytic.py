"""Closed forms for each row's probability of being flagged under noise, for linear classifiers and decision trees.

With these probabilities, PVF need not draw any noisy rows. The formulas are under "PVF" in docs/method.md.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr
from sklearn import discriminant_analysis, dummy, linear_model, svm, tree

from pvf._utils.labels import ClassLabels
from pvf.noise.interface import Feature, Opaque
from pvf.noise.kernels import Discrete
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.inputs import Adapted, OnColumns, has_categorical_splits, inner, own_columns
from pvf.selection.adapters.pipelines import active_steps, is_exactly, is_pipeline, through

_LINEAR = (
    linear_model.LogisticRegression,
    linear_model.LogisticRegressionCV,
    linear_model.Perceptron,
    linear_model.RidgeClassifier,
    linear_model.RidgeClassifierCV,
    linear_model.SGDClassifier,
    svm.LinearSVC,
    discriminant_analysis.LinearDiscriminantAnalysis,
)
_TREES = (tree.DecisionTreeClassifier, tree.ExtraTreeClassifier)
_BLOCK_CELLS = 1_000_000  # the most rows x combinations of levels x factors that are in memory at once


@dataclass(frozen=True)
class LastStep:
    """A model's final estimator, with the table and its noise as they are after the model's preprocessing."""

    estimator: Any
    perturbation: Perturbation
    columns: list[int]  # the columns of the perturbation's table that the estimator reads
    labels: ClassLabels

    @property
    def is_tree(self) -> bool:
        return is_exactly(self.estimator, *_TREES) and self.estimator.n_outputs_ == 1

    @cached_property
    def nodes(self) -> "TreeNodes":
        nodes = self.estimator.tree_
        left, right, tested = nodes.children_left.tolist(), nodes.children_right.tolist(), nodes.feature.tolist()
        by_node = self.labels.flags(self.estimator.classes_)[nodes.value[:, 0].argmax(axis=1)]
        flags = _subtree_flags(by_node.tolist(), left, right)
        columns = {node: self.columns[tested[node]] for node, flag in enumerate(flags) if flag is None}
        thresholds = np.where(np.isnan(nodes.threshold), -np.inf, nodes.threshold)  # scikit-learn 1.8 stores some NaN
        tests = list(map(_NodeTest, thresholds, _float32_cuts(thresholds), nodes.missing_go_to_left))
        return TreeNodes(left, right, flags, columns, tests)

    def check_against(self, flags: np.ndarray) -> None:
        """Raise `Opaque` unless the closed form, without noise, gives the `flags` (rows,) that the model itself does.

        This catches a kind of split or step that is newer than this code, and so would be misread.
        """
        if not np.array_equal(self.flag_probabilities(np.ones(1), 1, with_noise=False)[0], flags):
            raise Opaque("without noise, its closed form does not give its own predictions")

    @cached_property
    def linear_score(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each of the table's columns, and each row's decision function without noise.

        Raises `Opaque` unless the estimator is one of the supported binary linear classifiers.
        """
        model, table = self.estimator, self.perturbation
        if not (is_exactly(model, *_LINEAR) and len(model.classes_) == 2):
            raise _unsupported(model)
        weights = np.ravel(model.coef_.toarray() if sparse.issparse(model.coef_) else model.coef_)
        score = table.numbers(self.columns) @ weights + np.ravel(model.intercept_)[0]
        return np.bincount(self.columns, weights, table.table.shape[1]), score

    def flag_probabilities(self, factors: np.ndarray, max_combinations: int, *, with_noise: bool = True) -> np.ndarray:
        """Return each row's probability of a flag (factors, rows), with the numeric noise multiplied by each factor.

        Raises `Opaque` if there is no closed form, or if a linear model's discrete features have more than
        `max_combinations` combinations of levels.
        """
        noise = self.perturbation if with_noise else self.perturbation.without_noise
        model, labels = self.estimator, self.labels
        if is_exactly(model, dummy.DummyClassifier) and model.strategy in ("constant", "most_frequent", "prior"):
            return np.full((len(factors), len(labels.positive)), float(labels.flags(model.predict([[0]]))[0]))
        if has_categorical_splits(model):
            raise Opaque("it has categorical splits")
        if self.is_tree:
            return _tree_probabilities(self.nodes, noise, factors)
        above = _linear_probabilities(*self.linear_score, noise, factors, max_combinations)
        return above if labels.flags(model.classes_)[1] else 1 - above


def last_step(model: Any, perturbation: Perturbation, labels: ClassLabels) -> LastStep:
    """Follow the noise through a model's preprocessing to its final estimator, or raise `Opaque` if that fails."""
    if isinstance(model, Adapted) and model.threshold is not None:
        raise Opaque("it is used with a threshold")
    if hasattr(type(model), "after_encoding"):  # a study's candidate that takes the table's own columns
        model, perturbation = model.after_encoding(perturbation)
    columns, estimator = own_columns(model, perturbation.table), inner(model)
    if not is_pipeline(estimator):
        return LastStep(estimator, perturbation, columns or list(range(perturbation.table.shape[1])), labels)
    last = estimator.steps[-1][1]
    if not (is_pipeline(last) or is_exactly(last, *_LINEAR, *_TREES, dummy.DummyClassifier)):
        raise _unsupported(last)
    given = model if isinstance(model, OnColumns) and not hasattr(estimator, "feature_names_in_") else estimator
    after = through(given, active_steps(estimator, -1), perturbation)
    try:
        return last_step(last, after, labels)
    except (TypeError, ValueError):
        raise Opaque("its preprocessing passes text on to a later step") from None


def _unsupported(model: Any) -> Opaque:
    return Opaque(f"{type(model).__name__} is not one of scikit-learn's own linear classifiers or decision trees")


def _above_zero(mean: np.ndarray, sd: np.ndarray, without_noise: np.ndarray) -> np.ndarray:
    """Return P(mean + sd * Z > 0) for a standard normal Z, and `without_noise` where sd is 0."""
    if sd.all():
        return ndtr(mean / sd)
    return np.where(sd > 0, ndtr(mean / np.where(sd > 0, sd, 1)), without_noise)


def _noise_on_linear_score(
    weights: np.ndarray, perturbation: Perturbation
) -> tuple[np.ndarray, list[tuple[Discrete, Any]]]:
    """Return the variance that numeric noise adds to w . x, and each discrete feature with its term at each level."""
    weight, used = weights.tolist(), set(np.flatnonzero(weights).tolist())
    perturbation.check_closed_form(used, linear=True)
    variance: Any = np.zeros(1)
    discrete: list[tuple[Discrete, Any]] = []
    for feature in (feature for feature in perturbation.features if not used.isdisjoint(feature.columns)):
        if isinstance(feature, Discrete):
            discrete.append((feature, feature.loading(weights, feature)[0]))
        else:
            variance = variance + feature.variance_of_score(weight)
    return variance, discrete


def _linear_probabilities(
    weights: np.ndarray, score: np.ndarray, perturbation: Perturbation, factors: np.ndarray, limit: int
) -> np.ndarray:
    """Return P(w . x' + b > 0) for a noisy row x', as (factors, rows). `score` (rows,) is w . x + b without noise.

    It is a normal probability for each combination of the discrete features' levels, averaged over the combinations.
    """
    variance, discrete = _noise_on_linear_score(weights, perturbation)
    sd = np.broadcast_to(factors[:, None] * np.sqrt(variance), (len(factors), len(score)))

    combinations = np.prod([len(terms) for _, terms in discrete], dtype=float)
    if combinations > limit:
        raise Opaque(
            f"its discrete features have {combinations:,.0f} combinations of levels, and the limit is {limit:,}"
        )
    result = np.empty(sd.shape)
    size = max(1, int(_BLOCK_CELLS // (combinations * len(factors))))
    for rows in (slice(start, start + size) for start in range(0, len(score), size)):
        means, chances = score[None, rows], np.ones((1, len(score[rows])))  # (combinations, rows)
        for feature, terms in discrete:
            codes = feature.codes[rows]
            shifts = (terms[:, None] - terms[codes]) * (codes >= 0)
            means = (means[:, None] + shifts).reshape(-1, len(codes))
            chances = (chances[:, None] * feature.transitions[codes].T).reshape(-1, len(codes))
        result[:, rows] = (_above_zero(means, sd[:, None, rows], means > 0) * chances).sum(axis=1)
    return np.minimum(result, 1)


@dataclass(frozen=True)
class TreeNodes:
    """A decision tree as lists, each with an entry for each node."""

    left: list[int]
    right: list[int]
    flags: list[bool | None]  # True if all leaves below predict the positive class, False if none does, else None
    columns: dict[int, int]  # the table's column that it tests, for the nodes whose flag is None
    tests: list["_NodeTest"]


def _tree_probabilities(nodes: TreeNodes, perturbation: Perturbation, factors: np.ndarray) -> np.ndarray:
    """Return each row's probability (factors, rows) of reaching a leaf that predicts the positive class.

    The features that it tests get independent noise, so a leaf's probability is the product, over features, of the
    probability of passing that feature's tests on the path to it.
    """
    left, right, tested = nodes.left, nodes.right, set(nodes.columns.values())
    perturbation.check_closed_form(tested, linear=False)
    total = np.zeros((len(factors), len(perturbation.table)))
    # Each entry is a node, and the conditions that the path to it puts on each feature. For a discrete feature that is
    # a mask (rows, levels) of the levels that pass. For any other it is an interval (from, to) of the feature's CDF.
    stack: list[tuple[int, dict[int, tuple[Feature | None, Any]]]] = [(0, {})]
    while stack:
        node, path = stack.pop()
        if nodes.flags[node] is not None:
            if nodes.flags[node]:
                total += math.prod(_chance(*condition) for condition in path.values())
            continue
        column, test = nodes.columns[node], nodes.tests[node]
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


def _chance_left(test: "_NodeTest", feature: Any, place: int, own: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the probability, (factors, rows) or (rows,), that a numeric column goes left. `own` holds its values."""
    if feature is None:
        return test.goes_left(own)
    positive = factors if factors.all() else np.where(factors > 0, factors, 1)
    moved = feature.chance_left(place, test.cut, test.goes_left, own, positive)
    if feature.complete and positive is factors:
        return moved
    return np.where(feature.present & (factors[:, None] > 0), moved, test.goes_left(own))


def _subtree_flags(flagged: list[Any], left: list[int], right: list[int]) -> list[bool | None]:
    """Return for each node True if all leaves below it predict the positive class, False if none does, else None."""
    for node in reversed(range(len(flagged))):  # children come after their parent
        if left[node] >= 0:
            flagged[node] = flagged[left[node]] if flagged[left[node]] == flagged[right[node]] else None
    return flagged


def _chance(feature: Feature | None, condition: Any) -> np.ndarray:
    """Return each row's probability of meeting a path's condition on one feature."""
    if isinstance(feature, Discrete):
        return (feature.transitions[feature.codes] * condition).sum(axis=1)
    return np.maximum(condition[1] - condition[0], 0)


class _NodeTest(NamedTuple):
    """The test that one node of a decision tree applies to its feature."""

    threshold: np.float64  # as the tree stores it
    cut: float  # the effective threshold, allowing for the rounding of values to float32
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
