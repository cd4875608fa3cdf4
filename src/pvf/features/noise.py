"""From the features' kinds to the noise on a table."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvf.errors import InputError, check_number, hint, listing
from pvf.features.columns import MAX_LEVELS, Column, columns_of, indicators_of, one_hot_groups
from pvf.features.kinds import Kind, Nominal, Numeric, OneHot, Ordinal, Strength, declared_kind
from pvf.perturbation import (
    Continuous,
    Discrete,
    Feature,
    Perturbation,
    Table,
    as_floats,
    nominal_kernel,
    ordinal_kernel,
)


def resolve(
    table: Table,
    strength: Strength,
    *,
    training: Table = None,
    declared: Mapping[Any, Any] | None = None,
    perturb: Sequence[Any] | None = None,
) -> tuple[Perturbation, pd.DataFrame]:
    """The noise on a table, and a row for each feature that says how it was read."""
    columns = columns_of(table, training)
    kinds = {name: declared_kind(name, kind) for name, kind in (declared or {}).items()}
    claimed = [member for name, kind in kinds.items() for member in _members(name, kind)]
    for name in claimed:
        if name not in columns:
            raise InputError(f"X has no column {name!r}. {hint(name, columns)}")
        if claimed.count(name) > 1:
            raise InputError(f"Column {name!r} is declared twice.")
    stated = set(kinds)
    kinds |= one_hot_groups([column for name, column in columns.items() if name not in claimed])
    grouped = {member for name, kind in kinds.items() for member in _members(name, kind)}
    kinds |= {name: column.inferred() for name, column in columns.items() if name not in grouped}
    if isinstance(perturb, str):
        perturb = [perturb]
    for name in () if perturb is None else perturb:
        if name not in columns and name not in kinds:
            raise InputError(f"perturb names {name!r}, which is not a feature. {hint(name, kinds)}")

    features, summary = [], []
    for name, kind in sorted(kinds.items(), key=lambda item: columns[_members(*item)[0]].position):
        members = [columns[member] for member in _members(name, kind)]
        chosen = perturb is None or any(member in list(perturb) for member in [name, *_members(name, kind)])
        try:
            feature, noise = _build(kind, members, strength) if kind and chosen else (None, "none")
        except InputError as error:
            raise InputError(f"Feature {name!r}: {error}") from None
        features += [feature] if feature else []
        word = {Numeric: "numeric", Nominal: "nominal", Ordinal: "ordinal", OneHot: "one-hot"}.get(type(kind), "fixed")
        summary.append((name, word, noise, name in stated))
    frame = pd.DataFrame(summary, columns=["feature", "kind", "noise", "declared"]).set_index("feature")
    return Perturbation(table, tuple(features)), frame


def _members(name: Hashable, kind: Kind) -> list[Hashable]:
    return list(kind.columns) if isinstance(kind, OneHot) and len(kind.columns) else [name]


def _build(kind: Kind, members: list[Column], strength: Strength) -> tuple[Feature | None, str]:
    assert kind is not None
    if isinstance(kind, Numeric):
        return _continuous(kind, members[0], strength.sigma)
    levels, codes = _one_hot_levels(members) if isinstance(kind, OneHot) else _levels(kind, members[0])
    count = len(levels[0])
    flip = strength.flip_probability if kind.flip_probability is None else kind.flip_probability
    check_number("flip_probability", flip, 0, 1)
    noise = f"changes with probability {flip:g} among {count} levels"
    if kind.transitions is not None:
        transitions, noise = _checked_transitions(kind.transitions, count), f"own transitions among {count} levels"
    elif count < 2 or flip == 0:
        return None, "none"
    elif isinstance(kind, Ordinal):
        decay = strength.ordinal_decay if kind.decay is None else kind.decay
        check_number("decay", decay, 0)
        transitions = ordinal_kernel(count, flip, decay)
    else:
        transitions = nominal_kernel(count, flip)
    return Discrete(tuple(column.position for column in members), levels, codes, transitions), noise


def _continuous(kind: Numeric, column: Column, sigma: float) -> tuple[Feature | None, str]:
    if not column.is_number:
        raise InputError(f"it is declared numeric, but its dtype is {column.dtype}.")
    if sum(option is not None for option in (kind.sigma, kind.sd, kind.noise)) > 1:
        raise InputError("give only one of sigma, sd and noise.")
    values = as_floats(column.values)
    bounds, noise = None, kind.noise
    if kind.bounds is not None:
        low, high = kind.bounds
        bounds = (-math.inf if low is None else low, math.inf if high is None else high)
        if ((values < bounds[0]) | (values > bounds[1])).any():
            raise InputError(f"it has values outside its bounds, {kind.bounds}.")
    if hasattr(noise, "rvs"):
        noise, scale = (lambda rng, shape: kind.noise.rvs(size=shape, random_state=rng)), 1.0
    elif noise is not None:
        scale = 1.0
        if not callable(noise):
            raise InputError("noise must be a scipy distribution or a function. For Gaussian noise, give sd.")
    elif kind.sd is not None:
        check_number("sd", scale := kind.sd, 0)
    else:
        check_number("sigma", sigma := sigma if kind.sigma is None else kind.sigma, 0)
        scale = sigma * _spread(values if column.training is None else as_floats(column.training))
    if scale == 0:
        return None, "none"
    text = ("own distribution" if noise else f"Gaussian, sd {scale:.3g}") + (f", within {bounds}" if bounds else "")
    return Continuous((column.position,), (scale,), ~np.isnan(values), noise, bounds), text


def _spread(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    if np.isinf(known).any():
        raise InputError("it has infinite values in X_train.")
    return float(known.std()) if len(known) and known.min() < known.max() else 0.0


def _levels(kind: Nominal | Ordinal, column: Column) -> tuple[tuple[Any, ...], np.ndarray]:
    if kind.levels is not None:
        levels = list(kind.levels)
    elif column.dtype.kind == "b":
        levels = [False, True]
    elif isinstance(kind, Ordinal) and not (column.is_number or getattr(column.dtype, "ordered", False)):
        raise InputError("its order is unknown. Give it, as in Ordinal(['low', 'high']).")
    else:
        levels = column.observed()
    if len(set(levels)) < len(levels) or len(levels) > MAX_LEVELS:
        raise InputError(f"its levels must be distinct, and at most {MAX_LEVELS}.")
    held = column.holding(levels)
    codes = pd.Index(held).get_indexer(column.values)
    if (unknown := (codes < 0) & ~pd.isna(column.values)).any():
        raise InputError(f"it has values that are not among its levels: {listing(pd.unique(column.values[unknown]))}.")
    return (held,), codes


def _one_hot_levels(members: list[Column]) -> tuple[tuple[Any, ...], np.ndarray]:
    indicators = indicators_of(members) if all(column.is_binary() for column in members) else None
    if indicators is None or (indicators.sum(axis=1) > 1).any():
        raise InputError("a one-hot group needs 0/1 columns, with at most one set in each row.")
    totals = indicators.sum(axis=1)
    patterns = np.eye(len(members) + bool((totals == 0).any()), len(members), dtype=int)
    codes = np.select([totals == 1, totals == 0], [indicators.argmax(axis=1), len(members)], -1)
    levels = tuple(column.holding(pattern.tolist()) for column, pattern in zip(members, patterns.T, strict=True))
    return levels, codes[: len(members[0].values)]


def _checked_transitions(given: Any, levels: int) -> np.ndarray:
    try:
        matrix = np.array(given, dtype=float)
        if matrix.shape == (levels, levels) and (matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1):
            return matrix / matrix.sum(axis=1, keepdims=True)
    except (TypeError, ValueError):
        pass
    raise InputError(f"transitions must be a {levels} x {levels} matrix of probabilities whose rows sum to 1.")
