"""Random streams keyed by the values that they serve, so that no result depends on order, chunks or workers."""

import hashlib
import json
from typing import Any

import numpy as np

from pvf.exceptions import InputError


def stream(seed: int, *key: str | int | float) -> np.random.Generator:
    """The generator for one purpose, such as `stream(seed, "smote", n, mu, block)`."""
    parts = [part if isinstance(part, str) else float(part) for part in key]
    digest = hashlib.sha256(json.dumps([int(seed), *parts]).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest[:16], "little")))


def generator(random_state: Any) -> np.random.Generator:
    """The generator that a user's `random_state` stands for."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be a whole number from 0, a generator or None, not {random_state!r}."
        ) from None


def draw_seed(rng: np.random.Generator) -> int:
    """A seed for a library that takes an integer `random_state`."""
    return int(rng.integers(2**31))


def inverse_cdf(pmf: np.ndarray, which: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The values, from 0, that uniforms lead to. `which` says for each which row of pmf (rows, values) it follows."""
    rows, width = pmf.shape
    cdf = pmf.cumsum(axis=1)
    # Adding its index to each row of the CDF makes one sorted list that a single search can serve.
    found = np.searchsorted((cdf / cdf[:, -1:] + np.arange(rows)[:, None]).ravel(), uniforms + which, side="right")
    return np.minimum(found - which * width, width - 1)
