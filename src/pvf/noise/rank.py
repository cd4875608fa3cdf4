"""Rank noise: Gaussian noise on a feature's normal scores, read back as one of the feature's observed values."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

MAX_QUANTILES = 4096  # a feature with more distinct values moves among this many of its quantiles
_STEPS = 256  # to a standard deviation of the noise, in the look-up table that `Ranked.draw` uses
_MAX_CELLS = 2**17  # of that table


def normal_scores(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values (sorted) of a column without gaps, and the normal quantile of each one's mid-rank."""
    values, counts = np.unique(reference, return_counts=True)
    return values, ndtri((counts.cumsum() - counts / 2) / len(reference))


def quantile_steps(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The reference's quantile function: its values (levels,), and the normal scores (levels - 1,) between them."""
    values, counts = np.unique(reference, return_counts=True)
    if len(values) > MAX_QUANTILES:
        middles = (np.arange(MAX_QUANTILES) + 0.5) / MAX_QUANTILES
        return quantile_steps(np.sort(reference)[(middles * len(reference)).astype(int)])
    return values, ndtri(counts.cumsum()[:-1] / len(reference))


def redraw_chance(sigma: float) -> float:
    """How often a category is drawn anew: an even yes/no then changes as often as a number crosses its median."""
    return 2 * math.atan(sigma) / math.pi


def redraw_kernel(shares: np.ndarray, sigma: float) -> np.ndarray:
    """Transition probabilities (from, to) that keep the levels' shares (levels,) as they are."""
    chance = redraw_chance(sigma)
    return (1 - chance) * np.eye(len(shares)) + chance * shares


@dataclass(frozen=True)
class Ranked:
    """A numeric feature whose normal score z becomes (z + sigma * e) / sqrt(1 + sigma^2), for a standard normal e."""

    columns: tuple[int, ...]
    levels: tuple[Any, ...]  # one rising array (levels,) a column: its value at each level
    scores: np.ndarray  # (rows,) z; NaN where the value is missing, and so does not move
    edges: np.ndarray  # (levels - 1,) the normal scores at which one level gives way to the next
    sigma: float
    origin: int = 0  # its first column in the raw table, by which it is known behind any pipeline

    @cached_property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.scores)

    @cached_property
    def complete(self) -> bool:
        return bool(self.present.all())

    @cached_property
    def numbers(self) -> np.ndarray:
        """The levels as floats, (columns, levels)."""
        return np.array([np.asarray(levels, float) for levels in self.levels])

    def chance_below(self, level: int, factors: np.ndarray) -> np.ndarray:
        """(factors, rows): the probability of landing below a level, with sigma multiplied by each positive factor."""
        edge = -np.inf if level == 0 else np.inf if level > len(self.edges) else self.edges[level - 1]
        sigma = self.sigma * factors[:, None]
        return ndtr((edge * np.hypot(1, sigma) - self.scores) / sigma)

    def levels_at(self, noise: np.ndarray) -> np.ndarray:
        """The levels (..., rows) that standard normal noise (..., rows) leads to. `draw` is the fast version."""
        moved = (self.scores + self.sigma * noise) / math.hypot(1, self.sigma)
        return np.where(self.present, np.searchsorted(self.edges, moved), -1)

    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """The levels of perturbed copies, (copies, rows); -1 for a missing value."""
        shape = (copies, len(self.scores))
        if self._look_up is None:
            return self.levels_at(rng.standard_normal(shape))
        starts, table = self._look_up
        bits = rng.integers(0, 2**64, -(-math.prod(shape) // 4), np.uint64).view(np.uint16)
        cells = _noise_in_steps().take(bits[: math.prod(shape)]).reshape(shape) + starts
        return table.take(cells)

    @cached_property
    def _look_up(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The level at each step of z + sigma * e, and each row's own step. None if tiny noise needs too many."""
        step, reach = self.sigma / _STEPS, int(_noise_in_steps().max())
        low, high = np.nanmin(self.scores), np.nanmax(self.scores)
        if high - low > _MAX_CELLS * step:
            return None
        moved = low + step * np.arange(-reach, round((high - low) / step) + reach + 1)
        table = np.searchsorted(self.edges, moved / math.hypot(1, self.sigma))
        starts = np.where(self.present, np.round((self.scores - low) / step), len(table)) + reach
        # Missing values start in a last stretch that holds only -1.
        table = np.concatenate([table, np.full(2 * reach + 1, -1)]).astype(np.int16)
        return starts.astype(np.min_scalar_type(-len(table))), table  # narrow numbers add faster


@cache
def _noise_in_steps() -> np.ndarray:
    """Equally likely standard normal values, one for each 16-bit number."""
    return np.round(_STEPS * ndtri((np.arange(2**16) + 0.5) / 2**16)).astype(np.int16)
