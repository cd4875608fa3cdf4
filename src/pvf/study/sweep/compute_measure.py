"""Compute a chunk that describes and judges every candidate: by its external scores, and by the user's measures."""

from typing import Any

import numpy as np

from pvf._utils.values import decoded
from pvf.study.protocols.real.measures import UsersMeasure
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.compute_real import over_splits


def measures_of(settings: dict[str, Any], source: Source, scenario: str) -> dict[str, UsersMeasure]:
    """A part's measures in one of its scenarios, by their values on its axis."""
    given = settings.get("generator", {}).get("params", {}) | source.scenarios.get(scenario, {})
    given = {"subset_size": settings["subset_size"]} | decoded(given)
    return {key: UsersMeasure(**decoded(measure), scenario=given) for key, measure in source.measures.items()}


def compute(chunk: Chunk, source: Source) -> dict[str, np.ndarray]:
    measures = measures_of(chunk.settings, source, chunk.cell["dataset"])

    def run_split(*split: Any) -> dict[str, np.ndarray]:
        with unchecked():
            trial = Trial(*split)
        in_pool_order = trial.order.argsort()
        by_key = {metric.name: row[in_pool_order] for metric, row in zip(trial.metrics, trial.external, strict=True)}
        by_key |= {key: measure.values(trial) for key, measure in measures.items() if key in chunk.axes["measure"]}
        names = [list(trial.models)[at] for at in in_pool_order]
        return {
            "values": _lists([by_key[key].tolist() for key in chunk.axes["measure"]]),
            "names": _lists([names]),
            "uses": _lists([[trial.uses(trial.models[name]) for name in names]]),
        }

    return over_splits(chunk, source, run_split)


def _lists(lists: list[list[Any]]) -> np.ndarray:
    """A vector whose entries are lists."""
    return np.fromiter(lists, object, len(lists))
