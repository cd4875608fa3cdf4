"""What every kind of noise must be able to do, so that the engines need not know the kinds.

A `Kernel` draws the noise of one feature, or of several that move together. A `Feature` is the kernel of a single one,
and also knows how its noise passes through preprocessing and through a linear model or a tree. To add a kind, subclass
one of them, name it in `kinds.NOISES`, and say in `assignment._BUILDERS` how it is built.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pvf._utils.frames import Table, column_of

NodeRule = Callable[[np.ndarray], np.ndarray]  # a tree's test: which of some values go left


class Opaque(Exception):
    """A model's flag probabilities cannot be computed in closed form. The message gives the reason."""


class NoClosedForm(Opaque):
    """The noise has no closed form for this model, but the model can be scored on the draws without being called."""


class Kernel(ABC):
    """Noise on some features of a table (the paper's K), independent of that on the others."""

    draws_by_look_up: ClassVar[bool] = False  # if so, it is faster on a whole set at once, while its table is cached

    @property
    @abstractmethod
    def features(self) -> Sequence["Feature"]:
        """The noise on each of its features, taken alone."""

    @abstractmethod
    def draws(self, rng: np.random.Generator, copies: int) -> Sequence[np.ndarray]:
        """Each feature's draws (copies, rows)."""

    @abstractmethod
    def with_features(self, features: Sequence["Feature | None"]) -> "Kernel | None":
        """The same kernel with each feature replaced, or left out for None."""

    @abstractmethod
    def check_closed_form(self, columns: Collection[int], *, linear: bool) -> None:
        """Raise `Opaque` unless a linear model, or else a tree, that reads these columns has a closed form."""


class Feature(Kernel):
    """The noise on one feature. It has several columns if it is one-hot, or if preprocessing has duplicated it."""

    columns: tuple[int, ...]
    origin: int  # its first column in the original table, which identifies it after preprocessing
    present: Any  # (rows,) bool: False where the value is missing
    is_numeric: ClassVar[bool] = True

    @cached_property
    def complete(self) -> bool:
        return bool(self.present.all())

    @property
    def features(self) -> Sequence["Feature"]:
        return (self,)

    def draws(self, rng: np.random.Generator, copies: int) -> Sequence[np.ndarray]:
        return (self.draw(rng, copies),)

    def with_features(self, features: Sequence["Feature | None"]) -> Kernel | None:
        return features[0]

    @abstractmethod
    def draw(self, rng: np.random.Generator, copies: int) -> np.ndarray:
        """Its draws (copies, rows), in whatever form its other methods take."""

    @abstractmethod
    def noisy_columns(self, table: Table, drawn: np.ndarray) -> dict[int, Any]:
        """Its columns (copies * rows,) in the stacked noisy copies, by position."""

    @abstractmethod
    def scaled(self, factor: float) -> "Feature | None":
        """The same with `factor` times the sigma, or None if that leaves no noise."""

    def made_negative(self, table: Table) -> list[int]:
        """The positions of its non-negative columns that the noise can make negative."""
        return []

    # Preprocessing is measured by running it on probe rows: see `selection/adapters/pipelines.py`.

    @property
    @abstractmethod
    def probe_count(self) -> int: ...

    @abstractmethod
    def with_probes(self, table: Table, count: int) -> dict[int, Any]:
        """Its columns, each followed by `count` probe values."""

    @abstractmethod
    def transformed(self, table: Table, sources: Mapping[int, int], probed: np.ndarray) -> "Feature | None":
        """The same noise after a transform that turned the probe rows into `probed` (count, output columns).

        `sources` maps each output column that comes from this feature to the table's column that it comes from.
        """

    # Linear models on drawn noise: see `selection/engines/forms.py`. A draw becomes a few numbers, its *moves*, in
    # which any such model's score is linear. For example, a category has a 0/1 move for each level.

    @abstractmethod
    def loading(self, weights: np.ndarray, raw: "Feature") -> tuple[Any, dict[int, tuple[np.ndarray, float]]]:
        """The coefficients of its moves in a linear model whose coefficients on the columns are `weights` (columns,).

        `raw` is the same noise before preprocessing. If a move replaces a column's value, and is not added to it, the
        result also has, by column: the rows that are not missing, and the value that a move of 0 stands for.
        """

    @property
    def move_count(self) -> int:
        return 1

    @abstractmethod
    def write_moves(self, drawn: np.ndarray, moves: np.ndarray) -> None:
        """Convert draws (copies, rows) into `moves` (move_count, copies, rows)."""

    # Closed forms: see `selection/engines/analytic.py`. They are asked for only if `check_closed_form` has passed.

    def variance_of_score(self, weights: list[float]) -> Any:
        """For a numeric feature, the variance (rows,) of the normal noise that it adds to a linear score."""
        return 0

    def chance_left(self, place: int, cut: float, rule: NodeRule, own: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """For a numeric feature, the probability (factors, rows) that its column number `place` goes left at a node.

        `own` (rows,) holds that column's values, and each factor is above 0. The result for a missing value is ignored.
        """
        raise NotImplementedError


class Levelled(Feature):
    """A feature whose draws are levels, from 0. A missing value is drawn as -1, and stays as it is."""

    levels: tuple[Any, ...]  # for each column, an array (levels,) of its value at each level

    def noisy_columns(self, table: Table, drawn: np.ndarray) -> dict[int, Any]:
        return self._at_levels(table, drawn.ravel(), lambda: np.tile(np.arange(len(table)), len(drawn)))

    def _at_levels(self, table: Table, codes: np.ndarray, rows: Callable[[], np.ndarray]) -> dict[int, Any]:
        """Its columns at the levels `codes`. Where a code is -1, the value is that of the table's row in `rows()`."""
        columns = {}
        for column, levels in zip(self.columns, self.levels, strict=True):
            values = levels.take(np.maximum(codes, 0))
            if (stays := codes < 0).any():
                values[stays] = column_of(table, column).take(rows()[stays])
            columns[column] = values
        return columns

    @property
    def probe_count(self) -> int:
        return len(self.levels[0])

    def with_probes(self, table: Table, count: int) -> dict[int, Any]:
        """In probe j, the feature is at its level j."""
        codes = np.concatenate([np.full(len(table), -1), np.arange(count) % self.probe_count])
        return self._at_levels(table, codes, lambda: np.arange(len(codes)))

    def transformed(self, table: Table, sources: Mapping[int, int], probed: np.ndarray) -> "Levelled":
        levels = tuple(probed[: self.probe_count, at] for at in sources)
        return replace(self, columns=tuple(sources), levels=levels)  # type: ignore[type-var]

    @abstractmethod
    def _moves_by_level(self) -> np.ndarray:
        """Its moves at each level, (moves, levels)."""

    @cached_property
    def _move_table(self) -> np.ndarray:
        return np.pad(self._moves_by_level(), ((0, 0), (0, 1))).astype(np.float32)  # the last is for a draw of -1

    @property
    def move_count(self) -> int:
        return len(self._move_table)

    def write_moves(self, drawn: np.ndarray, moves: np.ndarray) -> None:
        for by_level, move in zip(self._move_table, moves, strict=True):
            by_level.take(drawn, out=move, mode="wrap")

    @abstractmethod
    def draws_going_left(self, place: int, cut: float, rule: NodeRule) -> NodeRule:
        """A function that says which draws send the column number `place` left at a node. It is true for -1."""
