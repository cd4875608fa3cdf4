"""The steps of `PVFSearchCV.fit`: making the folds, scoring one candidate on one fold, and building `cv_results_`."""

import time
import warnings
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import StratifiedGroupKFold, check_cv
from sklearn.utils import _safe_indexing

from pvf._utils.labels import as_vector, coded
from pvf.exceptions import InputError, PVFWarning, listing, warn
from pvf.selection.adapters.outputs import ModelFailed
from pvf.selection.aggregation import ranks
from pvf.selection.arguments import adapted_models, validation_rows
from pvf.selection.checks import scores_of_predictions
from pvf.selection.result import NoScore
from pvf.selection.selector import select
from pvf.selection.training_rows import FoldRows


class PVFFitFailedWarning(PVFWarning, FitFailedWarning):
    """Some fits of a search failed. Filters that were written for `GridSearchCV` catch it too."""


@dataclass(kw_only=True)
class FoldScore:
    """The result of fitting and scoring one candidate on one fold."""

    score: float
    unperturbed: float
    by_predictions: float = np.nan  # see `scores_of_predictions`
    fit_time: float = 0.0
    score_time: float = 0.0
    fit_error: Exception | None = None
    score_error: Exception | None = None
    warnings: list[Warning] = field(default_factory=list)  # caught during scoring, so that each is shown only once


@dataclass(frozen=True, kw_only=True)
class SearchTask:
    """The data and settings that all fits of a search share."""

    X: Any
    y: np.ndarray
    fit_params: dict[str, Any]
    by_row: dict[str, np.ndarray]  # arguments of `select` with a value for each row
    options: dict[str, Any]  # the other arguments of `select`
    error_score: Any

    def _for_rows(self, value: Any, rows: np.ndarray) -> Any:
        """Subset a fit parameter to `rows` if it has a value per row. Any other, such as eval_set, is unchanged."""
        if sparse.issparse(value) or hasattr(value, "shape"):
            has_rows = value.shape[:1] == self.y.shape
        else:
            has_rows = isinstance(value, list | tuple) and len(value) == len(self.y)
        return _safe_indexing(value, rows) if has_rows else value

    def fit_and_score(self, estimator: Any, split: tuple[np.ndarray, np.ndarray], seed: int) -> FoldScore:
        train, test = split
        fit, started = FoldScore(score=self.error_score, unperturbed=self.error_score), time.perf_counter()
        try:
            params = {name: self._for_rows(value, train) for name, value in self.fit_params.items()}
            estimator.fit(_safe_indexing(self.X, train), self.y[train], **params)
        except Exception as error:
            if self.error_score == "raise":
                raise
            fit.fit_error = error
        fit.fit_time = time.perf_counter() - started
        if fit.fit_error is None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                self._score(fit, estimator, train, test, seed)
            fit.warnings = [record.message for record in caught if isinstance(record.message, Warning)]
            fit.score_time = time.perf_counter() - started - fit.fit_time
        return fit

    def _score(self, fit: FoldScore, estimator: Any, train: np.ndarray, test: np.ndarray, seed: int) -> None:
        models: dict[Any, Any] = {type(estimator).__name__: estimator}
        X, y = _safe_indexing(self.X, test), self.y[test]
        by_row = {name: values[test] for name, values in self.by_row.items()}
        try:
            X_train = FoldRows(_safe_indexing(self.X, train))
            result = select(models, X, y, X_train=X_train, random_state=seed, progress=False, **by_row, **self.options)
            fit.score, fit.unperturbed = result.table.iloc[0][["score", "unperturbed"]]
            rows = validation_rows(X, y, metric=self.options["metric"], pos_label=self.options["pos_label"], **by_row)
            (fit.by_predictions,) = scores_of_predictions(adapted_models(models, X, rows, None), rows)
        except NoScore as error:
            fit.score, fit.unperturbed, fit.score_error = np.nan, np.nan, error
        except ModelFailed as error:
            if self.error_score == "raise":
                raise
            fit.score_error = error


def plain_score(estimator: Any, X: Any, y: Any, *, metric: Any, pos_label: Any, **by_row: Any) -> float:
    """A fitted estimator's score without noise."""
    validation = validation_rows(X, y, metric=metric, pos_label=pos_label, **by_row)
    models = adapted_models({type(estimator).__name__: estimator}, X, validation, None)
    return float(validation.scores(validation.outputs(models))[0])


def by_group(cv: Any) -> Any:
    """The splitter for rows that have groups: a number of folds becomes one that keeps each group whole."""
    if cv is None:
        return StratifiedGroupKFold()
    return StratifiedGroupKFold(cv) if isinstance(cv, Integral) else cv


def checked_splits(
    cv: Any, X: Any, y: np.ndarray, params: dict[str, Any], positive: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each fold's training and test rows. Both must hold both classes, and no group may be in both."""
    groups = params.get("groups")
    splitter = check_cv(cv if groups is None else by_group(cv), y, classifier=True)
    patients = None if groups is None else coded(groups, "groups", len(y))[0]
    if patients is not None and isinstance(splitter, StratifiedGroupKFold) and splitter.n_splits > patients.max() + 1:
        raise InputError(f"{patients.max() + 1} groups are too few for {splitter.n_splits} folds. Give cv fewer folds.")
    with warnings.catch_warnings():
        # The errors below are more informative.
        warnings.filterwarnings("ignore", "The least populated class|The groups parameter is ignored")
        splits = [(np.asarray(train), np.asarray(test)) for train, test in splitter.split(X, y, **params)]
    for fold, parts in enumerate(splits):
        if not all(map(len, parts)):
            raise InputError(f"Fold {fold} has no rows to fit or to score. Use fewer folds than there are groups.")
        if patients is not None and np.isin(patients[parts[1]], patients[parts[0]]).any():
            raise InputError(
                f"Fold {fold} is fitted and scored on rows of the same group, because cv ignores groups. Give cv a "
                "number of folds, or a splitter such as StratifiedGroupKFold, or leave out groups."
            )
        if any(positive[rows].all() or not positive[rows].any() for rows in parts):
            _check_held_out_groups(groups, parts[0], parts[1], positive)
            # scikit-learn's estimator checks look for "n_features = 1" in this message.
            raise InputError(
                f"Fold {fold} has one class only: {positive.sum()} positives and {(~positive).sum()} "
                f"negatives (n_features = {X.shape[1]}) are too few for these {len(splits)} folds. "
                "Use fewer folds, or stratify them."
            )
    return splits


def _check_held_out_groups(groups: Any, train: np.ndarray, test: np.ndarray, positive: np.ndarray) -> None:
    """For a fold that lacks a class: if there are groups, raise an error that names those of the fold."""
    if groups is None:
        return
    groups = as_vector(groups, "groups")
    for name, rows in {"positive": positive, "negative": ~positive}.items():
        if len(having := pd.unique(groups[rows])) < 2:
            raise InputError(f"Only the group {listing(having)} has {name} rows, so the folds cannot go by group.")
        if not rows[test].any() or not rows[train].any():
            role, side = ("is fitted", train) if rows[test].any() else ("is scored", test)
            lacking = pd.unique(groups[side])
            raise InputError(
                f"A fold {role} on the group{'s' * (len(lacking) > 1)} {listing(lacking)}, with no {name} row. Merge "
                f"such a group with another, or use cv=StratifiedGroupKFold({min(len(having), 5)})."
            )


def report_failures(fits: list[FoldScore]) -> None:
    """Issue each distinct warning once, and warn of failed fits. If every fit failed, raise the first error."""
    distinct = {str(warning): warning for fit in fits for warning in fit.warnings}
    for warning in distinct.values():
        warn(warning)
    of_fits = [fit.fit_error for fit in fits if fit.fit_error]
    of_scores = [fit.score_error for fit in fits if fit.score_error]
    if len(of_fits) + len(of_scores) == len(fits):
        raise (of_fits or of_scores)[0]
    if of_fits:
        message = f"{len(of_fits)} of {len(fits)} fits failed. The first: {of_fits[0]!r}"
        warn(message, PVFFitFailedWarning)
    if of_scores:
        warn(f"Scoring failed for {len(of_scores)} of {len(fits)} fits. The first: {of_scores[0]}")


def results_table(candidates: list[dict[str, Any]], fits: list[FoldScore]) -> dict[str, Any]:
    """Build `cv_results_`. `fits` is ordered by candidate, and then by fold."""
    scores, unperturbed, fit_time, score_time = (
        np.array([getattr(fit, name) for fit in fits], float).reshape(len(candidates), -1)
        for name in ("score", "unperturbed", "fit_time", "score_time")
    )
    results: dict[str, Any] = {"params": candidates}
    for name in dict.fromkeys(name for params in candidates for name in params):
        results[f"param_{name}"] = _parameter_column(candidates, name)
    results |= {f"split{fold}_test_score": column for fold, column in enumerate(scores.T)}
    for name, values in {"test_score": scores, "fit_time": fit_time, "score_time": score_time}.items():
        results |= {f"mean_{name}": values.mean(axis=1), f"std_{name}": values.std(axis=1)}
    return results | {"rank_test_score": ranks(scores.mean(axis=1)), "mean_unperturbed_score": unperturbed.mean(axis=1)}


def _parameter_column(candidates: list[dict[str, Any]], name: str) -> np.ma.MaskedArray:
    """One parameter's values, masked where a candidate lacks it. They are objects, unless all are numbers."""
    values = {at: params[name] for at, params in enumerate(candidates) if name in params}
    are_numbers = all(isinstance(value, int | float | np.number | np.bool_) for value in values.values())
    column = np.ma.masked_all(len(candidates), np.array(list(values.values())).dtype if are_numbers else object)
    for at, value in values.items():
        column[at] = value
    return column
