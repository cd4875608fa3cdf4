"""The values of a real-data chunk. This module, with all that it imports, is what a shard's code hash covers."""

import json
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pvf.exceptions import InputError
from pvf.metrics.names import count_metric
from pvf.models.pools.families import Family
from pvf.selection.aggregation import Sampling
from pvf.study.protocols.real.protocol import run_split
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.sources import load
from pvf.tables.dataset import Dataset


@lru_cache(maxsize=1)
def _dataset(source: str) -> Dataset:
    return load(json.loads(source))


def compute(chunk: Chunk, source: dict[str, Any]) -> dict[str, np.ndarray]:
    given = {name: value for name, value in chunk.settings.items() if name in RealSettings.__dataclass_fields__}
    pool = [Family(**family) for family in given["pool"]]
    settings = replace(RealSettings(**given), sampling=Sampling(**given["sampling"]), pool=pool)
    dataset = _dataset(json.dumps(source))
    if dataset.digest != chunk.settings["data"]:
        raise InputError(f"{source['path']} has changed since this job was planned. Start the run again.")
    grid = chunk.axes["flip_probability"], chunk.axes["sigma"], tuple(map(count_metric, chunk.axes["metric"]))
    folds = [
        run_split(settings, dataset, (chunk.cell["partition"], chunk.cell["subset"], fold), *grid)
        for fold in range(chunk.start, chunk.stop)
    ]
    return {name: np.stack([fold[name] for fold in folds], axis=-1) for name in folds[0]}
