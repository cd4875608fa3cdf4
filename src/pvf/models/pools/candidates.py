"""Candidates from a pool of estimators. A small tree or a linear model becomes a card; any other is kept as it is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.model_selection import ParameterGrid

from pvf.candidates.card_trees import Test, as_tree, round_between
from pvf.candidates.cards import Above, Card, Columns, Formula, Indicator, Slope, Term
from pvf.candidates.encoding import Encoding
from pvf.candidates.families import Family
from pvf.candidates.formulas import as_formula
from pvf.candidates.lesson import Lesson
from pvf.candidates.patients import deal
from pvf.candidates.pools import check_pool, fit_pool
from pvf.candidates.regression import fit_logistic, matching_shift
from pvf.data.dataset import Dataset, Field
from pvf.engines.inputs import OnColumns
from pvf.errors import InputError
from pvf.metrics import class_sizes

_MOST_LEAVES = 32  # of a tree that is still shown
_FOLDS = 5


@dataclass(frozen=True)
class Borrowed:
    """An estimator, with its preprocessing and the line that turns its scores into log odds.

    Saved models hold this class and its attributes by name, so neither may move.
    """

    estimator: Any
    inputs: tuple[Field, ...]  # of the transformer
    transformer: Any
    columns: list[int]  # of the transformer's, those that the estimator reads
    fields: frozenset[str]  # those behind these columns
    intercept: float = 0.0
    slope: float = 1.0

    @property
    def size(self) -> float:
        return math.inf

    def scores(self, columns: Columns, rows: int) -> np.ndarray:
        values = np.column_stack([columns.get(field.name, np.zeros(rows)) for field in self.inputs])
        values[(values < 0) & [field.kind == "nominal" for field in self.inputs]] = np.nan  # not seen
        return scores_of(self.estimator, self.transformer.transform(values)[:, self.columns])

    def risks(self, columns: Columns, rows: int) -> np.ndarray:
        return expit(self.intercept + self.slope * self.scores(columns, rows))


def scores_of(estimator: Any, encoded: np.ndarray) -> np.ndarray:
    """(rows,): higher for a likelier positive, and on the scale of log odds where the estimator allows."""
    if hasattr(estimator, "decision_function"):
        scores = estimator.decision_function(encoded)
    elif hasattr(estimator, "predict_proba"):
        scores = logit(0.005 + 0.99 * estimator.predict_proba(encoded)[:, 1])
    else:
        scores = estimator.predict(encoded)
    if not np.isfinite(scores := np.ravel(scores).astype(float)).all():
        raise InputError(f"{type(estimator).__name__} gives scores that are not numbers. Take it out of the pool.")
    return scores


def unscaled(encoding: Encoding, column: int) -> tuple[float, float]:
    """The mean and the scale that an encoded column was standardised by."""
    if encoding.outputs[column][1] is not None:
        return 0.0, 1.0
    scaler = encoding.transformer.named_transformers_["scaled"][-1]
    return scaler.mean_[column], scaler.scale_[column]


class Pool:
    """Estimators fitted on all rows, and calibrated on the lesson."""

    def __init__(self, families: Sequence[Family], dataset: Dataset, lesson: Lesson, rng: np.random.Generator) -> None:
        check_pool(families, dataset, min(class_sizes(dataset.positive)))
        self.dataset, self.lesson, self.rng = dataset, lesson, rng
        self.encoding = Encoding.fit(dataset.fields, dataset.values)
        self.recipes = [
            replace(family, params=family.params | point, grid={}, draws=1)
            for family in families
            for point in ParameterGrid(family.grid)
            for _ in range(replace(family, grid={}).size)
        ]
        self.fitted = list(fit_pool(families, dataset, self.encoding, np.arange(len(dataset.values)), rng))

    def candidates(self) -> Iterator[tuple[str, Card | Borrowed]]:
        for number, (name, model) in enumerate(self.fitted, start=1):
            yield f"#{number} {name}", self._as_card(model) or self._as_it_is(model)

    def recalibrated(self, position: int, rule: Borrowed) -> tuple[Borrowed, np.ndarray]:
        """The rule calibrated on out-of-fold scores, and those as risks. An estimator may know its rows by heart."""
        dataset, recipe = self.dataset, replace(self.recipes[position], features=[sorted(rule.fields)])
        encoded = self.encoding.transform(dataset.values)
        folds, scores = deal(self.rng, dataset.positive, dataset.groups, _FOLDS), np.empty(len(encoded))
        for fold in np.unique(folds):
            ((_, model),) = fit_pool([recipe], dataset, self.encoding, np.flatnonzero(folds != fold), self.rng)
            scores[folds == fold] = scores_of(model.estimator, encoded[folds == fold][:, model.columns])
        slope = _slope(scores, dataset.positive, np.ones(len(scores)))
        intercept = matching_shift(slope * scores, self.lesson.prevalence)
        return replace(rule, intercept=intercept, slope=slope), expit(intercept + slope * scores)

    def _as_it_is(self, model: OnColumns) -> Borrowed:
        encoding, lesson = self.encoding, self.lesson
        used = frozenset(encoding.fields[encoding.outputs[column][0]].name for column in model.columns)
        rule = Borrowed(model.estimator, encoding.fields, encoding.transformer, model.columns, used)
        replicas = slice(lesson.rows, None)
        scores = rule.scores(lesson.columns, len(lesson.targets))[replicas]
        slope = _slope(scores, lesson.targets[replicas], lesson.weights[replicas])
        return replace(rule, intercept=matching_shift(slope * scores, lesson.targets[replicas].mean()), slope=slope)

    def _as_card(self, model: OnColumns) -> Card | None:
        estimator = model.estimator
        if type(estimator).__module__.startswith("sklearn.tree") and estimator.get_n_leaves() <= _MOST_LEAVES:
            nodes = estimator.tree_
            if nodes.node_count == 1:
                return as_formula([], np.zeros(0), self.lesson)
            return as_tree(
                nodes,
                lambda node: self._test(model.columns[nodes.feature[node]], nodes.threshold[node]),
                self.lesson,
                nodes.node_count,
            )
        if type(estimator).__module__.startswith("sklearn.") and np.size(getattr(estimator, "coef_", ())) == len(
            model.columns
        ):
            return self._formula(model.columns, np.ravel(estimator.coef_))
        return None

    def _test(self, column: int, threshold: float) -> Test:
        at, level = self.encoding.outputs[column]
        name = self.encoding.fields[at].name
        if level is not None:
            return Indicator(name, level)
        mean, scale = unscaled(self.encoding, column)
        seen = np.unique(self.lesson.own(name))
        below = np.clip(np.searchsorted(seen, mean + threshold * scale, "right") - 1, 0, len(seen) - 2)
        return Above(name, round_between(seen[below], seen[below + 1]))

    def _formula(self, columns: list[int], coefficients: np.ndarray) -> Formula:
        lesson = self.lesson
        weights: dict[Term, float] = {}
        for column, coefficient in zip(columns, coefficients, strict=True):
            at, level = self.encoding.outputs[column]
            name = self.encoding.fields[at].name
            low, high = float(lesson.own(name).min()), float(lesson.own(name).max())
            if coefficient and low < high:
                term = Slope(name, lesson.fills[name], low, high) if level is None else Indicator(name, level)
                weights[term] = coefficient / unscaled(self.encoding, column)[1]
        scores = sum((weight * term.of(lesson.columns) for term, weight in weights.items()), 0 * lesson.targets)
        slope = _slope(scores, lesson.targets, lesson.weights)
        return as_formula(list(weights), slope * np.array(list(weights.values())), lesson)


def _slope(scores: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> float:
    """Of the log odds on the scores. It is above 0, so that the estimator's order of the rows is kept."""
    if (deviation := scores.std()) < 1e-12:
        return 1.0
    standard = (scores - scores.mean()) / deviation
    return float(max(fit_logistic(standard[:, None], targets, weights, 0.25)[1], 1e-3) / deviation)
