"""Joint noise: rank noise that moves related features together, and so keeps their correlation.

Related features are such as two readings of one quantity, or a total and its parts. To find them, each feature's normal
scores are regressed on the others' by forward selection, which also works with more columns than rows. The noise and
the rule are under "Joint noise" in docs/method.md.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import betainc, gammaln

from pvf.noise.interface import Kernel, NoClosedForm
from pvf.noise.rank import Ranked, noise_in_steps, random_indices

_CACHED_CELLS = 200_000  # features x copies x rows in one matrix product, few enough to stay in the CPU cache
_LEAST_EXPLAINED = 0.25  # the share of a feature's variance that others must explain; for a pair, a correlation of 0.5
_ALPHA = 0.001  # the most often that a table of independent features may seem to have related ones
_MOST_STEPS = 30
WIDE = 500  # with more features than this, any work on all pairs of them is kept to a minimum
_SHORTLIST = 60  # in a wide table, each feature's predictors are sought among this many
_BLOCK_CELLS = 500_000  # steps x targets x features in one forward selection, few enough for the CPU cache


def shrunk_correlation(scores: np.ndarray, shrinkage: float) -> np.ndarray:
    """The correlation matrix of normal scores (rows, features), shrunk by this share toward independence.

    Each pair's correlation is that of the rows in which neither is missing.
    """
    columns = standardised(scores)
    squares = np.square(columns).T @ ~np.isnan(scores)  # of each column, over the rows that have each other one
    correlation = columns.T @ columns / np.sqrt(np.maximum(squares * squares.T, 1e-12))
    return (1 - shrinkage) * correlation + shrinkage * np.eye(len(correlation))


@dataclass(frozen=True)
class Joint(Kernel):
    """Rank noise on several features, whose standard normal noises e have the `shrunk_correlation` of their scores."""

    members: tuple[Ranked, ...]
    scores: np.ndarray  # (reference rows, members)
    shrinkage: float
    draws_by_look_up: ClassVar[bool] = True

    @classmethod
    def of(cls, features: Sequence[Any], scores: np.ndarray) -> Kernel | None:
        """Join a group's features, with Ledoit and Wolf's shrinkage. Those that are None are left out."""
        return cls((), scores, _shrinkage(standardised(scores))).with_features(features)

    @property
    def features(self) -> Sequence[Ranked]:
        return self.members

    def with_features(self, features: Sequence[Any]) -> Kernel | None:
        kept = [at for at, feature in enumerate(features) if feature]
        if len(kept) < 2:
            return features[kept[0]] if kept else None
        return Joint(tuple(features[at] for at in kept), self.scores[:, kept], self.shrinkage)

    def check_closed_form(self, columns: Collection[int], *, linear: bool) -> None:
        used = {self._member_by_column[column] for column in columns if column in self._member_by_column}
        if len(used) > 1:
            raise NoClosedForm("it uses features that move together, under joint noise")
        for at in used:
            self.members[at].check_closed_form(columns, linear=linear)

    @cached_property
    def _member_by_column(self) -> dict[int, int]:
        return {column: at for at, member in enumerate(self.members) for column in member.columns}

    @cached_property
    def _loadings(self) -> np.ndarray:
        """The matrix (members, sources) that turns independent sources of noise into the members' noise.

        It is the correlation's symmetric square root. With missing values there may be negative eigenvalues, which are
        taken as 0. A group that `_has_few_rows` takes a source for each row instead, and each member adds noise of its
        own. Missing scores then count as the mean, which weakens the correlations by about the share that is missing.
        """
        if self._has_few_rows:
            return (math.sqrt(1 - self.shrinkage) * standardised(self.scores).T).astype(np.float32)
        values, vectors = np.linalg.eigh(shrunk_correlation(self.scores, self.shrinkage))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return (root / np.linalg.norm(root, axis=1, keepdims=True)).astype(np.float32)

    @property
    def _has_few_rows(self) -> bool:
        return len(self.members) > max(WIDE, len(self.scores))

    def _correlated_steps(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """Draw the members' noises (members, size), in the grid steps of `Ranked.levels_after`."""
        count, sources = self._loadings.shape
        steps = self._loadings @ _float_steps().take(random_indices(rng, (sources, size)))
        if self._has_few_rows:
            steps += math.sqrt(self.shrinkage) * _float_steps().take(random_indices(rng, (count, size)))
        return steps

    def draws(self, rng: np.random.Generator, copies: int) -> Sequence[np.ndarray]:
        count, rows = len(self.members), len(self.members[0].scores)
        steps, size = np.empty((count, copies * rows), np.int16), max(1, _CACHED_CELLS // count)
        for start in range(0, copies * rows, size):
            some = steps[:, start : start + size]
            np.rint(self._correlated_steps(rng, some.shape[1]), out=some, casting="unsafe")
        reach = noise_in_steps()[-1]
        moved = steps.clip(-reach, reach, out=steps).reshape(count, copies, rows)
        return [member.levels_after(own) for member, own in zip(self.members, moved, strict=True)]


@cache
def _float_steps() -> np.ndarray:
    return noise_in_steps().astype(np.float32)


def _shrinkage(columns: np.ndarray) -> float:
    """Ledoit and Wolf's shrinkage of `standardised` columns, as in scikit-learn, but without all pairs if wide."""
    rows, count = columns.shape
    products = columns.T @ columns if count <= rows else columns @ columns.T
    squared_norm = np.square(products).sum()  # of the correlation matrix, either way
    sampling_error = np.square(np.square(columns).sum(axis=1)).sum() - squared_norm / rows
    return float(np.clip(sampling_error / max(squared_norm - count, 1e-12), 0, 1))


def standardised(scores: np.ndarray) -> np.ndarray:
    """Centre each column of `scores` (rows, features), set its missing values to 0, and scale it to length 1."""
    centred = np.nan_to_num(scores - np.nanmean(scores, axis=0))
    return centred / np.linalg.norm(centred, axis=0)


def related_groups(scores: np.ndarray, patients_per_row: float = 1) -> list[list[int]]:
    """The groups of features that go together, from their normal scores (rows, features). None may be constant."""
    count = scores.shape[1]
    if count < 2:
        return []
    columns, present = standardised(scores).astype(np.float32 if count > WIDE else float), ~np.isnan(scores)
    correlation, samples = columns.T @ columns, patients_per_row * _informative_rows(scores)
    steps = int(min(count - 1, _MOST_STEPS, max(1, samples.max() // 4)))
    size = max(1, _BLOCK_CELLS // (count if count > WIDE else steps * count))
    blocks = [np.arange(start, min(start + size, count)) for start in range(0, count, size)]
    chosen, explained = map(np.hstack, zip(*(_forward(correlation, block, steps) for block in blocks), strict=True))

    # A feature's predictors are those up to the step with the strongest evidence.
    terms, features = np.arange(1, steps + 1)[:, None], np.arange(count)
    log_p = _log_p_values(explained, terms, samples, count)
    best = log_p.argmin(axis=0)
    adjusted = 1 - (1 - explained[best, features]) * (samples - 1) / np.maximum(samples - best - 2, 1)
    # Setting missing values to 0 has weakened each correlation, by as much as the two columns fail to overlap.
    partners = present[:, chosen[0]]
    overlap = (present & partners).sum(axis=0) ** 2 / (present.sum(axis=0) * partners.sum(axis=0))
    is_related = (log_p[best, features] < math.log(_ALPHA)) & (adjusted >= _LEAST_EXPLAINED * overlap)

    links = np.zeros((count, count), bool)
    for feature in np.flatnonzero(is_related).tolist():
        predictors = chosen[: best[feature] + 1, feature]
        links[feature, _needed(correlation, feature, predictors, samples[feature])] = True
    # A feature needs only a few predictors, so one cluster could fall into several groups. Correlation joins those.
    members = np.flatnonzero(links.any(axis=0) | links.any(axis=1))
    labels = connected_components(csr_array(links), directed=False)[1]
    for feature in members.tolist():
        others = members[labels[members] != labels[feature]]
        least, squares = np.minimum(samples[feature], samples[others]), correlation[feature, others] ** 2
        if len(close := others[(least - 2) * squares >= _penalty(least, count) * (1 - squares)]):
            joined = labels[[feature, *close]]
            labels[np.isin(labels, joined)] = joined.min()
    return [np.flatnonzero(labels == label).tolist() for label in np.flatnonzero(np.bincount(labels) > 1)]


def _needed(correlation: np.ndarray, target: int, predictors: np.ndarray, samples: float) -> np.ndarray:
    """The predictors that the extended BIC would keep, or else the strongest. Others were picked up along the way."""
    inverse = np.linalg.inv(correlation[np.ix_(predictors, predictors)] + 1e-9 * np.eye(len(predictors)))
    coefficients = inverse @ correlation[predictors, target]
    unexplained = max(1 - coefficients @ correlation[predictors, target], 1e-9)
    squared_t = coefficients**2 / inverse.diagonal() / unexplained * (samples - len(predictors) - 1)
    return predictors[squared_t >= min(squared_t.max(), _penalty(samples, len(correlation)))]


def _penalty(samples: Any, count: int) -> Any:
    """The extended BIC's price of one term among `count` features, which its squared t statistic must exceed."""
    return np.log(samples * count**2)


def _informative_rows(scores: np.ndarray) -> np.ndarray:
    """Each feature's sample size. If nearly all its values are the same, two rows for each other value count."""
    known = (~np.isnan(scores)).sum(axis=0)
    middle = np.sort(scores, axis=0)[known // 2, np.arange(scores.shape[1])]  # a value that most rows share is here
    return np.minimum(known, 2 * (known - (scores == middle).sum(axis=0)))


def _forward(correlation: np.ndarray, targets: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Forward selection for several targets at once: the feature that each step adds, and R squared after it.

    Both are (steps, targets). This is the Gram-Schmidt process, carried out on the correlations.
    """
    each, listed = np.arange(len(targets)), _shortlists(correlation, targets)

    def with_listed(features: np.ndarray) -> np.ndarray:
        if len(correlation) <= WIDE:
            return correlation[features]
        return correlation.take(len(correlation) * features[:, None] + listed).astype(float)

    covariance = with_listed(targets)  # (targets, listed): of each target's residual with each feature
    variance = (listed != targets[:, None]).astype(float)  # of each feature, beyond the features chosen so far
    basis = np.empty((len(targets), steps, listed.shape[1]))
    chosen, gains = np.zeros((steps, len(targets)), int), np.zeros((steps, len(targets)))
    rounding = 1e-8 if correlation.dtype == float else 1e-4
    for step in range(steps):
        variance[variance <= rounding] = np.inf  # a feature that adds nothing new gains nothing
        gain = covariance**2 / variance
        added = gain.argmax(axis=1)
        chosen[step], gains[step] = listed[each, added], gain[each, added]
        length = np.sqrt(variance[each, added])[:, None]
        explained = (basis[each, :step, added][:, None] @ basis[:, :step])[:, 0]
        basis[:, step] = (with_listed(chosen[step]) - explained) / length
        covariance -= basis[:, step] * (covariance[each, added][:, None] / length)
        variance -= basis[:, step] ** 2
    return chosen, gains.cumsum(axis=0)


def _shortlists(correlation: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The features (targets, listed) that may predict each target: all, unless the table is wide.

    They are then those that correlate most with it, alone or given its closest feature (sure independence screening).
    The second finds the change between two readings, which hardly correlates with either.
    """
    count, each = len(correlation), np.arange(len(targets))
    if count <= WIDE:
        return np.broadcast_to(np.arange(count), (len(targets), count))
    alone = correlation[targets]
    alone[each, targets] = 0
    closest = np.abs(alone).argmax(axis=1)
    with_closest, link = correlation[closest], alone[each, closest][:, None]
    unexplained = np.maximum((1 - with_closest**2) * (1 - link**2), 1e-6)
    strength = np.maximum(alone**2, (alone - link * with_closest) ** 2 / unexplained)
    strength[each, targets], strength[each, closest] = 0, np.inf
    return np.argpartition(strength, -_SHORTLIST, axis=1)[:, -_SHORTLIST:]


def _log_p_values(explained: np.ndarray, terms: np.ndarray, samples: np.ndarray, count: int) -> np.ndarray:
    """The F test of each R squared, with Bonferroni's correction for every target and every set of as many terms."""
    residual_df = np.maximum(samples - terms - 1, 1e-9) / 2
    unexplained = np.clip(1 - explained, 1 / np.maximum(samples, 1) ** 2, 1)  # a few rows' ranks can match by chance
    p = betainc(residual_df, terms / 2, unexplained)
    # Where p underflows, the leading term of its logarithm still tells which step has the strongest evidence.
    leading = residual_df * np.log(unexplained) + terms / 2 * np.log(np.maximum(residual_df / terms, 1))
    log_p = np.where(p > 1e-300, np.log(np.maximum(p, 1e-300)), np.minimum(leading, -690))
    sets = gammaln(count) - gammaln(terms + 1) - gammaln(count - terms)
    return log_p + sets + np.log(count * len(terms))
