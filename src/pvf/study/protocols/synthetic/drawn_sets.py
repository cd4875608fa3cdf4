"""Find the candidates with the best PVF score by drawing the true and false positives, TP and FP, of each set.

This works for any aggregate and any size of set. Every set gets its two random numbers, but most are never turned into
scores. A metric rises with TP and falls with FP, so a candidate's smallest and largest random numbers give a worst and
a best score, and its aggregate lies between them. Only candidates that these bounds leave in doubt are scored in full.
"""

import numpy as np

from pvf.metrics.names import CountMetric
from pvf.selection.aggregation import TIE, Sampling, leaders
from pvf.selection.engines.counts import Counts, scores_of_counts


def drawn_leaders(
    tp: Counts,
    fp: Counts,
    uniforms: np.ndarray,
    sampling: Sampling,
    metrics: tuple[CountMetric, ...],
    sizes: tuple[int, int],
) -> np.ndarray:
    """The mask of the candidates that tie for the best PVF score: (candidates, metrics, repetitions).

    `uniforms` (repetitions, candidates, 2, sets) holds the random numbers for each set's TP and FP. `tp` and `fp` have
    a distribution for each repetition and candidate, in that order. `sizes` holds a set's positive and negative rows.
    """
    repetitions, candidates, _, sets = uniforms.shape
    uniforms = uniforms.reshape(-1, 2, sets)
    extremes = np.stack([uniforms.min(axis=2), uniforms.max(axis=2)], axis=2)
    fewest_tp, most_tp = tp.at(extremes[:, 0]).T
    fewest_fp, most_fp = fp.at(extremes[:, 1]).T
    shape = len(metrics), repetitions, candidates
    worst = scores_of_counts(metrics, fewest_tp, most_fp, sizes).reshape(shape)
    best = scores_of_counts(metrics, most_tp, fewest_fp, sizes).reshape(shape)

    may_lead = best >= worst.max(axis=2, keepdims=True) - TIE
    has_rival = may_lead.sum(axis=2, keepdims=True) > 1
    in_doubt = np.flatnonzero((may_lead & has_rival & (worst < best)).any(axis=0))

    # Any other candidate leads, or fails to, whatever its score within the bounds. So the worst can stand for it.
    scores = worst.reshape(len(metrics), -1)
    drawn_tp = Counts(tp.offset[in_doubt], tp.pmf[in_doubt]).at(uniforms[in_doubt, 0])
    drawn_fp = Counts(fp.offset[in_doubt], fp.pmf[in_doubt]).at(uniforms[in_doubt, 1])
    scores[:, in_doubt] = sampling.aggregate(scores_of_counts(metrics, drawn_tp, drawn_fp, sizes))
    return leaders(scores.reshape(shape).transpose(2, 0, 1), any_scale=False)
