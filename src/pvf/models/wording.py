"""A card in words: odds ratios, or a tree's tests and leaves."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from scipy.special import expit

from pvf.models.cards import Above, Card, Formula, Indicator, Leaf, Missing, Slope, Term, Tree
from pvf.tables.dataset import Field

Fields = Mapping[str, Field]


def percent(share: float) -> str:
    """With enough digits to tell a small risk from none, and a large one from certainty."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}"


def shown(field: Field, value: float) -> str:
    """A value as the table writes it."""
    return field.levels[int(value)] if field.levels else f"{value:.10g}"


def card_name(card: Card) -> str:
    if isinstance(card, Tree):
        return f"tree of {card.size + 1} leaves"
    return f"logistic model of {card.size} term{'s' * (card.size > 1)}"


@dataclass(frozen=True)
class Factor:
    """One term of a formula: the odds are multiplied by `odds_ratio`, `when`."""

    field: str
    odds_ratio: float
    when: str
    limits: str = ""


def factors(formula: Formula, fields: Fields) -> list[Factor]:
    return [_factor(term, w, fields[term.field]) for term, w in zip(formula.terms, formula.weights, strict=True)]


def _factor(term: Term, weight: float, field: Field) -> Factor:
    if isinstance(term, Indicator):
        return Factor(field.name, math.exp(weight), f"if {field.name} is {field.levels[term.level]}")
    if isinstance(term, Missing):
        return Factor(field.name, math.exp(weight), f"if {field.name} was not measured")
    reference = shown(field, term.reference)
    below = term.high == term.reference
    both_ways = term.low < term.reference < term.high
    side = f"from {reference}" if both_ways else f"{'below' if below else 'above'} {reference}"
    if term.shift is None:
        step = _step(term, field)
        amount = "step" if field.levels else f"{step:.10g}"
        when = f"for each {amount} that {field.name} {'falls' if below else 'rises'} {side}"
    else:
        step, change = 1.0, "halving" if below else "doubling"
        when = f"for each {change} of {field.name} {side}"
        if term.shift:
            when = f"for each {change} of ({field.name} + {term.shift:.10g}), with {field.name} {side}"
    low, high = shown(field, term.low), shown(field, term.high)
    limits = f"between {low} and {high}" if both_ways else f"down to {low}" if below else f"up to {high}"
    return Factor(field.name, math.exp(-weight * step if below else weight * step), when, limits)


def _step(term: Slope, field: Field) -> float:
    """A power of ten that is a modest part of the range."""
    span = term.high - term.low
    if field.levels or (span < 10 and all(x.is_integer() for x in (term.low, term.reference, term.high))):
        return 1.0
    return 10.0 ** math.floor(math.log10(span / 2.5))


def starting_odds(formula: Formula) -> str:
    return f"Start from odds of {math.exp(formula.intercept):.4g} (a risk of {percent(expit(formula.intercept))})"


def formula_lines(formula: Formula, fields: Fields) -> list[str]:
    lines = [f"{starting_odds(formula)}, and multiply them by:"]
    for factor in factors(formula, fields):
        lines.append(f"  {factor.odds_ratio:#7.4g}  {factor.when}" + (f", {factor.limits}" if factor.limits else ""))
    return [*lines, reading_note(formula)]


def reading_note(formula: Formula) -> str:
    two_ways = any(isinstance(term, Slope) and term.low < term.reference < term.high for term in formula.terms)
    divide = 'Where it says "from" and the value is lower, divide instead. ' if two_ways else ""
    return f"{divide}The risk is odds / (1 + odds)."


def conditions(test: Above | Indicator | Missing, field: Field) -> tuple[str, str]:
    """Where a tree's test fails, and where it holds."""
    if isinstance(test, Above):
        limit = shown(field, test.threshold)
        return f"{field.name} <= {limit}", f"{field.name} > {limit}"
    if isinstance(test, Missing):
        return f"{field.name} was measured", f"{field.name} was not measured"
    level = field.levels[test.level]
    other = f"is {field.levels[1 - test.level]}" if len(field.levels) == 2 else f"is not {level}"
    return f"{field.name} {other}", f"{field.name} is {level}"


def branches(tree: Tree, fields: Fields, depth: int = 0) -> Iterator[tuple[int, str, Leaf | None]]:
    """From the top down: each condition's depth, its words, and the leaf in which it ends, if it does."""
    for condition, side in zip(conditions(tree.test, fields[tree.test.field]), (tree.no, tree.yes), strict=True):
        yield depth, condition, side if isinstance(side, Leaf) else None
        if isinstance(side, Tree):
            yield from branches(side, fields, depth + 1)


def tree_lines(tree: Tree, fields: Fields, cut: float, labels: list[str]) -> list[str]:
    lines = []
    for depth, condition, leaf in branches(tree, fields):
        line = f"{'    ' * depth}if {condition}:"
        if leaf is not None:
            line += f" risk {percent(leaf.risk)} (seen in {leaf.events} of {leaf.patients}),"
            line += f" predict {labels[leaf.risk >= cut]}"
        lines.append(line)
    return lines
