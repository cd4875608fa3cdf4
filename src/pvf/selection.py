"""`select`: choose among fitted models by PVF."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pvf.aggregation import Sampling, quantile_level
from pvf.engines.sampled import outputs_of, plain_counts, row_score, sampled_scores
from pvf.engines.scores import Scorer, check_engine
from pvf.engines.stability import resampled_count_scores, resampled_row_scores
from pvf.errors import InputError
from pvf.features.kinds import DEFAULT_DECAY, DEFAULT_FLIP_PROBABILITY, DEFAULT_SIGMA, Strength
from pvf.features.noise import resolve
from pvf.labels import Labels
from pvf.metrics import CountMetric, Metric, RowMetric, class_sizes, parse_metric
from pvf.perturbation import Perturbation, Table
from pvf.randomness import draw_seed
from pvf.result import Selection


class NoScore(InputError):
    """No model has a score."""


def select(
    models: Mapping[Any, Any] | Sequence[Any],
    X: Any,
    y: Any,
    *,
    metric: str | Callable[[np.ndarray, np.ndarray], float] = "ie@0.1",
    sigma: float = DEFAULT_SIGMA,
    pos_label: Any = None,
    engine: str = "auto",
    random_state: Any = 0,
    X_train: Any = None,
    features: Mapping[Any, Any] | None = None,
    perturb: Sequence[Any] | None = None,
    flip_probability: float = DEFAULT_FLIP_PROBABILITY,
    ordinal_decay: float = DEFAULT_DECAY,
    replicas: int = 7,
    sets: int = 100,
    aggregate: str | float = "q25",
    progress: bool = True,
) -> Selection:
    """Choose the model whose score holds up best on noisy copies of the validation set.

    models: fitted binary classifiers or functions of X, by name or in a list.
    X, y: the validation rows, (rows, features) as an array or a DataFrame, and their labels. Neither is changed.
    metric: `ie@gamma`, `lift@gamma`, `f1`, `accuracy`, `precision`, `recall`, `balanced_accuracy`, `mcc`,
        or a function of (y_true, y_pred) for which higher is better.
    sigma: the noise on each numeric feature, as a multiple of its standard deviation.
    pos_label: the positive class. Needed unless the labels are 0/1, -1/1 or Boolean.
    engine: `auto` works out linear models and trees in closed form and draws noise for the rest;
        `sampled` always draws; `exact` is PVF over infinitely many sets, for linear models and trees only.
    random_state: a seed, a numpy generator, or None for fresh noise.
    X_train: the training rows, from which standard deviations and categories are then taken.
    features: kinds by column name (or position): `numeric`, `nominal`, `ordinal`, `fixed`, or a `Numeric`,
        `Nominal`, `Ordinal` or `OneHot`. The other columns' kinds are inferred.
    perturb: the only features that get noise (the paper's d). By default all do.
    flip_probability, ordinal_decay: how often a category changes (xi), and how much near ranks are favoured (lambda).
    replicas, sets: each of `sets` (M) perturbed sets holds every row `replicas` (k) times.
    aggregate: how the sets' scores combine: a quantile such as `q25`, or `mean`, `median` or `min`.
    progress: whether to show a progress bar, on a terminal.
    """
    named = _named(models)
    table, labels = as_table(X, "X").copy(), Labels.read(y, pos_label)
    if len(table) != len(labels.positive):
        raise InputError(f"X has {len(table)} rows, but y has {len(labels.positive)}.")
    perturbation, summary = resolve(
        table,
        Strength(sigma, flip_probability, ordinal_decay),
        training=None if X_train is None else as_table(X_train, "X_train"),
        declared=features,
        perturb=perturb,
    )
    sampling = Sampling(replicas, sets, quantile_level(aggregate))
    rng = generator(random_state)
    return choose(named, perturbation, summary, labels, as_metric(metric, labels), sampling, engine, rng, progress)


def choose(
    models: dict[Hashable, Any],
    perturbation: Perturbation,
    features: pd.DataFrame,
    labels: Labels,
    metric: Metric,
    sampling: Sampling,
    engine: str,
    rng: np.random.Generator,
    progress: bool,
) -> Selection:
    """`select`, once its arguments are read."""
    check_engine(engine, sampling)
    positive, seed = labels.positive, draw_seed(rng)
    unperturbed = unperturbed_scores(models, perturbation.table, labels, metric)
    if isinstance(metric, CountMetric):
        scorer = Scorer(models, perturbation, labels, sampling, engine, show_progress=progress)
        found = scorer.scores(1.0, [metric], rng, shared=True)
        scores, by_set, engines = found.aggregated[0], found.by_set[0], scorer.engines
        resample = partial(resampled_count_scores, found.probabilities, positive, metric, sampling, seed)
    else:
        if engine == "exact":
            raise InputError(
                f"The exact engine needs a metric of confusion counts, not {metric.name}. Use engine='auto'."
            )
        by_set = sampled_scores(models, perturbation, labels, sampling, metric, draw_seed(rng), progress)
        scores, engines = sampling.aggregate(by_set), ["sampled"] * len(models)
        resample = partial(resampled_row_scores, models, scores, perturbation, labels, metric, sampling, seed)
    if np.isnan(scores).all():
        raise NoScore(f"No model has a score: {metric.name} is NaN or infinite for all of them.")
    return Selection(models, metric.name, scores, unperturbed, by_set, engines, features, resample)


def unperturbed_scores(models: Mapping[Hashable, Any], table: Table, labels: Labels, metric: Metric) -> np.ndarray:
    """(models,): what traditional selection goes by."""
    if isinstance(metric, CountMetric):
        return metric.of(*plain_counts(models, table, labels), *class_sizes(labels.positive))
    outputs = (outputs_of(name, model, table, labels, metric) for name, model in models.items())
    return np.array([row_score(metric, labels.positive, output) for output in outputs])


def _named(models: Any) -> dict[Hashable, Any]:
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise InputError("models must be a list of fitted models, or a mapping of name to model, and not empty.")
    named = dict(models) if isinstance(models, Mapping) else dict(enumerate(models))
    for name, model in named.items():
        if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
            raise InputError(f"Model {name!r} is neither a fitted model with a predict method nor a function.")
    return named


def as_table(X: Any, what: str) -> Table:
    if sparse.issparse(X):
        raise InputError(f"{what} is sparse, and noise would fill it. Pass {what}.toarray().")
    if isinstance(X, pd.DataFrame):
        table = X
    elif (table := np.asarray(X)).dtype.kind in "US":
        table = np.array(X, dtype=object)  # so that numbers beside text stay numbers
    if table.ndim != 2 or 0 in table.shape:
        raise InputError(f"{what} must be a table of rows and features, but has shape {table.shape}.")
    return table


def as_metric(metric: Any, labels: Labels) -> Metric:
    if not callable(metric):
        return parse_metric(metric)
    if type(metric).__module__ == "sklearn.metrics._scorer":
        raise InputError("metric takes a name such as 'ie@0.1', or a function of (y_true, y_pred), not a scorer.")
    return RowMetric(getattr(metric, "__name__", "custom metric"), partial(_on_labels, metric, labels.classes), False)


def _on_labels(function: Callable[..., float], classes: np.ndarray, positive: np.ndarray, flags: np.ndarray) -> float:
    return function(classes[positive.astype(int)], classes[flags.astype(int)])


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be a whole number from 0, a generator or None, not {random_state!r}."
        ) from None
