"""Compute the result columns of a chunk of the real-data study."""

import json
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from pvf._utils.values import decoded
from pvf.exceptions import InputError, prefixed
from pvf.metrics.custom import metric_named
from pvf.study.datasets import load
from pvf.study.protocols.real.generators import Generator
from pvf.study.protocols.real.protocol import run_split
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.table_facts import labels_hash
from pvf.tables.dataset import Dataset

Values = dict[str, np.ndarray]  # results, by column name


def compute(chunk: Chunk, source: Source) -> Values:
    run = partial(run_split, flip_probabilities=chunk.axes["flip_probability"], sigmas=chunk.axes["sigma"])
    return over_splits(chunk, source, run)


def over_splits(chunk: Chunk, source: Source, run: Callable[..., Values]) -> Values:
    """Call `run(settings, dataset, where, metrics)` on each split of a chunk, and stack the results."""
    settings, metrics = RealSettings.from_identity(chunk.settings), tuple(map(metric_named, _metrics_of(chunk, source)))
    partition = chunk.cell["partition"]
    place = f"Data set {chunk.cell['dataset']!r}, partition {partition}"
    if "method" in chunk.settings:
        place = f"Method {chunk.settings['method']['name']!r}. {place}"
    with prefixed(place):
        dataset, redrawn = dataset_of(chunk, settings, source)

    def of_subset(subset: int) -> Values:
        folds = []
        for fold in range(chunk.start, chunk.stop):
            with prefixed(f"{place}, subset {subset}, fold {fold}"):
                folds.append(run(settings, dataset, (partition, subset, fold), metrics))
        return {name: np.stack([fold[name] for fold in folds], axis=-1) for name in folds[0]}

    if "subset" in chunk.cell:
        return of_subset(chunk.cell["subset"])
    # A chunk of generated data holds all the subsets of its table, along a first axis.
    subsets, shape = list(map(of_subset, chunk.axes["subset"])), tuple(map(len, chunk.keys.values()))[1:]
    stacked = {name: np.stack([np.broadcast_to(values[name], shape) for values in subsets]) for name in subsets[0]}
    return stacked | {"redrawn": np.array(redrawn)}


def _metrics_of(chunk: Chunk, source: Source) -> list[str]:
    """On the axis of measures, a value that is not one of the user's measures is a metric."""
    return chunk.axes.get("metric") or [key for key in chunk.axes["measure"] if key not in source.measures]


def dataset_of(chunk: Chunk, settings: RealSettings, source: Source) -> tuple[Dataset, int]:
    """Read the chunk's table and check that it has not changed since planning, or draw it. Also count the redraws."""
    if not chunk.is_generated:
        return _planned_table(json.dumps(source.table), chunk.settings["data"], chunk.settings.get("labels")), 0
    point, partition = decoded(source.scenarios[chunk.cell["dataset"]]), chunk.cell["partition"]
    generator = Generator(**decoded(chunk.settings["generator"]))
    reading, redrawn = generator.draw(settings, point, partition, subsets=len(chunk.axes["subset"]))
    return reading.dataset, redrawn


@lru_cache(maxsize=1)
def _planned_table(keys: str, digest: str, labels: str | None) -> Dataset:
    table = json.loads(keys)
    dataset = load(table).dataset
    if dataset.digest != digest or (labels and labels != labels_hash(dataset)):
        files = table["path"] + (" or its external table" if table.get("external") else "")
        raise InputError(f"{files} has changed since this job was planned. Start the run again.")
    return dataset
