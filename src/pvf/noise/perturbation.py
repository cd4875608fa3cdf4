"""The noise kernels, and perturbed copies of a table. Missing values stay missing under every kernel."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pvf.errors import InputError
from pvf.rank_noise import Ranked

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
        cumulative = self.transitions.cumsum(axis=1)
        cumulative /= cumulative[:, -1:]
        # Adding its level to each row of `cumulative` makes one sorted list that a single search can serve.
        starts = np.arange(len(cumulative))[:, None]
        found = np.searchsorted(
            (cumulative + starts).ravel(), rng.random((copies, len(self.codes))) + self.codes, "right"
        )
        return np.where(self.codes < 0, -1, np.minimum(found - self.codes * len(cumulative), len(cumulative) - 1))


Feature = Continuous | Ranked | Discrete


def column_of(table: Table, position: int) -> Any:
    """A numpy array, or a pandas one where the dtype is pandas' own."""
    if not isinstance(table, pd.DataFrame):
        return table[:, position]
    column = table.iloc[:, position]
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def rows_of(table: Table, rows: np.ndarray) -> Table:
    return table.iloc[rows] if isinstance(table, pd.DataFrame) else table[rows]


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
        features: list[Feature] = []
        for feature in self.features:
            if isinstance(feature, Discrete) or factor == 1:
                features.append(feature)
            elif factor and isinstance(feature, Ranked):
                features.append(replace(feature, sigma=factor * feature.sigma))
            elif factor and isinstance(feature, Continuous):
                features.append(replace(feature, scales=tuple(factor * scale for scale in feature.scales)))
        return Perturbation(self.table, tuple(features))

    @property
    def made_negative(self) -> list[int]:
        """The columns without a negative value that Gaussian noise sends below 0 in one of 1,000 copies, or more."""
        columns = []
        for column, (feature, place) in self.by_column.items():
            if isinstance(feature, Continuous) and feature.noise is None and (feature.bounds or (-1,))[0] < 0:
                values = as_floats(column_of(self.table, column))[feature.present]
                if (values >= 0).all() and ndtr(-values / feature.scales[place]).sum() > 1e-3:
                    columns.append(column)
        return columns

    def draw(self, rng: np.random.Generator, copies: int) -> Table:
        """Independent perturbed copies of the table, one below the other."""
        return self.table_of((feature.draw(rng, copies) for feature in self.features), copies)

    def table_of(self, draws: Iterable[np.ndarray], copies: int) -> Table:
        """The copies that each feature's draws (copies, rows) describe."""
        rows = np.tile(np.arange(len(self.table)), copies)
        columns: dict[int, Any] = {}
        for feature, drawn in zip(self.features, draws, strict=True):
            if isinstance(feature, Continuous):
                columns |= self._with_noise(feature, drawn)
            else:
                columns |= self.at_levels(feature, drawn.ravel(), rows)
        return self.assemble(rows, columns)

    def _with_noise(self, feature: Continuous, noise: np.ndarray) -> dict[int, np.ndarray]:
        columns = {}
        for column, scale in zip(feature.columns, feature.scales, strict=True):
            moved = scale * noise
            moved += as_floats(column_of(self.table, column))
            columns[column] = (moved if feature.bounds is None else moved.clip(*feature.bounds)).ravel()
        return columns

    def at_levels(self, feature: Discrete | Ranked, codes: np.ndarray, rows: np.ndarray) -> dict[int, Any]:
        """The feature's columns at the given levels, in their own dtypes. Code -1 keeps the row's own value."""
        columns = {}
        for column, levels in zip(feature.columns, feature.levels, strict=True):
            values = levels.take(np.maximum(codes, 0))
            if (stays := codes < 0).any():
                values[stays] = column_of(self.table, column).take(rows[stays])
            columns[column] = values
        return columns

    def assemble(self, rows: np.ndarray, columns: dict[int, Any]) -> Table:
        """The table's `rows`, with some columns replaced. Integers that now hold fractions become floats."""
        table, width = self.table, self.table.shape[1]
        parts = (columns[at] if at in columns else column_of(table, at).take(rows) for at in range(width))
        noisy = {at for at in columns if columns[at].dtype.kind == "f"}
        if isinstance(table, pd.DataFrame):
            dtypes = [holding_fractions(dtype) if at in noisy else dtype for at, dtype in enumerate(table.dtypes)]
            series = (pd.Series(part, dtype=dtype, copy=False) for part, dtype in zip(parts, dtypes, strict=True))
            return pd.DataFrame(dict(enumerate(series))).set_axis(table.columns, axis=1)
        result = np.empty((len(rows), width), holding_fractions(table.dtype) if noisy else table.dtype, order="F")
        for at, part in enumerate(parts):
            result[:, at] = part
        return result


def holding_fractions(dtype: Any) -> Any:
    if dtype.kind not in "iub":
        return dtype
    return np.dtype(float) if isinstance(dtype, np.dtype) else pd.Float64Dtype()
