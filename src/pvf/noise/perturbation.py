"""`Perturbation`, which holds a table with the noise on its features, and draws noisy copies of it."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, as_floats, column_of, fractional_dtype
from pvf.noise.interface import Feature, Kernel


@dataclass(frozen=True)
class Perturbation:
    """A validation table and the noise on its features (the paper's K). Other columns stay as they are."""

    table: Table
    kernels: tuple[Kernel, ...]
    has_related_features: bool = False  # whether joint noise found any that go together, even among those without noise

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Releases before 0.5 pickled `features`, each of which is its own kernel."""
        vars(self).update({"kernels": state.get("features")} | state)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        return tuple(feature for kernel in self.kernels for feature in kernel.features)

    @cached_property
    def by_column(self) -> dict[int, tuple[Feature, int]]:
        """Map each noisy column's position to its feature, and to its index among that feature's columns."""
        return {column: (feature, place) for feature in self.features for place, column in enumerate(feature.columns)}

    @cached_property
    def _kernel_by_column(self) -> dict[int, int]:
        positions: dict[int, int] = {}
        for at, kernel in enumerate(self.kernels):
            for feature in kernel.features:
                positions |= dict.fromkeys(feature.columns, at)
        return positions

    def check_closed_form(self, columns: Collection[int], *, linear: bool) -> None:
        """Raise `Opaque` unless a linear model, or else a tree, that reads these columns has a closed form."""
        for at in sorted({self._kernel_by_column[column] for column in columns if column in self.by_column}):
            self.kernels[at].check_closed_form(columns, linear=linear)

    @cached_property
    def without_noise(self) -> "Perturbation":
        return Perturbation(self._numbers, ())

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
        """Return some columns, or all, as floats (rows, columns) without noise. A column of text is NaN."""
        everything = columns is None or columns == list(range(self.table.shape[1]))
        return self._numbers if everything else self._numbers[:, columns]

    def with_each_feature(self, change: Callable[[Feature], Feature | None]) -> "Perturbation":
        """Return a copy in which each feature is replaced by `change(feature)`, or has no noise if that is None."""
        kernels = (kernel.with_features([*map(change, kernel.features)]) for kernel in self.kernels)
        return replace(self, kernels=tuple(filter(None, kernels)))

    def scaled(self, factor: float) -> "Perturbation":
        """Return a copy with the noise on numeric features multiplied by `factor`. A factor of 0 removes it."""
        return self if factor == 1 else self.with_each_feature(lambda feature: feature.scaled(factor))

    @cached_property
    def made_negative(self) -> list[int]:
        """The positions of the non-negative columns that the noise can make negative."""
        return [column for feature in self.features for column in feature.made_negative(self.table)]

    def draws(self, rng: np.random.Generator, copies: int) -> Iterator[np.ndarray]:
        """Each feature's draws (copies, rows), in the order of `features`."""
        for kernel in self.kernels:
            yield from kernel.draws(rng, copies)

    def draw(self, rng: np.random.Generator, copies: int) -> Table:
        """Independent perturbed copies of the table, one below the other."""
        return self.table_of(self.draws(rng, copies), copies)

    def table_of(self, draws: Iterable[np.ndarray], copies: int) -> Table:
        """Build the stacked noisy copies from each feature's draws (copies, rows)."""
        columns: dict[int, Any] = {}
        for feature, drawn in zip(self.features, draws, strict=True):
            columns |= feature.noisy_columns(self.table, drawn)
        return self.assemble(np.tile(np.arange(len(self.table)), copies), columns)

    def assemble(self, rows: np.ndarray, columns: dict[int, Any]) -> Table:
        """Return the table's `rows`, with some columns replaced. An integer column that gets floats becomes float."""
        table, width = self.table, self.table.shape[1]
        parts = (columns[at] if at in columns else column_of(table, at).take(rows) for at in range(width))
        noisy = {at for at in columns if columns[at].dtype.kind == "f"}
        if isinstance(table, pd.DataFrame):
            dtypes = [fractional_dtype(dtype) if at in noisy else dtype for at, dtype in enumerate(table.dtypes)]
            series = (pd.Series(part, dtype=dtype, copy=False) for part, dtype in zip(parts, dtypes, strict=True))
            return pd.DataFrame(dict(enumerate(series))).set_axis(table.columns, axis=1)
        result = np.empty((len(rows), width), fractional_dtype(table.dtype) if noisy else table.dtype, order="F")
        for at, part in enumerate(parts):
            result[:, at] = part
        return result
