"""Find the candidates with the best PVF score in very many repetitions at once, without drawing the M perturbed sets.

M is `Sampling.sets`. A sample quantile of M scores interpolates between two of their order statistics. The j-th
smallest of M scores is distributed as the score's quantile function at the j-th smallest of M uniforms. So two random
numbers for each candidate replace all its sets, with no change in distribution (`order_statistics`).

Most candidates are then ruled out using only the mean and variance of their true and false positives, TP and FP
(`_rank_bounds`). For the others, bisection over the metric's possible values narrows each score until the leaders
are known (`_bisect`). `pvf.selection.engines.counts.exact_aggregate` computes the same quantile function directly.
"""

from dataclasses import dataclass

import numpy as np

from pvf.selection.aggregation import TIE, Sampling
from pvf.selection.engines.counts import NEGLIGIBLE, flagged_counts
from pvf.study.protocols.synthetic.ranks import Cdf, Support, cdf_of


def order_statistics(rng: np.random.Generator, sampling: Sampling, shape: tuple[int, ...]) -> np.ndarray:
    """Order statistics of M uniforms: draw the two that the aggregate interpolates between, as (*shape, 2)."""
    below, above, _ = sampling.bracket()
    # M sorted uniforms are distributed as the cumulative sums of M + 1 exponential spacings, divided by their total.
    # A sum of spacings has a gamma distribution, so three draws are enough.
    before, between, after = rng.standard_gamma([below + 1, above - below, sampling.sets - above], (*shape, 3)).T
    return (np.array([before, before + between]) / (before + between + after)).T


def quantile_leaders(
    probabilities: np.ndarray, positives: int, replicas: int, support: Support, levels: np.ndarray, weight: float
) -> np.ndarray:
    """The mask of the candidates that tie for the best PVF score: (candidates, metrics, repetitions).

    `probabilities` (candidates, rows, repetitions) holds each row's probability of being flagged, with the positive
    rows first. A candidate scores (1 - weight) Q(levels[0]) + weight Q(levels[1]), where `levels` is
    (2, candidates, repetitions) and Q is the quantile function of its metric.
    """
    classes = probabilities[:, :positives], probabilities[:, positives:]
    low, high = _rank_bounds(classes, replicas, support, levels)
    may_lead = high >= low.max(axis=1, keepdims=True)  # (metrics, candidates, repetitions)
    # Bisection is needed where several candidates may still lead, and the score of one of them is not yet known.
    undecided = (may_lead.sum(axis=1, keepdims=True) > 1) & (may_lead & (low < high)).any(axis=1, keepdims=True)
    entries = np.flatnonzero(may_lead & undecided)
    if len(entries):
        metric, pair = np.divmod(entries, low[0].size)  # a pair is a candidate in a repetition
        repetitions = low.shape[2]
        lowest, highest = low.ravel()[entries], high.ravel()[entries]
        unresolved = np.flatnonzero(np.bincount(pair[lowest < highest]))  # the pairs whose distributions are needed
        tp, fp = (
            flagged_counts(rows[unresolved // repetitions, :, unresolved % repetitions], replicas) for rows in classes
        )
        slots = np.zeros(low[0].size, np.intp)
        slots[unresolved] = np.arange(len(unresolved))
        remaining = _Entries(
            slot=slots[pair],
            selection=metric * repetitions + pair % repetitions,
            levels=levels.reshape(2, -1).take(pair, axis=1) - 10 * NEGLIGIBLE,
            low=np.tile(lowest, (2, 1)),
            high=np.tile(highest, (2, 1)),
        )
        may_lead.ravel()[entries] = _bisect(remaining, cdf_of(tp, fp, support), support.values, weight)
    return may_lead.swapaxes(0, 1)


def _rank_bounds(
    classes: tuple[np.ndarray, ...], replicas: int, support: Support, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A lower and an upper rank, each (metrics, candidates, repetitions), for both quantiles.

    If TP and FP each stay within a limit with probability at least c, both do with probability at least c^2, because
    they are independent. The metric is monotone in each count, so its values at those limits bound its quantiles.
    """
    worse, better = np.sqrt(1 - levels[0]), np.sqrt(levels[1])
    ends = []
    for rows, down, up in zip(classes, (worse, better), (better, worse), strict=True):
        mean = replicas * rows.sum(axis=1)
        variance = replicas * np.einsum("crb,crb->cb", rows, 1 - rows)
        fewest = np.ceil(mean - _deviation(variance, down) - TIE)
        most = np.floor(mean + _deviation(variance, up) + TIE)
        ends.append(np.clip([fewest, most], 0, replicas * rows.shape[1]).astype(np.intp))
    (fewest_tp, most_tp), (fewest_fp, most_fp) = ends
    table, width = support.rank.reshape(len(support.rank), -1), support.rank.shape[2]
    return table.take(fewest_tp * width + most_fp, axis=1), table.take(most_tp * width + fewest_fp, axis=1)


def _deviation(variance: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    """How far a count may go to one given side of its mean, if it is to stay within that with the given probability.

    Cantelli's inequality gives the closer limit for most quantiles, and Bernstein's for those near the minimum.
    """
    risk = 1 - confidence + NEGLIGIBLE
    cantelli = np.sqrt(variance * confidence / risk)
    third = np.abs(np.log(risk)) / 3
    bernstein = third + np.sqrt(third * (third + 6 * variance))
    return np.minimum(cantelli, bernstein)


@dataclass
class _Entries:
    """The entries that may still lead. An entry is one candidate in one repetition under one metric."""

    slot: np.ndarray  # (entries,) its distributions' index in the `Cdf`, unless its bounds were equal from the start
    selection: np.ndarray  # (entries,) its metric and repetition, as a flat index
    levels: np.ndarray  # (2, entries) the levels of its two quantiles
    low: np.ndarray  # (2, entries) the lowest rank that each quantile may have
    high: np.ndarray  # (2, entries) the highest


def _bisect(remaining: _Entries, cdf: Cdf, values: np.ndarray, weight: float) -> np.ndarray:
    """Bisection: narrow each entry's bounds, and drop the entries that cannot lead. Returns the mask of the leaders.

    A selection is finished when it has one entry left, or only entries whose scores are known exactly.
    """
    leads = np.ones(len(remaining.slot), bool)
    running = np.arange(len(remaining.slot))
    best = np.full(remaining.selection.max() + 1, -np.inf)  # each selection's highest lower bound on a score
    while len(running):
        unresolved = np.flatnonzero((remaining.low < remaining.high).any(axis=0))
        low, high, levels = (
            array.take(unresolved, axis=1) for array in (remaining.low, remaining.high, remaining.levels)
        )
        probe = np.where(low[0] < high[0], low[0] + high[0], low[1] + high[1]) // 2
        for end, reached in enumerate(cdf(remaining.slot[unresolved], probe) >= levels):
            remaining.high[end][unresolved] = np.where(reached, np.minimum(high[end], probe), high[end])
            remaining.low[end][unresolved] = np.where(reached, low[end], np.maximum(low[end], probe + 1))

        floor, ceiling = (
            (1 - weight) * values.take(end[0]) + weight * values.take(end[1]) for end in (remaining.low, remaining.high)
        )
        np.maximum.at(best, remaining.selection, floor)
        may_lead = ceiling >= best[remaining.selection] - TIE
        leads[running[~may_lead]] = False
        competitors = np.bincount(remaining.selection, may_lead)
        unknown = np.bincount(remaining.selection, may_lead & (floor < ceiling))
        keep = np.flatnonzero(may_lead & ((competitors > 1) & (unknown > 0))[remaining.selection])
        running = running[keep]
        remaining = _Entries(*(array.take(keep, axis=-1) for array in vars(remaining).values()))
    return leads
