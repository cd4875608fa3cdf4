"""Fast scoring of linear models under rank noise, for which there is no closed form.

The noise is drawn once, and expressed as a few numbers for each feature and row, called its moves: the noise itself for
additive noise, the centred new value for rank noise, and an indicator of each level for a category. Every model's
decision function is linear in the moves, so one matrix product evaluates all models.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvf._utils.labels import Labels
from pvf.noise.perturbation import Perturbation
from pvf.selection.engines.analytic import LastStep

_HELD_MOVES = 4_000_000  # the most moves x copies x rows in memory at once; a category has one move per level
_CACHED_CELLS = 100_000  # models x rows in one matrix product, few enough for the result to stay in the CPU cache


@dataclass(frozen=True)
class LinearForm:
    """A linear model in terms of moves. It flags a noisy row if `base` + sum(loadings * moves) is above 0."""

    base: np.ndarray  # (rows,)
    loadings: dict[int, Any]  # keyed by the feature's `origin`: one number, or for a category one per level

    @classmethod
    def of(cls, step: LastStep, raw: Perturbation, labels: Labels) -> "LinearForm":
        """Rewrite a model in terms of the moves of `raw`, the noise before any preprocessing.

        Raises `Opaque` if the model is not linear, or if it uses a feature with bounds.
        """
        weights, base = step.linear_score()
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
        sign = 1 if labels.flags(step.estimator.classes_)[1] else -1
        return cls(sign * base, {origin: sign * loading for origin, loading in loadings.items()})


class LinearBatch:
    """Several linear models, stacked into one matrix so that they are evaluated together on the same noise."""

    def __init__(self, forms: Sequence[LinearForm], perturbation: Perturbation) -> None:
        used = set().union(*(form.loadings for form in forms))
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
