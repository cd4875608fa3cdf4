"""The three kinds of card, or printable model: a logistic formula, a decision tree and a point score.

These classes compute risks from the table's original columns, in their original units. `fitting` fits them, and
`wording` turns them into text. Saved models store their attributes by name, so the attributes must not be renamed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit


@dataclass(frozen=True)
class Columns:
    """The input of a card: each field's values after imputation, and which of them were missing.

    Each array is (rows,). A categorical field holds the position of each row's category among the field's levels.
    """

    filled: Mapping[str, np.ndarray]  # by field: the values, with the missing ones imputed
    missing: Mapping[str, np.ndarray]  # by field: True where the value was missing

    @classmethod
    def of(cls, fills: Mapping[str, float], values: np.ndarray) -> "Columns":
        """Impute the NaNs in values (rows, fields). `fills` has the value to impute for each field, in column order."""
        missing = dict(zip(fills, np.isnan(values.T), strict=True))
        filled = {name: np.where(missing[name], fills[name], values[:, at]) for at, name in enumerate(fills)}
        return cls(filled, missing)

    def __getitem__(self, field: str) -> np.ndarray:
        return self.filled[field]

    def take(self, rows: slice) -> "Columns":
        return Columns(*({name: column[rows] for name, column in part.items()} for part in (self.filled, self.missing)))


@dataclass(frozen=True)
class Missing:
    """A missing-value indicator: 1 where the field was not measured, and 0 elsewhere."""

    field: str

    def of(self, columns: Columns) -> np.ndarray:
        return columns.missing[self.field].astype(float)


@dataclass(frozen=True)
class Indicator:
    """A dummy variable: 1 where a nominal field has this level, and 0 elsewhere."""

    field: str
    level: int

    def of(self, columns: Columns) -> np.ndarray:
        return (columns[self.field] == self.level).astype(float)


@dataclass(frozen=True)
class Slope:
    """A numeric term: the value minus `reference` or, if `shift` is set, log2((value + shift) / (reference + shift)).

    The value is first clipped to the range from `low` to `high`. If the reference is one of those limits, the term is
    therefore a hinge function, which is 0 on one side of the reference.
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
    """A tree's test of whether a number, or a position among ordered levels, is above a threshold."""

    field: str
    threshold: float

    def of(self, columns: Columns) -> np.ndarray:
        return columns[self.field] > self.threshold


@dataclass(frozen=True)
class Leaf:
    """A leaf of a tree: its risk, and the numbers of training rows (`patients`) and of events that fell into it."""

    risk: float
    patients: int | None = None  # None if the counts are withheld, for privacy
    events: int | None = None

    def recalibrated(self, intercept: float, slope: float) -> "Leaf":
        return replace(self, risk=float(expit(intercept + slope * logit(self.risk))))


@dataclass(frozen=True)
class Tree:
    """A decision tree: a test, with a subtree or leaf for the rows that fail it (`no`) and that pass it (`yes`)."""

    test: Above | Indicator | Missing
    no: "Tree | Leaf"
    yes: "Tree | Leaf"

    @property
    def size(self) -> int:
        """The number of tests. When cards are compared by size, a test counts as one term of a formula."""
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
    """One item of a point score: a condition, such as "age 70 or over", and the points for meeting it."""

    field: str
    relation: str  # one of RELATIONS
    value: float = 0  # a threshold, or a position among the levels; "missing" and "measured" have none
    if_missing: bool = False  # whether a patient whose value is missing meets the condition
    points: int = 1

    def of(self, columns: Columns) -> np.ndarray:
        if self.relation in COMPARISONS:
            holds = COMPARISONS[self.relation](columns[self.field], self.value)
        else:
            holds = np.bool_(self.relation == "measured")
        return np.where(columns.missing[self.field], self.if_missing, holds)


@dataclass(frozen=True)
class PointScore:
    """A point score: the log odds are the intercept plus the slope times the patient's total of points."""

    items: tuple[Item, ...]
    intercept: float
    slope: float
    patients: tuple[int | None, ...] = ()  # the training rows with each total, from 0 up. None if that is withheld
    events: tuple[int | None, ...] = ()  # the number of events among those rows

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
