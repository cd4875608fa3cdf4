"""PVF scores on bootstrap resamples of the validation rows, from which `Selection.stability` is computed.

The bootstrap is stratified by class, so that every resample has both classes and the metric stays defined.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pvf._utils.labels import ClassLabels
from pvf._utils.splits import resample
from pvf.metrics.names import CountMetric, RowMetric
from pvf.metrics.targets import MetricTargets, scores_against
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.outputs import outputs_of
from pvf.selection.aggregation import OwnAggregate, Sampling

RESAMPLES = 200
_MAX_SETS = 100
_CONTENDERS = 10  # a `RowMetric` is called once per model and resample, so only this many models are scored


def resampled_count_scores(
    probabilities: np.ndarray,
    positive: np.ndarray,
    metric: CountMetric,
    sampling: Sampling,
    seed: int,
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """Return PVF scores (models, resamples) for a count metric, from the flag probabilities (models, rows)."""
    rng = np.random.default_rng(seed)
    if isinstance(sampling, OwnAggregate):  # it keeps all M sets, since it may rely on their number
        sampling = replace(sampling, function=partial(_or_nan, sampling.function))
    else:
        sampling = replace(sampling, sets=min(sampling.sets, _MAX_SETS))
    times = np.empty((RESAMPLES, len(positive)), np.float32)  # how often each row is in each resample
    for row in times:
        row[:] = np.bincount(resample(rng, positive, groups), minlength=len(positive))
    classes = [(times[:, rows], rows) for rows in (positive, ~positive)]
    sizes = [sampling.replicas * weights.sum(axis=1, keepdims=True, dtype=float) for weights, _ in classes]
    scores = []
    for chances in probabilities:
        noise = np.random.default_rng([seed, 1])  # the same for every model, so that equal models tie
        flagged = noise.binomial(sampling.replicas, chances[:, None], (len(chances), sampling.sets)).astype(np.float32)
        tp, fp = ((weights @ flagged[rows]).astype(float) for weights, rows in classes)
        scores.append(sampling.aggregate(metric.of(tp, fp, *sizes)))
    return np.array(scores)


def _or_nan(function: Callable[[np.ndarray], Any], scores: np.ndarray) -> float:
    """A user's aggregate may fail on a resample alone, as a geometric mean does on a 0. The model then cannot lead."""
    try:
        return float(function(scores))
    except Exception:
        return np.nan


def row_resampler(
    models: Mapping[Hashable, Any],
    scores: np.ndarray,
    perturbation: Perturbation,
    labels: ClassLabels,
    metric: RowMetric,
    sampling: Sampling,
    seed: int,
    targets: MetricTargets | None = None,
    groups: np.ndarray | None = None,
) -> Callable[[], np.ndarray]:
    """Return a function that gives approximate PVF scores (models, resamples), for a metric that needs every row.

    Repeating PVF on each resample would be too slow. So one perturbed set is drawn, and each model's PVF score is
    shifted by the change that resampling makes to its score on that set. Models outside `contenders` get NaN.

    The models are called here and not by that function, since the user may refit them in between.
    """
    rng, named = np.random.default_rng(seed), list(models.items())
    count = min(sampling.replicas, 1 + 5_000_000 // perturbation.table.size) if perturbation.features else 1
    copies = [perturbation.draw(rng, 1) for _ in range(count)]
    tried, targets = contenders(scores), targets or MetricTargets(labels.positive)
    by_copy = [[outputs_of(*named[at], copy, labels, metric, perturbation) for copy in copies] for at in tried]
    outputs = np.array(by_copy)  # (tried, copies, rows)

    def scores_on(rows: np.ndarray) -> np.ndarray:
        return scores_against(metric, targets.take(rows).tiled(count), outputs[..., rows].reshape(len(tried), -1))

    def shifted_scores() -> np.ndarray:
        rng, whole = np.random.default_rng([seed, 1]), scores_on(np.arange(len(labels.positive)))
        drawn = np.array([scores_on(resample(rng, labels.positive, groups)) for _ in range(RESAMPLES)])
        result, can_shift = np.full((len(scores), RESAMPLES), np.nan), np.isfinite([whole, scores[tried]]).all(axis=0)
        result[tried] = np.where(can_shift, scores[tried] + (drawn - whole), drawn).T
        return result

    return shifted_scores


def resampled_row_scores(*arguments: Any) -> np.ndarray:
    """The pickled results of release 0.1.0 call this."""
    return row_resampler(*arguments)()


def contenders(scores: np.ndarray) -> np.ndarray:
    """Return the positions of the few models with the highest scores (models,), best first."""
    return np.argsort(-scores, kind="stable")[:_CONTENDERS]
