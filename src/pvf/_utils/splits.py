"""Stratified splits that keep patients whole. `groups` (rows,) numbers them; None means that each has one row."""

import numpy as np


def patients_of(groups: np.ndarray | None, rows: int) -> np.ndarray:
    """Each row's patient, numbered from 0 without a gap."""
    return np.arange(rows) if groups is None else np.unique(groups, return_inverse=True)[1]


def patients_by_class(positive: np.ndarray, groups: np.ndarray | None) -> tuple[int, int]:
    """How many patients have a positive row, and how many have a negative one."""
    patients = patients_of(groups, len(positive))
    return len(np.unique(patients[positive])), len(np.unique(patients[~positive]))


def deal(rng: np.random.Generator, positive: np.ndarray, groups: np.ndarray | None, folds: int) -> np.ndarray:
    """Each row's fold (rows,): stratified, and with each patient's rows together."""
    patients = patients_of(groups, len(positive))
    # Patients with rows of both classes stand between the others, so that those with either class are dealt in one run.
    stratum = np.sign(np.bincount(patients, positive)) - np.sign(np.bincount(patients, ~positive))
    shuffled = rng.permutation(len(stratum))
    fold = np.empty(len(stratum), int)
    fold[shuffled[np.argsort(stratum[shuffled], kind="stable")]] = np.arange(len(stratum)) % folds
    return fold[patients]


def interleaved(rng: np.random.Generator, positive: np.ndarray) -> np.ndarray:
    """The rows in a random order in which every run has the table's class balance, to within one row."""
    place = np.empty(len(positive))
    for rows in (np.flatnonzero(positive), np.flatnonzero(~positive)):
        place[rows] = (rng.permutation(len(rows)) + 0.5) / len(rows)
    return np.argsort(place, kind="stable")
