"""Checks that `X_train` holds other patients than `X`, in the same units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc, pdtrc

from pvf._utils.frames import Table, aligned, as_floats, column_of, stacked
from pvf._utils.repeats import unusual_rows
from pvf.exceptions import InputError, listing
from pvf.noise.assignment import columns_of_kind

HOLD_OUT = (
    "X must be held out from fitting, or the scores favour models that overfit. Split by patient, and before any "
    "resampling, or drop those rows from X."
)
_BEYOND_CHANCE = 1e-6  # the p-value below which equal rows are taken for copies
_FEWEST_COPIES = 5  # fewer may be records that a table holds twice, which hardly change a score
_MIN_ROWS_TO_COMPARE = 12


@dataclass(frozen=True)
class FoldRows:
    """The training rows of a fold of `PVFSearchCV`. They are cut from the same table as X, and need no check."""

    rows: Any


def check_held_out(training: Table, table: Table) -> None:
    """Refuse validation rows that equal training rows far more often than coarse columns explain."""
    both = stacked(training, table)
    first, second = np.split(_row_hashes(both), [len(training)])
    if not (shared := np.isin(second, first)).any():
        return
    if (
        _match_lone_rows(first, second)
        or _all_match(first, second)
        or _match_by_index(training, table, first, second)
        or _match_unusual_rows(both, first, second)
    ):
        raise InputError(
            f"{shared.sum():,} of the {len(shared):,} rows of X are in X_train too, such as those at the positions "
            f"{listing(np.flatnonzero(shared), 5)}. {HOLD_OUT}"
        )


def _match_lone_rows(training: np.ndarray, validation: np.ndarray) -> bool:
    """Whether too many validation rows equal a training row that has no equal in its own table. Both hold hashes.

    By chance, that is as likely as that a training row equals exactly one other (Good and Turing's estimate).
    """
    kinds, counts = np.unique(training, return_counts=True)
    matches, pairs = np.isin(kinds[counts == 1], validation).sum(), (counts == 2).sum()
    # Of all the pairs of equal rows, this share is expected to have one row on each side.
    across = len(validation) / (len(validation) + len(training) / 2)
    return bool(matches and bdtrc(matches - 1, matches + pairs, across) < _BEYOND_CHANCE)


def _all_match(training: np.ndarray, validation: np.ndarray) -> bool:
    """Whether every validation row equals a training row, though many of those have no equal. Both hold hashes."""
    kinds, counts = np.unique(training, return_counts=True)
    unseen, distinct = (counts == 1).sum() / len(training), np.unique(validation)  # by Good and Turing again
    return bool(np.isin(distinct, kinds).all() and (1 - unseen) ** len(distinct) < _BEYOND_CHANCE)


def _match_by_index(training: Table, table: Table, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the rows that have the same index label in two frames are equal too. `first` and `second` are hashes."""
    if not (isinstance(training, pd.DataFrame) and isinstance(table, pd.DataFrame) and training.index.is_unique):
        return False
    places = training.index.get_indexer(table.index)
    theirs, own = first[places[places >= 0]], second[places >= 0]
    if not len(own) or (theirs != own).any():
        return False
    kinds, counts = np.unique(first, return_counts=True)
    if table.index.equals(pd.RangeIndex(len(table))):
        own = np.unique(own)  # two sorted tables that are both numbered from 0 can start with the same run of rows
    return bool(np.prod(counts[np.searchsorted(kinds, own)] / len(first)) < _BEYOND_CHANCE)


def _match_unusual_rows(both: Table, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether several rows of fine-grained columns are on both sides, though no training row is repeated."""
    matches = len(np.intersect1d(first, second))
    if matches < _FEWEST_COPIES or len(np.unique(first)) < len(first):
        return False
    by_chance = unusual_rows(both)[1][len(first) :].sum()
    return bool(pdtrc(matches - 1, 4 * by_chance) < _BEYOND_CHANCE)  # that estimate is rough, so it gets a margin


def _row_hashes(table: Table) -> np.ndarray:
    """Hash each row, so that equal rows get equal numbers."""
    frame = pd.DataFrame(table, copy=False)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes):  # quick for many columns
        with np.errstate(over="ignore"):
            numbers = np.ascontiguousarray(frame.to_numpy(np.float32))  # one side may have been rounded to that
        return np.array([hash(row.tobytes()) for row in numbers])
    try:
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()
    except TypeError:  # unhashable values, such as lists
        return _row_hashes(frame.astype(str))


def check_same_units(training: Table, table: Table, features: pd.DataFrame) -> None:
    """Refuse X and X_train if most numeric columns differ greatly between them, which suggests that one was scaled.

    A difference in only a few columns is allowed, because a column such as the year can really differ.
    """
    if min(len(training), len(table)) < _MIN_ROWS_TO_COMPARE:
        return
    training, numeric = aligned(training, table), columns_of_kind(table, features, "numeric")
    apart = [name for name, at in numeric.items() if _lie_apart(column_of(training, at), column_of(table, at))]
    if 2 * len(apart) > len(numeric):
        raise InputError(
            f"X and X_train are far apart in {listing(apart)}. The noise depends on both, so pass them in the "
            "same form: the one that the models take, before any scaling that the models do themselves. If the rows "
            f"really differ so, leave out X_train, or declare those columns fixed, as in features={{{apart[0]!r}: "
            "'fixed'}."
        )


def _lie_apart(*columns: Any) -> bool:
    """Whether either column's median is outside the other's range."""
    first, second = (np.sort(values[~np.isnan(values)]) for values in map(as_floats, columns))
    if not (len(first) and len(second)):
        return False
    for one, other in ((first, second), (second, first)):
        median = (one[(len(one) - 1) // 2] + one[len(one) // 2]) / 2
        if not other[0] <= median <= other[-1]:
            return True
    return False
