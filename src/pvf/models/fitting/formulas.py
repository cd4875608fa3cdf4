"""Logistic formulas of one term, two terms and so on, each the last with the most useful term added."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from pvf.models.cards import Formula, Indicator, Slope, Term
from pvf.models.fitting.regression import fit_logistic, matching_shift
from pvf.models.fitting.training_set import TrainingSet
from pvf.tables.dataset import Field

_PENALTY = 0.5  # on each squared weight, per standard deviation of its term
_SKEWED = 1.0  # the skewness from which a number may count in doublings
_MOST_FIELDS = 100
_ONE_SIDED = 0.8  # a term that bends must earn its place: its gain counts for this much


def formulas(training: TrainingSet, most_terms: int) -> Iterator[Formula]:
    """Forward selection by the score test. A field has one scale, and at most one bend, at its median."""
    terms = [term for field in _shortlist(training) for term in _possible_terms(field, training)]
    if not terms:
        return
    design = _Design(terms, training)
    preference = np.array([_ONE_SIDED if _bends(term, training) else 1.0 for term in terms])
    chosen: list[int] = []
    weights = np.array([logit(training.prevalence)])
    while len(chosen) < most_terms:
        gains = design.gains(chosen, weights) * preference
        if gains.max() <= 0:
            return
        chosen.append(int(gains.argmax()))
        for at, term in enumerate(terms):
            if at in chosen or _redundant(term, [terms[other] for other in chosen], training):
                preference[at] = 0
        weights = fit_logistic(
            design.matrix[:, chosen], training.targets, training.weights, _PENALTY, start=np.append(weights, 0)
        )
        yield as_formula([terms[at] for at in chosen], weights[1:] / design.scales[chosen], training)


def as_formula(terms: Sequence[Term], weights: np.ndarray, training: TrainingSet) -> Formula:
    """With the intercept at which the own rows' risks average to their prevalence."""
    by_term = _by_side(dict(zip(terms, weights.tolist(), strict=True)))
    sums, own = np.zeros(training.rows), training.untaught().columns
    for term, weight in by_term.items():
        sums += weight * term.of(own)
    return Formula(matching_shift(sums, training.prevalence), tuple(by_term), tuple(by_term.values()))


class _Design:
    """Every possible term on every row of the training set, centred and scaled."""

    def __init__(self, terms: list[Term], training: TrainingSet) -> None:
        self.training = training
        self.matrix = np.empty((len(training.targets), len(terms)), order="F")
        for at, term in enumerate(terms):
            self.matrix[:, at] = term.of(training.columns)
        own = self.matrix[: training.rows]
        # A rare category's own small deviation would all but free it from the penalty.
        self.scales = np.where([isinstance(term, Indicator) for term in terms], 0.5, own.std(axis=0))
        self.matrix -= own.mean(axis=0)
        self.matrix /= self.scales

    def gains(self, chosen: list[int], weights: np.ndarray) -> np.ndarray:
        """(terms,): about how far each would lower the deviance, if it joined the chosen ones."""
        inside = np.column_stack([np.ones(len(self.matrix)), self.matrix[:, chosen]])
        risks = expit(inside @ weights)
        curvature = self.training.weights * risks * (1 - risks)
        weighted = inside.T * curvature
        overlap = weighted @ self.matrix
        information = weighted @ inside + np.diag([1e-9] + [_PENALTY] * len(chosen))
        explained = (overlap * np.linalg.solve(information, overlap)).sum(axis=0)
        slopes = (self.training.weights * (self.training.targets - risks)) @ self.matrix
        spread = np.einsum("r,rt,rt->t", curvature, self.matrix, self.matrix)
        return slopes**2 / (spread + _PENALTY - explained)


def _shortlist(training: TrainingSet) -> Sequence[Field]:
    """Of a very wide table, the fields whose best term goes most with the targets. It bounds the memory."""
    if len(training.fields) <= _MOST_FIELDS:
        return training.fields
    start = np.array([logit(training.prevalence)])

    def gain(field: Field) -> float:
        terms = list(_possible_terms(field, training))
        return _Design(terms, training).gains([], start).max() if terms else 0.0

    return sorted(training.fields, key=gain, reverse=True)[:_MOST_FIELDS]


def _possible_terms(field: Field, training: TrainingSet) -> Iterator[Term]:
    values, typical = training.own(field.name), training.fills[field.name]
    seen = np.unique(values)
    if len(seen) < 2:
        return
    if field.kind == "nominal":
        yield from (Indicator(field.name, int(level)) for level in seen if len(seen) > 2 or level != typical)
        return
    slope = Slope(field.name, typical, float(seen[0]), float(seen[-1]))
    yield slope
    if field.kind == "numeric" and len(seen) > 2 and seen[0] >= 0 and _skewness(values) > _SKEWED:
        # Zero has no logarithm, so a small value, of one digit, is added to all.
        shift = 0.0 if seen[0] > 0 else float(f"{np.quantile(values[values > 0], 0.1):.1g}")
        yield (slope := replace(slope, shift=shift))
    if slope.low < typical < slope.high:
        yield replace(slope, low=typical)
        yield replace(slope, high=typical)


def _skewness(values: np.ndarray) -> float:
    scores = (values - values.mean()) / values.std()
    return float(np.mean(scores * scores * scores))


def _bends(term: Term, training: TrainingSet) -> bool:
    values = training.own(term.field)
    return isinstance(term, Slope) and (term.low > values.min() or term.high < values.max())


def _redundant(term: Term, chosen: list[Term], training: TrainingSet) -> bool:
    """Whether the term adds nothing to those of its field, or would put that field on two scales."""
    same = [other for other in chosen if other.field == term.field]
    if not same:
        return False
    if not isinstance(term, Slope):
        return len(same) + 1 >= len(np.unique(training.own(term.field)))
    return len(same) > 1 or (isinstance(same[0], Slope) and same[0].shift != term.shift)


def _by_side(weights: dict[Term, float]) -> dict[Term, float]:
    """The same sum, with a field's two slopes as one below its reference and one above, which is easier to read."""
    result: dict[Term, float] = {}
    for field in dict.fromkeys(term.field for term in weights):
        own = {term: weight for term, weight in weights.items() if term.field == field}
        slopes = [term for term in own if isinstance(term, Slope)]
        if len(slopes) == 2:
            whole = replace(slopes[0], low=min(slope.low for slope in slopes), high=max(slope.high for slope in slopes))
            own = {
                replace(whole, high=whole.reference): sum(own[s] for s in slopes if s.low < whole.reference),
                replace(whole, low=whole.reference): sum(own[s] for s in slopes if s.high > whole.reference),
            }
        result |= own
    return result
