"""`select`, which chooses among fitted binary classifiers by the Perturbation Validation Framework (PVF).

`algorithm.py`, beside this file, is the paper's Algorithm 1 in its plainest form. `select` gets its scores faster.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import pandas as pd

from pvf._utils.frames import Table, as_table
from pvf._utils.labels import check_pairing
from pvf._utils.randomness import generator
from pvf.exceptions import InputError, warn
from pvf.metrics.custom import for_copies
from pvf.metrics.names import CountMetric
from pvf.noise.assignment import resolve
from pvf.noise.described import with_description
from pvf.noise.kernels import Discrete
from pvf.noise.kinds import DEFAULT_DECAY, DEFAULT_NOISE, Strength, default_sigma
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.categories import category_columns, compared_columns
from pvf.selection.adapters.outputs import negative_values
from pvf.selection.aggregation import OwnAggregate, Sampling, leaders, sampling_of
from pvf.selection.all_rows import AllRows
from pvf.selection.arguments import ValidationSet, adapted_models, named_models, validation_rows
from pvf.selection.checks import (
    break_tie,
    check_not_pairwise,
    check_order,
    check_plain_scores,
    check_row_by_row,
    scores_of_predictions,
)
from pvf.selection.engines.guided import guided_scores
from pvf.selection.engines.scores import check_engine, pvf_scores
from pvf.selection.result import Selection
from pvf.selection.training_rows import FoldRows, check_held_out, check_same_units


def select(
    models: Mapping[Any, Any] | Sequence[Any],
    X: Any,
    y: Any,
    *,
    metric: str | Callable[..., float] = "ie@0.1",
    pos_label: Any = None,
    X_train: Any = None,
    y_train: Any = None,
    guide: Any = None,
    noise: str | None = None,
    sigma: float | None = None,
    threshold: float | Mapping[Any, float] | None = None,
    groups: Any = None,
    sample_weight: Any = None,
    cost: Any = None,
    subgroups: Any = None,
    engine: str = "auto",
    random_state: Any = 0,
    features: Mapping[Any, Any] | None = None,
    perturb: Sequence[Any] | None = None,
    flip_probability: float | None = None,
    ordinal_decay: float = DEFAULT_DECAY,
    replicas: int = 7,
    sets: int = 100,
    aggregate: str | float | Callable[[Any], float] = "q25",
    progress: bool = True,
) -> Selection:
    """Choose the binary classifier whose score holds up best on noisy copies of the rows.

    This is the Perturbation Validation Framework (PVF). Pass `X_train` and `y_train` if you can. They turn on guided
    PVF, which chooses better: a flexible model of risk, the guide, learns from all rows and helps to judge the models.

    Parameters
    ----------
    models : dict or list
        Fitted binary classifiers, or functions of the rows. A dict gives them names.
    X : array-like or DataFrame of shape (rows, features)
        The validation rows, on which no model was fitted. A frame may be from pandas, polars or pyarrow.
    y : array-like of shape (rows,)
        Their labels, of two classes.
    metric : str or callable, default="ie@0.1"
        One of ``ie@CAPACITY``, ``lift@CAPACITY``, ``f1``, ``accuracy``, ``precision``, ``recall``,
        ``balanced_accuracy``, ``mcc``, ``auc``, ``average_precision``, ``brier`` and ``net_benefit@THRESHOLD``; a
        metric or scorer from scikit-learn; or a function of ``(y_true, y_pred)`` or ``(y_true, y_score)`` for which
        higher is better. Losses get a minus sign.
    pos_label : label, optional
        The positive class. It is needed unless the labels are 0/1, -1/1 or Boolean.
    X_train : array-like or DataFrame of shape (training rows, features), optional
        The training rows, in the form and units of `X`. They help to estimate features' distributions and levels.
    y_train : array-like of shape (training rows,), optional
        Their labels, as they were before any resampling. Giving them turns on guided PVF.
    guide : estimator, optional
        Your own estimator of risk, in place of the built-in guide. It is fitted once in each of five folds, and up to
        100 more times when the result is first printed or pickled, or its `stability` is read.
    noise : {"joint", "rank", "gaussian"}, optional
        Rank noise keeps each feature's distribution. Joint noise is rank noise that also moves related features
        together, and then lets the guide choose its penalty. Gaussian noise is the paper's. The default is Gaussian if
        `sigma` is given or the engine is exact, and otherwise joint.
    sigma : float, optional
        The size of the noise: in normal scores for joint and rank noise, where the default shrinks as the rows grow,
        and in standard deviations for Gaussian noise, where it is 0.5.
    threshold : float or dict, optional
        Flag the rows whose risk (or points) is at least this, in place of calling `predict`. A number applies to all
        models that give such a score, and a dict sets it by model.
    groups : array-like of shape (rows,), optional
        Each validation row's patient. A patient's rows stay together in resamples and in the guide's folds.
    sample_weight : array-like of shape (rows,), optional
        How many patients each validation row stands for.
    cost : array-like of shape (rows,), optional
        The cost of treating each validation row. It needs the metric ``ie`` or ``lift``.
    subgroups : array-like of shape (rows,), optional
        Each validation row's subgroup. ``ie`` or ``lift`` then ranks the models by their worst-served subgroup.
    engine : {"auto", "sampled", "exact"}, default="auto"
        ``auto`` scores trees and linear models in closed form where it can, and draws noise for the rest.
        ``sampled`` always draws. ``exact`` is PVF over infinitely many sets, and needs a closed form. Guided PVF always
        draws, and refuses ``exact``.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the noise. None gives fresh noise on each call.
    features : dict, optional
        The kinds of some columns, by name or position: ``"numeric"``, ``"nominal"``, ``"ordinal"``, ``"fixed"``, or a
        `Numeric`, `Nominal`, `Ordinal` or `OneHot`. The other columns' kinds are inferred.
    perturb : list, optional
        The only features that get noise (the paper's d). By default all do.
    flip_probability : float, optional
        How often a category changes to another (the paper's xi). By default, rank noise redraws some categories from
        their observed frequencies, and Gaussian noise changes none.
    ordinal_decay : float, default=0.1
        Under a `flip_probability`, how strongly an ordinal feature prefers near levels when it changes (the paper's
        lambda). Another value than the default is an error if no feature would use it.
    replicas : int, default=7
        How many noisy copies of each row a perturbed set holds (the paper's k).
    sets : int, default=100
        The number of perturbed sets (the paper's M). Guided PVF draws about 4,000 noisy rows, and uses `replicas` times
        `sets` only as a limit on the copies of a row.
    aggregate : str, float or callable, default="q25"
        How the sets' scores are combined: a quantile such as ``"q25"`` or 0.25, ``"mean"``, ``"median"``,
        ``"min"``, or a function (the paper's A) that takes an array of one model's scores and returns a finite number.
        The exact engine takes no function. Guided PVF scores all its copies together, so leave this out.
    progress : bool, default=True
        Whether to show a progress bar on a terminal.

    Returns
    -------
    Selection
        The winner, the ranking of all models, and how stable the choice is.

    Raises
    ------
    InputError
        If the data, a model or a setting cannot be used, or would give a wrong winner, as when `X` was not held out.

    Warns
    -----
    PVFWarning
        If the data limit the result, as when a subgroup has no positive row.

    See Also
    --------
    PVFSearchCV : Tune an estimator by PVF, with cross-validation.
    PVFClassifier : Learn a small model from a whole table.

    Examples
    --------
    >>> import pvf
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.model_selection import train_test_split
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> X_train, X_val, y_train, y_val = train_test_split(X, y, stratify=y, random_state=0)
    >>> models = {
    ...     "tree": DecisionTreeClassifier(max_depth=3, random_state=0).fit(X_train, y_train),
    ...     "rule": lambda rows: rows["mean texture"] > 22,
    ... }
    >>> result = pvf.select(models, X_val, y_val, metric="ie@0.2", pos_label=0, X_train=X_train, y_train=y_train)
    >>> result.best
    'tree'
    """
    # Read the arguments.
    named, rng = named_models(models), generator(random_state)
    sampling = sampling_of(replicas, sets, aggregate)
    by_row = {"sample_weight": sample_weight, "cost": cost, "subgroups": subgroups, "groups": groups}
    validation = validation_rows(X, y, metric=metric, pos_label=pos_label, **by_row)
    validation = replace(validation, table=with_description(validation.table, named.values()))
    is_fold = isinstance(X_train, FoldRows)
    training: Table = None if X_train is None else as_table(X_train.rows if is_fold else X_train, "X_train")
    adapted = adapted_models(named, X, validation, threshold)

    # Check them.
    check_engine(engine, sampling)
    check_pairing(X=X, y=y, **by_row)
    check_pairing(X_train=X_train, y_train=y_train)
    check_order(named, validation.table, training)
    all_rows = _rows_for_guide(training, y_train, validation, guide, engine, sampling)
    is_guided = all_rows is not None

    # Perturb: give each feature its noise.
    kind = noise or ("gaussian" if sigma is not None or engine == "exact" else DEFAULT_NOISE)
    size = default_sigma(kind, len((all_rows or validation).table), guided=is_guided) if sigma is None else sigma
    strength = Strength(size, flip_probability, ordinal_decay, noise=kind, own_noise=noise or "gaussian")
    perturbation, summary = _build_noise(adapted, validation, training, all_rows, strength, features, perturb)
    has_noise = bool(perturbation.features)
    if size > 0 and (perturb is None or len(perturb) > 0) and not (has_noise or is_guided):
        _report_no_noise(is_stated=sigma is not None or noise is not None)

    # Check that the rows, the models and the metric suit that noise.
    if training is not None and not is_fold:
        check_held_out(training, validation.table)
        if has_noise or is_guided:
            check_same_units(training, validation.table, summary)
    if has_noise:
        for name, model in adapted.items():
            check_not_pairwise(name, model)
    if has_noise or is_guided or isinstance(validation.metric, CountMetric):  # otherwise no model sees stacked copies
        check_row_by_row(adapted, validation)
    check_plain_scores(adapted, validation, all_rows)
    has_copies = has_noise and sampling.replicas > 1
    checked = for_copies(validation.metric, len(validation.table), has_copies=has_copies, is_guided=is_guided)
    validation = replace(validation, metric=checked)

    # Score each model on noisy copies of the rows.
    if all_rows is None:
        scored = pvf_scores(adapted, validation, perturbation, sampling, engine, rng, progress)
    else:
        fitted = all_rows.guide(summary, guide, rng, chooses_penalty=perturbation.has_related_features)
        scored = guided_scores(adapted, validation, perturbation, sampling, all_rows, fitted, rng, progress)
    if note := negative_values(perturbation):
        scored = replace(scored, judge=f"{scored.judge} {note}")

    # Choose the model with the best score.
    if (is_tied := leaders(scored.scores)).sum() > 1:
        tied = dict(compress(adapted.items(), is_tied))
        preferred = break_tie(scored.unperturbed[is_tied], scores_of_predictions(tied, validation))
        scored = replace(scored, preferred=preferred)
    return Selection(named, validation.metric, scored, summary)


def _report_no_noise(*, is_stated: bool) -> None:
    """No feature gets noise. That is an error if the noise `is_stated`, since the setting would have no effect."""
    message = (
        "No feature gets noise, so this is traditional selection. The noise needs a column of numbers: convert any "
        "that are stored as text, or set flip_probability. Or pass X_train and y_train for guided PVF, which also "
        "works without noise. If traditional selection is meant, pass sigma=0."
    )
    if is_stated:
        raise InputError(message)
    warn(message)


def _rows_for_guide(
    training: Table, y_train: Any, validation: ValidationSet, guide: Any, engine: str, sampling: Sampling
) -> AllRows | None:
    """Return the training and validation rows together if `y_train` turns on guided PVF, and otherwise None."""
    if y_train is None:
        if guide is not None:
            raise InputError("A guide needs the training rows and their labels. Pass X_train and y_train.")
        return None
    if training is None:
        raise InputError("y_train needs X_train, the rows that it labels.")
    if engine == "exact":
        raise InputError("Guided PVF draws its noisy rows, so it has no exact engine. Leave out engine, or y_train.")
    if isinstance(sampling, OwnAggregate) or sampling.level not in (None, Sampling().level):
        raise InputError(
            "Guided PVF scores all its noisy rows together, so aggregate would have no effect. Leave out aggregate, or "
            "pass y_train=None for plain PVF."
        )
    return AllRows.read(training, y_train, validation.table, validation.labels, validation.groups)


def _build_noise(
    adapted: Mapping[Hashable, Any],
    validation: ValidationSet,
    training: Table,
    all_rows: AllRows | None,
    strength: Strength,
    features: Mapping[Any, Any] | None,
    perturb: Sequence[Any] | None,
) -> tuple[Perturbation, pd.DataFrame]:
    """Return the noise on the rows that will be copied, and the summary of each feature's kind and noise."""
    # Guided PVF copies the training rows too, unless there are weights, costs or subgroups, which those rows lack.
    if all_rows is not None and not validation.by_row:
        table, other_rows, groups = all_rows.table, None, all_rows.patients
    else:
        table, other_rows, groups = validation.table, training, validation.groups
    resolved = partial(resolve, table, training=other_rows, declared=features, perturb=perturb, groups=groups)
    categories = category_columns(adapted, table)
    perturbation, summary = resolved(strength, categories=categories)
    # Users' own code can only be tested once it is known which columns get additive noise. If it treats some of those
    # as categories, the noise is built again.
    if compared := compared_columns(adapted, perturbation, validation.labels):
        categories |= compared
        perturbation, summary = resolved(strength, categories=categories)
    if strength.ordinal_decay != DEFAULT_DECAY:
        by_default = resolved(replace(strength, ordinal_decay=DEFAULT_DECAY), categories=categories)[0]
        _check_decay_is_used(perturbation, by_default)
    return perturbation, summary


def _check_decay_is_used(perturbation: Perturbation, by_default: Perturbation) -> None:
    """Refuse an `ordinal_decay` that gives every feature the same noise as the default one does."""
    for own, other in zip(perturbation.features, by_default.features, strict=True):
        if isinstance(own, Discrete) and isinstance(other, Discrete) and (own.transitions != other.transitions).any():
            return
    raise InputError(
        "ordinal_decay would have no effect. It needs a flip_probability, and an ordinal feature of three or more "
        "levels that has no decay of its own. Declare one, as in features={'stage': 'ordinal'}, or leave it out."
    )
