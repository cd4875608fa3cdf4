"""Compute the result columns of a chunk that runs a user's own selection method."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pvf._utils.values import decoded
from pvf.exceptions import warn
from pvf.study.protocols.real.methods import Method
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.compute_real import over_splits
from pvf.study.sweep.shards import UNREPEATABLE

_checked: set[Path] = set()  # the folders of the parts whose method this process has called twice on one split


def compute(chunk: Chunk, source: Source) -> dict[str, np.ndarray]:
    """The points of a method's grid share each fit of the pool."""
    plain = Method(**decoded(chunk.settings["method"]), on_error=source.on_error)
    points = [decoded(source.points[name]) for name in chunk.axes["point"]] if "point" in chunk.axes else [{}]
    methods, folder = (
        [replace(plain, params=plain.params | point) for point in points],
        chunk.path.parents[1].absolute(),
    )

    def run_split(*split: Any) -> dict[str, np.ndarray]:
        with unchecked():
            trial = Trial(*split)
        by_point = [_columns(method, trial, check=folder not in _checked) for method in methods]
        _checked.add(folder)
        if "point" not in chunk.axes:
            return by_point[0]
        return {name: np.stack([columns[name] for columns in by_point]) for name in by_point[0]}

    return over_splits(chunk, source, run_split)


def _columns(method: Method, trial: Trial, *, check: bool) -> dict[str, np.ndarray]:
    """The result columns, each (metrics,). Where the method has failed, all candidates tie."""
    scores = method.scores(trial)
    if check and not method.repeats(trial, scores):
        warn(UNREPEATABLE)
    failed = np.isnan(scores).all(axis=1, keepdims=True)
    columns = trial.outcome("score", np.where(failed, 0, scores))
    return columns | {
        "random": trial.external.mean(axis=1),
        "failed": np.broadcast_to(failed[:, 0], len(trial.metrics)),
    }
