"""Rounding a logistic formula for printing, as baseline odds and odds ratios with as few digits as possible.

A reader who works from the rounded numbers still gets every patient's risk to within half a percentage point.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pvf.models.cards import Columns, Formula, Indicator, Item, Missing, Slope, Term
from pvf.tables.columns.cells import fold
from pvf.tables.dataset import Field

_MOST_ERROR = 0.019  # the largest error allowed in the log odds. The error in a risk is at most a quarter of it
_PERCENTAGES = (50, 20, 10, 5, 2, 1)  # the changes for which the odds ratio of a logarithmic term may be stated
_ABSENT = {"0", "no", "n", "false", "absent", "none", "never", "negative", "neg", "-", "nein", "non", "nee", "não"}


@dataclass(frozen=True)
class Factor:
    """One printed line: the odds are multiplied by `odds_ratio` each time that the term changes by `step`."""

    term: Term
    odds_ratio: float
    step: float = 1.0  # on the term's scale. It is negative if the line is about values below the reference

    @property
    def weight(self) -> float:
        return math.log(self.odds_ratio) / self.step


@dataclass(frozen=True)
class RoundFormula:
    """A formula as it is printed: baseline odds, the factors that multiply them, and the values to impute.

    If a field has a `Missing` factor, that is its only factor for a patient whose value is missing. For any other
    field, the value in `fills` is imputed.
    """

    odds: float
    factors: list[Factor]
    fills: dict[str, float]


def roundest(value: float, is_close: Callable[[float], bool], least_digits: int = 1) -> float:
    """Round `value` to the fewest significant digits at which `is_close` still accepts it."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(least_digits, 17))
    return next(filter(is_close, candidates), float(value))


def in_round_numbers(formula: Formula, fields: Mapping[str, Field], fills: Mapping[str, float]) -> RoundFormula:
    """Round a formula, keeping more digits until the error is acceptable even if all rounding errors add up."""
    formula = _with_imputation_absorbed(_with_round_references(formula, fields), fills)
    tolerance = _MOST_ERROR
    while True:
        rounded = _rounded(formula, fields, fills, tolerance)
        if _worst_error(formula, fills, rounded) <= _MOST_ERROR:
            return rounded
        tolerance *= 0.7


def is_zero_to_one(slope: Slope) -> bool:
    """Whether a linear term runs from 0 to 1, as for a yes/no coded as a number, a proportion, or a clipped count."""
    return (slope.low, slope.high, slope.shift) == (0, 1, None) and slope.reference in (0, 1)


def term_at(term: Term | Item, value: float) -> float:
    """Evaluate a term, or the condition of a point score's item, at one value of its field. NaN is a missing value."""
    return float(term.of(Columns({term.field: np.array(value)}, {term.field: np.isnan(value)})))


def _with_round_references(formula: Formula, fields: Mapping[str, Field]) -> Formula:
    """An equivalent formula whose reference values are easier to read. The intercept absorbs each change.

    A yes/no term refers to "yes". A term that extends to both sides of its reference gets a round number as reference,
    or its lowest level if the field is ordinal.
    """
    intercept, terms, weights = formula.intercept, [], []
    for term, weight in zip(formula.terms, formula.weights, strict=True):
        levels = fields[term.field].levels
        if isinstance(term, Indicator) and len(levels) == 2 and _is_absence(levels[term.level], levels[1 - term.level]):
            intercept += weight
            term, weight = replace(term, level=1 - term.level), -weight
        elif isinstance(term, Slope) and (term.low < term.reference < term.high or is_zero_to_one(term)):
            start = term.low if levels or is_zero_to_one(term) else _round_reference(term)
            intercept += weight * term_at(term, start)
            term = replace(term, reference=start)
        terms.append(term)
        weights.append(weight)
    return Formula(intercept, tuple(terms), tuple(weights))


def _is_absence(level: str, other: str) -> bool:
    """Whether `level` means "no" and `other` does not, by their first words, as in `no diabetes` or `non-smoker`."""
    said_no = [fold(text).replace("_", " ").replace("n-", "n ").partition(" ")[0] in _ABSENT for text in (level, other)]
    return said_no == [True, False]


def _round_reference(slope: Slope) -> float:
    """A round reference value, 0 if possible, that is within an eighth of the term's range of the present one."""
    reach = (term_at(slope, slope.high) - term_at(slope, slope.low)) / 8

    def is_close(start: float) -> bool:
        return slope.low < start < slope.high and abs(term_at(slope, start)) <= reach

    return 0.0 if is_close(0.0) else roundest(slope.reference, is_close)


def _with_imputation_absorbed(formula: Formula, fills: Mapping[str, float]) -> Formula:
    """Add to each `Missing` term's weight what its field's other terms contribute at the imputed value.

    The reader can then use the "not measured" line alone, and need not know the imputed value.
    """
    pairs = list(zip(formula.terms, formula.weights, strict=True))

    def of_fill(field: str) -> float:
        return sum(weight * term_at(term, fills[field]) for term, weight in pairs if term.field == field)

    weights = (weight + of_fill(term.field) if isinstance(term, Missing) else weight for term, weight in pairs)
    return replace(formula, weights=tuple(weights))


def _rounded(
    formula: Formula, fields: Mapping[str, Field], fills: Mapping[str, float], tolerance: float
) -> RoundFormula:
    """Round each number as far as is possible without changing any patient's log odds by more than `tolerance`."""

    def value_of(field: str, value: float) -> float:
        return _round_value(value, fields[field], formula, tolerance)

    factors = []
    for term, weight in zip(formula.terms, formula.weights, strict=True):
        step = most_steps = 1.0
        if isinstance(term, Slope):
            step = _step(term, fields[term.field])
            most_steps = max(abs(term_at(term, end) / step) for end in (term.low, term.high))
            reference, low, high = (value_of(term.field, value) for value in (term.reference, term.low, term.high))
            term = replace(term, reference=reference, low=low, high=high)
        # The error in an odds ratio is multiplied by the number of steps. Small effects keep about 10% accuracy.
        allowed = min(tolerance / max(most_steps, 1), max(abs(weight * step) / 10, 1e-4))
        factors.append(Factor(term, _round_exponential(weight * step, allowed), step))
    filled = formula.fields - {term.field for term in formula.terms if isinstance(term, Missing)}
    round_fills = {field: value_of(field, fill) for field, fill in fills.items() if field in filled}
    return RoundFormula(_round_exponential(formula.intercept, tolerance), factors, round_fills)


def _round_value(value: float, field: Field, formula: Formula, tolerance: float) -> float:
    """Round a numeric field's reference, limit or imputed value, changing the log odds by at most `tolerance`."""
    pairs = zip(formula.terms, formula.weights, strict=True)
    slopes = [(term, weight) for term, weight in pairs if term.field == field.name and isinstance(term, Slope)]
    if field.levels or not slopes:
        return value
    steepness, shift = sum(abs(weight) for _, weight in slopes), slopes[0][0].shift
    narrowest = min(slope.high - slope.low for slope, _ in slopes)

    def is_close(other: float) -> bool:
        if abs(other - value) > narrowest / 100 or (shift is not None and other + shift <= 0):
            return False
        moved = other - value if shift is None else math.log2((other + shift) / (value + shift))
        return steepness * abs(moved) <= tolerance

    return roundest(value, is_close, least_digits=2)


def _round_exponential(logarithm: float, tolerance: float) -> float:
    """The roundest odds or odds ratio whose logarithm is within `tolerance` of the given one."""
    return roundest(math.exp(logarithm), lambda ratio: abs(math.log(ratio) - logarithm) <= tolerance, least_digits=2)


def _step(slope: Slope, field: Field) -> float:
    """The change in a term for which its odds ratio is stated, such as 10 years, a doubling or a rise of 20%.

    It is a round amount, and is meant to be small enough to fit several times between the term's limits.
    """
    direction, span = -1 if slope.reference == slope.high else 1, slope.high - slope.low
    if slope.shift is not None:
        farthest = max(term_at(slope, slope.high), 0) if direction > 0 else -term_at(slope, slope.low)
        doublings = term_at(slope, slope.high) - term_at(slope, slope.low)
        steps = [direction, *(math.log2(1 + direction * percentage / 100) for percentage in _PERCENTAGES)]
        return next((step for step in steps if abs(step) <= min(farthest, doublings / 2)), steps[-1])
    if field.levels or (span < 20 and all(float(end).is_integer() for end in (slope.low, slope.reference, slope.high))):
        return direction
    power = math.floor(math.log10(span / 4))
    return direction * float(f"{5 if span / 4 >= 5 * 10.0**power else 1}e{power}")


def _worst_error(formula: Formula, fills: Mapping[str, float], rounded: RoundFormula) -> float:
    """An upper bound on the error that rounding causes in any patient's log odds.

    A numeric term's error is largest at one of its limits or at the imputed value, so only those are tried.
    """
    error = abs(math.log(rounded.odds) - formula.intercept)
    for term, weight, factor in zip(formula.terms, formula.weights, rounded.factors, strict=True):
        if isinstance(term, Slope) and isinstance(factor.term, Slope):
            cases = [(end, end) for end in (term.low, term.high, factor.term.low, factor.term.high)]
            if term.field in rounded.fills:
                cases.append((fills[term.field], rounded.fills[term.field]))
            error += max(
                abs(weight * term_at(term, true) - factor.weight * term_at(factor.term, read)) for true, read in cases
            )
        else:
            error += abs(weight - factor.weight)
    return error
