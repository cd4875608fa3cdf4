"""Aggregating a model's scores on the perturbed sets into one PVF score, and ranking models, allowing for ties."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pvf.exceptions import InputError, check_number, hint

TIE = 1e-9  # scores this close count as tied, so that rounding error never decides between models
MAX_REPLICAS = 1_000
MAX_SETS = 10_000

_NAMED_LEVELS = {"mean": None, "median": 0.5, "min": 0.0}


def quantile_level(aggregate: str | float) -> float | None:
    """The level in [0, 1] that `q25`, `0.25`, `median` or `min` stands for; None for `mean`."""
    text = str(aggregate).strip().lower()
    if text in _NAMED_LEVELS:
        return _NAMED_LEVELS[text]
    if match := re.fullmatch(r"(q?)(\d*\.?\d+)", text):
        level = float(match[2]) / (100 if match[1] else 1)
        if level <= 1:
            return level
    raise InputError(f"Unknown aggregate {aggregate!r}. {hint(text, [*_NAMED_LEVELS, 'q25'])} Any of q0 to q100 works.")


@dataclass(frozen=True)
class Sampling:
    """The paper's settings: replicas of each row in a perturbed set (k), sets (M), and the aggregate of scores (A)."""

    replicas: int = 7
    sets: int = 100
    level: float | None = 0.25  # the level of the quantile, or None for the mean

    def __post_init__(self) -> None:
        check_number("replicas", self.replicas, 1, MAX_REPLICAS, whole=True)
        check_number("sets", self.sets, 1, MAX_SETS, whole=True)

    def bracket(self) -> tuple[int, int, float]:
        """Return the two sorted positions that numpy's linear quantile interpolates, and the weight of the second."""
        assert self.level is not None
        position = self.level * (self.sets - 1)
        below = int(position)
        return below, min(below + 1, self.sets - 1), position - below

    def aggregate(self, scores: np.ndarray) -> np.ndarray:
        """Aggregate scores (..., sets) over the sets. A NaN among a model's scores makes its aggregate NaN."""
        if self.level is None:
            return scores.mean(axis=-1)
        below, above, weight = self.bracket()
        ordered = np.sort(scores, axis=-1)
        low, high = ordered[..., below], ordered[..., above if weight else below]
        with np.errstate(invalid="ignore"):  # two infinite scores give inf - inf
            value = np.where(np.isinf(low), low, low + weight * (high - low))
        return np.where(np.isnan(ordered[..., -1]), np.nan, value)


@dataclass(frozen=True, kw_only=True)
class OwnAggregate(Sampling):
    """The same settings with a user's function as the aggregate. It takes one model's M scores, and gives a number."""

    function: Callable[[np.ndarray], Any]

    def aggregate(self, scores: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(self._of_one_model, -1, scores.copy())  # the function may sort in place

    def _of_one_model(self, scores: np.ndarray) -> float:
        value = self.function(scores)
        if not isinstance(value.item() if getattr(value, "ndim", None) == 0 else value, Real):
            raise InputError(f"aggregate must return one number for a model's scores, but returned {value!r:.60}.")
        return float(value)


def sampling_of(replicas: int, sets: int, aggregate: str | float | Callable[[np.ndarray], Any]) -> Sampling:
    if callable(aggregate):
        return OwnAggregate(replicas, sets, None, function=aggregate)
    return Sampling(replicas, sets, quantile_level(aggregate))


def tolerance(score: Any, scores: np.ndarray) -> Any:
    """How far from `score` another of the `scores` (candidates, ...) still ties with it.

    It is `TIE`, or a millionth of the score if that is less, as for a likelihood. Around 0 it stays above the rounding
    error of the median score.
    """
    sizes = np.sort(np.abs(np.nan_to_num(scores, posinf=0, neginf=0)), axis=0)
    return np.fmin(TIE, np.maximum(1e-6 * np.abs(score), 1e-15 * sizes[len(sizes) // 2]))


def leaders(scores: np.ndarray, *, any_scale: bool = True) -> np.ndarray:
    """Which candidates tie for the highest score: a mask like scores (candidates, ...). NaN never leads.

    Scores that are known to be of ordinary size, and not of `any_scale`, simply tie within `TIE`, which is faster.
    """
    best = np.fmax.reduce(scores, axis=0)
    return scores >= best - (tolerance(best, scores) if any_scale else TIE)


def ranks(scores: np.ndarray) -> np.ndarray:
    """1 plus the number of candidates that are clearly better, for scores (candidates,). NaN comes last."""
    known = np.sort(scores[~np.isnan(scores)])
    better = len(known) - np.searchsorted(known, scores + tolerance(scores, scores), side="right")
    return 1 + np.where(np.isnan(scores), len(known), better)
