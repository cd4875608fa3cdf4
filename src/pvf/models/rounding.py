"""A formula in round numbers, from which a reader still gets its risks to within half a percentage point."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pvf.models.cards import Columns, Formula, Indicator, Missing, Slope, Term
from pvf.tables.columns.cells import fold
from pvf.tables.dataset import Field

_MOST_ERROR = 0.019  # in the log odds. A risk moves by at most a quarter of that
_PERCENTAGES = (50, 20, 10, 5, 2, 1)
_ABSENT = {"0", "no", "n", "false", "absent", "none", "never", "negative", "neg", "-", "nein", "non", "nee", "não"}


@dataclass(frozen=True)
class Factor:
    """The odds are multiplied by `odds_ratio` each time that the term changes by `step`."""

    term: Term
    odds_ratio: float
    step: float = 1.0  # in the term's own scale, and negative where it counts downward

    @property
    def weight(self) -> float:
        return math.log(self.odds_ratio) / self.step


@dataclass(frozen=True)
class RoundFormula:
    """A gap takes its field's `Missing` factor and no other. Without one, it counts as its value in `fills`."""

    odds: float
    factors: list[Factor]
    fills: dict[str, float]


def roundest(value: float, is_close: Callable[[float], bool], least_digits: int = 1) -> float:
    """`value` with the fewest significant digits at which it is still close enough."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(least_digits, 17))
    return next(filter(is_close, candidates), float(value))


def in_round_numbers(formula: Formula, fields: Mapping[str, Field], fills: Mapping[str, float]) -> RoundFormula:
    """Digits are added until even the patient for whom all the rounding errors add up gets the right risk."""
    formula = _with_whole_gaps(_from_round_starts(formula, fields), fills)
    tolerance = _MOST_ERROR
    while True:
        rounded = _rounded(formula, fields, fills, tolerance)
        if _worst_error(formula, fills, rounded) <= _MOST_ERROR:
            return rounded
        tolerance *= 0.7


def is_zero_to_one(slope: Slope) -> bool:
    """As for a yes/no that is held as a number. It could also be a proportion, or the first step of a count."""
    return (slope.low, slope.high, slope.shift) == (0, 1, None) and slope.reference in (0, 1)


def _at(term: Term, value: float) -> float:
    return float(term.of(Columns({term.field: np.array(value)}, {term.field: np.array(False)})))


def _from_round_starts(formula: Formula, fields: Mapping[str, Field]) -> Formula:
    """The same formula, with each yes/no counting its yes, and each slope that goes both ways from a round value."""
    intercept, terms, weights = formula.intercept, [], []
    for term, weight in zip(formula.terms, formula.weights, strict=True):
        levels = fields[term.field].levels
        if isinstance(term, Indicator) and len(levels) == 2 and _is_absence(levels[term.level], levels[1 - term.level]):
            intercept += weight
            term, weight = replace(term, level=1 - term.level), -weight
        elif isinstance(term, Slope) and (term.low < term.reference < term.high or is_zero_to_one(term)):
            start = term.low if levels or is_zero_to_one(term) else _round_start(term)
            intercept += weight * _at(term, start)
            term = replace(term, reference=start)
        terms.append(term)
        weights.append(weight)
    return Formula(intercept, tuple(terms), tuple(weights))


def _is_absence(level: str, other: str) -> bool:
    """Labels such as `0_no`, `no diabetes` and `non-smoker` say so in their first word."""
    said_no = [fold(text).replace("_", " ").replace("n-", "n ").partition(" ")[0] in _ABSENT for text in (level, other)]
    return said_no == [True, False]


def _round_start(slope: Slope) -> float:
    reach = (_at(slope, slope.high) - _at(slope, slope.low)) / 8

    def is_close(start: float) -> bool:
        return slope.low < start < slope.high and abs(_at(slope, start)) <= reach

    return 0.0 if is_close(0.0) else roundest(slope.reference, is_close)


def _with_whole_gaps(formula: Formula, fills: Mapping[str, float]) -> Formula:
    """With a `Missing` term's weight taking in what its field's other terms give for the value that fills the gap."""
    pairs = list(zip(formula.terms, formula.weights, strict=True))

    def of_fill(field: str) -> float:
        return sum(weight * _at(term, fills[field]) for term, weight in pairs if term.field == field)

    weights = (weight + of_fill(term.field) if isinstance(term, Missing) else weight for term, weight in pairs)
    return replace(formula, weights=tuple(weights))


def _rounded(
    formula: Formula, fields: Mapping[str, Field], fills: Mapping[str, float], tolerance: float
) -> RoundFormula:
    """With each number as round as it can be without moving anyone's log odds by more than `tolerance`."""
    pairs = list(zip(formula.terms, formula.weights, strict=True))

    def value_of(field: str, value: float) -> float:
        slopes = [(term, weight) for term, weight in pairs if term.field == field and isinstance(term, Slope)]
        if fields[field].levels or not slopes:
            return value
        steepness, shift = sum(abs(weight) for _, weight in slopes), slopes[0][0].shift
        narrowest = min(slope.high - slope.low for slope, _ in slopes)

        def is_close(other: float) -> bool:
            if abs(other - value) > narrowest / 100 or (shift is not None and other + shift <= 0):
                return False
            moved = other - value if shift is None else math.log2((other + shift) / (value + shift))
            return steepness * abs(moved) <= tolerance

        return roundest(value, is_close, least_digits=2)

    factors = []
    for term, weight in pairs:
        step = most_steps = 1.0
        if isinstance(term, Slope):
            step = _step(term, fields[term.field])
            most_steps = max(abs(_at(term, end) / step) for end in (term.low, term.high))
            reference, low, high = (value_of(term.field, value) for value in (term.reference, term.low, term.high))
            term = replace(term, reference=reference, low=low, high=high)
        allowed = min(tolerance / max(most_steps, 1), max(abs(weight * step) / 10, 1e-4))
        factors.append(Factor(term, _round_exponential(weight * step, allowed), step))
    filled = formula.fields - {term.field for term in formula.terms if isinstance(term, Missing)}
    round_fills = {field: value_of(field, fill) for field, fill in fills.items() if field in filled}
    return RoundFormula(_round_exponential(formula.intercept, tolerance), factors, round_fills)


def _round_exponential(logarithm: float, tolerance: float) -> float:
    return roundest(math.exp(logarithm), lambda ratio: abs(math.log(ratio) - logarithm) <= tolerance, least_digits=2)


def _step(slope: Slope, field: Field) -> float:
    """A round change that fits several times between the limits: an amount, a doubling, or a percentage."""
    direction, span = -1 if slope.reference == slope.high else 1, slope.high - slope.low
    if slope.shift is not None:
        farthest = max(_at(slope, slope.high), 0) if direction > 0 else -_at(slope, slope.low)
        doublings = _at(slope, slope.high) - _at(slope, slope.low)
        steps = [direction, *(math.log2(1 + direction * percentage / 100) for percentage in _PERCENTAGES)]
        return next((step for step in steps if abs(step) <= min(farthest, doublings / 2)), steps[-1])
    if field.levels or (span < 20 and all(float(end).is_integer() for end in (slope.low, slope.reference, slope.high))):
        return direction
    power = math.floor(math.log10(span / 4))
    return direction * float(f"{5 if span / 4 >= 5 * 10.0**power else 1}e{power}")


def _worst_error(formula: Formula, fills: Mapping[str, float], rounded: RoundFormula) -> float:
    """In the log odds, for any patient. A slope's error is largest at one of its limits, or for a gap."""
    error = abs(math.log(rounded.odds) - formula.intercept)
    for term, weight, factor in zip(formula.terms, formula.weights, rounded.factors, strict=True):
        if isinstance(term, Slope) and isinstance(factor.term, Slope):
            cases = [(end, end) for end in (term.low, term.high, factor.term.low, factor.term.high)]
            if term.field in rounded.fills:
                cases.append((fills[term.field], rounded.fills[term.field]))
            error += max(abs(weight * _at(term, true) - factor.weight * _at(factor.term, read)) for true, read in cases)
        else:
            error += abs(weight - factor.weight)
    return error
