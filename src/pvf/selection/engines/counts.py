"""The distributions of the true and false positives (TP and FP), given each row's probability of being flagged.

The number of a row's replicas that are flagged is binomial, and rows are independent. So TP and FP are independent sums
of binomials (Poisson binomial distributions), which are computed by convolution.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvf._utils.randomness import inverse_cdf
from pvf.exceptions import InputError
from pvf.metrics.names import CountMetric
from pvf.selection.aggregation import OwnAggregate, Sampling

NEGLIGIBLE = 1e-13  # a smaller probability counts as 0; the FFT's rounding error is just below this
MAX_EXACT_CELLS = 20_000_000
_DIRECT_ROWS = 32  # for up to this many rows, convolving row by row is faster than the FFT


@dataclass(frozen=True)
class Counts:
    """A batch of distributions of a count: P(count = offset[i] + j) = pmf[i, j]."""

    offset: np.ndarray  # (batch,)
    pmf: np.ndarray  # (batch, width)

    def at(self, uniforms: np.ndarray) -> np.ndarray:
        """Draw counts (batch, draws) by inverse transform sampling, from uniforms (draws,) or (batch, draws)."""
        return self.offset[:, None] + inverse_cdf(self.pmf, np.arange(len(self.pmf))[:, None], uniforms)

    def support(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the counts that have a non-negligible probability in one distribution, and their probabilities."""
        kept = np.flatnonzero(self.pmf[index] > NEGLIGIBLE / 10)
        return self.offset[index] + kept, self.pmf[index, kept]


def flagged_counts(probabilities: np.ndarray, replicas: int) -> Counts:
    """Poisson binomial distribution of the number of flagged replicas, from flag probabilities (batch, rows)."""
    certain = probabilities > 1 - NEGLIGIBLE
    uncertain = ~certain & (probabilities > NEGLIGIBLE)
    rows = max(1, int(uncertain.sum(axis=1).max()))
    chances = np.sort(probabilities * uncertain, axis=1)[:, -rows:]
    once = _one_replica(chances)
    pmf, start = _sum_of_copies(once, replicas, chances.sum(axis=1), np.einsum("br,br->b", chances, 1 - chances))
    return Counts(replicas * certain.sum(axis=1) + start, np.maximum(pmf, 0))


def _sum_of_copies(pmf: np.ndarray, copies: int, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, Any]:
    """Return the pmf of a sum of independent copies of a count, and the count at which that pmf starts.

    `mean` and `variance` (batch,) are those of one copy. The convolution is done by FFT, on a window around the mean
    that is just wide enough to hold all but a negligible part of the probability.
    """
    width = copies * (pmf.shape[1] - 1) + 1
    # Bernstein's inequality puts all but e^-36 of the probability within this distance of the mean.
    reach = math.ceil(12 + math.sqrt(144 + 72 * copies * variance.max()))
    length = _fft_length(min(width, 2 * reach + 2))
    if pmf.shape[1] > length:
        pmf = np.pad(pmf, ((0, 0), (0, -pmf.shape[1] % length))).reshape(len(pmf), -1, length).sum(axis=1)
    wrapped = np.fft.irfft(_power(np.fft.rfft(pmf, length), copies), length)  # indexed by count modulo `length`
    if length >= width:
        return wrapped[:, :width], 0
    start = np.clip(np.round(copies * mean).astype(int) - length // 2, 0, width - length)
    return sliding_window_view(np.tile(wrapped, 2), length, axis=1)[np.arange(len(pmf)), start % length], start


def _one_replica(probabilities: np.ndarray) -> np.ndarray:
    """The pmf (batch, rows + 1) of how many rows are flagged, from probabilities (batch, rows)."""
    batch, rows = probabilities.shape
    if rows > _DIRECT_ROWS:
        halves = _one_replica(np.pad(probabilities, ((0, 0), (0, rows % 2))).reshape(2 * batch, -1))
        length = _fft_length(2 * halves.shape[1] - 1)
        spectra = np.fft.rfft(halves, length)
        return np.fft.irfft(spectra[::2] * spectra[1::2], length)[:, : rows + 1]
    pmf = np.zeros((rows + 1, batch))
    pmf[0] = 1
    for seen, probability in enumerate(np.ascontiguousarray(probabilities.T), start=1):
        moved = pmf[:seen] * probability
        pmf[:seen] -= moved
        pmf[1 : seen + 1] += moved
    return np.ascontiguousarray(pmf.T)


def _fft_length(least: int) -> int:
    """The next length of the form 2^a, 3 * 2^a or 5 * 2^a, on which the FFT is fast."""
    return min(factor << (-(-least // factor) - 1).bit_length() for factor in (2, 3, 5))


def _power(base: np.ndarray, exponent: int) -> np.ndarray:
    """Raise to an integer power by repeated squaring, which is several times faster than numpy's complex power."""
    result = base.copy()
    for bit in bin(exponent)[3:]:
        result *= result
        if bit == "1":
            result *= base
    return result


def scores_of_counts(metrics: tuple[CountMetric, ...], tp: Any, fp: Any, sizes: tuple[int, int]) -> np.ndarray:
    """Apply each metric to the counts: (metrics, *tp.shape). If few counts are possible, a cached table is used."""
    if (sizes[0] + 1) * (sizes[1] + 1) > tp.size:
        return np.array([metric.of(tp, fp, *sizes) for metric in metrics])
    return _every_score(metrics, sizes).take(tp * (sizes[1] + 1) + fp, axis=1)


@lru_cache(maxsize=8)
def _every_score(metrics: tuple[CountMetric, ...], sizes: tuple[int, int]) -> np.ndarray:
    tp, fp = np.indices((sizes[0] + 1, sizes[1] + 1)).reshape(2, -1)
    return np.array([metric.of(tp, fp, *sizes) for metric in metrics])


def check_exact(sampling: Sampling) -> None:
    if isinstance(sampling, OwnAggregate):
        raise InputError("The exact engine draws no sets for a function as aggregate to take. Use engine='auto'.")
    if sampling.level in (0, 1):
        raise InputError(
            "The exact engine has no minimum or maximum: over infinitely many sets they are the most extreme "
            "scores possible, whatever the model. Use a quantile such as q5."
        )


def exact_aggregate(
    metric: CountMetric, tp: Counts, fp: Counts, sizes: tuple[int, int], level: float | None
) -> np.ndarray:
    """Return the PVF score (batch,) over infinitely many sets: a quantile of the metric's distribution.

    If `level` is None, it is the mean instead. `sizes` holds the numbers of positive and negative rows in a set.
    """
    result = np.empty(len(tp.offset))
    for index in range(len(result)):
        (hits, hit_pmf), (alarms, alarm_pmf) = tp.support(index), fp.support(index)
        if len(hits) * len(alarms) > MAX_EXACT_CELLS:
            raise InputError(
                f"The exact engine would need {len(hits):,} x {len(alarms):,} pairs of counts, and its limit is "
                f"{MAX_EXACT_CELLS:,}. Use engine='auto', or fewer rows or replicas."
            )
        values = metric.of(hits[:, None], alarms, *sizes).ravel()
        weights = np.outer(hit_pmf, alarm_pmf).ravel()
        if level is None:
            result[index] = np.average(values, weights=weights)
        else:
            order = values.argsort()
            cdf = weights[order].cumsum()
            result[index] = values[order[np.searchsorted(cdf, (level - 10 * NEGLIGIBLE) * cdf[-1])]]
    return result
