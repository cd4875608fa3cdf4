import numpy as np
import pytest
from scipy import special, stats

from pvf.metrics.names import count_metric
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.engines.counts import exact_aggregate, flagged_counts
from pvf.study.protocols.synthetic import quantile_search

METRICS = tuple(map(count_metric, ["ie@0.1", "ie@0.9", "f1", "accuracy", "precision", "recall", "mcc"]))


@pytest.mark.parametrize("sharpness", [0.5, 5, 100])
@pytest.mark.parametrize("sampling", [Sampling(), Sampling(2, 3, 0.6), Sampling(3, 50, 0.0), Sampling(1, 9, 1.0)])
def test_finds_the_leaders_that_scoring_everyone_finds(rng, sharpness, sampling):
    candidates, repetitions, sizes = 5, 25, (3 * sampling.replicas, 9 * sampling.replicas)
    distances = rng.normal(size=(candidates, 12, repetitions)) + np.where(np.arange(12) < 3, 1, -1)[:, None]
    probabilities = special.ndtr(sharpness * distances)
    levels, weight = quantile_search.order_statistics(rng, sampling, (repetitions, candidates)).T, sampling.bracket()[2]

    scores = np.empty((candidates, len(METRICS), repetitions))
    for who, where in np.ndindex(candidates, repetitions):
        tp, fp = (flagged_counts(rows[None], sampling.replicas) for rows in np.split(probabilities[who, :, where], [3]))
        quantiles = [[exact_aggregate(m, tp, fp, sizes, level)[0] for level in levels[:, who, where]] for m in METRICS]
        scores[who, :, where] = np.dot(quantiles, [1 - weight, weight])
    found = quantile_search.quantile_leaders(
        probabilities, 3, sampling.replicas, quantile_search.support_of(METRICS, sizes), levels, weight
    )
    assert (found == leaders(scores)).all()


@pytest.mark.parametrize("sampling", [Sampling(), Sampling(sets=1), Sampling(sets=10, level=0.0)])
def test_order_statistics_are_those_of_sorted_uniforms(rng, sampling):
    below, above, _ = sampling.bracket()
    expected = np.sort(rng.random((5000, sampling.sets)))[:, [below, above]]
    found = quantile_search.order_statistics(rng, sampling, (5000,))
    for view in (lambda pair: pair[:, 0], lambda pair: pair[:, 1], lambda pair: pair[:, 1] - pair[:, 0]):
        assert stats.ks_2samp(view(found), view(expected)).pvalue > 1e-3
