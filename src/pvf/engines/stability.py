"""PVF scores on resamples of the validation rows, drawn within each class so that every metric stays defined."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pvf.aggregation import Sampling
from pvf.engines.sampled import outputs_of, row_score
from pvf.labels import Labels
from pvf.metrics import CountMetric, RowMetric, class_sizes
from pvf.perturbation import Perturbation

RESAMPLES = 200
_MAX_SETS = 100
_CONTENDERS = 10  # a row metric costs a call for each model and resample, so only the best few are tried


def _resample(rng: np.random.Generator, positive: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [rng.choice(rows, len(rows)) for rows in (np.flatnonzero(positive), np.flatnonzero(~positive))]
    )


def resampled_count_scores(
    probabilities: np.ndarray, positive: np.ndarray, metric: CountMetric, sampling: Sampling, seed: int
) -> np.ndarray:
    """PVF again on each resample, from the flag probabilities (models, rows): scores (models, resamples)."""
    rng = np.random.default_rng(seed)
    sampling = replace(sampling, sets=min(sampling.sets, _MAX_SETS))
    times = np.empty((RESAMPLES, len(positive)), np.float32)  # how often each row is in each resample
    for row in times:
        row[:] = np.bincount(_resample(rng, positive), minlength=len(positive))
    classes = [(times[:, rows], rows) for rows in (positive, ~positive)]
    scores = []
    for chances in probabilities:
        noise = np.random.default_rng([seed, 1])  # the same for every model, so that equal models tie
        flagged = noise.binomial(sampling.replicas, chances[:, None], (len(chances), sampling.sets)).astype(np.float32)
        tp, fp = ((weights @ flagged[rows]).astype(float) for weights, rows in classes)
        scores.append(sampling.aggregate(metric.of(tp, fp, *class_sizes(positive, sampling.replicas))))
    return np.array(scores)


def resampled_row_scores(
    models: Mapping[Hashable, Any],
    scores: np.ndarray,
    perturbation: Perturbation,
    labels: Labels,
    metric: RowMetric,
    sampling: Sampling,
    seed: int,
) -> np.ndarray:
    """An approximation (models, resamples): each PVF score, moved as much as resampling moves it on one set."""
    rng = np.random.default_rng(seed)
    copies = [
        perturbation.draw(rng, 1) for _ in range(min(sampling.replicas, 1 + 5_000_000 // perturbation.table.size))
    ]
    positive = np.tile(labels.positive, (len(copies), 1))
    result = np.full((len(models), RESAMPLES), np.nan)
    names = list(models)
    for index in np.argsort(-scores, kind="stable")[:_CONTENDERS]:
        outputs = np.array([outputs_of(names[index], models[names[index]], copy, labels, metric) for copy in copies])
        whole = row_score(metric, positive.ravel(), outputs.ravel())
        same_rows = np.random.default_rng([seed, 1])
        for resample in range(RESAMPLES):
            rows = _resample(same_rows, labels.positive)
            moved = row_score(metric, positive[:, rows].ravel(), outputs[:, rows].ravel()) - whole
            result[index, resample] = scores[index] + moved
    return result
