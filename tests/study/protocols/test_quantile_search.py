import numpy as np
import pytest
from scipy import special, stats

from pvf.metrics.names import count_metric
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.engines.counts import exact_aggregate, flagged_counts
from pvf.study.protocols.synthetic import quantile_search, ranks

METRICS = tuple(map(count_metric, ["ie@0.1", "ie@0.9", "f1", "accuracy", "precision", "recall", "mcc"]))
SMALL = [Sampling(), Sampling(2, 3, 0.6), Sampling(3, 50, 0.0), Sampling(1, 9, 1.0)]
LARGE = [Sampling(35, 1000), Sampling(35, 1000, 0.0), Sampling(35, 4, 0.9)]  # too large for the table `first_fp`


@pytest.mark.parametrize("sharpness", [0.5, 5, 100])
@pytest.mark.parametrize("sampling", [*SMALL, *LARGE])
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
    support = ranks.support_of(METRICS, sizes)
    assert (support.first_fp is None) == (sampling in LARGE)
    found = quantile_search.quantile_leaders(probabilities, 3, sampling.replicas, support, levels, weight)
    assert (found == leaders(scores)).all()


@pytest.mark.parametrize("replicas", [2, 35])
def test_the_cdf_is_the_sum_over_all_pairs_of_counts(rng, replicas):
    sizes = 3 * replicas, 9 * replicas
    support = ranks.support_of(METRICS, sizes)
    chances = [(0.5, 0.5), (0.9, 0.1), (0.02, 0.99), (1, 0), (0, 1)]  # of a positive and of a negative row's flag
    of_positives, of_negatives = np.transpose(chances)
    tp = flagged_counts(np.tile(of_positives[:, None], 3), replicas)
    fp = flagged_counts(np.tile(of_negatives[:, None], 9), replicas)
    cdf = ranks.cdf_of(tp, fp, support)
    for slot, (hit, alarm) in enumerate(chances):
        tp_pmf = stats.binom.pmf(range(sizes[0] + 1), sizes[0], hit)
        fp_pmf = stats.binom.pmf(range(sizes[1] + 1), sizes[1], alarm)
        weights = np.outer(tp_pmf, fp_pmf).ravel()
        for rank in support.rank:
            probes = np.array([rank.min(), rank.max(), *rng.choice(rank.ravel(), 10, p=weights)])
            expected = (rank.ravel() <= probes[:, None]) @ weights
            assert cdf(np.full(len(probes), slot), probes) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("confidence", [0.3, 0.9, 0.999, 1 - 1e-6])
@pytest.mark.parametrize(("rows", "chance"), [(1, 0.5), (7, 0.01), (50, 0.002), (300, 0.1), (1000, 0.5)])
def test_a_count_stays_within_its_deviation(confidence, rows, chance):
    count = stats.binom(rows, chance)
    assert count.cdf(count.mean() + quantile_search._deviation(count.var(), confidence)) >= confidence


@pytest.mark.parametrize("sampling", [Sampling(), Sampling(sets=1), Sampling(sets=10, level=0.0)])
def test_order_statistics_are_those_of_sorted_uniforms(rng, sampling):
    below, above, _ = sampling.bracket()
    expected = np.sort(rng.random((5000, sampling.sets)))[:, [below, above]]
    found = quantile_search.order_statistics(rng, sampling, (5000,))
    for view in (lambda pair: pair[:, 0], lambda pair: pair[:, 1], lambda pair: pair[:, 1] - pair[:, 0]):
        assert stats.ks_2samp(view(found), view(expected)).pvalue > 1e-3
