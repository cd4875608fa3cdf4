"""The guide: a flexible model of risk, against whose predictions guided PVF scores the candidate models.

The guide is never a candidate itself. By default it is a mixture of extra trees and ridge logistic regression. It is
cross-fitted: the risk of a row, or of a noisy copy of it, comes from a fit that left out that row's fold, so that a
candidate gains nothing by memorising labels. The out-of-fold risks are then calibrated by Platt scaling, so that if the
features carry no signal, every risk is close to the prevalence.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit, softmax
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.tree import ExtraTreeRegressor

from pvf._utils.frames import Table, rows_of
from pvf._utils.labels import ClassLabels
from pvf._utils.logistic import as_installed
from pvf._utils.randomness import draw_seed
from pvf._utils.splits import guide_folds
from pvf.exceptions import InputError
from pvf.noise.normal_scores import NormalScores
from pvf.selection.adapters.outputs import errors_naming_model, risks_of
from pvf.selection.ridge import averaged_ridge

FOLDS = 5
_TREES = 10  # in each fold
_TREES_PER_REFIT = 3  # fewer, since stability needs many refits and averaging over replicas reduces their variance
_ROWS_PER_TREE = 1000  # each tree's subsample has at most this many rows, or a tenth of the rows if that is more
_RIDGE_C = 0.2
_SLOPE_PRIOR = 4  # the precision (1 / variance) of the normal prior, with mean 1, on the calibration slope
_RISK_MARGIN = 0.005  # risks stay this far from 0 and 1, or a twentieth of the rarer class's share if that is less
_ZERO_AND_ONE = ClassLabels(np.array([False, True]), np.array([0, 1]))

# A model fitted without one fold, as a function from inputs to risks (components, rows). The built-in guide has two
# components, the trees and the ridge regression. A user's estimator has one.
FoldModel = Callable[[Any], np.ndarray]


def _as_labels(chances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Convert probabilities of being positive to weighted labels: return the row numbers, labels and weights.

    A row whose probability is strictly between 0 and 1 appears twice, once with each label.
    """
    uncertain = np.flatnonzero((chances > 0) & (chances < 1))
    rows = np.concatenate([np.arange(len(chances)), uncertain])
    labels = np.concatenate([chances > 0, np.zeros(len(uncertain), bool)])
    return rows, labels, np.where(labels, chances[rows], 1.0 - chances[rows])


def _fit_ridge(scores: np.ndarray, positive: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    rows, labels, weights = _as_labels(positive)
    ridge = LogisticRegression(**as_installed({"C": _RIDGE_C}), tol=1e-3, max_iter=500)
    ridge.fit(scores[rows].astype(float), labels, weights if len(rows) > len(positive) else None)
    return lambda inputs: expit(inputs @ ridge.coef_[0] + ridge.intercept_[0])


def _fit_averaged_ridge(scores: np.ndarray, positive: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    intercepts, coefficients, weights = averaged_ridge(scores.astype(float), positive.astype(float))
    return lambda inputs: expit(inputs @ coefficients.T + intercepts) @ weights


def _fit_built_in(
    scores: np.ndarray, positive: np.ndarray, rng: np.random.Generator, trees: int, chooses_penalty: bool
) -> FoldModel:
    """Fit extra trees (extremely randomised trees) and ridge logistic regression to normal scores (rows, columns)."""
    state, size = np.random.RandomState(draw_seed(rng)), max(_ROWS_PER_TREE, len(scores) // 10)
    forest = []
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for _ in range(trees):
            rows = rng.permutation(len(scores))[:size]
            tree = ExtraTreeRegressor(min_samples_leaf=2, max_features="sqrt", random_state=state)
            forest.append(tree.fit(scores[rows], positive[rows].astype(float), check_input=False).tree_)
        ridge = (_fit_averaged_ridge if chooses_penalty else _fit_ridge)(scores, positive)

    def risks(inputs: np.ndarray) -> np.ndarray:
        of_trees = np.mean([tree.value[:, 0, 0][tree.apply(inputs)] for tree in forest], axis=0)
        return np.array([of_trees, ridge(inputs)])

    return risks


def _fit_users_estimator(estimator: Any, table: Table, positive: np.ndarray, rng: np.random.Generator) -> FoldModel:
    """Fit a clone of the user's estimator. Any `random_state` of it that is None is seeded from `rng`."""
    with errors_naming_model("guide"):
        fitted = clone(estimator, safe=False)
        if hasattr(fitted, "get_params"):
            unseeded = [
                name for name, value in fitted.get_params().items() if name.endswith("random_state") and value is None
            ]
            fitted.set_params(**dict.fromkeys(unseeded, draw_seed(rng)))
        fitted.fit(table.copy(), positive.astype(int))

    def risks(rows: Table) -> np.ndarray:
        with errors_naming_model("guide"):
            found = risks_of(fitted, rows, _ZERO_AND_ONE, margins="refused")
            if np.isnan(found).any():
                raise InputError("It gives NaN for some rows.")
        return found[None]

    return risks


def _mixture_weights(components: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Likelihood-weighted model averaging: return the weights (components,) for out-of-fold risks (components, rows).

    Eleven mixtures of the two components are tried. Each counts in proportion to (1 - r^2)^(-rows / 2), the likelihood
    of a linear regression of the labels on its risks, where r is their correlation, or 0 if that is negative.
    """
    if len(components) == 1:
        return np.ones(1)
    shares = np.linspace(0, 1, 11)
    mixtures = np.column_stack([shares, 1 - shares])
    risks, labels = mixtures @ (components - components.mean(axis=1, keepdims=True)), positive - positive.mean()
    # An outcome that is known only as a probability p adds its own variance, p (1 - p).
    spread = np.sqrt(labels @ labels + positive @ (1.0 - positive))
    correlation = risks @ labels / np.maximum(np.linalg.norm(risks, axis=1) * spread, 1e-12)
    return softmax(-len(labels) / 2 * np.log1p(-(correlation.clip(0, 0.9999) ** 2))) @ mixtures


def _platt_scaling(log_odds: np.ndarray, positive: np.ndarray) -> tuple[float, float]:
    """Platt scaling: return the slope and intercept of a logistic regression of the labels on the log odds.

    The slope has a normal prior with mean 1, and cannot be negative. Compare
    `sklearn.calibration.CalibratedClassifierCV` with `method="sigmoid"`.
    """
    rows, labels, weights = _as_labels(positive)
    sign, centre = np.where(labels, 1.0, -1.0), log_odds.mean()
    centred = log_odds[rows] - centre

    def loss(line: np.ndarray) -> tuple[float, list[float]]:
        margins = sign * (line[0] * centred + line[1])
        gradients = -weights * sign * expit(-margins)
        value = -(weights * log_expit(margins)).sum() + _SLOPE_PRIOR * (line[0] - 1) ** 2 / 2
        return value, [gradients @ centred + _SLOPE_PRIOR * (line[0] - 1), gradients.sum()]

    slope, level = minimize(loss, [1, centre], jac=True, bounds=[(0, None), (None, None)]).x
    return slope, level - slope * centre


@dataclass(frozen=True)
class Guide:
    """A cross-fitted and calibrated model of risk. Create it with `Guide.fit`."""

    read: Callable[[Table], Any]  # converts a table to the inputs of the fold models
    inputs: Any  # all rows that the guide is fitted on, as converted by `read`
    positive: np.ndarray  # (rows,) each row's label, or its probability of being positive
    fold: np.ndarray  # (rows,)
    estimator: Any  # the user's own estimator, or None for the built-in guide
    chooses_penalty: bool  # whether the built-in guide averages over penalties, as it does if features go together
    fold_models: tuple[FoldModel, ...] = ()  # one for each fold, fitted on the other folds
    weights: Any = None  # (components,) the mixture weights
    calibration: tuple[float, float] = (1, 0)  # the slope and intercept of Platt scaling

    @classmethod
    def fit(
        cls,
        table: Table,
        positive: np.ndarray,
        rng: np.random.Generator,
        *,
        nominal: Collection[int] = (),
        groups: np.ndarray | None = None,
        estimator: Any = None,
        chooses_penalty: bool = False,
    ) -> "Guide":
        """Fit the guide to a table and its labels `positive` (rows,).

        `nominal` holds the positions of columns whose numbers are codes of categories. `groups` (rows,) is each row's
        patient, from 0, and a patient's rows share a fold. The built-in guide also accepts probabilities in `positive`,
        such as imputed outcomes of censored patients.
        """
        with errors_naming_model("guide"):  # `stability` refits it later, when the user may have changed their own
            estimator = clone(estimator, safe=False)
        read: Callable[[Table], Any] = NormalScores(table, nominal) if estimator is None else lambda rows: rows
        folds = guide_folds(rng, positive == 1, groups, FOLDS)
        unfitted = cls(read, read(table), positive, folds, estimator, chooses_penalty)
        return unfitted.refitted(rng, np.arange(len(positive)), _TREES)

    def refitted(self, rng: np.random.Generator, rows: np.ndarray, trees: int = _TREES_PER_REFIT) -> "Guide":
        """Fit the guide again, with the same folds, to some of its rows, such as a bootstrap sample."""
        fold_models = tuple(self._fit_fold(rng, rows[self.fold[rows] != fold], trees) for fold in range(FOLDS))
        guide = replace(self, fold_models=fold_models)
        components = guide._component_risks(rows_of(self.inputs, rows), rows)
        guide = replace(guide, weights=_mixture_weights(components, self.positive[rows]))
        return replace(guide, calibration=_platt_scaling(guide._log_odds(components), self.positive[rows]))

    def _fit_fold(self, rng: np.random.Generator, rows: np.ndarray, trees: int) -> FoldModel:
        positive = self.positive[rows]
        if (positive == 1).all() or (positive == 0).all():  # nothing can be fitted to one class: use the prevalence
            return lambda inputs: np.full((1 if self.estimator is not None else 2, len(inputs)), self.positive.mean())
        if self.estimator is None:
            return _fit_built_in(self.inputs[rows], positive, rng, trees, self.chooses_penalty)
        return _fit_users_estimator(self.estimator, rows_of(self.inputs, rows), positive, rng)

    def _component_risks(self, inputs: Any, sources: np.ndarray) -> np.ndarray:
        """Return uncalibrated risks (components, rows), each from the fit that left out its source row's fold."""
        components = np.empty((2 if self.estimator is None else 1, len(sources)))
        for fold, fold_model in enumerate(self.fold_models):
            if len(rows := np.flatnonzero(self.fold[sources] == fold)):
                components[:, rows] = fold_model(rows_of(inputs, rows))
        return components

    def _log_odds(self, components: np.ndarray) -> np.ndarray:
        margin = min(_RISK_MARGIN, self.positive.mean() / 20, (1 - self.positive.mean()) / 20)
        return logit((self.weights @ components).clip(margin, 1 - margin))

    def risks_from(self, inputs: Any, sources: np.ndarray) -> np.ndarray:
        """Return out-of-fold risks for `inputs`, as `read` gives them, which are copies of the rows `sources`."""
        slope, intercept = self.calibration
        return expit(slope * self._log_odds(self._component_risks(inputs, sources)) + intercept)

    def out_of_fold_risks(self, rows: np.ndarray) -> np.ndarray:
        """Return the risks of some of the guide's own rows, without noise."""
        return self.risks_from(rows_of(self.inputs, rows), rows)
