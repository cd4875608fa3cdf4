"""From the features' kinds to the noise on a table."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, column_names
from pvf.exceptions import InputError, check_number, hint, listing
from pvf.noise.columns import MAX_LEVELS, FeatureColumn, columns_of, indicators_of, one_hot_groups
from pvf.noise.kernels import Discrete, Feature, nominal_kernel, ordinal_kernel
from pvf.noise.kinds import Kind, Nominal, Numeric, OneHot, Ordinal, Strength, declared_kind
from pvf.noise.numeric import numeric_noise
from pvf.noise.perturbation import Perturbation
from pvf.noise.rank import Ranked, redraw_chance, redraw_kernel

_WORDS: dict[type, str] = {Numeric: "numeric", Nominal: "nominal", Ordinal: "ordinal", OneHot: "one-hot"}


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

    kinds = dict(sorted(kinds.items(), key=lambda item: columns[_members(*item)[0]].position))
    built: dict[Hashable, tuple[Feature | None, str]] = dict.fromkeys(kinds, (None, "none"))
    # Numbers first: categories are redrawn only so that models on them get no easier a test than models on numbers.
    for is_numeric in (True, False):
        for name, kind in kinds.items():
            chosen = perturb is None or any(member in list(perturb) for member in [name, *_members(name, kind)])
            if kind and chosen and isinstance(kind, Numeric) == is_numeric:
                try:
                    built[name] = _build(kind, [columns[member] for member in _members(name, kind)], strength)
                except InputError as error:
                    raise InputError(f"Feature {name!r}: {error}") from None
        if strength.flip_probability is None and not any(isinstance(each, Ranked) for each, _ in built.values()):
            strength = replace(strength, flip_probability=0)

    summary = [(name, _WORDS.get(type(kind), "fixed"), built[name][1], name in stated) for name, kind in kinds.items()]
    frame = pd.DataFrame(summary, columns=["feature", "kind", "noise", "declared"]).set_index("feature")
    return Perturbation(table, tuple(feature for feature, _ in built.values() if feature)), frame


def columns_of_kind(table: Table, summary: pd.DataFrame, kind: str) -> dict[Hashable, int]:
    """The positions, by name, of the columns that a summary from `resolve` gives as `numeric`, say, or `nominal`."""
    kinds = dict(summary["kind"])
    return {name: at for at, name in enumerate(column_names(table)) if kinds.get(name) == kind}


def _members(name: Hashable, kind: Kind) -> list[Hashable]:
    return list(kind.columns) if isinstance(kind, OneHot) and len(kind.columns) else [name]


def _build(kind: Kind, members: list[FeatureColumn], strength: Strength) -> tuple[Feature | None, str]:
    assert kind is not None
    if isinstance(kind, Numeric):
        return numeric_noise(kind, members[0], strength)
    levels, codes = _one_hot_levels(members) if isinstance(kind, OneHot) else _levels(kind, members[0])
    count, positions = len(levels[0]), tuple(column.position for column in members)
    flip = strength.flip_probability if kind.flip_probability is None else kind.flip_probability
    if flip is not None:
        check_number("flip_probability", flip, 0, 1)
    if kind.transitions is not None:
        transitions, noise = _checked_transitions(kind.transitions, count), f"own transitions among {count} levels"
    elif flip is None:
        return _redrawn(positions, levels, codes, strength.sigma)
    elif count < 2 or flip == 0:
        return None, "none"
    else:
        transitions, noise = nominal_kernel(count, flip), f"changes with probability {flip:g} among {count} levels"
        if isinstance(kind, Ordinal):
            decay = strength.ordinal_decay if kind.decay is None else kind.decay
            check_number("decay", decay, 0)
            transitions = ordinal_kernel(count, flip, decay)
    return Discrete(positions, levels, codes, transitions, origin=positions[0]), noise


def _redrawn(
    positions: tuple[int, ...], levels: tuple[Any, ...], codes: np.ndarray, sigma: float
) -> tuple[Discrete | None, str]:
    """Among the levels that the table itself holds, since every model must be able to take those."""
    seen, counts = np.unique(codes[codes >= 0], return_counts=True)
    if len(seen) < 2 or sigma == 0:
        return None, "none"
    feature = Discrete(
        columns=positions,
        levels=tuple(values.take(seen) for values in levels),
        codes=np.where(codes >= 0, np.searchsorted(seen, codes), -1),
        transitions=redraw_kernel(counts / counts.sum(), sigma),
        origin=positions[0],
    )
    return feature, f"redrawn with probability {redraw_chance(sigma):.2g} from its own shares"


def _levels(kind: Nominal | Ordinal, column: FeatureColumn) -> tuple[tuple[Any, ...], np.ndarray]:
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


def _one_hot_levels(members: list[FeatureColumn]) -> tuple[tuple[Any, ...], np.ndarray]:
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
