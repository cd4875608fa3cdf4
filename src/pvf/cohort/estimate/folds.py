"""Cross-validation of a whole procedure: what it says of each row when it has not seen that row's patient."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pvf._utils.progress import track
from pvf._utils.randomness import stream
from pvf._utils.splits import deal, patients_by_class, patients_of
from pvf.models.cuts import capacity_cut

FOLDS = 10
MOST_REPEATS = 100
LARGE = 5_000  # rows from which five folds, once, are precise enough
FEWEST_PER_CLASS = 4  # patients of each class, for a cross-validation


@dataclass(frozen=True)
class FoldFit:
    """What a procedure, given some rows to learn from, made of the others."""

    risks: np.ndarray  # (other rows,)
    cut: float
    reference: np.ndarray  # the risks from which it found its cut
    fields: Sequence[str] = ()  # those that its model uses


Procedure = Callable[[np.ndarray, np.ndarray], FoldFit]  # of the rows to learn from, and the others


@dataclass(frozen=True)
class OutOfSample:
    """Out-of-fold results."""

    risks: np.ndarray  # (repeats, rows)
    scores: np.ndarray  # (repeats, rows) a risk's quantile among its fold's reference: comparable across folds
    flagged: np.ndarray  # (rows,) the share of repeats in which the row was flagged
    flagged_at: np.ndarray  # (capacities, rows) the same, had the cut been made for each capacity
    chosen: Counter[str]  # in how many folds' models each field was


@dataclass(frozen=True)
class Folds:
    patients: np.ndarray  # (rows,) numbered from 0
    of_row: np.ndarray  # (repeats, rows)
    count: int

    @classmethod
    def of(cls, positive: np.ndarray, groups: np.ndarray | None, repeats: int, seed: int) -> "Folds":
        count = min(FOLDS if len(positive) < LARGE else 5, *patients_by_class(positive, groups))
        dealt = [deal(stream(seed, "cohort folds", repeat), positive, groups, count) for repeat in range(repeats)]
        return cls(patients_of(groups, len(positive)), np.array(dealt), count)

    @property
    def repeats(self) -> int:
        return len(self.of_row)

    def __len__(self) -> int:
        return self.repeats * self.count

    def __iter__(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The repeat, the rows to learn from, and the others."""
        for repeat, of_row in enumerate(self.of_row):
            for fold in range(self.count):
                yield repeat, np.flatnonzero(of_row != fold), np.flatnonzero(of_row == fold)


def default_repeats(rows: int) -> int:
    return 2 if rows < LARGE else 1


def cross_validate(
    procedure: Procedure, folds: Folds, capacities: np.ndarray, *, progress: bool = False
) -> OutOfSample:
    risks, scores = np.empty(folds.of_row.shape), np.empty(folds.of_row.shape)
    flagged, flagged_at = np.zeros(len(folds.patients)), np.zeros((len(capacities), len(folds.patients)))
    chosen: Counter[str] = Counter()
    for repeat, learning, others in track(folds, "Cross-validating", total=len(folds), show=progress):
        fit = procedure(learning, others)
        reference, patients = np.sort(fit.reference), len(np.unique(folds.patients[learning]))
        below = np.searchsorted(reference, fit.risks) + np.searchsorted(reference, fit.risks, "right")
        risks[repeat, others], scores[repeat, others] = fit.risks, below / (2 * len(reference))
        flagged[others] += fit.risks >= fit.cut
        for at, capacity in enumerate(capacities):
            flagged_at[at, others] += fit.risks >= capacity_cut(reference, capacity, patients)
        chosen.update(fit.fields)
    return OutOfSample(risks, scores, flagged / folds.repeats, flagged_at / folds.repeats, chosen)
