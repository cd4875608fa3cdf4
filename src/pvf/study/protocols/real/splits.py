"""Split a table into training, validation and external rows."""

import numpy as np

from pvf._utils.randomness import stream
from pvf._utils.splits import interleaved, patients_of
from pvf.exceptions import TooFewOfAClass
from pvf.metrics.flags import class_sizes
from pvf.study.protocols.real.settings import RealSettings
from pvf.tables.dataset import Dataset


def rows_of_split(settings: RealSettings, dataset: Dataset, where: tuple[int, int, int]) -> list[np.ndarray]:
    """`split_rows` at (partition, subset, fold). If the data set has its own external rows, they replace the rest."""
    own = slice(dataset.own_rows)
    groups = None if dataset.groups is None else dataset.groups[own]
    parts = split_rows(settings, dataset.positive[own], *where, groups=groups)
    if dataset.external:
        parts[2] = np.arange(dataset.own_rows, len(dataset.positive))
    if groups is not None and not all(min(class_sizes(dataset.positive[rows])) for rows in parts):
        patients = len(np.unique(groups[np.concatenate(parts[:2])]))
        raise TooFewOfAClass(
            f"A subset of {settings.subset_size} rows holds {patients} patients, too few to put both classes in "
            f"each of {settings.folds} folds. Raise subset_size, or lower folds."
        )
    return parts


def split_rows(
    settings: RealSettings,
    positive: np.ndarray,
    partition: int,
    subset: int,
    fold: int,
    groups: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Stratified cross-validation inside a subset: the indices of one split's training, validation and external rows.

    A partition shuffles the table and divides it into disjoint, stratified subsets. One fold of the subset is the
    validation set, and its other folds are the training set. The external rows are all those outside the subset.
    If `groups` (rows,) gives each row's patient, a patient's rows always stay together.
    """
    patient = patients_of(groups, len(positive))
    is_case, size = np.bincount(patient, positive) > 0, np.bincount(patient)
    order = interleaved(stream(settings.seed, "subsets", settings.dataset, partition), is_case)
    first_rows = size[order].cumsum() - size[order]
    inside = order[first_rows // settings.subset_size == subset]
    by_class = inside[np.argsort(is_case[inside], kind="stable")]
    held_out = np.arange(len(by_class)) % settings.folds == fold
    parts = [by_class[~held_out], by_class[held_out], np.setdiff1d(order, inside)]
    return parts if groups is None else [np.flatnonzero(np.isin(groups, patients)) for patients in parts]
