"""Turning a card (a logistic formula, a tree or a point score) into instructions that a clinician can follow by hand.

The text uses the table's column names and units. The terminal prints it, and the HTML report lays it out as tables.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pvf.models.cards import COMPARISONS, Above, Formula, Indicator, Item, Leaf, Missing, PointScore, Slope, Tree
from pvf.models.rounding import Factor, in_round_numbers, is_zero_to_one, roundest, term_at
from pvf.tables.columns.cells import fold, tidy
from pvf.tables.dataset import Field

Fields = Mapping[str, Field]
Fills = Mapping[str, float]
_MOST_LEVELS_LISTED = 6  # in a point score, the longest list of categories becomes "any other" if it exceeds this


def percent(share: float) -> str:
    """Format a percentage to one decimal place, without rounding a small risk to 0% or a large one to 100%."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}"


def digits(value: float) -> str:
    """Format a number with all its digits, and with an exponent only if it is tiny or huge."""
    return np.format_float_positional(value + 0.0, trim="-") if 1e-7 < abs(value) < 1e12 else f"{value + 0.0:.15g}"


def shown(field: Field, value: float) -> str:
    """Format a field's value: the name of its category, or the number."""
    return field.levels[int(value)] if field.levels else digits(value)


def label(field: Field) -> str:
    """A field's name for display: the column's name, preceded by the variable label if the file had one."""
    title = tidy(field.title)
    return f"{title} [{field.name}]" if title and fold(title) != fold(field.name) else field.name


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The text that describes a model. Each kind of card has a subclass, which adds the rows of its table.

    This class itself describes an estimator that cannot be printed as a card.
    """

    kind: ClassVar[str] = "estimator"
    instruction: str  # the sentence above the rows
    notes: list[str]  # sentences below the rows, on how to read them
    missing_values: str  # what to do about a missing value
    missingness_fields: list[str]  # the fields for which the risk depends on whether they were measured at all
    is_sampled: bool = False  # whether the counts of patients and events are from a case-control sample

    def rows(self) -> list[str]:
        return []

    def lines(self) -> list[str]:
        return [self.instruction, *(f"  {row}" for row in self.rows()), *self.notes]


def imputation_sentence(fields: Fields, fills: Fills, exception: str = "") -> str:
    """List the imputed values. `exception` comes first, and covers the missing values that have a line on the card."""
    values = "; ".join(f"{name} {shown(fields[name], fill)}" for name, fill in fills.items())
    if exception:
        return f"{exception} Otherwise it counts as: {values}." if values else exception
    return f"A missing value counts as: {values}." if values else "The model uses no column."


def conditions(test: Above | Indicator | Missing, field: Field) -> tuple[str, str]:
    """The text of a test's two outcomes, such as ("age <= 60", "age > 60"): first false, and then true."""
    name = label(field)
    if isinstance(test, Above) and field.kind == "numeric" and field.levels:  # a yes/no that is coded as 0 and 1
        test = Indicator(test.field, 1)
    if isinstance(test, Above):
        limit = shown(field, test.threshold)
        return f"{name} <= {limit}", f"{name} > {limit}"
    if isinstance(test, Missing):
        return f"{name} was measured", f"{name} was not measured"
    level = field.levels[test.level]
    other = f"is {field.levels[1 - test.level]}" if len(field.levels) == 2 else f"is not {level}"
    return f"{name} {other}", f"{name} is {level}"


def _order_notes(fields: Fields) -> list[str]:
    """State the order of the levels of each ordinal field that has more than two."""
    ordered = (field for field in fields.values() if field.kind == "ordinal" and len(field.levels) > 2)
    return [f"The order of {field.name} is {' < '.join(field.levels)}." for field in ordered]


@dataclass(frozen=True, kw_only=True)
class FormulaWording(Wording):
    kind = "formula"
    factors: list[tuple[str, str, str]]  # each odds ratio, when it applies, and between which limits

    @classmethod
    def of(cls, formula: Formula, fields: Fields, fills: Fills) -> "FormulaWording":
        rounded = in_round_numbers(formula, fields, fills)
        start = f"Start from odds of {digits(rounded.odds)} (a risk of {percent(rounded.odds / (1 + rounded.odds))})"
        missingness_fields = [term.field for term in formula.terms if isinstance(term, Missing)]
        graded = [factor for factor in rounded.factors if len(fields[factor.term.field].levels) != 2]
        exception = 'For a missing value, use only the "not measured" line of its variable, if there is one.'
        return cls(
            instruction=f"{start}, and multiply them by:" if rounded.factors else f"{start}, for everyone.",
            factors=[
                (digits(factor.odds_ratio), *_when(factor, fields[factor.term.field])) for factor in rounded.factors
            ],
            notes=[_arithmetic_note(graded), *_order_notes(fields)],
            missing_values=imputation_sentence(fields, rounded.fills, exception if missingness_fields else ""),
            missingness_fields=missingness_fields,
        )

    def rows(self) -> list[str]:
        return [f"{ratio:>7}  {when}" + (f", {limits}" if limits else "") for ratio, when, limits in self.factors]


def _when(factor: Factor, field: Field) -> tuple[str, str]:
    """When an odds ratio applies, such as "for each 10 that age rises from 50", and between which limits, if any."""
    term, name = factor.term, label(field)
    if not isinstance(term, Slope):
        return f"if {conditions(term, field)[1]}", ""
    if len(field.levels) == 2:
        return f"if {name} is {field.levels[1]}", ""
    if is_zero_to_one(term) and not field.levels:
        return f"if {name} is 1 or more", "or to the power of the value if that is between 0 and 1"
    low, start, high = (shown(field, value) for value in (term.low, term.reference, term.high))
    if term.low < term.reference < term.high:
        side, limits = f"from {start}", f"between {low} and {high}"
    elif factor.step < 0:
        side, limits = f"below {start}", f"down to {low}"
    else:
        side, limits = f"above {start}", f"up to {high}"
    if term.shift is None:
        amount = "step" if field.levels else digits(abs(factor.step))
        return f"for each {amount} that {name} {'falls' if factor.step < 0 else 'rises'} {side}", limits
    percentage = round(100 * (2**factor.step - 1))
    in_percent = f"{abs(percentage)}% {'fall' if percentage < 0 else 'rise'}"
    change = {100: "doubling", -50: "halving"}.get(percentage, in_percent)
    if term.shift:
        return f"for each {change} of ({name} + {digits(term.shift)}), with {field.name} {side}", limits
    return f"for each {change} of {name} {side}", limits


def _arithmetic_note(factors: list[Factor]) -> str:
    """Explain the arithmetic that these factors need, and how to turn the odds into a risk."""
    slopes = [(factor.term, factor.step) for factor in factors if isinstance(factor.term, Slope)]
    sentences = []
    if slopes:
        sentences.append(
            "For 2.5 times the stated change, raise the ratio to the power 2.5. A value beyond a limit counts as the "
            "limit."
        )
    if any(slope.shift is not None and abs(step) != 1 for slope, step in slopes):
        sentences.append("Percentages compound: two rises of 10% make 21%.")
    if any(slope.low < slope.reference < slope.high for slope, _ in slopes):
        sentences.append('If a line says "from" and the value is lower than that, divide by the ratio instead.')
    return " ".join([*sentences, "The risk is odds / (1 + odds)."])


@dataclass(frozen=True, kw_only=True)
class TreeWording(Wording):
    kind = "tree"
    branches: list[tuple[int, str, Leaf | None]]  # from the top: the depth, the condition, and its leaf if it has one
    cut: float

    @classmethod
    def of(cls, tree: Tree, fields: Fields, fills: Fills, cut: float) -> "TreeWording":
        tests = list(_tests(tree))
        missingness_fields = list(dict.fromkeys(test.field for test, _ in tests if isinstance(test, Missing)))
        exception = 'For a missing value, follow "was not measured" where the tree has that branch.'
        # An imputed value is printed only if a patient whose value is missing can reach a test of that value.
        round_fills = {}
        for name, fill in fills.items():
            reachable = [test for test, measured in tests if test.field == name and name not in measured]
            thresholds = [test.threshold for test in reachable if isinstance(test, Above)]
            if not all(isinstance(test, Missing) for test in reachable):
                round_fills[name] = fill if fields[name].levels else _round_without_crossing(fill, thresholds)
        return cls(
            instruction="Follow the conditions that a patient meets, from the top, to a risk:",
            branches=list(_branches(tree, fields, 0)),
            cut=cut,
            notes=_order_notes(fields),
            missing_values=imputation_sentence(fields, round_fills, exception if missingness_fields else ""),
            missingness_fields=missingness_fields,
        )

    @property
    def leaves(self) -> list[Leaf]:
        return [leaf for *_, leaf in self.branches if leaf]

    def rows(self) -> list[str]:
        rows = []
        for depth, condition, leaf in self.branches:
            ending = "" if leaf is None else f" {_risk_line(leaf, self.cut, self.is_sampled)}"
            rows.append(f"{'    ' * depth}if {condition}:{ending}")
        return rows


def _tests(tree: Tree, measured: tuple[str, ...] = ()) -> Iterator[tuple[Above | Indicator | Missing, tuple[str, ...]]]:
    """Each test, with the fields that are known to have been measured by the time that it is reached."""
    yield tree.test, measured
    if isinstance(tree.no, Tree):
        yield from _tests(tree.no, (*measured, tree.test.field) if isinstance(tree.test, Missing) else measured)
    if isinstance(tree.yes, Tree):
        yield from _tests(tree.yes, measured)


def _round_without_crossing(value: float, thresholds: list[float]) -> float:
    """Round a value to three significant digits, or to more if it would otherwise cross a threshold."""
    return roundest(value, lambda other: all((other > limit) == (value > limit) for limit in thresholds), 3)


def _branches(tree: Tree, fields: Fields, depth: int) -> Iterator[tuple[int, str, Leaf | None]]:
    for condition, side in zip(conditions(tree.test, fields[tree.test.field]), (tree.no, tree.yes), strict=True):
        yield depth, condition, side if isinstance(side, Leaf) else None
        if isinstance(side, Tree):
            yield from _branches(side, fields, depth + 1)


def _risk_line(leaf: Leaf, cut: float, is_sampled: bool) -> str:
    where = " in the case-control sample" if is_sampled else ""
    seen = f" (seen in {leaf.events} of {leaf.patients}{where})" if leaf.patients else ""
    return f"risk {percent(leaf.risk)}{seen}" + (", flagged" if leaf.risk >= cut else "")


@dataclass(frozen=True, kw_only=True)
class ScoreWording(Wording):
    kind = "score"
    variables: dict[str, list[tuple[str, int]]]  # by the field's label: its mutually exclusive bands, with their points
    totals: dict[int, Leaf]  # the risk and the counts for each total that a patient can have
    cut: float

    @classmethod
    def of(cls, score: PointScore, fields: Fields, fills: Fills, cut: float) -> "ScoreWording":
        variables, possible = {}, {0}
        for name in dict.fromkeys(item.field for item in score.items):
            bands = _bands(fields[name], [item for item in score.items if item.field == name])
            variables[label(fields[name])] = bands
            possible = {total + points for total in possible for _, points in bands}
        totals = {}
        for total in sorted(possible):
            counts = (score.patients[total], score.events[total]) if score.patients else (0, 0)
            totals[total] = Leaf(float(score.risk_at(np.array(total))), *counts)
        affected = [item.field for item in score.items if _scores_missing_differently(item, fills[item.field])]
        return cls(
            instruction="Take the points of one line for each variable, and add them up:",
            variables=variables,
            totals=totals,
            cut=cut,
            notes=[],
            missing_values='If a value was not measured, use the line "missing".',
            missingness_fields=list(dict.fromkeys(affected)),
        )

    @property
    def leaves(self) -> list[Leaf]:
        return list(self.totals.values())

    def rows(self) -> list[str]:
        rows = []
        for name, bands in self.variables.items():
            rows += [f"points  {name}", *(f"{points:>6}  {band}" for band, points in bands)]
        return rows

    def lines(self) -> list[str]:
        totals = [f"  {total:>6}  {_risk_line(leaf, self.cut, self.is_sampled)}" for total, leaf in self.totals.items()]
        points = [f"  {row}" for row in self.rows()]
        return [self.instruction, *points, "The total gives the risk:", "   total", *totals, *self.notes]


def _bands(field: Field, items: list[Item]) -> list[tuple[str, int]]:
    """Merge one field's items into mutually exclusive bands, each with its text and its total points."""

    def points(value: float) -> int:
        return sum(item.points * int(term_at(item, value)) for item in items)

    bands = _category_bands(field, points) if field.levels else _numeric_bands(items, points)
    return [*bands, ("missing", points(math.nan))]


def _category_bands(field: Field, points: Callable[[float], int]) -> list[tuple[str, int]]:
    """One band for each group of categories that get the same points."""
    by_points: dict[int, list[str]] = {}
    for at, level in enumerate(field.levels):
        by_points.setdefault(points(at), []).append(level)
    largest = max(by_points.values(), key=len)
    bands = []
    for worth, levels in by_points.items():
        is_rest = levels is largest and len(levels) > _MOST_LEVELS_LISTED
        bands.append(("any other" if is_rest else " or ".join(levels), worth))
    return sorted(bands, key=lambda band: band[0] == "any other")


def _numeric_bands(items: list[Item], points: Callable[[float], int]) -> list[tuple[str, int]]:
    """One band for each interval of values that get the same points."""
    # The points can change only at an item's threshold, or just above it.
    limits = sorted({item.value for item in items if item.relation in COMPARISONS})
    starts = [(-math.inf, False), *((limit, is_above) for limit in limits for is_above in (False, True))]
    worths = [points(np.nextafter(limit, math.inf) if is_above else limit) for limit, is_above in starts]
    changes = [at for at, worth in enumerate(worths) if at == 0 or worth != worths[at - 1]]
    ends = [*(starts[at] for at in changes[1:]), (math.inf, False)]
    return [(_band_text(*starts[at], *end), worths[at]) for at, end in zip(changes, ends, strict=True)]


def _band_text(low: float, is_above_low: bool, high: float, includes_high: bool) -> str:
    if low == high:
        return digits(low)
    if low == -math.inf and high == math.inf:
        return "any value"
    if low == -math.inf:
        return f"{digits(high)} or less" if includes_high else f"under {digits(high)}"
    if high == math.inf:
        return f"over {digits(low)}" if is_above_low else f"{digits(low)} or more"
    return f"{'over ' if is_above_low else ''}{digits(low)} to {'' if includes_high else 'under '}{digits(high)}"


def _scores_missing_differently(item: Item, fill: float) -> bool:
    """Whether an item scores a missing value differently from the value `fill` that would be imputed for it."""
    return item.relation not in COMPARISONS or item.if_missing != COMPARISONS[item.relation](fill, item.value)
