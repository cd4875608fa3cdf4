"""Deciding the kind of each feature of a table, and building its noise from that kind and the user's settings."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, aligned, as_floats, column_names
from pvf.exceptions import InputError, check_number, hint, listing, prefixed
from pvf.noise.columns import MAX_LEVELS, FeatureColumn, columns_of, indicators_of, one_hot_groups
from pvf.noise.described import Description, descriptions_of
from pvf.noise.interface import Feature, Kernel
from pvf.noise.joint import Joint, related_groups
from pvf.noise.kernels import Continuous, Discrete, Noise, ordinal_kernel
from pvf.noise.kinds import Kind, Nominal, Numeric, OneHot, Ordinal, Strength, declared_kind
from pvf.noise.perturbation import Perturbation
from pvf.noise.rank import Ranked, normal_scores, quantile_steps, redraw_chance, redraw_kernel

Bounds = tuple[float, float] | None
# Each group of numeric features that go together: their names, and their normal scores (reference rows, names).
Related = list[tuple[list[Hashable], np.ndarray]]

_MOST_ROWS_CORRELATED = 10_000  # correlations are estimated from evenly spaced rows of a larger table
_MOST_NAMED = 8  # of the other features of a group, in the summary
_WORDS: dict[type, str] = {Numeric: "numeric", Nominal: "nominal", Ordinal: "ordinal", OneHot: "one-hot"}


def resolve(
    table: Table,
    strength: Strength,
    *,
    training: Table = None,
    declared: Mapping[Any, Any] | None = None,
    perturb: Sequence[Any] | None = None,
    categories: Collection[int] = (),
    groups: np.ndarray | None = None,
    names: Sequence[Hashable] | None = None,
    related: Related | None = None,
) -> tuple[Perturbation, pd.DataFrame]:
    """Return the noise on a table, and a summary with a row for each feature that gives its kind and its noise.

    `declared` and `perturb` are the arguments `features` and `perturb` of `select`. `categories` holds the positions of
    columns that some model treats as categorical, so that they are nominal even if they hold numbers. `groups` gives
    the patient of each of the table's rows, and `names` what the summary's text is to call the columns. `related`
    saves the search for related features, if `related_features` has already made it.
    """
    stated = {name: declared_kind(name, kind) for name, kind in (declared or {}).items()}
    columns, described = _described_columns(table, training, stated)
    kinds = _all_kinds(columns, described | stated, categories)
    perturbed = _perturbed_features(perturb, columns, kinds, descriptions_of(table))
    kinds = dict(sorted(kinds.items(), key=lambda item: columns[_members(*item)[0]].position))

    built: dict[Hashable, tuple[Feature | None, str]] = dict.fromkeys(kinds, (None, "none"))
    # Numeric features are built first, because by default categories are redrawn only if some numeric feature gets rank
    # noise. Redrawing is there to keep models on categories from facing less noise than models on numbers.
    for is_numeric in (True, False):
        for name, kind in kinds.items():
            if kind and name in perturbed and isinstance(kind, Numeric) == is_numeric:
                members = [columns[member] for member in _members(name, kind)]
                with prefixed(f"Feature {name!r}"):
                    if isinstance(kind, Numeric):
                        built[name] = _numeric_noise(kind, members[0], strength)
                    else:
                        built[name] = _categorical_noise(kind, members, strength)
        if strength.flip_probability is None and not any(isinstance(each, Ranked) for each, _ in built.values()):
            strength = replace(strength, flip_probability=0)

    kernels: dict[Hashable, Kernel | None] = {name: feature for name, (feature, _) in built.items()}
    texts = {name: text for name, (_, text) in built.items()}
    related = related_features(columns, strength, kinds, groups) if related is None else related
    for group, scores in related:
        # A feature without noise, or with a noise of its own, is left out of its group.
        features = [built[name][0] if _takes_overall(kinds[name]) else None for name in group]
        moved = [name for name, feature in zip(group, features, strict=True) if feature]
        if len(moved) > 1:
            kernels |= dict.fromkeys(moved)
            kernels[moved[0]] = Joint.of(features, scores)
            called = [names[columns[name].position] if names else name for name in moved[: _MOST_NAMED + 1]]
            more = f" and {len(moved) - len(called)} more" if len(moved) > len(called) else ""
            for at, name in enumerate(moved):
                texts[name] += f", together with {listing((called[:at] + called[at + 1 :])[:_MOST_NAMED])}{more}"

    summary = [(name, _WORDS.get(type(kind), "fixed"), texts[name], name in stated) for name, kind in kinds.items()]
    frame = pd.DataFrame(summary, columns=["feature", "kind", "noise", "declared"]).set_index("feature")
    return Perturbation(table, tuple(filter(None, kernels.values())), bool(related)), frame


def _described_columns(
    table: Table, training: Table, stated: dict[Hashable, Kind]
) -> tuple[dict[Hashable, FeatureColumn], dict[Hashable, Kind]]:
    """The table's columns without the values that it describes as imputed, and the kinds that it describes."""
    kinds: dict[Hashable, Kind] = {}
    taken = {member for name, kind in stated.items() for member in _members(name, kind)}
    training = None if training is None else aligned(training, table)
    for feature in descriptions_of(table):
        table, training = feature.with_gaps(table), feature.with_gaps(training)
        if taken.isdisjoint(feature.columns):
            kinds |= feature.kind_in(table, training)
        elif feature.fill and isinstance(kind := stated.get(feature.name), Numeric) and (kind.sd or kind.noise):
            raise InputError(
                f"The noise on {feature.name!r} is stated in its own units, but X is standardised. Give the method "
                "encoded: false. For noise in standard deviations, use Numeric(sigma=...)."
            )
    return columns_of(table, training), kinds


def _takes_overall(kind: Kind) -> bool:
    return isinstance(kind, Numeric) and kind.sigma is None and kind.sd is None and kind.noise is None


def related_features(
    columns: dict[Hashable, FeatureColumn], strength: Strength, kinds: dict[Any, Kind], groups: np.ndarray | None
) -> Related:
    """Search the numeric features for those that go together. Only joint noise has any."""
    scores = {}
    for name, kind in kinds.items() if strength.noise == "joint" else ():
        if isinstance(kind, Numeric) and columns[name].is_number:
            values = np.concatenate([as_floats(part) for part in columns[name].known])
            values = values[:: math.ceil(len(values) / _MOST_ROWS_CORRELATED)]
            distinct, of_distinct = normal_scores(values[np.isfinite(values)])
            if len(distinct) > 1:
                scores[name] = np.interp(values, distinct, of_distinct)
    if len(scores) < 2:
        return []
    names, table = list(scores), np.column_stack(list(scores.values()))
    patients_per_row = 1 if groups is None else len(np.unique(groups)) / len(groups)
    return [([names[at] for at in group], table[:, group]) for group in related_groups(table, patients_per_row)]


def _all_kinds(
    columns: dict[Hashable, FeatureColumn], stated: dict[Hashable, Kind], categories: Collection[int]
) -> dict[Hashable, Kind]:
    """Return every feature's kind: as declared, or else as a detected one-hot group, or else as its values suggest."""
    declared_columns = [member for name, kind in stated.items() for member in _members(name, kind)]
    for name in declared_columns:
        if name not in columns:
            raise InputError(f"X has no column {name!r}. {hint(name, columns)}")
        if declared_columns.count(name) > 1:
            raise InputError(f"Column {name!r} is declared twice.")
    kinds = stated | one_hot_groups([column for name, column in columns.items() if name not in declared_columns])
    assigned = {member for name, kind in kinds.items() for member in _members(name, kind)}
    for name, column in columns.items():
        if name not in assigned:
            kinds[name] = column.inferred(column.position in categories)
    return kinds


def _perturbed_features(
    perturb: Sequence[Any] | None,
    columns: dict[Hashable, FeatureColumn],
    kinds: dict[Hashable, Kind],
    described: list[Description],
) -> set[Hashable]:
    """Return the features that `perturb` selects. Naming any column of a one-hot group selects the whole group."""
    if perturb is None:
        return set(kinds)
    names = [perturb] if isinstance(perturb, str) else list(perturb)
    encoded_as = {feature.name: feature.columns[0] for feature in described}
    names = [encoded_as.get(name, name) for name in names]
    for name in names:
        if name not in columns and name not in kinds:
            raise InputError(f"perturb names {name!r}, which is not a feature. {hint(name, kinds)}")
    return {name for name, kind in kinds.items() if any(member in names for member in [name, *_members(name, kind)])}


def columns_of_kind(table: Table, summary: pd.DataFrame, kind: str) -> dict[Hashable, int]:
    """Return the positions, by name, of the columns that have a given kind in the summary from `resolve`."""
    kinds = dict(summary["kind"])
    return {name: at for at, name in enumerate(column_names(table)) if kinds.get(name) == kind}


def _members(name: Hashable, kind: Kind) -> list[Hashable]:
    return list(kind.columns) if isinstance(kind, OneHot) and len(kind.columns) else [name]


def _numeric_noise(kind: Numeric, column: FeatureColumn, strength: Strength) -> tuple[Feature | None, str]:
    """Return a numeric feature's rank, Gaussian or custom noise (None if it gets none), and a description of it."""
    if not column.is_number:
        raise InputError(f"it is declared numeric, but its dtype is {column.dtype}.")
    if sum(option is not None for option in (kind.sigma, kind.sd, kind.noise)) > 1:
        raise InputError("give only one of sigma, sd and noise.")
    values = as_floats(column.values)
    bounds, noise = _bounds(kind, values), kind.noise
    if noise is not None:
        noise = partial(_from_scipy, noise) if hasattr(noise, "rvs") else noise
        if not callable(noise):
            raise InputError("noise must be a scipy distribution or a function. For Gaussian noise, give sd.")
        return _additive_noise(column, values, 1.0, bounds, noise)
    if kind.sd is not None:
        check_number("sd", kind.sd, 0)
        return _additive_noise(column, values, kind.sd, bounds)
    check_number("sigma", sigma := strength.sigma if kind.sigma is None else kind.sigma, 0)
    training = None if column.training is None else _non_missing(as_floats(column.training))
    build = _BUILDERS[strength.noise if kind.sigma is None else strength.own_noise or strength.noise]
    return build(column, values, training, sigma, bounds)


def _additive_noise(
    column: FeatureColumn, values: np.ndarray, scale: float, bounds: Bounds, noise: Noise | None = None
) -> tuple[Feature | None, str]:
    if scale == 0:
        return None, "none"
    feature = Continuous((column.position,), (scale,), ~np.isnan(values), noise, bounds, origin=column.position)
    text = f"Gaussian, sd {scale:.3g}" if noise is None else "own distribution"
    return feature, text + (f", within {bounds}" if bounds else "")


def _gaussian_noise(
    column: FeatureColumn, values: np.ndarray, training: np.ndarray | None, sigma: float, bounds: Bounds
) -> tuple[Feature | None, str]:
    reference = _non_missing(values) if training is None else training
    scale = sigma * float(reference.std()) if len(reference) and reference.min() < reference.max() else 0.0
    return _additive_noise(column, values, scale, bounds)


def _rank_noise(
    column: FeatureColumn, values: np.ndarray, training: np.ndarray | None, sigma: float, bounds: Bounds
) -> tuple[Ranked | None, str]:
    reference = _non_missing(values) if training is None else np.concatenate([_non_missing(values), training])
    reference = reference if bounds is None else reference.clip(*bounds)
    if sigma == 0 or np.isnan(values).all():
        return None, "none"
    levels, edges = quantile_steps(reference)
    if len(levels) < 2:
        return None, "none"
    scores = np.interp(values, *normal_scores(reference))
    feature = Ranked((column.position,), (column.cast_numbers(levels),), scores, edges, sigma, column.position)
    return feature, f"rank, sigma {sigma:.3g}"


_BUILDERS = {"gaussian": _gaussian_noise, "rank": _rank_noise, "joint": _rank_noise}  # `resolve` does the joining


def _bounds(kind: Numeric, values: np.ndarray) -> Bounds:
    if kind.bounds is None:
        return None
    low, high = kind.bounds
    bounds = (-math.inf if low is None else low, math.inf if high is None else high)
    if ((values < bounds[0]) | (values > bounds[1])).any():
        raise InputError(f"it has values outside its bounds, {kind.bounds}.")
    return bounds


def _non_missing(values: np.ndarray) -> np.ndarray:
    if np.isinf(values).any():
        raise InputError("it has infinite values in X_train.")
    return values[~np.isnan(values)]


def _from_scipy(distribution: Any, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return distribution.rvs(size=shape, random_state=rng)


def _categorical_noise(
    kind: Nominal | Ordinal | OneHot, members: list[FeatureColumn], strength: Strength
) -> tuple[Discrete | None, str]:
    """Return a categorical feature's transitions between levels (None if it gets none), and a description of them."""
    levels, codes = _one_hot_levels(members) if isinstance(kind, OneHot) else _levels(kind, members[0])
    count, positions = len(levels[0]), tuple(column.position for column in members)
    flip = strength.flip_probability if kind.flip_probability is None else kind.flip_probability
    if flip is not None:
        check_number("flip_probability", flip, 0, 1)
    if isinstance(kind, Ordinal) and kind.decay is not None and (flip is None or kind.transitions is not None):
        raise InputError("its decay would have no effect. It needs a flip_probability, and no transitions.")
    if kind.transitions is not None:
        transitions, noise = _checked_transitions(kind.transitions, count), f"own transitions among {count} levels"
    elif flip is None:
        return _redrawn(positions, levels, codes, strength.sigma)
    elif count < 2 or flip == 0:
        return None, "none"
    else:
        decay = (strength.ordinal_decay if kind.decay is None else kind.decay) if isinstance(kind, Ordinal) else 0
        check_number("decay", decay, 0)
        transitions = ordinal_kernel(count, flip, decay)
        noise = f"changes with probability {flip:g} among {count} levels"
    return Discrete(positions, levels, codes, transitions, origin=positions[0]), noise


def _redrawn(
    positions: tuple[int, ...], levels: tuple[Any, ...], codes: np.ndarray, sigma: float
) -> tuple[Discrete | None, str]:
    """Redraw a category from its observed frequencies. Only levels in the table are used, as models accept those."""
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
    return feature, f"redrawn with probability {redraw_chance(sigma):.2g} from its observed frequencies"


def _levels(kind: Nominal | Ordinal, column: FeatureColumn) -> tuple[tuple[Any, ...], np.ndarray]:
    """Return a column's levels, in the form of `Discrete.levels`, and each row's level (-1 if missing)."""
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
    held = column.cast_levels(levels)
    codes = pd.Index(held).get_indexer(column.values)
    if (unknown := (codes < 0) & ~pd.isna(column.values)).any():
        raise InputError(f"it has values that are not among its levels: {listing(pd.unique(column.values[unknown]))}.")
    return (held,), codes


def _one_hot_levels(members: list[FeatureColumn]) -> tuple[tuple[Any, ...], np.ndarray]:
    """As `_levels`, for a one-hot group. If some rows have no column set, that is an extra, last level."""
    indicators = indicators_of(members) if all(column.is_binary() for column in members) else None
    if indicators is None or (indicators.sum(axis=1) > 1).any():
        raise InputError("a one-hot group needs 0/1 columns, with at most one set in each row.")
    totals = indicators.sum(axis=1)
    patterns = np.eye(len(members) + bool((totals == 0).any()), len(members), dtype=int)
    codes = np.select([totals == 1, totals == 0], [indicators.argmax(axis=1), len(members)], -1)
    levels = tuple(column.cast_levels(pattern.tolist()) for column, pattern in zip(members, patterns.T, strict=True))
    return levels, codes[: len(members[0].values)]


def _checked_transitions(given: Any, levels: int) -> np.ndarray:
    try:
        matrix = np.array(given, dtype=float)
        if matrix.shape == (levels, levels) and (matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1):
            return matrix / matrix.sum(axis=1, keepdims=True)
    except (TypeError, ValueError):
        pass
    raise InputError(f"transitions must be a {levels} x {levels} matrix of probabilities whose rows sum to 1.")
