"""`PVFSearchCV`: a grid search that scores each fold by PVF."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import ClassifierMixin, clone
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.utils import ClassifierTags, InputTags, Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRequest, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_array

from pvf._utils.frames import as_table, column_names, is_frame
from pvf._utils.labels import ClassLabels, amounts, as_vector, check_pairing, classifier_labels
from pvf._utils.progress import track
from pvf._utils.randomness import draw_seed, generator
from pvf.exceptions import InputError, check_number, listing
from pvf.metrics.custom import as_metric, is_scorer, stated_positive, takes_weights
from pvf.noise.kinds import DEFAULT_DECAY, DEFAULT_NOISE, Strength
from pvf.selection.aggregation import leaders, sampling_of
from pvf.selection.checks import break_tie, check_not_pairwise
from pvf.selection.engines.scores import check_engine
from pvf.selection.search_folds import (
    FoldScore,
    SearchTask,
    by_group,
    checked_splits,
    plain_score,
    report_failures,
    results_table,
)

# The settings that are passed to `select` unchanged.
_PASSED_ON = (
    *("metric", "noise", "sigma", "engine", "features", "perturb", "flip_probability", "ordinal_decay"),
    *("replicas", "sets", "aggregate"),
)


class _SetByFit:
    """Hides a property that `GridSearchCV` takes from `best_estimator_`, so that `fit` can set it without a refit."""

    def __get__(self, search: Any, owner: type) -> Any:
        if search is None:
            return self
        raise AttributeError(f"This {owner.__name__} is not fitted.")


class PVFSearchCV(ClassifierMixin, GridSearchCV):
    """Search a grid of parameters, with each fold scored by PVF.

    It is a `GridSearchCV` for a binary classifier, and predicts as that does. Each candidate is scored on noisy copies
    of each fold's test rows, as `select` would score it with the fold's training rows as `X_train` and no guide.

    Parameters
    ----------
    estimator : estimator
        A binary classifier that follows scikit-learn's conventions.
    param_grid : dict or list of dict
        The values to try for each parameter, as in `GridSearchCV`.
    metric, noise, sigma : optional
        What to score by, and the kind and size of the noise, as in `select`. At a sigma of 0, the scores are those of
        `GridSearchCV`.
    cv : int, splitter or iterable, default=5
        The number of stratified folds, which keep each of the `groups` of `fit` together. Or any other splits that
        `GridSearchCV` takes.
    pos_label : label, optional
        The positive class. It is needed unless the labels are 0/1, -1/1 or Boolean.
    n_jobs : int, optional
        How many fits run in parallel. -1 uses every core.
    refit : bool or callable, default=True
        Whether to fit the best candidate to all rows. A function of `cv_results_` can return its index.
    error_score : float or "raise", default=nan
        The score of a candidate that fails in `fit` or `predict`.
    engine : {"auto", "sampled", "exact"}, default="auto"
        How the scores are computed, as in `select`.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the noise. All candidates get the same noise on a fold.
    features, perturb, flip_probability, ordinal_decay, replicas, sets, aggregate : optional
        Each feature's noise, the size and number of the perturbed sets, and their aggregate, as in `select`.
    progress : bool, default=True
        Whether to show a progress bar on a terminal.

    Attributes
    ----------
    best_estimator_ : estimator
        The best candidate, fitted to all rows. It needs `refit`.
    best_params_ : dict
        Its parameters.
    best_score_ : float
        Its PVF score, averaged over the folds.
    best_index_ : int
        Its position in `cv_results_`.
    cv_results_ : dict
        The columns that `GridSearchCV` gives, and ``mean_unperturbed_score``, which is the score without noise.
    scorer_ : callable
        The metric without noise, as a function of ``(estimator, X, y)``.
    multimetric_ : bool
        Always False, since there is one metric.
    n_splits_ : int
        The number of folds.
    refit_time_ : float
        The seconds that the last fit took. It needs `refit`.
    classes_ : ndarray of shape (2,)
        The labels, sorted.
    pos_label_ : label
        The positive class.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The columns' names, if `X` was a frame whose names are all text.

    See Also
    --------
    select : Choose among models that are already fitted.

    Examples
    --------
    >>> import pvf
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> tree = DecisionTreeClassifier(random_state=0)
    >>> search = pvf.PVFSearchCV(tree, {"max_depth": [1, 3]}, metric="f1", pos_label=0, cv=3).fit(X, y)
    >>> search.best_params_
    {'max_depth': 3}
    """

    noise: str | None = None  # the default for searches that were pickled by releases without this setting
    classes_: Any = _SetByFit()
    n_features_in_: Any = _SetByFit()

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
        aggregate: str | float | Callable[[Any], float] = "q25",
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
        tags.input_tags = InputTags(allow_nan=get_tags(self.estimator).input_tags.allow_nan)
        tags.array_api_support = False
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_index_")

    def fit(self, X: Any, y: Any, *, groups: Any = None, **params: Any) -> "PVFSearchCV":
        """Score every candidate on every fold, and then refit the best.

        Parameters
        ----------
        X : array-like or DataFrame of shape (rows, features)
            The rows.
        y : array-like of shape (rows,)
            Their labels, of two classes.
        groups : array-like of shape (rows,), optional
            Each row's patient. No fold may be fitted and scored on rows of the same one.
        **params : dict
            Arguments of the estimator's `fit`. `sample_weight` weights the scores too.

        Returns
        -------
        PVFSearchCV
            This search, fitted.

        Examples
        --------
        >>> import pvf
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> X, y = [[42], [55], [61], [78]] * 10, [0, 0, 0, 1] * 10
        >>> search = pvf.PVFSearchCV(DecisionTreeClassifier(), {"min_samples_leaf": [20, 1]}, cv=2)
        >>> search.fit(X, y).best_params_
        {'min_samples_leaf': 1}
        """
        check_pairing(X=X, y=y, groups=groups, sample_weight=params.get("sample_weight"))
        X, y, labels = self._checked(X, y)
        self._check_settings(labels)
        fit_params, split_params, score_params = self._routed(params | {"groups": groups})
        if unknown := set(score_params) - {"sample_weight", "cost"}:
            raise InputError(f"Only sample_weight and cost can be routed to the metric, not {listing(unknown)}.")
        splits = checked_splits(self.cv, X, y, split_params, labels.positive)
        candidates = list(ParameterGrid(self.param_grid))
        for candidate in candidates:
            check_not_pairwise(type(self.estimator).__name__, self._candidate(candidate))
        task = SearchTask(
            X=X,
            y=y,
            fit_params=fit_params,
            by_row={name: amounts(value, name, len(y)) for name, value in score_params.items() if value is not None},
            options={name: getattr(self, name) for name in _PASSED_ON} | {"pos_label": self.pos_label_},
            error_score=self.error_score,
        )
        fits = self._fit_and_score_all(task, candidates, splits)
        report_failures(fits)

        self.n_splits_ = len(splits)
        self.cv_results_ = results_table(candidates, fits)
        means = self.cv_results_["mean_test_score"]
        if np.isnan(means).all():
            raise InputError("No candidate has a score on every fold.")
        self.best_index_ = self._best_index(fits)
        self.scorer_, self.multimetric_ = self._scorer(), False
        self.best_params_, self.best_score_ = candidates[self.best_index_], float(means[self.best_index_])
        if self.refit:
            started = time.perf_counter()
            self.best_estimator_ = self._candidate(self.best_params_).fit(X, y, **fit_params)
            self.refit_time_ = time.perf_counter() - started
        return self

    def _best_index(self, fits: list[FoldScore]) -> int:
        results = self.cv_results_
        if callable(self.refit):
            index = self.refit(results)
            check_number("The index that refit returns", index, 0, len(results["params"]) - 1, whole=True)
            return index
        tied = np.flatnonzero(leaders(results["mean_test_score"]))
        by_predictions = np.reshape([fit.by_predictions for fit in fits], (len(results["params"]), -1)).mean(axis=1)
        return int(tied[break_tie(results["mean_unperturbed_score"][tied], by_predictions[tied])])

    def _scorer(self) -> Callable[..., float]:
        return partial(plain_score, metric=self.metric, pos_label=self.pos_label_)

    def set_callbacks(self, *callbacks: Any) -> "PVFSearchCV":
        """Refuse scikit-learn's callbacks, which this search would not call.

        Parameters
        ----------
        *callbacks : callback
            There must be none.

        Returns
        -------
        PVFSearchCV
            This search.

        Examples
        --------
        >>> import pvf
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> pvf.PVFSearchCV(DecisionTreeClassifier(), {}).set_callbacks(print)
        Traceback (most recent call last):
        pvf.exceptions.InputError: PVFSearchCV calls no callbacks...
        """
        if callbacks:
            raise InputError(
                "PVFSearchCV calls no callbacks. It has its own progress bar, and cv_results_ has the scores."
            )
        return self

    def score(self, X: Any, y: Any, **params: Any) -> float:
        """Score the best estimator by `metric`, without noise.

        Parameters
        ----------
        X : array-like or DataFrame of shape (rows, features)
            The rows, in the form that `fit` was given.
        y : array-like of shape (rows,)
            Their labels.
        **params : dict
            Each row's `sample_weight` or, for ``ie`` and ``lift``, its `cost`.

        Returns
        -------
        float
            The metric, for which higher is better.

        Examples
        --------
        >>> import pvf
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> X, y = [[42], [55], [61], [78]] * 10, [0, 0, 0, 1] * 10
        >>> search = pvf.PVFSearchCV(DecisionTreeClassifier(), {"min_samples_leaf": [20, 1]}, cv=2).fit(X, y)
        >>> round(search.score(X, y), 2)
        4.0
        """
        self.predict(X)  # so that malformed rows get the estimator's own error
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "score", **params).scorer.score
        return self._scorer()(self.best_estimator_, X, y, **params)

    def _get_scorers(self) -> tuple[Any, str]:
        """What `GridSearchCV` routes the metric's metadata to. A metric that is not a scorer takes `sample_weight`."""
        request = MetadataRequest(owner="metric")
        request.score.add_request(param="sample_weight", alias=True)
        return self.metric if is_scorer(self.metric) else request, "score"

    def get_metadata_routing(self) -> Any:
        """Say where metadata goes, as in `GridSearchCV`, except that a number of folds takes `groups`.

        Returns
        -------
        MetadataRouter
            The routes to the estimator, the metric and the splitter.

        Examples
        --------
        >>> import pvf
        >>> from sklearn.tree import DecisionTreeClassifier
        >>> pvf.PVFSearchCV(DecisionTreeClassifier(), {}).get_metadata_routing().consumes("fit", ["groups"])
        {'groups'}
        """
        to_split = MethodMapping().add(caller="fit", callee="split")
        return super().get_metadata_routing().add(splitter=by_group(self.cv), method_mapping=to_split)

    def _routed(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """The parameters for the estimator's `fit`, for the splitter, and for scoring."""
        if get_config()["enable_metadata_routing"]:
            given = {name: value for name, value in params.items() if name != "groups" or value is not None}
            routed = process_routing(self, "fit", **given)
            return routed.estimator.fit, routed.splitter.split, routed.scorer.score
        fitting = {name: value for name, value in params.items() if name != "groups"}
        scoring = {name: value for name, value in params.items() if name == "sample_weight"}
        if scoring.get("sample_weight") is not None and not takes_weights(self.metric):
            raise InputError(
                "sample_weight is given, but the metric has no argument of that name. Add one. To weight only the "
                "fits, turn on metadata routing, and pass make_scorer(metric).set_score_request(sample_weight=False)."
            )
        return fitting, {"groups": params["groups"]}, scoring

    def _check_settings(self, labels: ClassLabels) -> None:
        """Raise for a bad setting before anything is fitted. The objects are built only because they validate."""
        as_metric(self.metric, labels)
        check_engine(self.engine, sampling_of(self.replicas, self.sets, self.aggregate))
        Strength(self.sigma or 0, self.flip_probability, self.ordinal_decay, self.noise or DEFAULT_NOISE)

    def _fit_and_score_all(
        self, task: SearchTask, candidates: list[dict[str, Any]], splits: list[tuple[np.ndarray, np.ndarray]]
    ) -> list[FoldScore]:
        """Return the scores of the first candidate on every fold, then those of the second, and so on."""
        rng = generator(self.random_state)
        seeds = [draw_seed(rng) for _ in splits]  # one for each fold, so that all candidates get the same noise on it
        jobs = Parallel(n_jobs=self.n_jobs, return_as="generator")(
            delayed(task.fit_and_score)(self._candidate(candidate), split, seed)
            for candidate in candidates
            for split, seed in zip(splits, seeds, strict=True)
        )
        return list(track(jobs, "Fitting", total=len(candidates) * len(splits), show=self.progress))

    def _candidate(self, params: dict[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(params, safe=False))

    def _checked(self, X: Any, y: Any) -> tuple[Any, np.ndarray, ClassLabels]:
        """Check X and y, and set the attributes that describe them, such as `classes_` and `n_features_in_`."""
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
        names = column_names(as_table(X, "X"))
        if all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        return X, as_vector(y, "y"), labels
