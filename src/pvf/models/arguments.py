"""Reading and checking the arguments of `PVFClassifier`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from pvf._utils.frames import as_table, is_frame
from pvf._utils.labels import Labels, as_vector, default_positive
from pvf.exceptions import InputError, check_number, hint, listing, warn
from pvf.models.choice import FitSettings
from pvf.models.cuts import Goal
from pvf.models.fitting.constraints import Constraints
from pvf.models.follow_up import check_follow_up
from pvf.models.pools.families import POOLS, Family
from pvf.models.prevalence import check_prevalence
from pvf.noise.kinds import DEFAULT_DECAY, Strength, default_sigma
from pvf.selection.aggregation import Sampling, quantile_level
from pvf.tables.dataset import Dataset

FAMILIES = ("logistic", "tree", "points")
_DEFAULT_FAMILIES = ("logistic", "tree")
DEFAULT_SIZE, _LARGEST = 8, 64


def default_size(family: str | None) -> int:
    """An item of a point score says less than a term, so it may have more of them."""
    return 10 if family == "points" else DEFAULT_SIZE


def fit_settings(given: Any, dataset: Dataset) -> FitSettings:
    """From the parameters of a `PVFClassifier`."""
    if given.family not in (None, *FAMILIES):
        raise InputError(f"Unknown family {given.family!r}. {hint(given.family, FAMILIES)}")
    constraints = Constraints.of(
        dataset, keep=column_names(given.keep), rises=column_names(given.rises), falls=column_names(given.falls)
    )
    if given.pool is not None and (given.family or constraints):
        limits = "family limits" if given.family else "keep, rises and falls limit"
        raise InputError(f"{limits} the built-in candidates, which a pool replaces. Give one of them.")
    max_size = default_size(given.family) if given.max_size is None else given.max_size
    check_number("max_size", max_size, 2 if given.family == "tree" else 1, _LARGEST, whole=True)
    if len(constraints.keep) > max_size:
        raise InputError(f"{len(constraints.keep)} columns are to be kept, but max_size is {max_size}. Raise it.")
    _check_design(dataset, given.horizon, given.prevalence)
    sigma = default_sigma("rank", len(dataset.values), guided=True) if given.sigma is None else given.sigma
    return FitSettings(
        goal=Goal.of(given.metric, given.capacity),
        families=[given.family] if given.family else _DEFAULT_FAMILIES,
        max_size=max_size,
        pool=None if given.pool is None else _families(given.pool),
        strength=Strength(sigma, given.flip_probability, DEFAULT_DECAY, noise="rank"),
        sampling=Sampling(given.replicas, given.sets, quantile_level(given.aggregate)),
        horizon=None if given.horizon is None else float(given.horizon),
        prevalence=None if given.prevalence is None else float(given.prevalence),
        constraints=constraints,
    )


def _check_design(dataset: Dataset, horizon: Any, prevalence: Any) -> None:
    if horizon is not None:
        check_number("horizon", horizon, 0)
    check_follow_up(dataset, horizon)
    if prevalence is not None:
        check_prevalence(prevalence)
        if horizon is not None:
            raise InputError(
                "A prevalence cannot be combined with a horizon: the times of sampled cases and controls do not "
                "give the population's hazard. Give one of them."
            )


def read_labels(y: Any, pos_label: Any) -> Labels:
    if y is None:
        raise InputError("PVFClassifier requires y to be passed, but the target y is None.")
    y = as_vector(y, "y") if isinstance(y, list | tuple) else column_or_1d(y, warn=True)
    known = y[~pd.isna(y)]
    check_classification_targets(pd.Series(known).infer_objects().to_numpy())
    classes = np.unique(known).tolist()
    if len(classes) == 1:
        raise InputError(f"y has one class only ({classes[0]!r}); both are needed.")
    if pos_label is None and len(classes) == 2 and default_positive(classes) is None:
        pos_label = classes[1]
        warn(f"Of {listing(classes)}, {pos_label!r} is taken as positive. Set pos_label.")
    return Labels.read(y, pos_label, advice="Only binary classification is supported.")


def as_frame(X: Any) -> pd.DataFrame:
    """With text for names. An array's columns are called by their positions."""
    if is_frame(X):
        return as_table(X, "X").rename(columns=str)
    X = np.array(X, dtype=object) if isinstance(X, list | tuple) else X  # so that numbers beside text stay numbers
    array = check_array(X, dtype=None, ensure_all_finite=False)
    return pd.DataFrame(as_table(array, "X")).infer_objects().rename(columns=str)


def column_names(names: Any) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else [str(name) for name in names]


def level_orders(ordinal: Any) -> dict[str, Any]:
    if isinstance(ordinal, Mapping):
        return {str(name): levels for name, levels in ordinal.items()}
    return dict.fromkeys(column_names(ordinal))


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
