"""The paper's noise kernels. Missing values stay missing under each. `rank` has the kernel that we added."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pvf._utils.randomness import inverse_cdf
from pvf.exceptions import InputError
from pvf.noise.rank import Ranked

Noise = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


def nominal_kernel(levels: int, flip_probability: float) -> np.ndarray:
    """Transition probabilities (from, to): change with `flip_probability` (xi), to any other level alike."""
    return ordinal_kernel(levels, flip_probability, decay=0)


def ordinal_kernel(levels: int, flip_probability: float, decay: float) -> np.ndarray:
    """Transition probabilities (from, to): a change of d ranks has weight exp(-decay * d) (decay is lambda)."""
    if levels == 1:
        return np.ones((1, 1))
    distance = np.abs(np.subtract.outer(np.arange(levels), np.arange(levels)))
    # Counting from the nearest rank cancels in the ratio, and keeps a large decay from underflowing.
    weights = np.where(distance > 0, np.exp(-decay * np.maximum(distance - 1, 0)), 0)
    return (1 - flip_probability) * np.eye(levels) + flip_probability * weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Continuous:
    """A numeric feature with additive noise: Gaussian unless `noise` draws another kind.

    It spans several columns only after a pipeline has copied it; they then share one draw.
    """

    columns: tuple[int, ...]
    scales: tuple[float, ...]  # one a column: the factor on the unit noise
    present: np.ndarray  # (rows,) bool: False where the value is missing, and so does not move
    noise: Noise | None = None
    bounds: tuple[float, float] | None = None
    origin: int = 0  # its first column in the raw table, by which it is known behind any pipeline

    @cached_property
    def complete(self) -> bool:
        return bool(self.present.all())

    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """The unit noise of perturbed copies, (copies, rows)."""
        shape = (copies, len(self.present))
        noise = rng.standard_normal(shape) if self.noise is None else np.asarray(self.noise(rng, shape), float)
        if self.noise is not None and (noise.shape != shape or not np.isfinite(noise).all()):
            raise InputError(f"A noise function must return finite numbers of the shape it is given, {shape}.")
        return noise if self.complete else noise * self.present


@dataclass(frozen=True)
class Discrete:
    """A nominal or ordinal feature, or a one-hot group, that moves between its levels."""

    columns: tuple[int, ...]
    levels: tuple[Any, ...]  # one array (levels,) a column: its value at each level
    codes: np.ndarray  # (rows,) each row's level; -1 where it is missing, and so does not move
    transitions: np.ndarray  # (from, to)
    origin: int = 0  # as in `Continuous`

    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """The levels of perturbed copies, (copies, rows)."""
        levels = inverse_cdf(self.transitions, self.codes, rng.random((copies, len(self.codes))))
        return np.where(self.codes < 0, -1, levels)


Feature = Continuous | Ranked | Discrete
