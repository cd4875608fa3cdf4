"""A plain, slow implementation of the synthetic study, which `engine: reference` selects.

It runs one repetition at a time, with scikit-learn's and imbalanced-learn's estimators, and draws every perturbed set.
The vectorised implementation in `protocol` is tested and timed against it.
"""

from collections.abc import Sequence

import numpy as np
from imblearn.over_sampling import SMOTE
from sklearn.linear_model import LogisticRegression

from pvf._utils.randomness import draw_seed, stream
from pvf.metrics.flags import class_sizes, confusion
from pvf.metrics.names import CountMetric
from pvf.selection.aggregation import leaders
from pvf.study.protocols.rivals import bootstrap_quartile, risk_scores
from pvf.study.protocols.synthetic.protocol import Choices, choices_of, concatenate_choices
from pvf.study.protocols.synthetic.settings import SyntheticSettings
from pvf.study.protocols.synthetic.smote import NEIGHBOURS


def run_reference(
    settings: SyntheticSettings,
    n: int,
    mu: float,
    repetitions: range,
    sigmas: Sequence[float],
    metrics: tuple[CountMetric, ...],
) -> Choices:
    """Every method's choices in the given repetitions, in the form that `run_batched` returns."""
    return concatenate_choices(
        [_repetition(settings, n, mu, repetition, sigmas, metrics) for repetition in repetitions]
    )


def _repetition(
    settings: SyntheticSettings,
    n: int,
    mu: float,
    repetition: int,
    sigmas: Sequence[float],
    metrics: tuple[CountMetric, ...],
) -> Choices:
    rng = stream(settings.seed, "reference data", n, mu, repetition)
    split = settings.split(n)
    y = rng.permutation(n) < split.train_positives + split.positives
    X = rng.standard_normal((n, settings.features))
    X[y, :2] += mu
    held_out = np.zeros(n, bool)
    held_out[rng.choice(np.flatnonzero(y), split.positives, replace=False)] = True
    held_out[rng.choice(np.flatnonzero(~y), split.negatives, replace=False)] = True

    X_train, y_train = _oversample(rng, X[~held_out], y[~held_out])
    X, y = X[held_out], y[held_out]
    models = {pair: LogisticRegression().fit(X_train[:, pair], y_train) for pair in settings.pairs}

    risks = np.array([model.predict_proba(X[:, pair])[:, 1] for pair, model in models.items()])
    tp, fp = confusion(risks > 0.5, y)
    scores = {
        "traditional": np.array([metric.of(tp, fp, *class_sizes(y)) for metric in metrics]).T,
        "bootstrap": bootstrap_quartile(metrics, tp, fp, class_sizes(y)).T,
        **{name: score[:, None] for name, score in risk_scores(risks[:, y], risks[:, ~y]).items()},
    }
    by_sigma = [
        _pvf_scores(
            settings, stream(settings.seed, "reference noise", n, mu, repetition, sigma), models, X, y, sigma, metrics
        )
        for sigma in sigmas
    ]
    scores["pvf"] = np.stack(by_sigma, axis=1)
    choices: Choices = {}
    for method, score in scores.items():
        choices |= choices_of(method, leaders(score, any_scale=False)[..., None])
    return choices


def _oversample(rng: np.random.Generator, X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Balance the classes with SMOTE, or by duplication if there is only one positive row."""
    positives, negatives = class_sizes(y)
    if positives >= negatives:
        return X, y
    if positives == 1:
        rows = np.concatenate([np.flatnonzero(~y), np.flatnonzero(y).repeat(negatives)])
        return X[rows], y[rows]
    return SMOTE(k_neighbors=min(NEIGHBOURS, positives - 1), random_state=draw_seed(rng)).fit_resample(X, y)


def _pvf_scores(
    settings: SyntheticSettings,
    rng: np.random.Generator,
    models: dict[tuple[int, int], LogisticRegression],
    X: np.ndarray,
    y: np.ndarray,
    sigma: float,
    metrics: tuple[CountMetric, ...],
) -> np.ndarray:
    """PVF scores, (candidates, metrics), by `algorithm_1` with all of a model's sets drawn at once."""
    sampling = settings.sampling
    scale = sigma * np.array(settings.perturbed)
    labels = np.tile(y, sampling.replicas)
    counts = []
    for pair, model in models.items():
        noise = rng.standard_normal((sampling.sets * sampling.replicas, len(X), 2))
        flags = model.predict((X[:, pair] + scale[list(pair)] * noise).reshape(-1, 2))
        counts.append(confusion(flags.reshape(sampling.sets, -1), labels))
    tp, fp = np.swapaxes(counts, 0, 1)
    return np.array([sampling.aggregate(metric.of(tp, fp, *class_sizes(labels))) for metric in metrics]).T
