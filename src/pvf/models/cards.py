"""Models that fit on a card: a logistic formula and a tree, both in the table's own names and units.

Saved models hold these classes and their attributes by name, so neither may move.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

Columns = Mapping[str, np.ndarray]  # by field, (rows,) each and without gaps: numbers, or positions among the levels


@dataclass(frozen=True)
class Indicator:
    """1 where a nominal field has this level."""

    field: str
    level: int

    def of(self, columns: Columns) -> np.ndarray:
        return (columns[self.field] == self.level).astype(float)


@dataclass(frozen=True)
class Slope:
    """How far a number is above `reference`: in its own units, or in doublings once `shift` is added to it.

    A value beyond `low` or `high` counts as that limit. So where the reference is a limit, only one side counts.
    """

    field: str
    reference: float
    low: float
    high: float
    shift: float | None = None

    def of(self, columns: Columns) -> np.ndarray:
        values = columns[self.field].clip(self.low, self.high)
        if self.shift is None:
            return values - self.reference
        return np.log2((values + self.shift) / (self.reference + self.shift))


Term = Indicator | Slope


@dataclass(frozen=True)
class Formula:
    """A logistic model: the log odds are the intercept plus each term times its weight."""

    intercept: float
    terms: tuple[Term, ...]
    weights: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.terms)

    @property
    def fields(self) -> set[str]:
        return {term.field for term in self.terms}

    def risks(self, columns: Columns, rows: int) -> np.ndarray:
        log_odds = np.full(rows, self.intercept)
        for term, weight in zip(self.terms, self.weights, strict=True):
            log_odds += weight * term.of(columns)
        return expit(log_odds)


@dataclass(frozen=True)
class Above:
    """Whether a number, or a position among ordered levels, is above a threshold."""

    field: str
    threshold: float

    def of(self, columns: Columns) -> np.ndarray:
        return columns[self.field] > self.threshold


@dataclass(frozen=True)
class Leaf:
    """`patients` and `events` count the rows that the tree learned from."""

    risk: float
    patients: int
    events: int


@dataclass(frozen=True)
class Tree:
    """A test, and what follows where it fails and where it holds."""

    test: Above | Indicator
    no: "Tree | Leaf"
    yes: "Tree | Leaf"

    @property
    def size(self) -> int:
        """Its tests, which are to a tree what terms are to a formula."""
        return 1 + sum(side.size for side in (self.no, self.yes) if isinstance(side, Tree))

    @property
    def fields(self) -> set[str]:
        return {self.test.field}.union(*(side.fields for side in (self.no, self.yes) if isinstance(side, Tree)))

    def leaves(self) -> Iterator[Leaf]:
        for side in (self.no, self.yes):
            yield from side.leaves() if isinstance(side, Tree) else [side]

    def risks(self, columns: Columns, rows: int) -> np.ndarray:
        no, yes = (side.risks(columns, rows) if isinstance(side, Tree) else side.risk for side in (self.no, self.yes))
        return np.where(self.test.of(columns), yes, no)


Card = Formula | Tree
