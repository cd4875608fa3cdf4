"""`PVFClassifier`: the scikit-learn estimator that fits a small, calibrated risk model to a raw table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from pvf._utils.frames import as_table, is_frame
from pvf._utils.labels import check_length, check_pairing, classifier_labels, coded
from pvf.exceptions import InputError, listing, warn
from pvf.models.choice import fit_risk_model
from pvf.models.cuts import DEFAULT_CAPACITY, Goal
from pvf.models.follow_up import competing_rows, few_followed_warnings, follow_up_times, followed_to
from pvf.models.outcomes import Outcomes, check_design
from pvf.models.settings import FitSettings, pool_families
from pvf.noise.kinds import DEFAULT_FLIP_PROBABILITY, DEFAULT_NOISE
from pvf.selection.aggregation import Sampling, quantile_level
from pvf.tables.advice import NO_OPTIONS
from pvf.tables.frames import read_features


class PVFClassifier(ClassifierMixin, BaseEstimator):
    """A small, calibrated model of risk from a raw table: a logistic formula, a tree or a point score.

    Small candidate models are distilled from a flexible one, the guide: they are fitted to the outcomes, and to the
    guide's risks for noisy copies of the rows. Guided PVF then keeps the smallest candidate that is about as good as
    the best. A fitted classifier prints as its formula, its rules or its points.

    Parameters
    ----------
    capacity : float, default=0.1
        The share of patients who can be treated. `predict` flags about this share, unless `metric` sets the threshold,
        as ``"f1"`` does.
    metric : str, optional
        The metric by which candidates are compared: ``"ie"`` (the default) or ``"lift"`` at the capacity, ``"auc"``,
        ``"average_precision"``, ``"brier"``, or ``"net_benefit@0.15"`` at that risk. Or a metric of predicted classes,
        for which the risk threshold is then the best: ``"f1"``, ``"accuracy"``, ``"precision"``, ``"recall"``,
        ``"balanced_accuracy"`` or ``"mcc"``. A capacity in the name, as in ``"lift@0.2"``, overrides `capacity`. Unlike
        `select`, it takes no function and no scorer of scikit-learn's.
    pos_label : object, optional
        The positive class. It is needed unless the labels are 0/1, -1/1 or Boolean.
    family : {"logistic", "tree", "points"}, optional
        The one kind of model to try. By default formulas and trees compete.
    max_size : int, optional
        The most terms of a formula, leaves of a tree or items of a point score. By default 8, or 10 items.
    pool : str, path or list of dict, optional
        Candidates to use in place of the built-in ones: ``"ridge"``, ``"interpretable"``, ``"trees"``, ``"logistic"``,
        ``"mixed"``, a YAML file with the key ``pool``, or mappings with the keys of a config's pool, such as
        ``{"estimator": "sklearn.naive_bayes.GaussianNB"}``.
    horizon : float, optional
        Predict the event within this time, in the unit of the `time` that is given to `fit`.
    prevalence : float, optional
        For a case-control sample: the outcome's prevalence in the population to which the model will be applied.
    keep : list, optional
        Columns that the model must use.
    rises, falls : list, optional
        Monotonic constraints: columns with which the risk may only rise, or only fall. They may hold numbers, ordered
        categories, or no and yes.
    numeric, nominal : list, optional
        Columns to read as numbers, or as categories without an order. The others' kinds are inferred.
    ordinal : dict or list, optional
        Ordered categories: each column's levels from low to high, or only the names of columns that hold numbers.
    drop : list, optional
        Columns to leave out.
    noise : {"joint", "rank", "gaussian"}, default="joint"
        The kind of noise on numbers, as in `select`.
    sigma : float, optional
        The size of that noise, as in `select`. By default it shrinks as the rows grow.
    flip_probability : float, default=0
        How often the noise changes a category.
    replicas : int, default=7
        The copies of each row in a perturbed set (the paper's k).
    sets : int, default=100
        The number of perturbed sets (the paper's M).
    aggregate : str or float, default="q25"
        How the sets' scores combine: a quantile, or ``"mean"``, ``"median"`` or ``"min"``.
    random_state : int, numpy.random.Generator or None, default=0
        The seed of the guide and the noise.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels, sorted.
    cut_ : float
        The risk threshold: `predict` flags the rows whose risk is at least this.
    features_used_ : list of str
        The columns that the model reads, which are the only ones that a new frame needs.
    features_left_out_ : dict
        Each column that was not considered, and why.
    ranking_ : pandas.DataFrame
        A row for each candidate, the winner first. Its scores compare the candidates, and are no estimate for new rows.
    n_features_in_ : int
        The number of columns given to `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if all are text.

    See Also
    --------
    select : Choose among models that you have fitted yourself.

    Examples
    --------
    >>> import pvf
    >>> from sklearn.datasets import load_diabetes
    >>> X, progression = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> model = pvf.PVFClassifier(capacity=0.2, family="points", max_size=4, rises=["bmi"]).fit(X, progression > 200)
    >>> "bmi" in model.features_used_
    True
    """

    def __init__(
        self,
        capacity: float = DEFAULT_CAPACITY,
        *,
        metric: str | None = None,
        pos_label: Any = None,
        family: str | None = None,
        max_size: int | None = None,
        pool: str | PathLike[str] | Sequence[Any] | None = None,
        horizon: float | None = None,
        prevalence: float | None = None,
        keep: Sequence[Any] | None = None,
        rises: Sequence[Any] | None = None,
        falls: Sequence[Any] | None = None,
        numeric: Sequence[Any] | None = None,
        nominal: Sequence[Any] | None = None,
        ordinal: Mapping[Any, Sequence[Any] | None] | None = None,
        drop: Sequence[Any] | None = None,
        noise: str = DEFAULT_NOISE,
        sigma: float | None = None,
        flip_probability: float = DEFAULT_FLIP_PROBABILITY,
        replicas: int = 7,
        sets: int = 100,
        aggregate: str | float = "q25",
        random_state: Any = 0,
    ) -> None:
        self.capacity, self.metric, self.pos_label = capacity, metric, pos_label
        self.family, self.max_size, self.pool = family, max_size, pool
        self.numeric, self.nominal, self.ordinal, self.drop = numeric, nominal, ordinal, drop
        self.horizon, self.prevalence = horizon, prevalence
        self.keep, self.rises, self.falls = keep, rises, falls
        self.noise, self.sigma, self.flip_probability = noise, sigma, flip_probability
        self.replicas, self.sets, self.aggregate, self.random_state = replicas, sets, aggregate, random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, including one from release 0.2.0.

        That release had fewer parameters, and kept the model inside `choice_` with a risk for each training row. The
        new parameters get their defaults, and the risks are discarded. Releases without `noise` used rank noise.
        """
        state = vars(PVFClassifier(noise="rank")) | state
        if "choice_" in state:
            state["_model"] = state.pop("choice_").model
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = self.metric != "accuracy"  # scikit-learn's checks measure accuracy
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def fit(self, X: Any, y: Any, groups: Any = None, time: Any = None, competing: Any = None) -> Self:
        """Fit the candidates, choose one, and set its risk threshold.

        Parameters
        ----------
        X : data frame or array-like of shape (rows, features)
            It may hold text, categories and missing values.
        y : array-like of shape (rows,)
            The outcome, with two labels. With `time`, whether follow-up ended in the event.
        groups : array-like of shape (rows,), optional
            Each row's patient, where one can have several rows.
        time : array-like of shape (rows,), optional
            The time to the event, or else to when the patient was last seen. It needs a `horizon`.
        competing : array-like of shape (rows,), optional
            True where follow-up ended in an event that prevents the one of interest, such as death from another cause.
            The risk is then the cumulative incidence. It needs `time`.

        Returns
        -------
        PVFClassifier
            This classifier, fitted.

        Examples
        --------
        >>> import numpy as np, pandas as pd, pvf
        >>> rng = np.random.default_rng(0)
        >>> X = pd.DataFrame({"age": rng.integers(40, 90, 300)})
        >>> death, last_seen = rng.exponential(np.exp(6 - X["age"] / 15)), rng.uniform(1, 10, 300)
        >>> model = pvf.PVFClassifier(horizon=5).fit(X, death < last_seen, time=np.minimum(death, last_seen))
        >>> model.features_used_
        ['age']
        """
        settings = self._settings()
        check_design(self.horizon, self.prevalence, has_time=time is not None, has_competing=competing is not None)
        frame, labels = _as_frame(X), classifier_labels(y, self.pos_label, "PVFClassifier")
        check_length(labels.positive, "y", len(frame))
        check_pairing(X=X, y=y, groups=groups, time=time, competing=competing)
        reading = read_features(
            frame,
            labels.positive,
            tuple(labels.classes.tolist()),
            groups=None if groups is None else coded(groups, "groups", len(frame))[0],
            time=None if time is None else follow_up_times(time, len(frame)),
            competing=None if competing is None else competing_rows(competing, labels.positive),
            is_case_control=self.prevalence is not None,
            numeric=_name_list(self.numeric),
            nominal=_name_list(self.nominal),
            ordinal=_level_orders(self.ordinal),
            drop=_name_list(self.drop),
            keep=[*settings.keep, *settings.rises, *settings.falls],
        )
        reading = followed_to(self.horizon, replace(reading, notes=()))  # of the notes, only this one is a warning
        for warning in (*reading.warnings, *reading.notes):
            warn(warning)
        outcomes = Outcomes.of(reading.dataset, self.horizon, self.prevalence)
        for finding in settings.constraints(reading.dataset).findings(reading.dataset, outcomes.positive):
            warn(NO_OPTIONS.word(finding))
        result = fit_risk_model(reading.dataset, outcomes, settings)
        for warning in (*few_followed_warnings(outcomes), *result.warnings):
            warn(warning)
        self._model, self.ranking_ = result.model, result.table
        self.cut_, self.features_used_ = result.model.cut, list(result.model.by_name)
        self.features_left_out_ = reading.left_out
        self.classes_ = np.unique(labels.classes)
        self._record_columns(X, frame)
        return self

    def _record_columns(self, X: Any, frame: pd.DataFrame) -> None:
        """Remember the training columns, so that those of new rows can be matched to them by name or by position."""
        self.n_features_in_, self._columns = frame.shape[1], frame.columns.tolist()
        self._is_by_name = is_frame(X)
        self.__dict__.pop("feature_names_in_", None)
        if _has_feature_names(X):
            self.feature_names_in_ = frame.columns.to_numpy(object)

    def _settings(self) -> FitSettings:
        return FitSettings(
            goal=Goal.of(self.metric, self.capacity),
            family=self.family,
            max_size=self.max_size,
            pool=None if self.pool is None else pool_families(self.pool),
            keep=_name_list(self.keep),
            rises=_name_list(self.rises),
            falls=_name_list(self.falls),
            noise=self.noise,
            sigma=self.sigma,
            flip_probability=self.flip_probability,
            sampling=Sampling(self.replicas, self.sets, quantile_level(self.aggregate)),
            random_state=self.random_state,
        )

    def _risks(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        frame, model = _as_frame(X), self._model
        if not (self._is_by_name and is_frame(X)):
            if frame.shape[1] != self.n_features_in_:
                raise InputError(
                    f"X has {frame.shape[1]} features, but PVFClassifier is expecting {self.n_features_in_} features "
                    "as input."
                )
            if hasattr(self, "feature_names_in_"):
                warn(
                    "X does not have valid feature names, but PVFClassifier was fitted with feature names. Its columns "
                    f"are taken to be in the same order ({listing(self._columns, 4)}). Pass a data frame to be sure."
                )
            elif _has_feature_names(X):
                warn("X has feature names, but PVFClassifier was fitted without them. Columns are matched by position.")
            frame = frame.set_axis(self._columns, axis="columns")
        return model.risks(model.read(frame, allows_new_nominal=True))

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give each row its calibrated risk.

        Parameters
        ----------
        X : data frame or array-like of shape (rows, features)
            New rows. A frame's columns are found by name, and an array's by position.

        Returns
        -------
        ndarray of shape (rows, 2)
            The chance of each class, in the order of `classes_`.

        Examples
        --------
        >>> import pvf
        >>> from sklearn.datasets import load_diabetes
        >>> X, progression = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> model = pvf.PVFClassifier(capacity=0.2).fit(X, progression > 200)
        >>> print(f"{model.predict_proba(X)[:, 1].mean():.0%}")  # the share that has the outcome
        27%
        """
        risks = self._risks(X)
        is_last = self.classes_[1] == self._model.classes[1]
        return np.column_stack([1 - risks, risks] if is_last else [risks, 1 - risks])

    def predict(self, X: Any) -> np.ndarray:
        """Flag the rows whose risk is at least `cut_`.

        Parameters
        ----------
        X : data frame or array-like of shape (rows, features)
            New rows. A frame's columns are found by name, and an array's by position.

        Returns
        -------
        ndarray of shape (rows,)
            The positive label where a row is flagged. No row's label depends on the other rows.

        Examples
        --------
        >>> import pvf
        >>> from sklearn.datasets import load_diabetes
        >>> X, progression = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> model = pvf.PVFClassifier(capacity=0.2).fit(X, progression > 200)
        >>> print(f"{model.predict(X).mean():.1f}")  # the share that is flagged
        0.2
        """
        flagged = self._risks(X) >= self.cut_
        return self.classes_[(flagged == (self.classes_[1] == self._model.classes[1])).astype(int)]

    def __str__(self) -> str:
        return str(self._model) if hasattr(self, "_model") else repr(self)


def _as_frame(X: Any) -> pd.DataFrame:
    """X as a pandas frame whose column names are strings. An array's columns are named after their positions."""
    if is_frame(X):
        return as_table(X, "X").rename(columns=str)
    X = np.array(X, dtype=object) if isinstance(X, list | tuple) else X  # so that numbers beside text stay numbers
    array = check_array(X, dtype=None, ensure_all_finite=False)
    return pd.DataFrame(as_table(array, "X")).infer_objects().rename(columns=str)


def _has_feature_names(X: Any) -> bool:
    """Whether X is a frame whose columns are all named by text. Only pandas allows other names."""
    return all(isinstance(name, str) for name in X.columns) if isinstance(X, pd.DataFrame) else is_frame(X)


def _name_list(names: Any) -> list[str]:
    """Names of columns, from an argument that holds one name or position, several, or None."""
    if names is None:
        return []
    return [str(name) for name in ([names] if np.isscalar(names) else names)]


def _level_orders(ordinal: Any) -> dict[str, Any]:
    """The `ordinal` argument as each column's levels from low to high, or None where only its name was given."""
    if not isinstance(ordinal, Mapping):
        return dict.fromkeys(_name_list(ordinal))
    orders = {}
    for name, levels in ordinal.items():
        if hasattr(levels, "__array__"):  # an Index, or an array or series of any library
            levels = np.asarray(levels).tolist()
        orders[str(name)] = None if levels is None else list(levels)
    return orders
