"""Rank noise: Gaussian noise on a feature's normal scores, mapped back to one of the feature's observed values.

Unlike additive noise, it preserves the feature's distribution and range. The redrawing of categories that accompanies
it is here too. Both are defined under "Rank noise" in docs/method.md.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from pvf._utils.frames import Table
from pvf.noise.interface import Feature, Levelled, NoClosedForm, NodeRule, Opaque

MAX_QUANTILES = 4096  # a feature with more distinct values moves among this many of its quantiles
_STEPS = 256  # grid steps per standard deviation of the noise, in the look-up table of `Ranked.draw`
_MAX_CELLS = 2**17  # the most grid steps that the range of a feature's normal scores may span


def normal_scores(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normal scores: return a column's sorted distinct values, and the normal quantile of each one's mid-rank.

    The column must have no missing values.
    """
    values, counts = np.unique(reference, return_counts=True)
    return values, ndtri((counts.cumsum() - counts / 2) / len(reference))


def quantile_steps(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The empirical quantile function: its values (levels,), and the normal scores (levels - 1,) at which it steps."""
    values, counts = np.unique(reference, return_counts=True)
    if len(values) > MAX_QUANTILES:
        middles = (np.arange(MAX_QUANTILES) + 0.5) / MAX_QUANTILES
        return quantile_steps(np.sort(reference)[(middles * len(reference)).astype(int)])
    return values, ndtri(counts.cumsum()[:-1] / len(reference))


def redraw_chance(sigma: float) -> float:
    """Return the probability that a category is redrawn, when numeric features get rank noise of this sigma.

    At this probability, a balanced binary feature changes as often as a numeric feature crosses its median.
    """
    return 2 * math.atan(sigma) / math.pi


def redraw_kernel(shares: np.ndarray, sigma: float) -> np.ndarray:
    """Transition probabilities (from, to) of redrawing, which preserve the levels' frequencies `shares` (levels,)."""
    chance = redraw_chance(sigma)
    return (1 - chance) * np.eye(len(shares)) + chance * shares


@dataclass(frozen=True)
class Ranked(Levelled):
    """A numeric feature whose normal score z becomes (z + sigma * e) / sqrt(1 + sigma^2), for a standard normal e."""

    columns: tuple[int, ...]
    levels: tuple[Any, ...]  # for each column, an increasing array (levels,) of its value at each level
    scores: np.ndarray  # (rows,) z, or NaN where the value is missing
    edges: np.ndarray  # (levels - 1,) the normal scores at the boundaries between adjacent levels
    sigma: float
    origin: int = 0
    draws_by_look_up: ClassVar[bool] = True

    @cached_property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.scores)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The levels as floats, (columns, levels)."""
        return np.array([np.asarray(levels, float) for levels in self.levels])

    def scaled(self, factor: float) -> Feature | None:
        return replace(self, sigma=factor * self.sigma) if factor else None

    def transformed(self, table: Table, sources: Mapping[int, int], probed: np.ndarray) -> Levelled:
        after = super().transformed(table, sources, probed)
        if not all(values[-1] > values[0] for values in after.levels):
            raise Opaque("its preprocessing does not keep a feature's order")
        return after

    def loading(self, weights: np.ndarray, raw: Any) -> tuple[Any, dict[int, tuple[np.ndarray, float]]]:
        if self is not raw and np.abs(self._standardised - raw._standardised[0]).max() > 1e-3:
            raise Opaque("its preprocessing is not linear")
        used = [(column, levels) for column, levels in zip(self.columns, self.numbers, strict=True) if weights[column]]
        loading = sum(weights[column] * (levels[-1] - levels[0]) for column, levels in used)
        return loading, {column: (self.present, levels[len(levels) // 2]) for column, levels in used}

    @cached_property
    def _standardised(self) -> np.ndarray:
        """`numbers`, centred and scaled so that float32 will do and scalers make no difference."""
        levels = self.numbers
        return (levels - levels[:, [levels.shape[1] // 2]]) / (levels[:, -1:] - levels[:, :1])

    def _moves_by_level(self) -> np.ndarray:
        """Its one move is the new value."""
        return self._standardised[:1]

    def check_closed_form(self, columns: Collection[int], *, linear: bool) -> None:
        if linear and any(column in columns for column in self.columns):
            raise NoClosedForm("a linear model has no closed form under rank noise")

    def _first_level_going_right(self, place: int, cut: float, rule: NodeRule) -> int:
        level = int(np.searchsorted(self.numbers[place], cut))
        # A level exactly on the boundary can round either way in float32, so the tree's own test decides.
        if level < self.numbers.shape[1] and self.numbers[place, level] == cut:
            level += int(rule(self.numbers[place, [level]])[0])
        return level

    def chance_left(self, place: int, cut: float, rule: NodeRule, own: np.ndarray, factors: np.ndarray) -> np.ndarray:
        level, sigma = self._first_level_going_right(place, cut, rule), self.sigma * factors[:, None]
        edge = -np.inf if level == 0 else np.inf if level > len(self.edges) else self.edges[level - 1]
        return ndtr((edge * np.hypot(1, sigma) - self.scores) / sigma)

    def draws_going_left(self, place: int, cut: float, rule: NodeRule) -> NodeRule:
        level = self._first_level_going_right(place, cut, rule)
        return lambda drawn: drawn < level

    def levels_at(self, noise: np.ndarray) -> np.ndarray:
        """The levels (..., rows) that standard normal noise (..., rows) leads to. `draw` is the fast version."""
        moved = (self.scores + self.sigma * noise) / math.hypot(1, self.sigma)
        return np.where(self.present, np.searchsorted(self.edges, moved), -1)

    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """Draw each row's level in each noisy copy (copies, rows). A missing value gets -1."""
        shape = (copies, len(self.scores))
        if self._look_up is None:
            return self.levels_at(rng.standard_normal(shape))
        return self.levels_after(noise_in_steps().take(random_indices(rng, shape)))

    def levels_after(self, steps: np.ndarray) -> np.ndarray:
        """As `levels_at`, for noise that is given in whole grid steps, within the range of `noise_in_steps`."""
        if self._look_up is None:
            return self.levels_at(steps / _STEPS)
        starts, table = self._look_up
        return table.take(steps + starts)

    @cached_property
    def _look_up(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return each row's position on a grid of z + sigma * e, and a look-up table of the level at each position.

        Returns None if sigma is so small that the grid would be too large.
        """
        step, reach = self.sigma / _STEPS, int(noise_in_steps().max())
        low, high = np.nanmin(self.scores), np.nanmax(self.scores)
        if high - low > _MAX_CELLS * step:
            return None
        moved = low + step * np.arange(-reach, round((high - low) / step) + reach + 1)
        table = np.searchsorted(self.edges, moved / math.hypot(1, self.sigma))
        starts = np.where(self.present, np.round((self.scores - low) / step), len(table)) + reach
        # Missing values point to the middle of an extra block of -1 at the end, which is too wide for noise to leave.
        table = np.concatenate([table, np.full(2 * reach + 1, -1)]).astype(np.int16)
        return starts.astype(np.min_scalar_type(-len(table))), table  # small integer types add faster


def random_indices(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Random 16-bit numbers. Each random 64-bit number supplies four."""
    bits = rng.integers(0, 2**64, -(-math.prod(shape) // 4), np.uint64).view(np.uint16)
    return bits[: math.prod(shape)].reshape(shape)


@cache
def noise_in_steps() -> np.ndarray:
    """Return a standard normal quantile, in grid steps, for each 16-bit number. A random index gives a normal draw."""
    return np.round(_STEPS * ndtri((np.arange(2**16) + 0.5) / 2**16)).astype(np.int16)
