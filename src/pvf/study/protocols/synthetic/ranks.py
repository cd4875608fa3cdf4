"""Every value that a metric can take on a perturbed set, and the probability that a set scores at most a given one.

That probability is a sum over TP: the probability of each TP, times that of an FP large enough to keep the score down.
For small sets the smallest such FP is looked up in a table, and for larger ones it is searched for.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvf.metrics.names import CountMetric
from pvf.selection.aggregation import TIE
from pvf.selection.engines.counts import NEGLIGIBLE, Counts

# The most entries that `Support.rank` and `Support.first_fp` may have for one metric. These limits decide whether sets
# are drawn, so a change to either changes the random numbers of some settings.
_MAX_RANK = 1_500_000
_MAX_FIRST_FP = 3_000_000


def is_tractable(sizes: tuple[int, int]) -> bool:
    """Whether perturbed sets with these numbers of positive and negative rows can have a `Support`."""
    return (sizes[0] + 1) * (sizes[1] + 1) <= _MAX_RANK


def is_small(sizes: tuple[int, int]) -> bool:
    """Whether their `Support` has the table `first_fp` too."""
    return (sizes[0] + 1) ** 2 * (sizes[1] + 1) <= _MAX_FIRST_FP


@dataclass(frozen=True)
class Support:
    """A table of every value that each of several metrics can take on a perturbed set.

    A value's *rank* is its index in `values`. Each metric has its own consecutive ranks, in increasing order of value.
    """

    values: np.ndarray  # (ranks,)
    rank: np.ndarray  # (metrics, tp, fp): the rank of the metric's value at these counts
    first_fp: np.ndarray | None  # (ranks, tp): the smallest FP at which the metric has this rank or a lower one


@lru_cache(maxsize=4)
def support_of(metrics: tuple[CountMetric, ...], sizes: tuple[int, int]) -> Support:
    tp, fp = np.indices((sizes[0] + 1, sizes[1] + 1))
    values: list[np.ndarray] = []
    ranks, first_fp = [], []
    for metric in metrics:
        scores = metric.of(tp, fp, *sizes)
        ordered = np.unique(scores)
        distinct = ordered[np.diff(ordered, prepend=-np.inf) > TIE / 100]
        rank = np.searchsorted(distinct, scores, side="right") - 1
        if is_small(sizes):
            at_rank = np.zeros((len(distinct), len(tp)), np.int32)
            np.add.at(at_rank, (rank, tp), np.int32(1))
            first_fp.append(sizes[1] + 1 - at_rank.cumsum(axis=0, dtype=np.int32))
        ranks.append(rank + sum(map(len, values)))
        values.append(distinct)
    return Support(np.concatenate(values), np.array(ranks, np.int32), np.concatenate(first_fp) if first_fp else None)


def _at_least(count: Counts) -> np.ndarray:
    """P(count >= offset + j), as (batch, width + 1). The last column is 0."""
    width = count.pmf.shape[1]
    return count.pmf @ np.tri(width, width + 1)  # several times faster than a cumulative sum on short rows


class _TabulatedCdf:
    def __init__(self, tp: Counts, fp: Counts, first_fp: np.ndarray, possible_fps: int) -> None:
        self.first_fp = first_fp
        self.tp_pmf = _shift_to_zero(tp.offset, tp.pmf, 0, first_fp.shape[1])
        self.fp_at_least = _shift_to_zero(fp.offset, _at_least(fp), 1, possible_fps + 1)

    def __call__(self, slots: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        cells = self.first_fp.take(ranks, axis=0).astype(np.intp)
        cells += (slots * self.fp_at_least.shape[1])[:, None]
        return np.einsum("et,et->e", self.tp_pmf.take(slots, axis=0), self.fp_at_least.take(cells))


def _shift_to_zero(offset: np.ndarray, values: np.ndarray, before: float, width: int) -> np.ndarray:
    """Shift each row of `values`, which starts at the count `offset`, so that it starts at 0: (batch, width).

    Counts below the offset get the value `before`, and those beyond the row's end get 0.
    """
    lead = offset.max()
    padded = np.zeros((len(offset), lead + max(width, values.shape[1])))
    padded[:, :lead], padded[:, lead : lead + values.shape[1]] = before, values
    return sliding_window_view(padded, width, axis=1)[np.arange(len(offset)), lead - offset]


class _SearchedCdf:
    def __init__(self, tp: Counts, fp: Counts, rank: np.ndarray) -> None:
        self.tp = tp
        self.fp = fp
        self.fp_at_least = _at_least(fp)
        self.rank = rank

    def __call__(self, slots: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        metrics = np.searchsorted(self.rank[:, -1, 0], ranks)  # a metric is highest with every TP and no FP
        entry, tp_step = np.nonzero(self.tp.pmf[slots] > NEGLIGIBLE / 10)  # one term of the sum for each likely TP
        slot = slots[entry]
        tp = self.tp.offset[slot] + tp_step
        fp_step = self._steps_above(ranks[entry], metrics[entry], tp, self.fp.offset[slot])
        terms = self.tp.pmf[slot, tp_step] * self.fp_at_least[slot, fp_step]
        return np.bincount(entry, terms, len(slots))

    def _steps_above(self, ranks: np.ndarray, metrics: np.ndarray, tp: np.ndarray, fp: np.ndarray) -> np.ndarray:
        """Binary search: for how many counts from `fp` on each metric stays above its rank. All arrays are (terms,).

        The search ends at the width of FP's distribution, beyond which no count is likely.
        """
        width = self.fp.pmf.shape[1]
        first = np.ravel_multi_index((metrics, tp, fp), self.rank.shape)
        last = first - fp + self.rank.shape[2] - 1
        above = first - 1  # the last cell of the flat table that is known to be above the rank
        for power in reversed(range(width.bit_length())):
            further = np.minimum(above + 2**power, last)
            above = np.where(self.rank.take(further) > ranks, further, above)
        return np.minimum(above + 1 - first, width)


Cdf = _TabulatedCdf | _SearchedCdf


def cdf_of(tp: Counts, fp: Counts, support: Support) -> Cdf:
    """The cumulative distribution function P(metric's rank <= rank), for a batch of distributions of TP and FP.

    It is called with indices into the batch and with ranks, both (entries,).
    """
    if support.first_fp is None:
        return _SearchedCdf(tp, fp, support.rank)
    return _TabulatedCdf(tp, fp, support.first_fp, support.rank.shape[2])
