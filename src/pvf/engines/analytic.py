"""Each row's probability of being flagged under the noise, for models whose `predict` is known in closed form."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr
from sklearn import discriminant_analysis, dummy, linear_model, svm, tree

from pvf.engines.inputs import Adapted, OnColumns, as_fitted, inner, own_columns
from pvf.engines.pipelines import Opaque, active_steps, is_exactly, is_pipeline, through
from pvf.labels import Labels
from pvf.perturbation import Continuous, Discrete, Feature, Perturbation, as_floats
from pvf.rank_noise import Ranked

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
_BLOCK_CELLS = 1_000_000  # of rows x combinations of levels held at once


@dataclass(frozen=True)
class Reading:
    """The last step of a model, and the noise as that step sees it."""

    estimator: Any
    perturbation: Perturbation
    columns: list[int]  # of that table, which the estimator reads

    def linear_score(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight on each of the table's columns, and each row's score without noise. Raises `Opaque`."""
        model, table = self.estimator, self.perturbation
        if not (is_exactly(model, *_LINEAR) and len(model.classes_) == 2):
            raise _unknown(model)
        weights = np.ravel(model.coef_.toarray() if sparse.issparse(model.coef_) else model.coef_)
        score = table.numbers(self.columns) @ weights + np.ravel(model.intercept_)[0]
        return np.bincount(self.columns, weights, table.table.shape[1]), score

    def flag_probabilities(self, labels: Labels, factors: np.ndarray, max_combinations: int) -> np.ndarray:
        """(factors, rows): the probabilities with the numeric noise multiplied by each factor. Raises `Opaque`.

        A linear model is summed over the combinations of its discrete features' levels, up to `max_combinations`.
        """
        model = self.estimator
        if is_exactly(model, dummy.DummyClassifier) and model.strategy in ("constant", "most_frequent", "prior"):
            return np.full((len(factors), len(labels.positive)), float(labels.flags(model.predict([[0]]))[0]))
        if is_exactly(model, *_TREES) and model.n_outputs_ == 1:
            return _tree(model.tree_, labels.flags(model.classes_), self.perturbation, self.columns, factors)
        above = _linear(*self.linear_score(), self.perturbation, factors, max_combinations)
        return above if labels.flags(model.classes_)[1] else 1 - above


def read(model: Any, perturbation: Perturbation) -> Reading:
    """Follow the noise through a model's preprocessing. Raises `Opaque`."""
    if isinstance(model, Adapted) and model.threshold is not None:
        raise Opaque("it is cut at a threshold")
    columns, estimator = own_columns(model, perturbation.table), inner(model)
    if not is_pipeline(estimator):
        return Reading(
            estimator, perturbation, list(range(perturbation.table.shape[1])) if columns is None else columns
        )
    last = estimator.steps[-1][1]
    if not (is_pipeline(last) or is_exactly(last, *_LINEAR, *_TREES, dummy.DummyClassifier)):
        raise _unknown(last)
    given = model if isinstance(model, OnColumns) and not hasattr(estimator, "feature_names_in_") else estimator
    after = through(given, active_steps(estimator, -1), perturbation)
    if not is_exactly(last, dummy.DummyClassifier):
        own = estimator.predict(as_fitted(given, perturbation.table).copy())
        try:
            agrees = np.array_equal(own, last.predict(as_fitted(last, after.table)))
        except (TypeError, ValueError):  # such as text that is passed on to a later step
            agrees = False
        if not agrees:
            raise Opaque("its steps, taken one by one, do not give what its own predict gives")
    return read(last, after)


class NoClosedForm(Opaque):
    """The model is linear, so that `engines.linear` can score it."""


def _unknown(model: Any) -> Opaque:
    return Opaque(f"{type(model).__name__} is not one of scikit-learn's own linear classifiers or decision trees")


def _check_gaussian(feature: Continuous) -> None:
    if feature.noise is not None or feature.bounds is not None:
        raise Opaque("it uses a feature with bounds or with its own noise distribution")


def _above_zero(mean: np.ndarray, sd: np.ndarray, at_rest: np.ndarray) -> np.ndarray:
    """P(mean + sd * Z > 0), and `at_rest` where there is no noise."""
    if sd.all():
        return ndtr(mean / sd)
    return np.where(sd > 0, ndtr(mean / np.where(sd > 0, sd, 1)), at_rest)


def _linear(
    weights: np.ndarray, score: np.ndarray, perturbation: Perturbation, factors: np.ndarray, limit: int
) -> np.ndarray:
    """P(w . x' + b > 0). Gaussian noise adds a normal term, and each discrete feature one of a few shifts."""
    weight = weights.tolist()
    variance: Any = np.zeros(1)
    discrete: list[tuple[Discrete, Any]] = []
    for feature in perturbation.features:
        if isinstance(feature, Continuous):
            if loading := sum(weight[at] * scale for at, scale in zip(feature.columns, feature.scales, strict=True)):
                _check_gaussian(feature)
                variance = variance + loading**2 * (1 if feature.complete else feature.present)
        elif isinstance(feature, Ranked):
            if any(weight[at] for at in feature.columns):
                raise NoClosedForm("a linear model has no closed form under rank noise")
        elif used := [
            (weight[at], levels) for at, levels in zip(feature.columns, feature.levels, strict=True) if weight[at]
        ]:
            discrete.append((feature, sum(factor * np.asarray(levels, float) for factor, levels in used)))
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


def _tree(
    nodes: Any, positive_class: np.ndarray, perturbation: Perturbation, columns: list[int], factors: np.ndarray
) -> np.ndarray:
    """The sum, over the positive leaves, of the product of each feature's probability of meeting the path's tests."""
    left, right, tested = nodes.children_left.tolist(), nodes.children_right.tolist(), nodes.feature.tolist()
    verdicts = _verdicts(positive_class[nodes.value[:, 0].argmax(axis=1)].tolist(), left, right)
    tests = list(map(_Test, nodes.threshold, _float32_cuts(nodes.threshold), nodes.missing_go_to_left))
    total = np.zeros((len(factors), len(perturbation.table)))
    # What a path has asked of each feature so far: for a discrete one, which (rows, levels) remain;
    # for any other, the span (from, to) of its CDF.
    stack: list[tuple[int, dict[int, tuple[Feature | None, Any]]]] = [(0, {})]
    while stack:
        node, path = stack.pop()
        if verdicts[node] is not None:
            if verdicts[node]:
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
            below = test.goes_left(own)
            if isinstance(feature, Ranked):
                level = int(test.goes_left(as_floats(feature.levels[place])).sum())
                moves = feature.present & (factors[:, None] > 0)
                below = np.where(moves, feature.chance_below(level, np.where(factors > 0, factors, 1)), below)
            elif feature is not None:
                _check_gaussian(feature)
                sd = factors[:, None] * feature.scales[place]
                below = _above_zero(test.cut - own, sd if feature.complete else sd * feature.present, below)
            start, end = path.get(key, (None, (0.0, 1.0)))[1]
            sides = (start, np.minimum(end, below)), (np.maximum(start, below), end)
        stack += [(left[node], path | {key: (feature, sides[0])}), (right[node], path | {key: (feature, sides[1])})]
    return np.minimum(total, 1)


def _verdicts(flagged: list[Any], left: list[int], right: list[int]) -> list[bool | None]:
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
