"""Joint noise: rank noise that moves related features together, and so keeps their correlation.

It is defined under "Joint noise" in docs/method.md.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage

from pvf.noise.interface import Kernel, NoClosedForm
from pvf.noise.rank import Ranked, noise_in_steps, random_indices
from pvf.noise.related import standardised

_CACHED_CELLS = 200_000  # features x copies x rows in one matrix product, few enough to stay in the CPU cache


def shrunk_correlation(scores: np.ndarray) -> np.ndarray:
    """The correlation matrix of normal scores (rows, features), shrunk toward independence by Ledoit and Wolf's rule.

    Each pair's correlation is that of the rows in which neither is missing.
    """
    columns = standardised(scores)
    squares = np.square(columns).T @ ~np.isnan(scores)  # of each column, over the rows that have each other one
    correlation = columns.T @ columns / np.sqrt(np.maximum(squares * squares.T, 1e-12))
    shrinkage = ledoit_wolf_shrinkage(columns, assume_centered=True)
    return (1 - shrinkage) * correlation + shrinkage * np.eye(len(correlation))


@dataclass(frozen=True)
class Joint(Kernel):
    """Rank noise on several features, whose standard normal noises e have this correlation matrix."""

    members: tuple[Ranked, ...]
    correlation: np.ndarray
    draws_by_look_up: ClassVar[bool] = True

    @property
    def features(self) -> Sequence[Ranked]:
        return self.members

    def with_features(self, features: Sequence[Any]) -> Kernel | None:
        kept = [at for at, feature in enumerate(features) if feature]
        if len(kept) < 2:
            return features[kept[0]] if kept else None
        return Joint(tuple(features[at] for at in kept), self.correlation[np.ix_(kept, kept)])

    def check_closed_form(self, columns: Collection[int], *, linear: bool) -> None:
        used = [member for member in self.members if any(column in columns for column in member.columns)]
        if len(used) > 1:
            raise NoClosedForm("it uses features that move together, under joint noise")
        for member in used:
            member.check_closed_form(columns, linear=linear)

    @cached_property
    def _root(self) -> np.ndarray:
        """The symmetric square root of the correlation matrix, whose rows have length 1.

        With missing values the matrix may have negative eigenvalues, which are taken as 0.
        """
        values, vectors = np.linalg.eigh(self.correlation)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return (root / np.linalg.norm(root, axis=1, keepdims=True)).astype(np.float32)

    def draws(self, rng: np.random.Generator, copies: int) -> Sequence[np.ndarray]:
        count, rows = len(self.members), len(self.members[0].scores)
        steps = np.empty((count, copies * rows), np.int16)
        size, normal = max(1, _CACHED_CELLS // count), noise_in_steps().astype(np.float32)
        for start in range(0, copies * rows, size):
            some = steps[:, start : start + size]
            mixed = self._root @ normal.take(random_indices(rng, some.shape))
            np.rint(mixed, out=some, casting="unsafe")
        reach = noise_in_steps().max()
        steps.clip(-reach, reach, out=steps)
        return [member.levels_after(own.reshape(copies, rows)) for member, own in zip(self.members, steps, strict=True)]
