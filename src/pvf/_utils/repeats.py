"""Record linkage: finding the rows that belong to the same patient, in a table that has no patient identifier.

Several groupings of the rows are tried, for exact duplicates, repeated visits and near duplicates. A grouping is
accepted only if rows repeat more often than chance explains, and the rows of a group also agree in their outcome.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

_MAX_SORT_ORDERS = 16  # the rows are sorted in up to this many ways, and only adjacent rows are compared
_AGREEMENT = 0.8  # the assumed probability that two rows of one patient agree in a column (the m probability)
_MAX_CHANCE_MATCHES = 0.1  # a row is unusual only if at most this many rows are expected to equal it by chance
_MIN_PATIENTS = 5  # at least this many patients of one class must have several rows
_MIN_SHARE = 0.1  # and so must at least this share of that class's patients with unusual values
_MIN_KAPPA, _MIN_Z = 0.4, 3.5  # Cohen's kappa and the z statistic that outcomes within groups must reach
_MIN_CURVE_POINTS = 10  # the distinct values that a column needs before others can count as derived from it
_MAX_TURNS = 2  # how often a derived column may change direction as its source column rises


def repeated_patients(table: Any, positive: np.ndarray) -> np.ndarray | None:
    """Return each row's patient (rows,), numbered from 0, or None if there is no evidence that patients repeat.

    `table` is an array or a DataFrame (rows, columns) of any dtypes, and `positive` (rows,) is the outcome.
    """
    frame, positive = pd.DataFrame(table), np.asarray(positive, bool)
    codes = _codes(frame)
    patients = _link_rows(codes, positive)
    if patients is not None and (is_derived := _derived_columns(frame, codes)).any():
        return _link_rows(codes[:, ~is_derived], positive)
    return patients


def _link_rows(codes: np.ndarray, positive: np.ndarray) -> np.ndarray | None:
    patients = np.arange(len(codes))
    # Repeat the search on one row per group, because a patient's visits may themselves have been duplicated.
    while (found := _accepted_grouping(codes, positive)) is not None:
        patients, first = found[patients], _first_rows(found)
        codes, positive = codes[first], positive[first]
    return patients if len(codes) < len(patients) else None


def _derived_columns(frame: pd.DataFrame, codes: np.ndarray) -> np.ndarray:
    """Return which columns (columns,) are computed from another, as pounds or a dose are from kilograms.

    Agreement in such a column is no further evidence that two rows are one patient's. A derived column must be
    determined by its source, and must also change direction only a few times as the source rises. The second condition
    is needed because the columns of duplicated rows determine each other too, but in no regular way.
    """
    numbers = [pd.to_numeric(column.astype(str), errors="coerce").to_numpy(float) for _, column in frame.items()]
    is_derived = np.zeros(codes.shape[1], bool)
    for source in np.argsort(-codes.max(axis=0), kind="stable"):
        first = _first_rows(codes[:, source])
        later = np.setdiff1d(np.arange(len(codes)), first)
        in_order = first[np.argsort(numbers[source][first])][: np.isfinite(numbers[source][first]).sum()]
        if is_derived[source] or len(in_order) < _MIN_CURVE_POINTS or not len(later):
            continue
        (determined,) = (codes[later] == codes[first[codes[later, source]]]).all(axis=0).nonzero()
        for at in determined[determined != source]:
            curve = numbers[at][in_order]
            if np.isnan(curve).all() and 2 * codes[:, at].max() < len(in_order):  # text labels for ranges of the source
                curve = pd.factorize(codes[in_order, at])[0]
            steps = np.sign(np.diff(curve))
            is_derived[at] |= not np.isnan(steps).any() and np.count_nonzero(np.diff(steps[steps != 0])) <= _MAX_TURNS
    return is_derived


def _codes(frame: pd.DataFrame) -> np.ndarray:
    """Encode each column as integers (rows, columns). All missing values of a column share one code."""
    codes = np.empty(frame.shape, np.int32)
    for at, (_, column) in enumerate(frame.items()):
        try:
            codes[:, at] = pd.factorize(column, use_na_sentinel=False)[0]
        except TypeError:  # unhashable values, such as lists
            codes[:, at] = pd.factorize(column.map(repr))[0]
    return codes


def _accepted_grouping(codes: np.ndarray, positive: np.ndarray) -> np.ndarray | None:
    """Return each row's group (rows,) in the first candidate grouping that is accepted, or None if none is.

    A grouping must pass both `_outcomes_agree` and `_unusual_rows_repeat`.
    """
    if len(codes) < 2 * _MIN_PATIENTS or positive.all() or not positive.any():
        return None
    counts = [np.bincount(column) for column in codes.T]
    informative = [at for at, count in enumerate(counts) if 1 < count.max() < len(codes)]
    if len(informative) < 2:
        return None
    chance = np.array([counts[at] @ (counts[at] - 1) for at in informative]) / (len(codes) * (len(codes) - 1))
    for key in _candidate_keys(np.ascontiguousarray(codes[:, informative]), chance):
        groups = pd.factorize(_hashes(key).sum(axis=1))[0]
        has_equal_rows = groups.max() + 1 < len(groups)
        if has_equal_rows and _outcomes_agree(groups, positive) and _unusual_rows_repeat(key, groups, positive):
            return groups
    return None


def _candidate_keys(codes: np.ndarray, chance: np.ndarray) -> Iterator[np.ndarray]:
    """Yield tables (rows, some columns) in which equal rows may belong to the same patient.

    `chance` (columns,) is the probability that two random rows agree in each column (the u probability).
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Exact duplicates agree in every column.
    yield codes
    rows = len(codes)
    pairs, match_weight = _similar_pairs(codes, chance)

    # Repeated visits agree in a fixed set of stable columns, such as sex and height. One estimate of that set comes
    # from the most similar pairs of rows. Exact duplicates are left out, because they agree in the other columns too.
    whole = _hashes(codes).sum(axis=1)
    unequal = np.flatnonzero(whole[pairs[:, 0]] != whole[pairs[:, 1]])
    count = max(_MIN_PATIENTS, rows // 20, int((match_weight[unequal] > 2 * math.log(rows)).sum()))
    best = pairs[unequal[np.argsort(-match_weight[unequal])[:count]]]
    in_best_pairs = (codes[best[:, 0]] == codes[best[:, 1]]).sum(axis=0) >= _AGREEMENT * len(best)
    # With only a few stable columns, the most similar pairs may not be one patient's. Most files list a patient's
    # visits together, so a second estimate uses each column's chance-corrected agreement between consecutive rows.
    with_next_row = ((codes[1:] == codes[:-1]).mean(axis=0) - chance) / (1 - chance)
    is_varied = chance < _AGREEMENT
    in_consecutive_rows = with_next_row >= max(0.1, _AGREEMENT * with_next_row[is_varied].max(initial=0))
    for is_stable in (in_consecutive_rows, in_best_pairs):
        if is_stable[is_varied].sum() >= np.clip(is_varied.sum() / 4, 3, 5) and not is_stable.all():
            yield codes[:, is_stable]

    # Near duplicates differ in a few columns, which vary from pair to pair. There are fewer than rows^2 pairs, so less
    # than one pair of different patients is expected to have a likelihood ratio above rows^2.
    links = pairs[match_weight > 2 * math.log(rows)]
    if len(links):
        linked = connected_components(coo_array((np.ones(len(links)), links.T), (rows, rows)), directed=False)[1]
        yield codes[_first_rows(linked)[linked]]


def _similar_pairs(codes: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fellegi-Sunter record linkage: return candidate pairs of rows (pairs, 2) and their match weights (pairs,).

    A match weight is the log likelihood ratio that two rows are one patient's. To avoid comparing all pairs, only rows
    that are adjacent in the file, or after sorting by three of the columns, are compared. R's `RecordLinkage` package
    documents this Fellegi-Sunter method.
    """
    rows, capped = len(codes), np.minimum(chance, _AGREEMENT)
    if_different = np.log((1 - _AGREEMENT) / (1 - capped))
    gain = np.log(_AGREEMENT / capped) - if_different
    varied = np.argsort(chance, kind="stable")
    orders, base = [np.arange(rows)], codes.max() + 1
    for start in range(min(_MAX_SORT_ORDERS, len(varied))):
        first, second, third = codes[:, np.roll(varied, -start)[np.arange(3) % len(varied)]].T.astype(float)
        orders.append(np.argsort((first * base + second) * base + third))
    pairs, weights = [], []
    for order in orders:
        ordered = codes[order]
        odds = np.einsum("rc,c->r", ordered[1:] == ordered[:-1], gain) + if_different.sum()
        better = np.flatnonzero(odds >= min(np.quantile(odds, 0.9), 0))
        pairs.append(np.sort([order[better], order[better + 1]], axis=0).T)
        weights.append(odds[better])
    found = np.concatenate(pairs)
    once = np.unique(found @ [rows, 1], return_index=True)[1]
    return found[once], np.concatenate(weights)[once]


def _hashes(codes: np.ndarray) -> np.ndarray:
    """Hash each value together with its column (rows, columns), so that a sum over any columns hashes those columns."""
    cells = codes.astype(np.int64) * codes.shape[1] + np.arange(1, codes.shape[1] + 1)
    return pd.util.hash_array(cells.ravel()).reshape(codes.shape)


def _first_rows(groups: np.ndarray) -> np.ndarray:
    return np.unique(groups, return_index=True)[1]


def _outcomes_agree(groups: np.ndarray, positive: np.ndarray) -> bool:
    """Cohen's kappa and a z test: whether later rows of a group share its first row's outcome beyond chance."""
    first = _first_rows(groups)
    later = np.setdiff1d(np.arange(len(groups)), first)
    expected_outcome = positive[first[groups[later]]]
    share = np.clip(positive[first].mean(), 1 / len(first), 1 - 1 / len(first)) if len(first) > 1 else 0.5
    by_chance = np.where(expected_outcome, share, 1 - share)
    excess = (positive[later] == expected_outcome).sum() - by_chance.sum()
    spread = math.sqrt(by_chance @ (1 - by_chance))
    return bool(excess >= max(_MIN_KAPPA * (1 - by_chance).sum(), _MIN_Z * spread))


def _unusual_rows_repeat(key: np.ndarray, groups: np.ndarray, positive: np.ndarray) -> bool:
    """Whether, in at least one class, rows with unusual values repeat about as often as the other rows.

    Rows that are equal by chance have common values, whereas a real patient repeats whatever their values are.
    """
    first = _first_rows(groups)
    log_matches, repeats = log_chance_matches(key[first]), np.bincount(groups) > 1
    for members in (positive[first], ~positive[first]):
        if repeats[members].sum() >= _MIN_PATIENTS:
            unusual = members & (log_matches <= min(np.median(log_matches[members]), math.log(_MAX_CHANCE_MATCHES)))
            at_class_rate = unusual.sum() * repeats[members].mean()
            needed = max(2, _MIN_SHARE * unusual.sum(), 0.8 * at_class_rate - math.sqrt(at_class_rate))
            if repeats[unusual].sum() >= needed + 4 * np.exp(log_matches[unusual]).sum():
                return True
    return False


def log_chance_matches(distinct: np.ndarray) -> np.ndarray:
    """Return the log (rows,) of how many other rows are expected to equal each of these distinct rows by chance.

    It is the larger of two estimates. One assumes that the columns are independent. The other allows for dependent
    columns, by counting the rows that differ from this one in a single column.
    """
    hashes = _hashes(distinct)
    whole = hashes.sum(axis=1)
    independent, by_neighbours = np.full(len(distinct), math.log(len(distinct))), np.zeros(len(distinct))
    for column, own in zip(distinct.T, hashes.T, strict=True):
        share = np.bincount(column)[column] / len(column)
        independent += np.log(share)
        others = pd.factorize(whole - own)[0]
        neighbours = np.bincount(others)[others] - 1
        by_neighbours = np.maximum(by_neighbours, neighbours * share / np.maximum(1 - share, 1 / len(column)))
    return np.maximum(independent, np.log(by_neighbours, where=by_neighbours > 0, out=independent.copy()))


def unusual_rows(table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return which rows (rows,) are unlikely to have an equal by chance, and each one's expected number of equals."""
    codes = _codes(pd.DataFrame(table))
    distinct = pd.factorize(_hashes(codes).sum(axis=1))[0]
    expected = np.exp(log_chance_matches(codes[_first_rows(distinct)]))[distinct]
    return expected <= _MAX_CHANCE_MATCHES, expected
