"""Making a fitted card fit to be shared: no limit and no count on it rests on a few patients."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pvf.models.cards import Columns, Formula, Leaf, PointScore, Slope, Tree
from pvf.models.outcomes import Outcomes
from pvf.tables.privacy import withheld_counts


def with_limits(formula: Formula, limits: Mapping[str, tuple[float, float]]) -> Formula:
    """Move the outer ends of each numeric term to its field's rounded limits. No training row's risk changes."""
    terms = []
    for term in formula.terms:
        if isinstance(term, Slope) and term.field in limits:
            low, high = limits[term.field]
            # An end at the reference is a hinge's bend, and no extreme.
            low = term.low if term.low == term.reference else low
            high = term.high if term.high == term.reference else high
            term = replace(term, low=low, high=high)
        terms.append(term)
    return replace(formula, terms=tuple(terms))


def with_counts(card: Tree | PointScore, columns: Columns, outcomes: Outcomes) -> Tree | PointScore:
    """Count the rows and the events behind each of a card's risks. A count that is withheld is None."""
    rows = len(outcomes.positive)
    if isinstance(card, Tree):
        return _with_leaf_counts(card, iter(_counts(list(_leaf_rows(card, columns, np.ones(rows, bool))), outcomes)))
    totals, highest = card.totals(columns, rows), sum(item.points for item in card.items)
    patients, events = zip(*_counts([totals == total for total in range(highest + 1)], outcomes), strict=True)
    return replace(card, patients=patients, events=events)


def _counts(groups: list[np.ndarray], outcomes: Outcomes) -> list[tuple[int | None, int | None]]:
    """The numbers of rows and of events in each group, which is a mask (rows,)."""
    withheld = withheld_counts(groups, outcomes.patients, outcomes.positive)
    return [
        (None, None) if is_withheld else (int(rows.sum()), int(outcomes.positive[rows].sum()))
        for rows, is_withheld in zip(groups, withheld, strict=True)
    ]


def _leaf_rows(tree: Tree, columns: Columns, inside: np.ndarray) -> Iterator[np.ndarray]:
    """A mask (rows,) for each leaf, in the order of `Tree.leaves`."""
    holds = tree.test.of(columns).astype(bool)
    for side, rows in ((tree.no, inside & ~holds), (tree.yes, inside & holds)):
        yield from _leaf_rows(side, columns, rows) if isinstance(side, Tree) else [rows]


def _with_leaf_counts(tree: Tree, counts: Iterator[tuple[int | None, int | None]]) -> Tree:
    no, yes = (
        _with_leaf_counts(side, counts) if isinstance(side, Tree) else Leaf(side.risk, *next(counts))
        for side in (tree.no, tree.yes)
    )
    return Tree(tree.test, no, yes)
