"""From the features' kinds to the noise on a table."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvf.errors import InputError, check_number, hint, listing
from pvf.features.columns import MAX_LEVELS, Column, columns_of, indicators_of, one_hot_groups
from pvf.features.kinds import Kind, Nominal, Numeric, OneHot, Ordinal, Strength, declared_kind
from pvf.features.numeric import numeric_noise
from pvf.perturbation import (
    Discrete,
    Feature,
    Perturbation,
    Table,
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
    categories: Collection[int] = (),
) -> tuple[Perturbation, pd.DataFrame]:
    """The noise on a table, and a row for each feature that says how it was read.

    `categories` are the positions of columns that some model takes for categories, whatever they look like.
    """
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
    kinds |= {
        name: column.inferred(column.position in categories) for name, column in columns.items() if name not in grouped
    }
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
        return numeric_noise(kind, members[0], strength)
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
    positions = tuple(column.position for column in members)
    return Discrete(positions, levels, codes, transitions, origin=positions[0]), noise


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
