"""Warnings on calls of `select` that would run, and give a plausible but wrong number."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvf.choosing import Validation
from pvf.engines.inputs import inner
from pvf.engines.models import blaming, negative_values, scores_of
from pvf.perturbation import Perturbation, Table

_NEARLY_ALL = 0.9


def check_directions(models: Mapping[Hashable, Any], validation: Validation) -> None:
    """A bare score has no classes. Where the positive label is the lower one, it may well be the other's risk."""
    labels, ranks = validation.labels, getattr(validation.metric, "ranks", False)
    if labels.classes[1] != np.sort(labels.classes)[0]:
        return
    for name, model in models.items():
        if (ranks or getattr(model, "threshold", None) is not None) and not hasattr(inner(model), "classes_"):
            with blaming(name):
                scores, kind = scores_of(model, validation.table, labels)
            if kind == "numbers" and scores[labels.positive].mean() < scores[~labels.positive].mean():
                warnings.warn(
                    f"Model {name!r} gives one number a row, which is taken to rise with the positive class "
                    f"{labels.classes.tolist()[1]!r}, but it falls. If it is the other class's risk, pass 1 minus it.",
                    stacklevel=3,
                )


def check_noise(perturbation: Perturbation, *, wanted: bool) -> None:
    if message := negative_values(perturbation):
        warnings.warn(message, stacklevel=3)
    if wanted and not perturbation.features:
        warnings.warn(
            "No feature gets noise, so this is traditional selection. The default noise needs a column of numbers: "
            "convert any that are stored as text, set flip_probability, or pass y_train.",
            stacklevel=3,
        )


def _hashes(cells: pd.DataFrame | pd.Series) -> pd.Series:
    """A number for each row, which equal rows share."""
    try:
        return pd.util.hash_pandas_object(cells, index=False)
    except TypeError:  # cells such as lists
        return _hashes(cells.astype(str))


def check_held_out(everything: Table, validation_rows: int) -> None:
    """The validation rows are the last. In a table of a few categories, equal rows prove nothing."""
    hashes = _hashes(pd.DataFrame(everything))
    training, validation = hashes.iloc[:-validation_rows], hashes.iloc[-validation_rows:]
    shared = validation.isin(training)
    if shared.mean() > _NEARLY_ALL and training.nunique() > _NEARLY_ALL * len(training):
        warnings.warn(
            f"{shared.sum()} of the {validation_rows} rows of X are in X_train too. X must be held out from fitting, "
            "or the scores favour models that overfit.",
            stacklevel=3,
        )


def check_no_outcome(everything: Table, positive: np.ndarray) -> None:
    """The guide reads every column, even one that no model uses."""
    for name, column in pd.DataFrame(everything).items():
        cells = _hashes(column).to_numpy()
        yes, no = cells[positive], cells[~positive]
        if (yes == yes[0]).all() and (no == no[0]).all() and yes[0] != no[0]:
            warnings.warn(
                f"Column {name!r} is the outcome itself, and the guide will read the answer from it. "
                "Drop it from X and X_train, unless it is known before the outcome.",
                stacklevel=3,
            )
