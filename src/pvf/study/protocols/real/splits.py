"""Split a table into training, validation and external rows."""

import math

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
    if not all(min(class_sizes(dataset.positive[rows])) for rows in parts if groups is not None or settings.folds == 1):
        patients = len(np.unique(patients_of(groups, dataset.own_rows)[np.concatenate(parts[:2])]))
        what, advice = too_few_for(settings)
        raise TooFewOfAClass(
            f"A subset of {settings.subset_size} rows holds {patients} patients, too few to put both classes in "
            f"each of {what}. {advice}"
        )
    return parts


def size_ranges(settings: RealSettings, dataset: Dataset) -> dict[str, list[int]]:
    """The fewest and the most training, validation and external rows among the splits of the first subset."""
    splits = (rows_of_split(settings, dataset, (0, 0, fold)) for fold in range(settings.folds))
    sizes = np.array([list(map(len, split)) for split in splits])
    ranges = np.column_stack([sizes.min(axis=0), sizes.max(axis=0)]).tolist()
    return dict(zip(("training", "validation", "external"), ranges, strict=True))


def too_few_for(settings: RealSettings) -> tuple[str, str]:
    """What a subset is divided into, and what to do if it has too few of one class for that."""
    if settings.validation_share:
        return "the training and validation rows", "Raise subset_size, or move validation_share toward 0.5."
    return f"{settings.folds} folds", "Raise subset_size, or lower folds."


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
    validation set, and its other folds are the training set; or `validation_share` of it is held out. The external
    rows are all those outside the subset. If `groups` (rows,) gives each row's patient, their rows stay together.
    """
    patient = patients_of(groups, len(positive))
    is_case, size = np.bincount(patient, positive) > 0, np.bincount(patient)
    order = interleaved(stream(settings.seed, "subsets", settings.dataset, partition), is_case)
    first_rows = size[order].cumsum() - size[order]
    inside = order[first_rows // settings.subset_size == subset]
    by_class = inside[np.argsort(is_case[inside], kind="stable")]
    held_out = np.arange(len(by_class)) % settings.folds == fold
    if settings.validation_share:
        held_out = _hold_out(is_case[by_class], settings.validation_share)
    parts = [by_class[~held_out], by_class[held_out], np.setdiff1d(order, inside)]
    return parts if groups is None else [np.flatnonzero(np.isin(groups, patients)) for patients in parts]


def _hold_out(is_case: np.ndarray, share: float) -> np.ndarray:
    """Which patients, in random order, are held out. Their numbers are those of scikit-learn's stratified split."""
    count, held_out = math.ceil(round(share * len(is_case), 9)), np.zeros(len(is_case), bool)
    cases = round(count * is_case.sum() / max(len(is_case), 1))
    for patients, wanted in ((np.flatnonzero(is_case), cases), (np.flatnonzero(~is_case), count - cases)):
        held_out[patients[: max(1, min(wanted, len(patients) - 1))]] = True  # each class is on both sides, if it can be
    return held_out
