"""`PVFClassifier`: a small, calibrated model of risk from a raw table, cut at the capacity."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from pvf._utils.frames import as_table, is_frame
from pvf._utils.labels import Labels, as_vector, check_length, check_pairing, coded, default_positive
from pvf._utils.randomness import generator
from pvf.exceptions import InputError, check_number, hint, listing, warn
from pvf.models.choice import FitResult, FitSettings, choose_model
from pvf.models.cuts import DEFAULT_CAPACITY, Goal
from pvf.models.fitting.constraints import Constraints
from pvf.models.follow_up import check_follow_up, follow_up_times
from pvf.models.pools.families import POOLS, Family
from pvf.models.prevalence import check_prevalence
from pvf.noise.kinds import DEFAULT_DECAY, DEFAULT_FLIP_PROBABILITY, Strength, default_sigma
from pvf.selection.aggregation import Sampling, quantile_level
from pvf.tables.advice import with_keys
from pvf.tables.checks.leaks import leak_warnings
from pvf.tables.dataset import BadCell, Dataset, Field, encode_rows, find_column, gap_warnings
from pvf.tables.frames import read_features

FAMILIES = ("logistic", "tree", "points")
_DEFAULT_FAMILIES = ("logistic", "tree")
DEFAULT_SIZE, _LARGEST = 8, 64


def default_size(family: str | None) -> int:
    """An item of a point score says less than a term, so it may have more of them."""
    return 10 if family == "points" else DEFAULT_SIZE


class PVFClassifier(ClassifierMixin, BaseEstimator):
    """Learns logistic models and trees that fit on a card, and keeps the smallest that is about as good as the best.

    capacity: the share of patients who can be treated. `predict` flags about so many.
    metric: what to choose by, as in `select`; by default IE at the capacity. Under a metric of flags, such as `f1`,
        the cut is the best for that metric. A capacity that the metric names takes the place of `capacity`.
    pos_label: the positive class. By default the last of `classes_`, with a warning unless that is 1 or True.
    family: `logistic` or `tree`, to try only those.
    max_size: the most terms of a logistic model, and the most leaves of a tree.
    pool: other candidates: `interpretable`, `trees`, `logistic`, or a list of mappings with a config's keys for a pool.
    numeric, nominal, ordinal, drop: columns whose kind is not to be inferred. `ordinal` maps each to its levels.
    sigma: the rank noise on numbers. By default it shrinks as the rows grow.
    flip_probability: how often a category changes; by default never.
    replicas, sets, aggregate, random_state: as in `select`.

    Once it is fitted it prints as its formula or its rules, and has `ranking_` (the candidates, the winner first),
    `cut_` (the least risk that is flagged) and `features_used_` (the only columns that a new frame needs).
    """

    def __init__(
        self,
        capacity: float = DEFAULT_CAPACITY,
        *,
        metric: str | None = None,
        pos_label: Any = None,
        family: str | None = None,
        max_size: int | None = None,
        pool: str | Sequence[Any] | None = None,
        horizon: float | None = None,
        prevalence: float | None = None,
        keep: Sequence[Any] | None = None,
        rises: Sequence[Any] | None = None,
        falls: Sequence[Any] | None = None,
        numeric: Sequence[Any] | None = None,
        nominal: Sequence[Any] | None = None,
        ordinal: Mapping[Any, Sequence[Any] | None] | None = None,
        drop: Sequence[Any] | None = None,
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
        self.sigma, self.flip_probability = sigma, flip_probability
        self.replicas, self.sets, self.aggregate, self.random_state = replicas, sets, aggregate, random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """0.2.0 had fewer parameters, and kept a risk for each training row beside the model."""
        state = vars(PVFClassifier()) | state
        if "choice_" in state:
            state["_model"] = state.pop("choice_").model
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = self.metric != "accuracy"  # the checks go by accuracy
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def fit(self, X: Any, y: Any, groups: Any = None, time: Any = None) -> Self:
        """X may hold text, categories and gaps. `groups` names each row's patient, where one can have several."""
        frame, labels = _as_frame(X), self._labels(y)
        check_length(labels.positive, "y", len(frame))
        check_pairing(X=X, y=y, groups=groups, time=time)
        patients = None if groups is None else coded(groups, "groups", len(frame))[0]
        declared = {"numeric": self.numeric, "nominal": self.nominal, "drop": self.drop}
        features = read_features(
            frame, ordinal=_orders(self.ordinal), **{kind: _names(names) for kind, names in declared.items()}
        )
        for warning in (
            *features.warnings,
            *leak_warnings(features.fields, features.values, labels.positive, patients),
        ):
            warn(with_keys(warning, "="))
        negative, positive = labels.classes.tolist()
        dataset = Dataset(
            features.values,
            labels.positive,
            features.fields,
            (negative, positive),
            groups=patients,
            time=None if time is None else follow_up_times(time, len(frame)),
        )
        result = self.fit_dataset(dataset)
        for warning in result.warnings:
            warn(warning)
        self._model, self.ranking_ = result.model, result.table
        self.cut_, self.features_used_ = result.model.cut, list(result.model.by_name)
        self.classes_ = np.unique(labels.classes)
        self.n_features_in_, self._columns = frame.shape[1], frame.columns.tolist()
        self._is_by_name = is_frame(X)
        self.__dict__.pop("feature_names_in_", None)
        if is_frame(X) and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = frame.columns.to_numpy(object)
        return self

    def fit_dataset(self, dataset: Dataset, *, with_stability: bool = False) -> FitResult:
        """What these settings make of a table that is already read. It is no part of the public interface."""
        settings, rng = self._settings(dataset), generator(self.random_state)
        return choose_model(dataset, settings, rng, with_stability=with_stability)

    def _settings(self, dataset: Dataset) -> FitSettings:
        if self.family not in (None, *FAMILIES):
            raise InputError(f"Unknown family {self.family!r}. {hint(self.family, FAMILIES)}")
        constraints = Constraints.of(
            dataset, keep=_names(self.keep), rises=_names(self.rises), falls=_names(self.falls)
        )
        if self.pool is not None and (self.family or constraints):
            given = "family limits" if self.family else "keep, rises and falls limit"
            raise InputError(f"{given} the built-in candidates, which a pool replaces. Give one of them.")
        max_size = default_size(self.family) if self.max_size is None else self.max_size
        check_number("max_size", max_size, 2 if self.family == "tree" else 1, _LARGEST, whole=True)
        if len(constraints.keep) > max_size:
            raise InputError(f"{len(constraints.keep)} columns are to be kept, but max_size is {max_size}. Raise it.")
        self._check_design(dataset)
        sigma = default_sigma("rank", len(dataset.values), guided=True) if self.sigma is None else self.sigma
        return FitSettings(
            goal=Goal.of(self.metric, self.capacity),
            families=[self.family] if self.family else _DEFAULT_FAMILIES,
            max_size=max_size,
            pool=None if self.pool is None else _families(self.pool),
            strength=Strength(sigma, self.flip_probability, DEFAULT_DECAY, noise="rank"),
            sampling=Sampling(self.replicas, self.sets, quantile_level(self.aggregate)),
            horizon=None if self.horizon is None else float(self.horizon),
            prevalence=None if self.prevalence is None else float(self.prevalence),
            constraints=constraints,
        )

    def _check_design(self, dataset: Dataset) -> None:
        if self.horizon is not None:
            check_number("horizon", self.horizon, 0)
        check_follow_up(dataset, self.horizon)
        if self.prevalence is not None:
            check_prevalence(self.prevalence)
            if self.horizon is not None:
                raise InputError(
                    "A prevalence cannot be combined with a horizon: the times of sampled cases and controls do not "
                    "give the population's hazard. Give one of them."
                )

    def _labels(self, y: Any) -> Labels:
        if y is None:
            raise InputError("PVFClassifier requires y to be passed, but the target y is None.")
        y = as_vector(y, "y") if isinstance(y, list | tuple) else column_or_1d(y, warn=True)
        known = y[~pd.isna(y)]
        check_classification_targets(pd.Series(known).infer_objects().to_numpy())
        classes, pos_label = np.unique(known).tolist(), self.pos_label
        if len(classes) == 1:
            raise InputError(f"y has one class only ({classes[0]!r}); both are needed.")
        if pos_label is None and len(classes) == 2 and default_positive(classes) is None:
            pos_label = classes[1]
            warn(f"Of {listing(classes)}, {pos_label!r} is taken as positive. Set pos_label.")
        return Labels.read(y, pos_label, advice="Only binary classification is supported.")

    def _risks(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        frame, model = _as_frame(X), self._model
        if not (self._is_by_name and is_frame(X)):
            if frame.shape[1] != self.n_features_in_:
                raise InputError(
                    f"X has {frame.shape[1]} features, but PVFClassifier is expecting {self.n_features_in_} features "
                    "as input."
                )
            frame = frame.set_axis(self._columns, axis="columns")
        values, unseen = _encoded(frame, model.fields)
        for warning in (*unseen, *gap_warnings(model.fields, values), *model.far_out(values)):
            warn(warning)
        return model.risks(values)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Calibrated risks (rows, 2), in the order of `classes_`."""
        risks = self._risks(X)
        is_last = self.classes_[1] == self._model.classes[1]
        return np.column_stack([1 - risks, risks] if is_last else [risks, 1 - risks])

    def predict(self, X: Any) -> np.ndarray:
        """The positive label where the risk is at least `cut_`. No row's label depends on the other rows."""
        flagged = self._risks(X) >= self.cut_
        return self.classes_[(flagged == (self.classes_[1] == self._model.classes[1])).astype(int)]

    def __str__(self) -> str:
        return str(self._model) if hasattr(self, "_model") else repr(self)


def _as_frame(X: Any) -> pd.DataFrame:
    """With text for names. An array's columns are called by their positions."""
    if is_frame(X):
        return as_table(X, "X").rename(columns=str)
    X = np.array(X, dtype=object) if isinstance(X, list | tuple) else X  # so that numbers beside text stay numbers
    array = check_array(X, dtype=None, ensure_all_finite=False)
    return pd.DataFrame(as_table(array, "X")).infer_objects().rename(columns=str)


def _names(names: Any) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else [str(name) for name in names]


def _orders(ordinal: Any) -> dict[str, Any]:
    if isinstance(ordinal, Mapping):
        return {str(name): levels for name, levels in ordinal.items()}
    return dict.fromkeys(_names(ordinal))


def _families(pool: Any) -> list[Family]:
    if isinstance(pool, str):
        if pool not in POOLS:
            raise InputError(f"Unknown pool {pool!r}. {hint(pool, POOLS)}")
        return POOLS[pool]
    try:
        entries = [pool] if isinstance(pool, Mapping) else pool
        families = [entry if isinstance(entry, Family) else Family(**entry) for entry in entries]
    except TypeError:
        families = []
    if not families:
        raise InputError(
            "pool must be a name, or a list of mappings with the keys of a config's pool, such as "
            "[{'estimator': 'sklearn.naive_bayes.GaussianNB'}]."
        )
    return families


def _encoded(frame: pd.DataFrame, fields: tuple[Field, ...]) -> tuple[np.ndarray, list[str]]:
    """A category that the model has not seen is none of its levels, so that a rare one does not fail a whole fold."""
    values, sentences = np.empty((len(frame), len(fields))), []
    for at, field in enumerate(fields):
        try:
            values[:, [at]] = encode_rows(frame, (field,))
        except BadCell:
            if field.kind != "nominal":
                raise
            column = frame[find_column(field.name, frame.columns)].astype(object)
            unseen = [cell for cell in column.dropna().unique() if not _can_read(field, cell)]
            is_unseen = column.isin(unseen).to_numpy()
            values[:, at] = np.where(is_unseen, -1, field.encode(column.mask(is_unseen)))
            sentences.append(
                f"Column {field.name!r} holds {listing(unseen)} in {is_unseen.sum()} of {len(frame)} rows, which the "
                f"model has not seen. They count as none of {listing(field.levels)}."
            )
    return values, sentences


def _can_read(field: Field, cell: Any) -> bool:
    try:
        field.encode(pd.Series([cell], dtype=object))
    except BadCell:
        return False
    return True
