"""Models that fit on a card: a logistic formula, a tree and a point score, in the table's own names and units.

Saved models hold these classes' attributes by name, so those are never renamed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit


@dataclass(frozen=True)
class Columns:
    """Rows as a card reads them. Each array is (rows,), and a field with levels holds positions among them."""

    filled: Mapping[str, np.ndarray]  # by field, with its typical value in each gap
    missing: Mapping[str, np.ndarray]  # by field: where the gaps were

    @classmethod
    def of(cls, fills: Mapping[str, float], values: np.ndarray) -> "Columns":
        """From values (rows, fields) with gaps, whose fields are those of `fills` in the same order."""
        missing = dict(zip(fills, np.isnan(values.T), strict=True))
        filled = {name: np.where(missing[name], fills[name], values[:, at]) for at, name in enumerate(fills)}
        return cls(filled, missing)

    def __getitem__(self, field: str) -> np.ndarray:
        return self.filled[field]

    def take(self, rows: slice) -> "Columns":
        return Columns(*({name: column[rows] for name, column in part.items()} for part in (self.filled, self.missing)))


@dataclass(frozen=True)
class Missing:
    """1 where the field was not measured."""

    field: str

    def of(self, columns: Columns) -> np.ndarray:
        return columns.missing[self.field].astype(float)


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


Term = Indicator | Missing | Slope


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

    def recalibrated(self, intercept: float, slope: float) -> "Formula":
        return Formula(intercept + slope * self.intercept, self.terms, tuple(slope * w for w in self.weights))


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

    def recalibrated(self, intercept: float, slope: float) -> "Leaf":
        return replace(self, risk=float(expit(intercept + slope * logit(self.risk))))


@dataclass(frozen=True)
class Tree:
    """A test, and what follows where it fails and where it holds."""

    test: Above | Indicator | Missing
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

    def recalibrated(self, intercept: float, slope: float) -> "Tree":
        return Tree(self.test, self.no.recalibrated(intercept, slope), self.yes.recalibrated(intercept, slope))


COMPARISONS = {">=": np.greater_equal, "<": np.less, "is": np.equal, "is not": np.not_equal}
RELATIONS = (*COMPARISONS, "missing", "measured")


@dataclass(frozen=True)
class Item:
    """A condition, such as "age 70 or over", and what it is worth."""

    field: str
    relation: str  # of RELATIONS
    value: float = 0  # a threshold, or a position among the levels; "missing" and "measured" have none
    if_missing: bool = False  # whether a patient with a gap meets the condition
    points: int = 1

    def of(self, columns: Columns) -> np.ndarray:
        if self.relation in COMPARISONS:
            holds = COMPARISONS[self.relation](columns[self.field], self.value)
        else:
            holds = np.bool_(self.relation == "measured")
        return np.where(columns.missing[self.field], self.if_missing, holds)


@dataclass(frozen=True)
class PointScore:
    """The log odds are the intercept plus the slope times the total of points."""

    items: tuple[Item, ...]
    intercept: float
    slope: float
    patients: tuple[int, ...] = ()  # by total, from 0 to the sum of all points: the rows that it learned from
    events: tuple[int, ...] = ()  # among those

    @property
    def size(self) -> int:
        return len(self.items)

    @property
    def fields(self) -> set[str]:
        return {item.field for item in self.items}

    def totals(self, columns: Columns, rows: int) -> np.ndarray:
        return sum((item.points * item.of(columns) for item in self.items), np.zeros(rows, int))

    def risk_at(self, totals: np.ndarray) -> np.ndarray:
        return expit(self.intercept + self.slope * totals)

    def risks(self, columns: Columns, rows: int) -> np.ndarray:
        return self.risk_at(self.totals(columns, rows))

    def recalibrated(self, intercept: float, slope: float) -> "PointScore":
        return replace(self, intercept=intercept + slope * self.intercept, slope=slope * self.slope)


Card = Formula | Tree | PointScore
