"""Noise really drawn, for any model. Every candidate sees the same sets, a few at a time."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from pvf.aggregation import Sampling
from pvf.engines.models import blaming, flags_of, risks_of
from pvf.errors import InputError
from pvf.labels import Labels
from pvf.metrics import RowMetric, confusion
from pvf.perturbation import Perturbation, Table
from pvf.progress import track

_BATCH_CELLS = 2_000_000  # of perturbed rows held at once, unless one copy of the table is larger
_HELD_OUTPUTS = 16_000_000  # of models x rows of one set, held until that set is complete


def _batches(perturbation: Perturbation, sampling: Sampling, seed: int, show: bool) -> Iterator[tuple[int, Table]]:
    """All k x M copies in batches of whole sets or, if a set is too large, of one copy: (copies, table)."""
    rng = np.random.Generator(np.random.SFC64(seed))
    size = max(1, _BATCH_CELLS // (perturbation.table.size * sampling.replicas) * sampling.replicas)
    total = sampling.replicas * sampling.sets
    for start in track(range(0, total, size), "Scoring perturbed sets", show=show):
        copies = min(size, total - start)
        yield copies, perturbation.draw(rng, copies)


def plain_counts(models: Mapping[Hashable, Any], table: Table, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """TP and FP (models,) on a table as it is."""
    flags = []
    for name, model in models.items():
        with blaming(name):
            flags.append(flags_of(model, table, labels))
    return confusion(np.array(flags), labels.positive)


def sampled_counts(
    models: Mapping[Hashable, Any],
    perturbation: Perturbation,
    labels: Labels,
    sampling: Sampling,
    seed: int,
    show: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """TP and FP (models, sets), and how often each row was flagged, as a share (models, rows)."""
    counts = np.zeros((2, len(models), sampling.sets), int)
    flagged = np.zeros((len(models), len(labels.positive)))
    done = 0
    for copies, table in _batches(perturbation, sampling, seed, show):
        first, sets = done // sampling.replicas, max(1, copies // sampling.replicas)
        positive = np.tile(labels.positive, copies // sets)
        for index, (name, model) in enumerate(models.items()):
            with blaming(name, perturbed=True):
                flags = flags_of(model, table, labels)
            counts[:, index, first : first + sets] += confusion(flags.reshape(sets, -1), positive)
            flagged[index] += flags.reshape(copies, -1).sum(axis=0, dtype=np.int32)
        done += copies
    return counts[0], counts[1], flagged / done


def outputs_of(name: Hashable, model: Any, table: Table, labels: Labels, metric: RowMetric) -> np.ndarray:
    with blaming(name):
        return (risks_of if metric.ranks else flags_of)(model, table, labels)


def row_score(metric: RowMetric, positive: np.ndarray, outputs: np.ndarray) -> float:
    value = metric.of(positive, outputs)
    try:
        return float(value) if np.isfinite(value) else np.nan
    except (TypeError, ValueError):
        raise InputError(f"The metric {metric.name} must return one number, but returned {value!r}.") from None


def sampled_scores(
    models: Mapping[Hashable, Any],
    perturbation: Perturbation,
    labels: Labels,
    sampling: Sampling,
    metric: RowMetric,
    seed: int,
    show: bool,
) -> np.ndarray:
    """Scores (models, sets) under a metric that needs every row's output."""
    positive = np.tile(labels.positive, sampling.replicas)
    scores: dict[Hashable, list[float]] = {name: [] for name in models}
    names, group = list(models), max(1, _HELD_OUTPUTS // len(positive))
    for start in range(0, len(names), group):  # the same seed draws the same sets again for each group
        held: dict[Hashable, list[np.ndarray]] = {name: [] for name in names[start : start + group]}
        for _, table in _batches(perturbation, sampling, seed, show):
            for name, parts in held.items():
                parts.append(outputs_of(name, models[name], table, labels, metric))
                if sum(map(len, parts)) >= len(positive):
                    sets = np.concatenate(parts).reshape(-1, len(positive))
                    scores[name] += [row_score(metric, positive, outputs) for outputs in sets]
                    parts.clear()
    return np.array(list(scores.values()))
