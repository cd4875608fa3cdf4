"""Dealing rows out so that every part has the table's class balance."""

import numpy as np


def interleaved(rng: np.random.Generator, positive: np.ndarray) -> np.ndarray:
    """The rows in a random order in which every run has the table's class balance, to within one row."""
    place = np.empty(len(positive))
    for rows in (np.flatnonzero(positive), np.flatnonzero(~positive)):
        place[rows] = (rng.permutation(len(rows)) + 0.5) / len(rows)
    return np.argsort(place, kind="stable")
