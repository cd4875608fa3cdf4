"""`select`: choose among fitted models by PVF."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from pvf._utils.frames import Table, as_table
from pvf._utils.labels import check_pairing
from pvf._utils.randomness import generator
from pvf.exceptions import InputError, warn
from pvf.metrics.names import CountMetric
from pvf.noise.assignment import resolve
from pvf.noise.kinds import DEFAULT_DECAY, Strength, default_sigma
from pvf.selection.aggregation import Sampling, quantile_level
from pvf.selection.all_rows import AllRows
from pvf.selection.arguments import adapted_models, check_order, named_models, validation_rows
from pvf.selection.checks import check_bare_scores, check_noise, check_row_by_row, check_same_units
from pvf.selection.engines.categories import category_columns, compared_columns
from pvf.selection.engines.scores import check_engine
from pvf.selection.methods import choose, choose_guided
from pvf.selection.result import Selection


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
    aggregate: str | float = "q25",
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
        The training rows, in the form and units of `X`. They help to tell each feature's distribution and categories.
    y_train : array-like of shape (training rows,), optional
        Their labels, as they were before any resampling. Giving them turns on guided PVF.
    guide : estimator, optional
        Your own estimator of risk, in place of the built-in guide. Five copies of it are fitted.
    noise : {"rank", "gaussian"}, optional
        Rank noise keeps each feature's distribution, and Gaussian noise is the paper's. The default is Gaussian if
        `sigma` is given or the engine is exact, and otherwise rank noise.
    sigma : float, optional
        The size of the noise: in normal scores for rank noise, where the default shrinks as the rows grow, and in
        standard deviations for Gaussian noise, where it is 0.5.
    threshold : float or dict, optional
        Flag the rows whose risk (or points) is at least this, in place of calling `predict`. A number holds for all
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
        ``auto`` works out trees and linear models in closed form where it can, and draws noise for the rest.
        ``sampled`` always draws. ``exact`` is PVF over infinitely many sets, and needs a closed form.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the noise. None gives fresh noise on each call.
    features : dict, optional
        The kinds of some columns, by name or position: ``"numeric"``, ``"nominal"``, ``"ordinal"``, ``"fixed"``, or a
        `Numeric`, `Nominal`, `Ordinal` or `OneHot`. The other columns' kinds are inferred.
    perturb : list, optional
        The only features that get noise (the paper's d). By default all do.
    flip_probability : float, optional
        How often a category changes to another (the paper's xi). By default, rank noise redraws some categories from
        their own shares, and Gaussian noise changes none.
    ordinal_decay : float, default=0.1
        How strongly an ordinal feature prefers near levels when it changes (the paper's lambda).
    replicas : int, default=7
        How many noisy copies of each row a perturbed set holds (the paper's k).
    sets : int, default=100
        The number of perturbed sets (the paper's M).
    aggregate : str or float, default="q25"
        How the sets' scores are combined: a quantile such as ``"q25"`` or 0.25, ``"mean"``, ``"median"`` or
        ``"min"``. Guided PVF scores all its copies together, and does not use it.
    progress : bool, default=True
        Whether to show a progress bar on a terminal.

    Returns
    -------
    Selection
        The winner, the ranking of all models, and how stable the choice is.

    Raises
    ------
    InputError
        If the data, a model or a setting cannot be used.

    Warns
    -----
    PVFWarning
        If the result may mislead, as when the validation labels clearly favour another model than the guide does.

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
    named, rng = named_models(models), generator(random_state)
    sampling = Sampling(replicas, sets, quantile_level(aggregate))
    check_engine(engine, sampling)
    given = {"sample_weight": sample_weight, "cost": cost, "subgroups": subgroups, "groups": groups}
    validation = validation_rows(X, y, metric=metric, pos_label=pos_label, **given)
    table = validation.table
    training: Table = None if X_train is None else as_table(X_train, "X_train")
    check_pairing(X=X, y=y, **given)
    check_pairing(X_train=X_train, y_train=y_train)
    check_order(named, table, training)
    callers = adapted_models(named, X, validation, threshold)
    check_bare_scores(callers, validation)
    is_guided = y_train is not None
    if is_guided:
        _check_guided(training, engine, sampling)
        rows = AllRows.read(training, y_train, table, validation.labels, validation.groups)
        if not validation.by_row:  # weights, costs and subgroups are known for the validation rows only
            table = rows.table
    elif guide is not None:
        raise InputError("A guide needs the training rows and their labels. Pass X_train and y_train.")

    kind = noise or ("gaussian" if sigma is not None or engine == "exact" else "rank")
    size = default_sigma(kind, len(rows.table if is_guided else table), guided=is_guided) if sigma is None else sigma
    strength = Strength(size, flip_probability, ordinal_decay, noise=kind, own_noise=noise or "gaussian")
    other_rows = training if table is validation.table else None
    resolved = partial(resolve, table, strength, training=other_rows, declared=features, perturb=perturb)
    categories = category_columns(named, table)
    perturbation, summary = resolved(categories=categories)
    if compared := compared_columns(callers, perturbation, validation.labels):
        perturbation, summary = resolved(categories=categories | compared)
    check_noise(perturbation, wanted=size > 0 and not is_guided and (perturb is None or len(perturb) > 0))
    is_noisy = bool(perturbation.features) or is_guided
    if is_noisy or isinstance(validation.metric, CountMetric):  # else the models get no copies
        check_row_by_row(callers, validation)
    if is_noisy and training is not None:
        check_same_units(training, validation.table, summary)
    if not is_guided:
        result = choose(
            callers, validation, perturbation, summary, sampling=sampling, engine=engine, rng=rng, progress=progress
        )
    else:
        fitted = rows.guide(summary, guide, rng)
        result = choose_guided(
            callers,
            validation,
            perturbation,
            summary,
            rows=rows,
            guide=fitted,
            sampling=sampling,
            rng=rng,
            progress=progress,
        )
    result.model = named[result.best]
    return result


def _check_guided(training: Table, engine: str, sampling: Sampling) -> None:
    if training is None:
        raise InputError("y_train needs X_train, the rows that it labels.")
    if engine == "exact":
        raise InputError("Guided PVF draws its replicas, so it has no exact engine. Leave out engine, or y_train.")
    if sampling.level not in (None, Sampling().level):
        warn("aggregate is not used: guided PVF scores all its replicas together.")
