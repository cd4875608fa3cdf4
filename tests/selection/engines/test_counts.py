from functools import reduce

import numpy as np
import pytest
from scipy import stats

from pvf import InputError
from pvf.metrics.names import count_metric
from pvf.selection.engines import counts
from pvf.selection.engines.counts import exact_aggregate, flagged_counts


@pytest.mark.parametrize(("rows", "replicas"), [(1, 1), (3, 7), (32, 2), (33, 7), (701, 1), (500, 7), (4, 1000)])
def test_is_the_convolution_of_binomials(rng, rows, replicas):
    probabilities = np.vstack([rng.random(rows), rng.random(rows) ** 20, rng.integers(0, 3, rows) / 2, np.ones(rows)])
    found = flagged_counts(probabilities, replicas)
    for chances, offset, pmf in zip(probabilities, found.offset, found.pmf, strict=True):
        expected = reduce(np.convolve, (stats.binom.pmf(range(replicas + 1), replicas, p) for p in chances))
        placed = np.pad(pmf, (offset, len(expected)))[: len(expected)]
        assert placed == pytest.approx(expected, abs=1e-11)


def test_draws_follow_the_distribution(rng):
    draws = flagged_counts(np.array([[0.3, 0.3, 1], [0, 0, 1]]), 2).at(rng.random(50_000))
    assert stats.chisquare(np.bincount(draws[0])[2:], 50_000 * stats.binom.pmf(range(5), 4, 0.3)).pvalue > 1e-3
    assert set(draws[1]) == {2}


def test_exact_refuses_a_size_past_its_limit(monkeypatch):
    monkeypatch.setattr(counts, "MAX_EXACT_CELLS", 100)
    wide = flagged_counts(np.full((1, 20), 0.5), 7)
    with pytest.raises(InputError, match="limit is 100"):
        exact_aggregate(count_metric("f1"), wide, wide, (140, 140), 0.25)
