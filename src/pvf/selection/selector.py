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

    models: fitted binary classifiers or functions of X, by name or in a list.
    X, y: the validation rows, (rows, features) as an array or a data frame, and their labels. Neither is changed.
    metric: `ie@gamma`, `lift@gamma`, `f1`, `accuracy`, `precision`, `recall`, `balanced_accuracy`, `mcc`, `auc`,
        `average_precision`, `brier` or `net_benefit@threshold`; a metric or a scorer of scikit-learn's; or a function
        of (y_true, y_pred), or of (y_true, y_score), for which higher is better. Losses get a minus sign.
    pos_label: the positive class. Needed unless the labels are 0/1, -1/1 or Boolean.
    X_train: the training rows, which help to tell each feature's distribution and categories.
    y_train: their labels. Giving them turns on guided PVF, which chooses better: see docs/findings.md.
    guide: your own estimator of risk, to judge the models in place of ours. Copies of it are fitted.
    noise: `rank`, which keeps each feature's distribution, or the paper's `gaussian`. Left out, it is Gaussian
        if `sigma` is given or the engine is exact, and otherwise rank noise.
    sigma: the size of the noise: in normal scores for rank noise, and in standard deviations for Gaussian noise.
    threshold: flags the rows whose risk (or points) is at least this, in place of `predict`: for all models
        that give such a score, or by model.
    groups: each validation row's patient, so that stability resamples patients.
    sample_weight, cost: each validation row's weight, and the cost of treating it. `cost` needs `ie` or `lift`.
    subgroups: each validation row's subgroup. `ie` or `lift` then ranks models by their worst-served subgroup.
    engine: `auto` works out trees and linear models in closed form where it can, and draws noise for the rest;
        `sampled` always draws; `exact` is PVF over infinitely many sets, where there is a closed form.
    random_state: a seed, a numpy generator, or None for fresh noise.
    features: kinds by column name (or position): `numeric`, `nominal`, `ordinal`, `fixed`, or a `Numeric`,
        `Nominal`, `Ordinal` or `OneHot`. The other columns' kinds are inferred.
    perturb: the only features that get noise (the paper's d). By default all do.
    flip_probability, ordinal_decay: how often a category changes (xi), and how much near ranks are favoured (lambda).
        Left out, rank noise redraws some categories from their own shares, and Gaussian noise changes none.
    replicas, sets: each of `sets` (M) perturbed sets holds every row `replicas` (k) times.
    aggregate: how the sets' scores combine: a quantile such as `q25`, or `mean`, `median` or `min`.
    progress: whether to show a progress bar, on a terminal.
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
