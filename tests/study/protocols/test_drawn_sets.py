import numpy as np
import pytest
from scipy import special

from pvf.metrics.names import count_metric
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.engines.counts import flagged_counts
from pvf.study.protocols.synthetic.drawn_sets import drawn_leaders

METRICS = tuple(map(count_metric, ["ie@0.1", "ie@0.9", "f1", "accuracy", "precision", "recall", "mcc"]))


@pytest.mark.parametrize("sharpness", [0.5, 5, 100, 1e9])
@pytest.mark.parametrize("sampling", [Sampling(level=None), Sampling(1, 1, None), Sampling(2, 5, 0.0), Sampling(40)])
@pytest.mark.parametrize("metrics", [METRICS, METRICS[:1]])
def test_finds_the_leaders_that_scoring_every_set_finds(rng, sharpness, sampling, metrics):
    candidates, repetitions = 5, 60
    sizes = 3 * sampling.replicas, 9 * sampling.replicas
    distances = rng.normal(size=(repetitions * candidates, 12)) + np.where(np.arange(12) < 3, 1, -1)
    probabilities = special.ndtr(sharpness * distances)
    tp = flagged_counts(probabilities[:, :3], sampling.replicas)
    fp = flagged_counts(probabilities[:, 3:], sampling.replicas)
    uniforms = rng.random((repetitions, candidates, 2, sampling.sets))

    flat = uniforms.reshape(-1, 2, sampling.sets)
    scores = [sampling.aggregate(metric.of(tp.at(flat[:, 0]), fp.at(flat[:, 1]), *sizes)) for metric in metrics]
    expected = leaders(np.reshape(scores, (len(metrics), repetitions, candidates)).transpose(2, 0, 1))
    assert (drawn_leaders(tp, fp, uniforms, sampling, metrics, sizes) == expected).all()
