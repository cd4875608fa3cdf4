"""Forward selection of a logistic model's terms, by the score test. Formulas and point scores both grow by it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.special import expit, logit

from pvf.models.cards import Indicator, Item, Missing, Slope
from pvf.models.fitting.regression import fit_logistic
from pvf.models.fitting.training_set import TrainingSet
from pvf.tables.dataset import Field

_PENALTY = 0.5  # on each squared weight, per standard deviation of its term
_MOST_FIELDS = 100

T = TypeVar("T", bound=Indicator | Item | Missing | Slope)


@dataclass(frozen=True)
class Option(Generic[T]):
    """A term that may be chosen."""

    term: T
    sign: int = 0  # that its weight must have, if any
    preference: float = 1.0  # its gain counts for this much
    is_value: bool = True  # False for "not measured", which does not count as using a field that must be kept


def forward_selection(
    training: TrainingSet,
    options_of: Callable[[Field], Iterator[Option[T]]],
    is_redundant: Callable[[T, list[T]], bool],
    *,
    keep: frozenset[str],
    most_terms: int,
) -> Iterator[dict[T, float]]:
    """Each term's weight, in one model after another. A term of each field to keep comes first, and is in them all."""
    options = [option for field in _shortlist(training, options_of, keep) for option in options_of(field)]
    if not options:
        return
    design = _Design(options, training)
    preference = np.array([option.preference for option in options])
    waiting, forced = set(keep), set()
    chosen: list[int] = []
    weights = np.array([logit(training.prevalence)])
    while len(chosen) < most_terms:
        gains = design.gains(chosen, weights) * preference
        if waiting:
            wanted = np.array([option.is_value and option.term.field in waiting for option in options])
            if not (wanted := wanted & (preference > 0)).any():
                return
            best = int(np.where(wanted, gains, -np.inf).argmax())
            waiting.remove(options[best].term.field)
            forced.add(best)
        elif gains[best := int(gains.argmax())] <= 0:
            return
        chosen.append(best)
        terms = [options[at].term for at in chosen]
        for at, option in enumerate(options):
            if at in chosen or is_redundant(option.term, terms):
                preference[at] = 0
        weights = design.fit(chosen, start=np.append(weights, 0))
        # A term whose weight has come to rest at its bound of 0 leaves, and does not return.
        stays = [place for place, at in enumerate(chosen) if weights[place + 1] or at in forced]
        chosen, weights = [chosen[place] for place in stays], weights[[0, *(place + 1 for place in stays)]]
        if chosen and not waiting:
            unscaled = (weights[1:] / design.scales[chosen]).tolist()
            yield {options[at].term: weight for at, weight in zip(chosen, unscaled, strict=True)}


class _Design:
    """Every possible term on every row of the training set, centred and scaled."""

    def __init__(self, options: Sequence[Option[T]], training: TrainingSet) -> None:
        self.training, self.signs = training, np.array([option.sign for option in options])
        self.matrix = np.empty((len(training.targets), len(options)), order="F")
        for at, option in enumerate(options):
            self.matrix[:, at] = option.term.of(training.columns)
        own = self.matrix[: training.rows]
        # A rare category's own small deviation would all but free it from the penalty.
        self.scales = np.array(
            [own[:, at].std() if isinstance(option.term, Slope) else 0.5 for at, option in enumerate(options)]
        )
        self.matrix -= own.mean(axis=0)
        self.matrix /= self.scales

    def gains(self, chosen: list[int], weights: np.ndarray) -> np.ndarray:
        """(terms,): about how far each would lower the deviance if it joined; negated if it takes the wrong sign."""
        inside = np.column_stack([np.ones(len(self.matrix)), self.matrix[:, chosen]])
        risks = expit(inside @ weights)
        curvature = self.training.weights * risks * (1 - risks)
        weighted = inside.T * curvature
        overlap = weighted @ self.matrix
        information = weighted @ inside + np.diag([1e-9] + [_PENALTY] * len(chosen))
        explained = (overlap * np.linalg.solve(information, overlap)).sum(axis=0)
        slopes = (self.training.weights * (self.training.targets - risks)) @ self.matrix
        spread = np.einsum("r,rt,rt->t", curvature, self.matrix, self.matrix)
        return np.where(slopes * self.signs < 0, -1, 1) * slopes**2 / (spread + _PENALTY - explained)

    def fit(self, chosen: list[int], start: np.ndarray) -> np.ndarray:
        """The intercept and the weights. While some have the wrong sign, the worst is held at 0."""
        free, training = np.ones(len(chosen) + 1, bool), self.training
        while True:
            inputs, weights = self.matrix[:, np.compress(free[1:], chosen)], np.zeros(len(free))
            weights[free] = fit_logistic(inputs, training.targets, training.weights, _PENALTY, start=start[free])
            agreement = weights[1:] * self.signs[chosen]
            if agreement.min() >= 0:
                return weights
            free[1 + agreement.argmin()] = False


def _shortlist(
    training: TrainingSet, options_of: Callable[[Field], Iterator[Option[T]]], keep: frozenset[str]
) -> Sequence[Field]:
    """Of a very wide table, the fields whose best term goes most with the targets. It bounds the memory."""
    if len(training.fields) <= _MOST_FIELDS:
        return training.fields
    start = np.array([logit(training.prevalence)])

    def gain(field: Field) -> float:
        if field.name in keep:
            return np.inf
        options = list(options_of(field))
        return _Design(options, training).gains([], start).max() if options else 0.0

    return sorted(training.fields, key=gain, reverse=True)[:_MOST_FIELDS]
