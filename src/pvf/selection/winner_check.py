"""Warning when the validation labels clearly favour another model than the winner of guided PVF.

The guide's risks are smooth, so it can miss a sharp rule that one of the models has found.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.special import stdtrit

from pvf._utils.splits import patients_by_class, resample
from pvf.exceptions import warn
from pvf.metrics.names import Metric
from pvf.metrics.targets import MetricTargets, scores_against
from pvf.selection.aggregation import leaders, tolerance

_ALPHA = 0.05  # one-sided, and divided by the number of other models (the Bonferroni correction)
_RIVALS_TRIED = 5  # only this many models are tested: those that score best on the validation labels
_SCREENING_RESAMPLES, _RESAMPLES = 20, 200


def clearly_better(
    winner: int, outputs: np.ndarray, targets: MetricTargets, metric: Metric, groups: np.ndarray | None, seed: int
) -> int | None:
    """Paired bootstrap t test: return the best model that scores significantly above the winner, or None.

    `outputs` is (models, rows). The standard error of each difference comes from a stratified bootstrap of patients,
    and the degrees of freedom are one less than the number of patients in the rarer class.
    """
    scores = scores_against(metric, targets, outputs)
    ahead = np.flatnonzero(np.isfinite(scores) & (scores > scores[winner] + tolerance(scores[winner], scores)))
    events = min(patients_by_class(targets.positive, groups))
    if not len(ahead) or events < 2 or np.isinf(scores[winner]):
        return None
    rivals = ahead[np.argsort(-scores[ahead], kind="stable")[:_RIVALS_TRIED]]
    lead, compared = scores[rivals] - scores[winner], outputs[[winner, *rivals]]
    critical = stdtrit(events - 1, 1 - _ALPHA / (len(outputs) - 1))
    rng = np.random.default_rng(seed)

    def standard_errors(resamples: int) -> np.ndarray:
        samples = (resample(rng, targets.positive, groups) for _ in range(resamples))
        with np.errstate(all="ignore"):  # a resample may have no score, as when its positives have no weight
            resampled = np.array([scores_against(metric, targets.take(rows), compared[:, rows]) for rows in samples])
            return np.ma.masked_invalid(resampled[:, 1:] - resampled[:, :1]).std(axis=0, ddof=1).filled(np.inf)

    # To save time, a few resamples first screen for a lead of at least half the critical size. Most calls have none.
    if not (2 * lead > critical * standard_errors(_SCREENING_RESAMPLES)).any():
        return None
    clear = rivals[lead > critical * standard_errors(_RESAMPLES)]
    return int(clear[0]) if len(clear) else None


def check_winner(
    names: Sequence[Hashable],
    guided: np.ndarray,
    outputs: np.ndarray,
    targets: MetricTargets,
    metric: Metric,
    groups: np.ndarray | None,
    seed: int,
) -> None:
    """Warn if the labels clearly favour another model than the one with the best `guided` score (models,)."""
    winner = int(leaders(guided).argmax())
    if (rival := clearly_better(winner, outputs, targets, metric, groups, seed)) is not None:
        theirs, own = scores_against(metric, targets, outputs[[rival, winner]])
        warn(
            f"The validation labels clearly favour model {names[rival]!r} over the winner, {names[winner]!r}: "
            f"{metric.name} is {theirs:.3g} against {own:.3g}. The guide may have missed a pattern, such as a risk at "
            f"both high and low values. Prefer {names[rival]!r}, unless it was fitted or tuned on the rows of X."
        )
