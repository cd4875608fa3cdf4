"""Scoring linear models and trees on drawn noise without calling them, where they have no closed form.

For linear models, the noise is expressed as a few numbers for each feature and row, called its *moves*: the noise
itself for additive noise, the centred new value for rank noise, and an indicator of each level for a category. Every
model's decision function is linear in the moves, so one matrix product evaluates all models.

A tree is applied to the drawn levels themselves. Each of its tests is one comparison of small integers for all the
noisy rows, and its flags follow from those by Boolean operations.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvf.noise.interface import Levelled, NodeRule, Opaque
from pvf.noise.perturbation import Perturbation
from pvf.selection.engines.analytic import LastStep, TreeNodes

_HELD_MOVES = 4_000_000  # the most moves x copies x rows in memory at once; a category has one move per level
_CACHED_CELLS = 100_000  # models x rows in one matrix product, few enough for the result to stay in the CPU cache
_MOST_TESTS = 200  # every test is applied to every row, so a larger tree is faster when it is simply called


@dataclass(frozen=True)
class LinearForm:
    """A linear model in terms of moves. It flags a noisy row if `base` + sum(loadings * moves) is above 0."""

    base: np.ndarray  # (rows,)
    loadings: dict[int, Any]  # keyed by the feature's `origin`: one number, or for a category one per level

    @property
    def origins(self) -> set[int]:
        return set(self.loadings)

    @classmethod
    def of(cls, step: LastStep, raw: Perturbation) -> "LinearForm":
        """Rewrite a model in terms of the moves of `raw`, the noise before any preprocessing.

        Raises `Opaque` if the model is not linear, or if it uses a feature with bounds.
        """
        weights, base = step.linear_score
        raw_features = {feature.origin: feature for feature in raw.features}
        loadings = {}
        replaced: dict[int, tuple[np.ndarray, float]] = {}  # the terms of these columns must be taken out of `base`
        for feature in step.perturbation.features:
            if any(weights[column] for column in feature.columns):
                loadings[feature.origin], own = feature.loading(weights, raw_features[feature.origin])
                replaced |= own
        if columns := list(replaced):
            rows, starts = zip(*replaced.values(), strict=True)
            values = step.perturbation.numbers(columns) - np.array(starts)
            if not all(present.all() for present in rows):
                values[~np.transpose(rows)] = 0
            base = base - values @ weights[columns]
        sign = 1 if step.labels.flags(step.estimator.classes_)[1] else -1
        return cls(sign * base, {origin: sign * loading for origin, loading in loadings.items()})


class LinearBatch:
    """Several linear models, stacked into one matrix so that they are evaluated together on the same noise."""

    def __init__(self, forms: Sequence[LinearForm], perturbation: Perturbation) -> None:
        used = set().union(*(form.origins for form in forms))
        self.features = {at: feature for at, feature in enumerate(perturbation.features) if feature.origin in used}
        widths = [feature.move_count for feature in self.features.values()]
        self.starts = np.cumsum([0, *widths])
        self.weights = np.zeros((len(forms), self.starts[-1]), np.float32)
        for feature, start, width in zip(self.features.values(), self.starts.tolist(), widths, strict=False):
            for row, form in zip(self.weights, forms, strict=True):
                row[start : start + width] = form.loadings.get(feature.origin, 0)
        self.cuts = -np.array([form.base for form in forms], np.float32)

    def times_flagged(self, draws: Sequence[np.ndarray], copies: int, times: np.ndarray) -> None:
        """Add to `times` (models, sets, rows) how often each model flags each row in each set.

        `draws` holds each feature's draws (copies, rows). The copies are divided evenly among the sets, in order.
        """
        models, sets, rows = times.shape
        held, size = max(1, _HELD_MOVES // (self.starts[-1] * rows)), max(1, _CACHED_CELLS // models)
        for first in range(0, copies, held):
            moves = self._moves({at: draws[at][first : first + held] for at in self.features})
            for some in (slice(start, start + size) for start in range(0, rows, size)):
                for copy, of_copy in enumerate(moves.swapaxes(0, 1), start=first):
                    flags = self.weights @ of_copy[:, some] > self.cuts[:, some]
                    times[:, copy * sets // copies, some] += flags.view(np.uint8)

    def _moves(self, draws: dict[int, np.ndarray]) -> np.ndarray:
        """Convert each feature's draws (copies, rows) to moves: (moves, copies, rows)."""
        moves = np.empty((self.starts[-1], *next(iter(draws.values())).shape), np.float32)
        for (at, feature), start in zip(self.features.items(), self.starts, strict=False):
            feature.write_moves(draws[at], moves[start : start + feature.move_count])
        return moves


@dataclass(frozen=True)
class _DrawnTest:
    """A node's test, in terms of the draws."""

    origin: int | None  # that of the feature, or None if the column has no noise
    of_draws: NodeRule | None
    own_left: np.ndarray  # (rows,) whether a row's own value goes left
    missing_right: np.ndarray | None  # (rows,) the rows whose missing value goes right, if there are any

    def goes_left(self, draws: Mapping[int, np.ndarray]) -> np.ndarray:
        if self.origin is None or self.of_draws is None:
            return self.own_left
        left = self.of_draws(draws[self.origin])
        return left if self.missing_right is None else left & ~self.missing_right


@dataclass(frozen=True)
class TreeForm:
    nodes: TreeNodes
    tests: dict[int, _DrawnTest]  # by node

    @property
    def origins(self) -> set[int | None]:
        return {test.origin for test in self.tests.values()}

    @classmethod
    def of(cls, step: LastStep) -> "TreeForm":
        """Raises `Opaque` if the tree is large, or tests a feature whose draws are not levels."""
        nodes, tests = step.nodes, {}
        if len(nodes.columns) > _MOST_TESTS:
            raise Opaque("it is too large")
        for node, column in nodes.columns.items():
            feature, place = step.perturbation.by_column.get(column, (None, 0))
            test = nodes.tests[node]
            own_left = test.goes_left(step.perturbation.numbers()[:, column])
            if feature is None:
                tests[node] = _DrawnTest(None, None, own_left, None)
            elif isinstance(feature, Levelled):
                of_draws = feature.draws_going_left(place, test.cut, test.goes_left)
                right = ~feature.present & ~own_left
                tests[node] = _DrawnTest(feature.origin, of_draws, own_left, right if right.any() else None)
            else:
                raise Opaque("it uses a feature with additive noise")
        return cls(nodes, tests)

    def flags(self, draws: Mapping[int, np.ndarray], node: int = 0) -> Any:
        """Which noisy rows the tree flags (copies, rows), given each feature's draws by its `origin`."""
        if (flag := self.nodes.flags[node]) is not None:
            return flag
        goes_left = self.tests[node].goes_left(draws)
        left, right = self.flags(draws, self.nodes.left[node]), self.flags(draws, self.nodes.right[node])
        if isinstance(right, bool):
            if isinstance(left, bool):
                return goes_left if left else ~goes_left
            return goes_left <= left if right else goes_left & left
        if isinstance(left, bool):
            return goes_left | right if left else goes_left < right
        return (goes_left & left) | (goes_left < right)
