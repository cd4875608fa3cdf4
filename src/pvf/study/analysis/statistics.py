"""The statistics of the study's tables: paired t-tests, Holm's correction, Wilson intervals and cross-fitting."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from pvf.selection.aggregation import TIE, leaders

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    """Student's t-test and t interval for a mean, from its standard error and degrees of freedom.

    For the mean of paired differences this is the paired t-test, as `scipy.stats.ttest_rel`. The three arrays have one
    shape, and each entry is a separate estimate. A single observation has an infinite `se`, and a p-value of 1.
    """

    mean: np.ndarray
    se: np.ndarray
    df: np.ndarray

    @classmethod
    def from_sums(cls, count: Any, total: np.ndarray, squares: np.ndarray) -> "Estimate":
        """Estimate a mean from the number of observations, their sum, and the sum of their squares."""
        total = np.where(np.abs(total) < TIE, 0.0, total)
        squared_deviations = squares - total**2 / count
        rounding_error = 1e-13 * squares + TIE**2
        squared_deviations = np.where(squared_deviations > rounding_error, squared_deviations, 0.0)
        df = np.broadcast_to(count - 1, total.shape)
        return cls(total / count, np.where(df > 0, np.sqrt(squared_deviations / count / np.maximum(df, 1)), np.inf), df)

    @classmethod
    def of(cls, values: np.ndarray) -> "Estimate":
        """Estimate the mean of independent observations, which lie along the first axis."""
        return cls.from_sums(len(values), values.sum(axis=0), np.square(values).sum(axis=0))

    @classmethod
    def at_any_scale(cls, values: np.ndarray, minus: Any = 0) -> "Estimate":
        """`of(values - minus)`, for values in unknown units: they may be tiny, huge or not finite."""
        differences = values - minus
        differences = np.where(np.abs(differences) < 1e-12 * np.abs(values), 0.0, differences)  # rounding error
        mean, count = differences.mean(axis=0), len(differences)
        se = np.sqrt(np.square(differences - mean).sum(axis=0) / count / (count - 1)) if count > 1 else np.inf
        return cls(mean, np.where(se < 1e-14 * np.abs(mean), 0.0, se), np.broadcast_to(count - 1, mean.shape))

    def pooled(self) -> "Estimate":
        """The unweighted average of independent estimates along the first axis. Their degrees of freedom are added."""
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
        """The two-sided p-value for a mean of 0."""
        return 2 * stdtr(np.maximum(self.df, 1), -np.abs(self.t))

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        margin = stdtrit(np.maximum(self.df, 1), (1 + CONFIDENCE) / 2) * self.se
        return self.mean - margin, self.mean + margin

    def interval_columns(self, name: str) -> dict[str, np.ndarray]:
        """The table columns `name`, `name_low` and `name_high`: the mean and its confidence interval."""
        return dict(zip((name, f"{name}_low", f"{name}_high"), (self.mean, *self.interval), strict=True))

    def test_columns(self) -> dict[str, np.ndarray]:
        """The table columns of a paired t-test, for an estimate of a mean difference."""
        low, high = self.interval
        return {"difference": self.mean, "se": self.se, "t": self.t, "p": self.p, "low": low, "high": high}

    def named_test_columns(self, name: str) -> dict[str, np.ndarray]:
        """The table columns of a row's second paired t-test, which all start with `name`."""
        return self.interval_columns(name) | {f"{name}_se": self.se, f"{name}_p": self.p}


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down correction of p-values for multiple testing, with every entry of `p` in one family.

    It is the same as `statsmodels.stats.multitest.multipletests` with `method="holm"`.
    """
    order = np.argsort(p, axis=None)
    adjusted = np.empty(p.size)
    adjusted[order] = np.maximum.accumulate(p.ravel()[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted, 1).reshape(p.shape)


def wilson(rate: Any, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Wilson score interval for a proportion `rate`, observed in `trials` independent trials.

    It is the same as `statsmodels.stats.proportion.proportion_confint` with `method="wilson"`.
    """
    z = ndtri((1 + CONFIDENCE) / 2)
    margin = z * np.sqrt(rate * (1 - rate) / trials + z**2 / (4 * trials**2))
    centre, scale = rate + z**2 / (2 * trials), 1 + z**2 / trials
    return (centre - margin) / scale, (centre + margin) / scale


def share_columns(name: str, by_unit: np.ndarray, trials: int) -> dict[str, np.ndarray]:
    """The table columns of a proportion and its t interval, widened where necessary to the Wilson interval.

    `by_unit` (units, ...) holds the proportion in each independent unit, and `trials` counts the trials in all of them.
    The t interval alone would have no width when all the units have the same proportion.
    """
    estimate = Estimate.of(by_unit)
    mean = estimate.mean.clip(0, 1)
    ends = [*estimate.interval, *wilson(mean, trials)]
    return {name: mean, f"{name}_low": np.min(ends, 0).clip(0, mean), f"{name}_high": np.max(ends, 0).clip(mean, 1)}


def best_setting(gains: np.ndarray) -> np.ndarray:
    """The index (...) of the setting with the highest of `gains` (settings, ...). Ties go to the first."""
    return leaders(gains, any_scale=False).argmax(axis=0)


def cross_fit(gains: np.ndarray) -> np.ndarray:
    """Cross-fitting: for each fold, the index of the setting that has the highest total gain on the other folds.

    `gains` is (folds, settings, ...), and the result is (folds, ...). A fold's own outcomes play no part in choosing
    its setting, so scoring it there avoids the optimism of reporting the setting that looks best.
    """
    return best_setting((gains.sum(axis=0) - gains).swapaxes(0, 1))
