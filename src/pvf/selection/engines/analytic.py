"""Each row's probability of being flagged under the noise, for models whose `predict` is known in closed form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr
from sklearn import discriminant_analysis, dummy, linear_model, svm, tree

from pvf._utils.labels import Labels
from pvf.noise.kernels import Continuous, Discrete
from pvf.noise.perturbation import Perturbation
from pvf.noise.rank import Ranked
from pvf.selection.engines.inputs import Adapted, OnColumns, as_fitted, inner, own_columns
from pvf.selection.engines.pipelines import Opaque, active_steps, check_gaussian, is_exactly, is_pipeline, through
from pvf.selection.engines.trees import tree_probabilities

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
class LastStep:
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
            return tree_probabilities(
                model.tree_, labels.flags(model.classes_), self.perturbation, self.columns, factors
            )
        above = _linear(*self.linear_score(), self.perturbation, factors, max_combinations)
        return above if labels.flags(model.classes_)[1] else 1 - above


def last_step(model: Any, perturbation: Perturbation) -> LastStep:
    """Follow the noise through a model's preprocessing. Raises `Opaque`."""
    if isinstance(model, Adapted) and model.threshold is not None:
        raise Opaque("it is cut at a threshold")
    columns, estimator = own_columns(model, perturbation.table), inner(model)
    if not is_pipeline(estimator):
        return LastStep(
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
    return last_step(last, after)


class NoClosedForm(Opaque):
    """The model is linear, so that `engines.linear` can score it."""


def _unknown(model: Any) -> Opaque:
    return Opaque(f"{type(model).__name__} is not one of scikit-learn's own linear classifiers or decision trees")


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
                check_gaussian(feature)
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
