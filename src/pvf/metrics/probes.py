"""Trying a user's metric on made-up rows, to learn whether it keeps its meaning on the rows that PVF gives it.

PVF scores several copies of the rows at once, and guided PVF scores them against risks instead of labels. A metric can
be right for one validation set and wrong for those, with no error to show it.
"""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

# A metric of (positive, outputs) and perhaps a weight, as in `RowMetric.of`.
MetricOfRows = Callable[..., Any]

_ROWS = 200
_ROWS_FOR_SHARES = 1000  # a share such as 2.5% of a multiple of this needs no rounding
_COPIES = 7
# Of the number of rows: a mean does not grow with it, a z statistic grows with its root, and a total with it.
_POWERS = (0, 0.5, 1)


def _value(of: MetricOfRows, positive: np.ndarray, outputs: np.ndarray, **by_row: np.ndarray) -> float:
    """The metric's value, or NaN if it fails. A metric may well fail on made-up rows, which then show nothing."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return float(of(positive, outputs, **by_row))
    except Exception:
        return math.nan


def _agree(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-6, abs_tol=1e-12)


def _fair_model(ranks: bool) -> tuple[np.ndarray, np.ndarray]:
    """Labels, and the risks or flags of a model that is right about most of them. Each output occurs twice."""
    rng = np.random.default_rng(0)
    risks = np.tile(rng.beta(0.8, 1.5, _ROWS // 2), 2)
    return rng.random(_ROWS) < risks, risks if ranks else risks > 0.45


def suitability(of: MetricOfRows) -> int:
    """How well a metric of risks suits the labels that it gets, from 0 to 2.

    It is 0 if shuffling the labels changes nothing, 2 if a good model beats all useless ones, and otherwise 1.
    """
    positive, risks = _fair_model(ranks=True)
    fair, shuffled = _value(of, positive, risks), _value(of, np.roll(positive, 1), risks)
    if not math.isfinite(fair - shuffled) or _agree(fair, shuffled):
        return 0
    useless = [_value(of, positive, outputs) for outputs in (1 - risks, np.zeros(_ROWS), np.ones(_ROWS))]
    return 1 if any(value >= fair for value in useless) else 2


def rewards_wrong_risks(of: MetricOfRows) -> bool:
    """Whether a metric of risks is higher for 1 minus a good model's risks than for those risks."""
    positive, risks = _fair_model(ranks=True)
    right, wrong = _value(of, positive, risks), _value(of, positive, 1 - risks)
    return wrong > right and not _agree(right, wrong)


def are_alike(first: MetricOfRows, second: MetricOfRows) -> bool:
    """Whether two metrics of risks give the same value."""
    rows = _fair_model(ranks=True)
    return _agree(_value(first, *rows), _value(second, *rows))


def ignores_weights(of: MetricOfRows, ranks: bool) -> bool:
    rows = _fair_model(ranks)
    uneven = np.random.default_rng(1).uniform(0.1, 5, _ROWS)
    return _value(of, *rows, weight=uneven) == _value(of, *rows, weight=np.ones(_ROWS))


def weighs_labels(of: MetricOfRows, ranks: bool) -> bool:
    """Whether the weighted form, which takes probabilities for labels, gives the plain value on real labels.

    Two rows with the same output and different labels are the same as two with a probability of one half. So fractions
    are tried too.
    """
    positive, outputs = _fair_model(ranks)
    chances = np.tile(positive.reshape(2, -1).mean(axis=0), 2)
    return _agree(_value(of, chances, outputs), _value(of, positive, outputs))


def growth_with_rows(of: MetricOfRows, ranks: bool, rows: int) -> float | None:
    """The power of the number of copies by which the metric's differences between models grow: one of `_POWERS`.

    It is None if there is no such power, because the metric counts rows, as precision among the top 20 does. `rows` is
    the number of validation rows, which bounds any such count.
    """
    positive = np.arange(_ROWS_FOR_SHARES * math.ceil(rows / _ROWS_FOR_SHARES)) % 2 == 0
    powers = set(_POWERS)
    # A metric may count the positives or the negatives, among the highest risks or among the lowest.
    for is_counted, at_top in itertools.product((positive, ~positive), (True, False)):
        models = _with_more_at_one_end(is_counted, ranks, at_top)
        once = np.array([_value(of, positive, outputs) for outputs in models])
        copied = np.array([_value(of, np.tile(positive, _COPIES), np.tile(outputs, _COPIES)) for outputs in models])
        powers &= _fitting_powers(once, copied)
        if not powers:
            again = [_value(of, positive, outputs) for outputs in models]
            is_random = not np.array_equal(once, again, equal_nan=True)
            return 0 if is_random else None
    return min(powers)


def _fitting_powers(once: np.ndarray, copied: np.ndarray) -> set[float]:
    """The powers that explain some models' values on the copies, from their values on the rows taken once."""
    if np.isnan(once).all() or np.isnan(copied).all():  # if it fails on the real rows too, its own error says why
        return set(_POWERS)
    is_finite = np.isfinite(once)
    if (is_finite != np.isfinite(copied)).any():
        return set()
    steps, copied_steps = np.diff(once[is_finite]), np.diff(copied[is_finite])
    allowed = 0.3 * np.abs(steps) + 0.02 * np.abs(steps).sum() + 1e-6  # for rounding, or a term such as 1e-9
    return {power for power in _POWERS if (np.abs(copied_steps / _COPIES**power - steps) <= allowed).all()}


def _with_more_at_one_end(is_counted: np.ndarray, ranks: bool, at_top: bool) -> list[np.ndarray]:
    """The outputs of models that put 1, 4, 16 and so on of the counted rows at one end, and the rest at the other.

    As flags, that end also has a few of the other rows.
    """
    counted, others = np.flatnonzero(is_counted), np.flatnonzero(~is_counted)
    models, found = [], 1
    while found < len(counted):
        place = np.argsort(np.concatenate([counted[:found], others, counted[found:]]))
        if ranks:
            distance = (place + 0.5) / len(place)
            models.append(1 - distance if at_top else distance)
        else:
            models.append((place < found + math.isqrt(found)) == at_top)
        found *= 4
    return models
