"""Turning a pool of estimators into candidates for `PVFClassifier`.

A small tree or a linear model is converted to a card, so that it can be printed. Any other estimator is kept as it is,
and its scores are calibrated by Platt scaling.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.model_selection import ParameterGrid

from pvf._utils.splits import stratified_folds
from pvf.metrics.flags import class_sizes
from pvf.models.cards import Above, Card, Formula, Indicator, Slope, Term
from pvf.models.fitting.formulas import as_formula
from pvf.models.fitting.regression import fit_logistic, matching_shift
from pvf.models.fitting.thresholds import round_between
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.fitting.trees import Test, as_tree, branches_of, isolates_imputed_values, splits_of
from pvf.models.pools.calibrated import CalibratedEstimator, decision_scores
from pvf.models.pools.encoding import Encoding
from pvf.models.pools.families import Family
from pvf.models.pools.fitting import check_pool, fit_pool, spelled_out
from pvf.selection.adapters.inputs import OnColumns, has_categorical_splits
from pvf.tables.dataset import Dataset

_MOST_LEAVES = 32  # a larger tree is not converted to a card
_FOLDS = 5  # for the out-of-fold scores on which the winner is calibrated


def unscaled(encoding: Encoding, column: int) -> tuple[float, float]:
    """The mean and the scale that an encoded column was standardised by."""
    if encoding.outputs[column][1] is not None:
        return 0.0, 1.0
    scaler = encoding.transformer.named_transformers_["scaled"][-1]
    return scaler.mean_[column], scaler.scale_[column]


class Pool:
    """A pool's estimators, fitted to the table's original rows.

    The guide's risks serve only to calibrate them, and to re-estimate a small tree's leaves.
    """

    def __init__(
        self, families: Sequence[Family], dataset: Dataset, training: TrainingSet, rng: np.random.Generator
    ) -> None:
        if dataset.time is not None:
            # Estimators need labels, so each censored outcome is drawn at random with its imputed probability.
            dataset = replace(dataset, positive=rng.random(training.rows) < training.targets[: training.rows])
        families = spelled_out(families, dataset)
        check_pool(families, dataset, min(class_sizes(dataset.positive)))
        self.dataset, self.training, self.rng = dataset, training, rng
        self.encoding = Encoding.fit(dataset.fields, dataset.values)
        # One entry for each fitted estimator, in the same order, so that the winner can be refitted alone.
        self.families = [
            replace(family, params=family.params | point, grid={}, draws=1)
            for family in families
            for point in ParameterGrid(family.grid)
            for _ in range(replace(family, grid={}).size)
        ]
        self.fitted = list(fit_pool(families, dataset, self.encoding, np.arange(len(dataset.values)), rng))

    def candidates(self) -> Iterator[tuple[str, Card | CalibratedEstimator]]:
        for number, (name, model) in enumerate(self.fitted, start=1):
            yield f"#{number} {name}", self._as_card(model) or self._calibrated(model)

    def recalibrated(self, position: int, rule: CalibratedEstimator) -> tuple[CalibratedEstimator, np.ndarray]:
        """Platt scaling on out-of-fold scores: the recalibrated rule, and the out-of-fold risks (rows,).

        Scores on the training rows would not do, because the estimator may have memorised those rows.
        """
        dataset, family = self.dataset, replace(self.families[position], features=[sorted(rule.fields)])
        encoded = self.encoding.transform(dataset.values)
        folds, scores = stratified_folds(self.rng, dataset.positive, dataset.groups, _FOLDS), np.empty(len(encoded))
        for fold in np.unique(folds):
            ((_, model),) = fit_pool([family], dataset, self.encoding, np.flatnonzero(folds != fold), self.rng)
            scores[folds == fold] = decision_scores(model.estimator, encoded[folds == fold][:, model.columns])
        slope = _slope(scores, dataset.positive, np.ones(len(scores)))
        intercept = matching_shift(slope * scores, self.training.prevalence)
        return replace(rule, intercept=intercept, slope=slope), expit(intercept + slope * scores)

    def _calibrated(self, model: OnColumns) -> CalibratedEstimator:
        """Platt scaling against the guide's risks for the replicas. It serves to compare the candidates."""
        encoding, training = self.encoding, self.training
        used = frozenset(encoding.fields[encoding.outputs[column][0]].name for column in model.columns)
        rule = CalibratedEstimator(model.estimator, encoding.fields, encoding.transformer, model.columns, used)
        replicas = slice(training.rows, None)
        scores = rule.scores(training.columns, len(training.targets))[replicas]
        slope = _slope(scores, training.targets[replicas], training.weights[replicas])
        return replace(rule, intercept=matching_shift(slope * scores, training.targets[replicas].mean()), slope=slope)

    def _as_card(self, model: OnColumns) -> Card | None:
        """Convert a small scikit-learn tree or a scikit-learn linear model. Any other estimator gives None."""
        estimator, module = model.estimator, type(model.estimator).__module__
        if module.startswith("sklearn.tree") and estimator.get_n_leaves() <= _MOST_LEAVES:
            return None if has_categorical_splits(estimator) else self._tree(estimator.tree_, model.columns)
        if module.startswith("sklearn.") and np.size(getattr(estimator, "coef_", ())) == len(model.columns):
            return self._formula(model.columns, np.ravel(estimator.coef_))
        return None

    def _tree(self, nodes: Any, columns: list[int]) -> Card:
        """A card with the tree's tests and re-estimated risks, pruned wherever a split isolates imputed values."""
        splits = dict(splits_of(nodes, lambda node: self._test(columns[nodes.feature[node]], nodes.threshold[node])))
        branches = branches_of(splits, self.training)
        unsound = {node for node, inside, path in branches if isolates_imputed_values(self.training, inside, path)}
        splits = {node: split for node, split in splits.items() if unsound.isdisjoint(split[1:])}
        return as_tree(splits, self.training) if 0 in splits else as_formula({}, self.training)

    def _test(self, column: int, threshold: float) -> Test:
        """The test, in the field's original units, that corresponds to a threshold on an encoded column."""
        at, level = self.encoding.outputs[column]
        name = self.encoding.fields[at].name
        if level is not None:
            return Indicator(name, level)
        mean, scale = unscaled(self.encoding, column)
        seen = np.unique(self.training.imputed(name))
        below = np.clip(np.searchsorted(seen, mean + threshold * scale, "right") - 1, 0, len(seen) - 2)
        return Above(name, round_between(seen[below], seen[below + 1]))

    def _formula(self, columns: list[int], coefficients: np.ndarray) -> Formula:
        """A linear model's coefficients in the original units, with its slope and intercept recalibrated."""
        training = self.training
        weights: dict[Term, float] = {}
        for column, coefficient in zip(columns, coefficients, strict=True):
            at, level = self.encoding.outputs[column]
            name = self.encoding.fields[at].name
            low, high = float(training.imputed(name).min()), float(training.imputed(name).max())
            if coefficient and low < high:
                term = Slope(name, training.fills[name], low, high) if level is None else Indicator(name, level)
                weights[term] = coefficient / unscaled(self.encoding, column)[1]
        scores = sum((weight * term.of(training.columns) for term, weight in weights.items()), 0 * training.targets)
        slope = _slope(scores, training.targets, training.weights)
        return as_formula({term: float(slope * weight) for term, weight in weights.items()}, training)


def _slope(scores: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> float:
    """The slope of a logistic regression of the targets on the scores, kept above 0 to preserve their order."""
    if (deviation := scores.std()) < 1e-12:
        return 1.0
    standard = (scores - scores.mean()) / deviation
    return float(max(fit_logistic(standard[:, None], targets, weights, 0.25)[1], 1e-3) / deviation)
