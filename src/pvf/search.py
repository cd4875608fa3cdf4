"""`PVFSearchCV`: a grid search that scores each fold by PVF."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import ParameterGrid, check_cv
from sklearn.utils import ClassifierTags, Tags, _safe_indexing, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from pvf.aggregation import Sampling, leaders, quantile_level, ranks
from pvf.engines.scores import check_engine
from pvf.errors import InputError, listing
from pvf.features.kinds import DEFAULT_DECAY, DEFAULT_FLIP_PROBABILITY, DEFAULT_SIGMA
from pvf.labels import Labels, as_vector, default_positive
from pvf.progress import track
from pvf.randomness import draw_seed
from pvf.selection import NoScore, as_metric, generator, select, unperturbed_scores

_PASSED_ON = (
    *("metric", "sigma", "engine", "features", "perturb", "flip_probability", "ordinal_decay"),
    *("replicas", "sets", "aggregate"),
)


def _best_has(method: str) -> Callable[["PVFSearchCV"], bool]:
    return lambda search: bool(search.refit) and hasattr(getattr(search, "best_estimator_", search.estimator), method)


class PVFSearchCV(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """Like `GridSearchCV` for a binary classifier, with each candidate's PVF score on each fold as its score.

    `estimator`, `param_grid`, `cv`, `n_jobs`, `refit` and `error_score` are as in `GridSearchCV`; the other
    arguments are as in `select`, with standard deviations taken from each fold's training rows. Without
    `pos_label`, labels other than 0/1, -1/1 or Booleans give a warning, and the last class in sorted order
    is the positive one: scikit-learn requires a classifier to accept any labels.

    After `fit`: `best_estimator_`, `best_params_`, `best_score_`, `best_index_`, `cv_results_`, `n_splits_`,
    `refit_time_` and `classes_`. `cv_results_` also holds `mean_unperturbed_score`.
    """

    def __init__(
        self,
        estimator: Any,
        param_grid: Any,
        *,
        metric: Any = "ie@0.1",
        sigma: float = DEFAULT_SIGMA,
        cv: Any = 5,
        pos_label: Any = None,
        n_jobs: int | None = None,
        refit: bool | Callable[[dict[str, Any]], int] = True,
        error_score: Any = np.nan,
        engine: str = "auto",
        random_state: Any = 0,
        features: Any = None,
        perturb: Any = None,
        flip_probability: float = DEFAULT_FLIP_PROBABILITY,
        ordinal_decay: float = DEFAULT_DECAY,
        replicas: int = 7,
        sets: int = 100,
        aggregate: str | float = "q25",
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.metric = metric
        self.sigma = sigma
        self.cv = cv
        self.pos_label = pos_label
        self.n_jobs = n_jobs
        self.refit = refit
        self.error_score = error_score
        self.engine = engine
        self.random_state = random_state
        self.features = features
        self.perturb = perturb
        self.flip_probability = flip_probability
        self.ordinal_decay = ordinal_decay
        self.replicas = replicas
        self.sets = sets
        self.aggregate = aggregate
        self.progress = progress

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags = ClassifierTags(multi_class=False)
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags

    def fit(self, X: Any, y: Any, *, groups: Any = None, **fit_params: Any) -> "PVFSearchCV":
        """Score every candidate on every fold, then refit the best. `fit_params` go to the estimator's `fit`."""
        X, y, labels = self._checked(X, y)
        as_metric(self.metric, labels)
        check_engine(self.engine, Sampling(self.replicas, self.sets, quantile_level(self.aggregate)))
        splits = self._splits(X, y, groups, labels)
        candidates = list(ParameterGrid(self.param_grid))
        options = {name: getattr(self, name) for name in _PASSED_ON} | {"pos_label": self.pos_label_, "progress": False}
        rng = generator(self.random_state)
        seeds = [draw_seed(rng) for _ in splits]  # one a fold, so that its candidates all meet the same noise
        jobs = Parallel(n_jobs=self.n_jobs, return_as="generator")(
            delayed(_fit_and_score)(
                self._candidate(params), X, y, split, fit_params, options | {"random_state": seed}, self.error_score
            )
            for params in candidates
            for split, seed in zip(splits, seeds, strict=True)
        )
        outcomes = list(track(jobs, "Fitting", total=len(candidates) * len(splits), show=self.progress))
        if failures := [error for _, error in outcomes if error]:
            message = f"{len(failures)} of {len(outcomes)} fits failed. The first: {failures[0]!r}"
            if len(failures) == len(outcomes):
                raise failures[0]
            warnings.warn(message, FitFailedWarning, stacklevel=2)

        self.n_splits_ = len(splits)
        self.cv_results_ = _results(candidates, np.reshape([row for row, _ in outcomes], (len(candidates), -1, 4)))
        means = self.cv_results_["mean_test_score"]
        if np.isnan(means).all():
            raise InputError("No candidate has a score on every fold.")
        self.best_index_ = self.refit(self.cv_results_) if callable(self.refit) else int(leaders(means).argmax())
        self.best_params_, self.best_score_ = candidates[self.best_index_], float(means[self.best_index_])
        if self.refit:
            started = time.perf_counter()
            self.best_estimator_ = self._candidate(self.best_params_).fit(X, y, **fit_params)
            self.refit_time_ = time.perf_counter() - started
        return self

    def _candidate(self, params: dict[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(params, safe=False))

    def _checked(self, X: Any, y: Any) -> tuple[Any, np.ndarray, Labels]:
        if not isinstance(X, pd.DataFrame):
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
            if X.dtype == object and not all(map(pd.api.types.is_scalar, X.flat)):
                raise TypeError("Each cell of the X argument must be a string or a number.")
        if y is None:
            raise InputError("PVFSearchCV requires y to be passed, but the target y is None.")
        y = as_vector(y if isinstance(y, list | pd.Series) else column_or_1d(y, warn=True), "y")
        if len(y) != len(X):
            raise InputError(f"X has {len(X)} rows, but y has {len(y)}.")
        if not pd.isna(y).any():  # otherwise Labels says how many are missing
            check_classification_targets(y)
        self.classes_ = np.unique(y[~pd.isna(y)])
        if len(self.classes_) > 2:
            raise InputError(f"Only binary classification is supported, but the labels are {listing(self.classes_)}.")
        if len(self.classes_) < 2:
            raise InputError(f"The labels have one class only ({listing(self.classes_)}); both are needed.")
        self.pos_label_ = default_positive(self.classes_.tolist()) if self.pos_label is None else self.pos_label
        if self.pos_label_ is None:
            self.pos_label_ = self.classes_.tolist()[-1]
            warnings.warn(f"Taking {self.pos_label_!r} as the positive class. Set pos_label to be sure.", stacklevel=3)
        self.n_features_in_ = X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = X.columns.to_numpy(dtype=object)
        return X, y, Labels.read(y, self.pos_label_)

    def _splits(self, X: Any, y: np.ndarray, groups: Any, labels: Labels) -> list[tuple[np.ndarray, np.ndarray]]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")  # the error below says more
            splits = list(check_cv(self.cv, y, classifier=True).split(X, y, groups))
        for fold, parts in enumerate(splits):
            if any(labels.positive[rows].all() or not labels.positive[rows].any() for rows in parts):
                raise InputError(
                    f"Fold {fold} has one class only: {labels.positive.sum()} positives and {(~labels.positive).sum()} "
                    f"negatives (n_features = {X.shape[1]}) are too few for these {len(splits)} folds. "
                    "Use fewer folds, or stratify them."
                )
        return splits

    def _best(self) -> Any:
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_

    @available_if(_best_has("predict"))
    def predict(self, X: Any) -> np.ndarray:
        return self._best().predict(X)

    @available_if(_best_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        return self._best().predict_proba(X)

    @available_if(_best_has("predict_log_proba"))
    def predict_log_proba(self, X: Any) -> np.ndarray:
        return self._best().predict_log_proba(X)

    @available_if(_best_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray:
        return self._best().decision_function(X)

    def score(self, X: Any, y: Any) -> float:
        """The best estimator's metric on rows as they are, without noise."""
        self.predict(X)  # so that malformed rows get the estimator's own error
        labels = Labels.read(y, self.pos_label_)
        table = X if isinstance(X, pd.DataFrame) else np.asarray(X)
        return float(unperturbed_scores({"best": self._best()}, table, labels, as_metric(self.metric, labels))[0])


def _fit_and_score(
    estimator: Any,
    X: Any,
    y: np.ndarray,
    split: Any,
    fit_params: dict[str, Any],
    options: dict[str, Any],
    on_error: Any,
) -> tuple[list[float], Exception | None]:
    """[PVF score, unperturbed score, seconds to fit, seconds to score], and the error if the fit failed."""
    train, test = split
    X_train, started = _safe_indexing(X, train), time.perf_counter()
    per_row = {name for name, value in fit_params.items() if np.shape(value)[:1] == (len(y),)}
    params = {name: _safe_indexing(value, train) if name in per_row else value for name, value in fit_params.items()}
    try:
        estimator.fit(X_train.copy(), y[train], **params)
    except Exception as error:
        if on_error == "raise":
            raise
        return [on_error, on_error, time.perf_counter() - started, 0.0], error
    fitted, name = time.perf_counter(), type(estimator).__name__
    try:
        row = select({name: estimator}, _safe_indexing(X, test), y[test], X_train=X_train, **options).table.iloc[0]
    except NoScore:
        row = {"score": np.nan, "unperturbed": np.nan}
    return [row["score"], row["unperturbed"], fitted - started, time.perf_counter() - fitted], None


def _results(candidates: list[dict[str, Any]], outcomes: np.ndarray) -> dict[str, Any]:
    """`cv_results_`, from outcomes (candidates, folds, 4)."""
    scores, unperturbed, fit_time, score_time = outcomes.transpose(2, 0, 1)
    results: dict[str, Any] = {"params": candidates}
    for index, params in enumerate(candidates):
        for name, value in params.items():
            results.setdefault(f"param_{name}", np.ma.masked_all(len(candidates), dtype=object))[index] = value
    results |= {f"split{fold}_test_score": column for fold, column in enumerate(scores.T)}
    for name, values in {"test_score": scores, "fit_time": fit_time, "score_time": score_time}.items():
        results |= {f"mean_{name}": values.mean(axis=1), f"std_{name}": values.std(axis=1)}
    return results | {"rank_test_score": ranks(scores.mean(axis=1)), "mean_unperturbed_score": unperturbed.mean(axis=1)}
