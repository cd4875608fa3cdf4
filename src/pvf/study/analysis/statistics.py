"""Paired t-tests, Holm's correction, intervals, and the cross-fitted choice of a setting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from pvf.selection.aggregation import TIE, leaders

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error and degrees of freedom, in arrays of one shape.

    One observation says nothing of its own error: its `se` is infinite, and its p is 1.
    """

    mean: np.ndarray
    se: np.ndarray
    df: np.ndarray

    @classmethod
    def from_sums(cls, count: Any, total: np.ndarray, squares: np.ndarray) -> "Estimate":
        total = np.where(np.abs(total) < TIE, 0.0, total)
        spread = squares - total**2 / count
        spread = np.where(spread > 1e-13 * squares + TIE**2, spread, 0.0)  # the rest is rounding
        df = np.broadcast_to(count - 1, total.shape)
        return cls(total / count, np.where(df > 0, np.sqrt(spread / count / np.maximum(df, 1)), np.inf), df)

    @classmethod
    def of(cls, values: np.ndarray) -> "Estimate":
        """From independent observations along the first axis."""
        return cls.from_sums(len(values), values.sum(axis=0), np.square(values).sum(axis=0))

    def pooled(self) -> "Estimate":
        """The average of independent estimates along the first axis."""
        mean = self.mean.mean(axis=0)
        se = np.sqrt(np.square(self.se).sum(axis=0)) / len(self.se)
        return Estimate(np.where(np.abs(mean) < TIE**2 * 1e3, 0.0, mean), se, self.df.sum(axis=0))

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.mean[index], self.se[index], self.df[index])

    @property
    def t(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.mean == 0, 0.0, self.mean / self.se)

    @property
    def p(self) -> np.ndarray:
        return 2 * stdtr(np.maximum(self.df, 1), -np.abs(self.t))

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        margin = stdtrit(np.maximum(self.df, 1), (1 + CONFIDENCE) / 2) * self.se
        return self.mean - margin, self.mean + margin

    def bounded(self, name: str) -> dict[str, np.ndarray]:
        """Columns for the mean and its interval."""
        return dict(zip((name, f"{name}_low", f"{name}_high"), (self.mean, *self.interval), strict=True))

    def tested(self) -> dict[str, np.ndarray]:
        """Columns for a paired difference."""
        low, high = self.interval
        return {"difference": self.mean, "se": self.se, "t": self.t, "p": self.p, "low": low, "high": high}


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down correction, with every entry of `p` in one family."""
    order = np.argsort(p, axis=None)
    adjusted = np.empty(p.size)
    adjusted[order] = np.maximum.accumulate(p.ravel()[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1).reshape(p.shape)


def wilson(rate: Any, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval for a rate seen in so many independent trials."""
    z = ndtri((1 + CONFIDENCE) / 2)
    margin = z * np.sqrt(rate * (1 - rate) / trials + z**2 / (4 * trials**2))
    centre, scale = rate + z**2 / (2 * trials), 1 + z**2 / trials
    return (centre - margin) / scale, (centre + margin) / scale


def share(name: str, by_unit: np.ndarray, trials: int) -> dict[str, np.ndarray]:
    """Columns for a share and its interval, from the shares (units, ...) in independent units.

    The t interval over the units collapses when they all agree, so it is widened to Wilson's where need be.
    """
    estimate = Estimate.of(by_unit)
    mean = estimate.mean.clip(0, 1)
    ends = [*estimate.interval, *wilson(mean, trials)]
    return {name: mean, f"{name}_low": np.min(ends, 0).clip(0, mean), f"{name}_high": np.max(ends, 0).clip(mean, 1)}


def best(gains: np.ndarray) -> np.ndarray:
    """The first setting with the highest gain: (...) from (settings, ...)."""
    return leaders(gains).argmax(axis=0)


def cross_fit(gains: np.ndarray) -> np.ndarray:
    """For each fold, the setting that does best on the other folds: (folds, ...) from (folds, settings, ...)."""
    return best((gains.sum(axis=0) - gains).swapaxes(0, 1))
