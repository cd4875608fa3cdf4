"""The noise kernels, and perturbed copies of a table. Missing values stay missing under every kernel."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvf.errors import InputError

Table = Any  # a DataFrame or a 2-d array, (rows, columns)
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

    @cached_property
    def complete(self) -> bool:
        return bool(self.present.all())


@dataclass(frozen=True)
class Discrete:
    """A nominal or ordinal feature, or a one-hot group, that moves between its levels."""

    columns: tuple[int, ...]
    levels: tuple[Any, ...]  # one array (levels,) a column: its value at each level
    codes: np.ndarray  # (rows,) each row's level; -1 where it is missing, and so does not move
    transitions: np.ndarray  # (from, to)

    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """The levels of perturbed copies, (copies, rows)."""
        cumulative = self.transitions.cumsum(axis=1)
        cumulative /= cumulative[:, -1:]
        # Adding its level to each row of `cumulative` makes one sorted list that a single search can serve.
        starts = np.arange(len(cumulative))[:, None]
        found = np.searchsorted(
            (cumulative + starts).ravel(), rng.random((copies, len(self.codes))) + self.codes, "right"
        )
        return np.where(self.codes < 0, -1, np.minimum(found - self.codes * len(cumulative), len(cumulative) - 1))


Feature = Continuous | Discrete


def column_of(table: Table, position: int) -> Any:
    """A numpy array, or a pandas one where the dtype is pandas' own."""
    if not isinstance(table, pd.DataFrame):
        return table[:, position]
    column = table.iloc[:, position]
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def as_floats(values: Any) -> np.ndarray:
    """A column as float64, with NaN for every kind of missing value."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.astype(float)
    return pd.Series(values).to_numpy(dtype=float, na_value=np.nan)


@dataclass(frozen=True)
class Perturbation:
    """A validation table and the noise on its features (the paper's K). Other columns stay as they are."""

    table: Table
    features: tuple[Feature, ...]

    @cached_property
    def by_column(self) -> dict[int, tuple[Feature, int]]:
        """For each column that moves: its feature, and its place among that feature's columns."""
        return {column: (feature, place) for feature in self.features for place, column in enumerate(feature.columns)}

    @cached_property
    def _numbers(self) -> np.ndarray:
        """The table as float64, with NaN for the columns that do not hold numbers."""
        if isinstance(self.table, np.ndarray) and self.table.dtype.kind in "iufb":
            return np.asarray(self.table, dtype=float)
        result = np.full(self.table.shape, np.nan, order="F")
        for at in range(result.shape[1]):
            with suppress(TypeError, ValueError):
                result[:, at] = as_floats(column_of(self.table, at))
        return result

    def numbers(self, columns: list[int] | None = None) -> np.ndarray:
        """Some columns, or all, as a model that takes numbers sees them: (rows, columns)."""
        everything = columns is None or columns == list(range(self.table.shape[1]))
        return self._numbers if everything else self._numbers[:, columns]

    def scaled(self, factor: float) -> "Perturbation":
        """The same, with the numeric noise multiplied."""
        features = [
            replace(feature, scales=tuple(factor * scale for scale in feature.scales))
            if isinstance(feature, Continuous)
            else feature
            for feature in self.features
            if factor or isinstance(feature, Discrete)
        ]
        return Perturbation(self.table, tuple(features))

    def draw(self, rng: np.random.Generator, copies: int) -> Table:
        """Independent perturbed copies of the table, one below the other."""
        rows = np.tile(np.arange(len(self.table)), copies)
        columns: dict[int, Any] = {}
        for feature in self.features:
            if isinstance(feature, Continuous):
                columns |= self._with_noise(feature, rng, copies)
            else:
                columns |= self.at_levels(feature, feature.draw(rng, copies).ravel(), rows)
        return self.assemble(rows, columns)

    def _with_noise(self, feature: Continuous, rng: np.random.Generator, copies: int) -> dict[int, np.ndarray]:
        shape = (copies, len(self.table))
        noise = rng.standard_normal(shape) if feature.noise is None else np.asarray(feature.noise(rng, shape), float)
        if feature.noise is not None and (noise.shape != shape or not np.isfinite(noise).all()):
            raise InputError(f"A noise function must return finite numbers of the shape it is given, {shape}.")
        if not feature.complete:
            noise = noise * feature.present
        columns = {}
        for column, scale in zip(feature.columns, feature.scales, strict=True):
            moved = scale * noise
            moved += as_floats(column_of(self.table, column))
            columns[column] = (moved if feature.bounds is None else moved.clip(*feature.bounds)).ravel()
        return columns

    def at_levels(self, feature: Discrete, codes: np.ndarray, rows: np.ndarray) -> dict[int, Any]:
        """The feature's columns at the given levels, in their own dtypes. Code -1 keeps the row's own value."""
        columns = {}
        for column, levels in zip(feature.columns, feature.levels, strict=True):
            values = levels.take(np.maximum(codes, 0))
            if (stays := codes < 0).any():
                values[stays] = column_of(self.table, column).take(rows[stays])
            columns[column] = values
        return columns

    def assemble(self, rows: np.ndarray, columns: dict[int, Any]) -> Table:
        """The table's `rows`, with some columns replaced. Integers that now hold noise become floats."""
        table, width = self.table, self.table.shape[1]
        parts = (columns[at] if at in columns else column_of(table, at).take(rows) for at in range(width))
        noisy = {at for at in columns if isinstance(self.by_column[at][0], Continuous)}
        if isinstance(table, pd.DataFrame):
            dtypes = [_holding_noise(dtype) if at in noisy else dtype for at, dtype in enumerate(table.dtypes)]
            series = (pd.Series(part, dtype=dtype, copy=False) for part, dtype in zip(parts, dtypes, strict=True))
            return pd.DataFrame(dict(enumerate(series))).set_axis(table.columns, axis=1)
        result = np.empty((len(rows), width), _holding_noise(table.dtype) if noisy else table.dtype, order="F")
        for at, part in enumerate(parts):
            result[:, at] = part
        return result


def _holding_noise(dtype: Any) -> Any:
    if dtype.kind not in "iub":
        return dtype
    return np.dtype(float) if isinstance(dtype, np.dtype) else pd.Float64Dtype()
