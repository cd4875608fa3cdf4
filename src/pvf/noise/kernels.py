"""The paper's noise kernels: additive noise on numbers, and random changes between the levels of categories.

Missing values stay missing under every kernel. Rank noise, which is not in the paper, is in `rank.py`.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from pvf._utils.frames import Table, as_floats, column_of
from pvf._utils.randomness import inverse_cdf
from pvf.exceptions import InputError
from pvf.noise.interface import Feature, Levelled, NodeRule, Opaque

Noise = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


def ordinal_kernel(levels: int, flip_probability: float, decay: float) -> np.ndarray:
    """Transition probabilities (from, to) among two or more levels. A value changes with `flip_probability` (xi).

    A change of d ranks has weight exp(-decay * d), where decay is lambda. A decay of 0 gives the nominal kernel.
    """
    distance = np.abs(np.subtract.outer(np.arange(levels), np.arange(levels)))
    # Subtracting 1 from the distance cancels in the normalisation, and keeps a large decay from underflowing to 0.
    weights = np.where(distance > 0, np.exp(-decay * np.maximum(distance - 1, 0)), 0)
    return (1 - flip_probability) * np.eye(levels) + flip_probability * weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Continuous(Feature):
    """A numeric feature with additive noise, which is Gaussian unless `noise` is a function that draws another kind."""

    columns: tuple[int, ...]
    scales: tuple[float, ...]  # for each column, the factor that multiplies the drawn noise
    present: np.ndarray
    noise: Noise | None = None
    bounds: tuple[float, float] | None = None
    origin: int = 0

    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """Draw the noise (copies, rows), before it is multiplied by `scales`. It is 0 for a missing value."""
        shape = (copies, len(self.present))
        noise = rng.standard_normal(shape) if self.noise is None else np.asarray(self.noise(rng, shape), float)
        if self.noise is not None and (noise.shape != shape or not np.isfinite(noise).all()):
            raise InputError(f"A noise function must return finite numbers of the shape it is given, {shape}.")
        return noise if self.complete else noise * self.present

    def noisy_columns(self, table: Table, drawn: np.ndarray) -> dict[int, Any]:
        columns = {}
        for column, scale in zip(self.columns, self.scales, strict=True):
            moved = scale * drawn
            moved += as_floats(column_of(table, column))
            columns[column] = (moved if self.bounds is None else moved.clip(*self.bounds)).ravel()
        return columns

    def scaled(self, factor: float) -> Feature | None:
        return replace(self, scales=tuple(factor * scale for scale in self.scales)) if factor else None

    def made_negative(self, table: Table) -> list[int]:
        """A column counts if Gaussian noise is expected to give over 0.001 negative values in one copy of the table."""
        columns = []
        if self.noise is None and (self.bounds or (-1,))[0] < 0:
            for column, scale in zip(self.columns, self.scales, strict=True):
                values = as_floats(column_of(table, column))[self.present]
                if (values >= 0).all() and ndtr(-values / scale).sum() > 1e-3:
                    columns.append(column)
        return columns

    @property
    def probe_count(self) -> int:
        return 3

    def _probe(self, table: Table, column: int) -> tuple[float, float, float]:
        """A column's value in probe 0, and how far it rises from there in probes 1 and 2.

        The first rise is large, and measures the column's slope. The second is the scale of the noise, and checks it.
        """
        values, scale = as_floats(column_of(table, column)), self.scales[self.columns.index(column)]
        largest = values[np.nanargmax(np.abs(values))]
        return largest, max(abs(largest), abs(scale), 1.0), scale

    def with_probes(self, table: Table, count: int) -> dict[int, Any]:
        columns = {}
        for column in self.columns if self.present.any() else ():
            start, *rises = self._probe(table, column)
            probes = np.full(count, start)
            probes[1:3] += rises
            columns[column] = np.concatenate([as_floats(column_of(table, column)), probes])
        return columns

    def transformed(self, table: Table, sources: Mapping[int, int], probed: np.ndarray) -> Feature | None:
        if not self.present.any():
            return None
        scales = []
        for at, source in sources.items():
            _, rise, scale = self._probe(table, source)
            scales.append((probed[1, at] - probed[0, at]) / rise * scale)
            # Rounding, as in float32, can swallow noise that is small beside the values or beside their mean.
            if abs(probed[2, at] - probed[0, at] - scales[-1]) > 0.01 * abs(scales[-1]):
                raise Opaque("rounding in its preprocessing changes the noise")
        return replace(self, columns=tuple(sources), scales=tuple(scales))

    def _scale_in_score(self, weights: Any) -> float:
        return sum(weights[column] * scale for column, scale in zip(self.columns, self.scales, strict=True))

    def loading(self, weights: np.ndarray, raw: Any) -> tuple[Any, dict[int, tuple[np.ndarray, float]]]:
        """Its one move is the noise itself, in the original units."""
        if self.bounds is not None:
            raise Opaque("it uses a feature with bounds")
        return self._scale_in_score(weights) / raw.scales[0], {}

    def write_moves(self, drawn: np.ndarray, moves: np.ndarray) -> None:
        moves[0] = self.scales[0] * drawn

    def check_closed_form(self, columns: Collection[int], *, linear: bool) -> None:
        if (self.noise is not None or self.bounds is not None) and any(column in columns for column in self.columns):
            raise Opaque("it uses a feature with bounds or with its own noise distribution")

    def variance_of_score(self, weights: list[float]) -> Any:
        return self._scale_in_score(weights) ** 2 * (1 if self.complete else self.present)

    def chance_left(self, place: int, cut: float, rule: NodeRule, own: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return ndtr((cut - own) / (factors[:, None] * self.scales[place]))


@dataclass(frozen=True)
class Discrete(Levelled):
    """A nominal or ordinal feature, or a one-hot group, that moves between its levels."""

    columns: tuple[int, ...]
    levels: tuple[Any, ...]
    codes: np.ndarray  # (rows,) each row's level, or -1 where it is missing
    transitions: np.ndarray  # (from, to)
    origin: int = 0
    is_numeric: ClassVar[bool] = False

    @cached_property
    def present(self) -> np.ndarray:
        return self.codes >= 0

    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """Draw each row's level in each noisy copy (copies, rows). A missing value gets -1."""
        levels = inverse_cdf(self.transitions, self.codes, rng.random((copies, len(self.codes))))
        return np.where(self.codes < 0, -1, levels)

    def scaled(self, factor: float) -> Feature:
        return self

    def loading(self, weights: np.ndarray, raw: Feature) -> tuple[Any, dict[int, tuple[np.ndarray, float]]]:
        """It has a move for each level, which is 1 if that level is drawn."""
        used = [(column, levels) for column, levels in zip(self.columns, self.levels, strict=True) if weights[column]]
        by_level = sum(weights[column] * as_floats(levels) for column, levels in used)
        return by_level, {column: (self.present, 0) for column, _ in used}

    def _moves_by_level(self) -> np.ndarray:
        return np.eye(len(self.transitions))

    def check_closed_form(self, columns: Collection[int], *, linear: bool) -> None:
        """There always is one, by summing over its levels."""

    def draws_going_left(self, place: int, cut: float, rule: NodeRule) -> NodeRule:
        return np.append(rule(np.asarray(self.levels[place], float)), True).take
