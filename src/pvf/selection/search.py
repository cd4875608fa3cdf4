"""`PVFSearchCV`: a grid search that scores each fold by PVF."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.model_selection import ParameterGrid, check_cv
from sklearn.utils import ClassifierTags, Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_array, check_is_fitted

from pvf._utils.frames import is_frame
from pvf._utils.labels import Labels, amounts, as_vector, check_pairing, classifier_labels
from pvf._utils.progress import track
from pvf._utils.randomness import draw_seed, generator
from pvf.exceptions import InputError, listing, warn
from pvf.metrics.custom import as_metric, is_scorer, stated_positive, takes_weights
from pvf.noise.kinds import DEFAULT_DECAY, Strength
from pvf.selection.aggregation import Sampling, leaders, quantile_level
from pvf.selection.arguments import adapted_models, validation_rows
from pvf.selection.engines.scores import check_engine
from pvf.selection.search_folds import SearchTask, report_failures, results_table

_PASSED_ON = (
    *("metric", "noise", "sigma", "engine", "features", "perturb", "flip_probability", "ordinal_decay"),
    *("replicas", "sets", "aggregate"),
)


def _best_has(method: str) -> Callable[["PVFSearchCV"], bool]:
    return lambda search: bool(search.refit) and hasattr(getattr(search, "best_estimator_", search.estimator), method)


class PVFSearchCV(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """Like `GridSearchCV` for a binary classifier, with each candidate's PVF score on each fold as its score.

    `estimator`, `param_grid`, `cv`, `n_jobs`, `refit` and `error_score` are as in `GridSearchCV`; the other
    arguments are as in `select`, with each fold's training rows as `X_train`. Without
    `pos_label`, labels other than 0/1, -1/1 or Booleans give a warning, and the last class in sorted order
    is the positive one: scikit-learn requires a classifier to accept any labels.

    After `fit`: `best_estimator_`, `best_params_`, `best_score_`, `best_index_`, `cv_results_`, `n_splits_`,
    `refit_time_` and `classes_`. `cv_results_` also holds `mean_unperturbed_score`.
    """

    noise: str | None = None  # for searches that were pickled before there was such a setting

    def __init__(
        self,
        estimator: Any,
        param_grid: Any,
        *,
        metric: Any = "ie@0.1",
        noise: str | None = None,
        sigma: float | None = None,
        cv: Any = 5,
        pos_label: Any = None,
        n_jobs: int | None = None,
        refit: bool | Callable[[dict[str, Any]], int] = True,
        error_score: Any = np.nan,
        engine: str = "auto",
        random_state: Any = 0,
        features: Any = None,
        perturb: Any = None,
        flip_probability: float | None = None,
        ordinal_decay: float = DEFAULT_DECAY,
        replicas: int = 7,
        sets: int = 100,
        aggregate: str | float = "q25",
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.metric = metric
        self.noise = noise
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

    def get_metadata_routing(self) -> MetadataRouter:
        """As in `GridSearchCV`. A metric that is not a scorer always takes `sample_weight`."""
        router = MetadataRouter(owner=type(self).__name__)
        router.add(estimator=self.estimator, method_mapping=MethodMapping().add(caller="fit", callee="fit"))
        router.add(splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))
        scorer = self.metric
        if not is_scorer(scorer):
            scorer = MetadataRequest(owner="metric")
            scorer.score.add_request(param="sample_weight", alias=True)
        scoring = MethodMapping().add(caller="fit", callee="score").add(caller="score", callee="score")
        return router.add(scorer=scorer, method_mapping=scoring)

    def _routed(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """The parameters for the estimator's `fit`, for the splitter, and for scoring."""
        if get_config()["enable_metadata_routing"]:
            given = {name: value for name, value in params.items() if name != "groups" or value is not None}
            routed = process_routing(self, "fit", **given)
            return routed.estimator.fit, routed.splitter.split, routed.scorer.score
        fitting = {name: value for name, value in params.items() if name != "groups"}
        scoring = {name: value for name, value in params.items() if name == "sample_weight"}
        if scoring.get("sample_weight") is not None and not takes_weights(self.metric):
            warn("The metric has no sample_weight argument, so the scores are not weighted.")
            scoring = {}
        return fitting, {"groups": params["groups"]}, scoring

    def fit(self, X: Any, y: Any, *, groups: Any = None, **params: Any) -> "PVFSearchCV":
        """Score every candidate on every fold, then refit the best.

        `params` go to the estimator's `fit`, and `sample_weight` weights the scores too.
        """
        check_pairing(X=X, y=y, groups=groups, sample_weight=params.get("sample_weight"))
        X, y, labels = self._checked(X, y)
        as_metric(self.metric, labels)
        check_engine(self.engine, Sampling(self.replicas, self.sets, quantile_level(self.aggregate)))
        Strength(self.sigma or 0, self.flip_probability, self.ordinal_decay, self.noise or "rank")
        fit_params, split_params, score_params = self._routed(params | {"groups": groups})
        if unknown := set(score_params) - {"sample_weight", "cost"}:
            raise InputError(f"Only sample_weight and cost can be routed to the metric, not {listing(unknown)}.")
        splits = self._splits(X, y, split_params, labels)
        candidates = list(ParameterGrid(self.param_grid))
        task = SearchTask(
            X=X,
            y=y,
            fit_params=fit_params,
            by_row={name: amounts(value, name, len(y)) for name, value in score_params.items() if value is not None},
            options={name: getattr(self, name) for name in _PASSED_ON} | {"pos_label": self.pos_label_},
            error_score=self.error_score,
        )
        rng = generator(self.random_state)
        seeds = [draw_seed(rng) for _ in splits]  # one a fold, so that its candidates all meet the same noise
        jobs = Parallel(n_jobs=self.n_jobs, return_as="generator")(
            delayed(task.fit_and_score)(self._candidate(candidate), split, seed)
            for candidate in candidates
            for split, seed in zip(splits, seeds, strict=True)
        )
        fits = list(track(jobs, "Fitting", total=len(candidates) * len(splits), show=self.progress))
        report_failures(fits)

        self.n_splits_ = len(splits)
        self.cv_results_ = results_table(candidates, fits)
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
        if not is_frame(X):
            X = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
            if X.dtype == object and not all(map(pd.api.types.is_scalar, X.flat)):
                raise TypeError("Each cell of the X argument must be a string or a number.")
        pos_label = stated_positive(self.metric) if self.pos_label is None else self.pos_label
        labels = classifier_labels(y, pos_label, "PVFSearchCV")
        if len(labels.positive) != len(X):
            raise InputError(f"X has {len(X)} rows, but y has {len(labels.positive)}.")
        self.classes_, self.pos_label_ = np.unique(labels.classes), labels.classes.tolist()[1]
        self.n_features_in_ = X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        names = (
            nw.from_native(X).columns if is_frame(X) and not isinstance(X, pd.DataFrame) else getattr(X, "columns", [0])
        )
        if all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        return X, as_vector(y, "y"), labels

    def _splits(
        self, X: Any, y: np.ndarray, params: dict[str, Any], labels: Labels
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")  # the error below says more
            splits = list(check_cv(self.cv, y, classifier=True).split(X, y, **params))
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

    def score(self, X: Any, y: Any, **params: Any) -> float:
        """The best estimator's metric on rows as they are, without noise. `params` may hold `sample_weight`."""
        self.predict(X)  # so that malformed rows get the estimator's own error
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "score", **params).scorer.score
        validation = validation_rows(X, y, metric=self.metric, pos_label=self.pos_label_, **params)
        models = adapted_models({"best": self._best()}, X, validation, None)
        return float(validation.scores(validation.outputs(models))[0])
