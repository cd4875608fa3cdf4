"""Compute the result columns of a chunk that runs a user's own selection method."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pvf._utils.files import write_text
from pvf._utils.values import decoded
from pvf.exceptions import InputError, warn
from pvf.selection.aggregation import TIE
from pvf.study.protocols.real.functions import HIDDEN_SIGNATURE, CallFailed
from pvf.study.protocols.real.methods import Method
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.compute_real import over_splits
from pvf.study.sweep.shards import UNREPEATABLE

_checked: set[Path] = set()  # the folders of the parts whose method this process has called twice on one split


def compute(chunk: Chunk, source: Source) -> dict[str, np.ndarray]:
    """The points of a method's grid share each fit of the pool."""
    plain, folder = Method(**decoded(chunk.settings["method"])), chunk.path.parents[1].absolute()
    points = {label: decoded(source.points[label]) for label in chunk.axes.get("point", ())} or {plain.name: {}}
    methods = {label: replace(plain, params=plain.params | point) for label, point in points.items()}

    def scores_or_failure(trial: Trial, label: str, metric: str | None) -> np.ndarray:
        """The scores (models,) of one call. They are all NaN for a failure that is counted."""
        try:
            return methods[label].call(trial, metric)
        except InputError as error:
            if isinstance(error, CallFailed) and source.on_error == "count":
                warn(f"It failed with {error.reason}")
                return np.full(len(trial.models), np.nan)
            lines = [str(error), *_advice(methods[label], error), *_to_repeat(chunk, source, trial, label, metric)]
            raise InputError("\n".join(lines)) from None

    def run_split(*split: Any) -> dict[str, np.ndarray]:
        with unchecked():
            trial = Trial(*split)
        by_point = []
        for label, method in methods.items():
            call = partial(scores_or_failure, trial, label)
            metrics = chunk.axes["metric"] if method.takes_metric else [None]
            scores = np.array(list(map(call, metrics)))
            if folder not in _checked:  # a module's own random generator would give other scores in a second call
                with warnings.catch_warnings(action="ignore"):  # they have been counted
                    again = call(metrics[0])
                if not np.allclose(again, scores[0], rtol=TIE, atol=0, equal_nan=True):
                    warn(UNREPEATABLE)
            by_point.append(_columns(trial, scores))
        _checked.add(folder)
        if "point" not in chunk.axes:
            return by_point[0]
        return {name: np.stack([columns[name] for columns in by_point]) for name in by_point[0]}

    return over_splits(chunk, source, run_split)


def _columns(trial: Trial, scores: np.ndarray) -> dict[str, np.ndarray]:
    """The result columns, each (metrics,), of `scores` (metrics or 1, models). After a failure, all candidates tie."""
    failed = np.isnan(scores).all(axis=1, keepdims=True)
    return trial.outcome("score", np.where(failed, 0, scores)) | {
        "random": trial.external.mean(axis=1),
        "failed": np.broadcast_to(failed[:, 0], len(trial.metrics)),
    }


def _advice(method: Method, error: InputError) -> list[str]:
    """A missing argument fails every split, so counting such failures would score the method as random."""
    lacks_argument = isinstance(error.__cause__, TypeError) and " required " in str(error.__cause__)
    if method.loaded.hides_signature or lacks_argument:
        return [HIDDEN_SIGNATURE] if method.loaded.takes_any_keyword else []
    return ["To score such a split as a random choice, set on_error: count."] if isinstance(error, CallFailed) else []


def _to_repeat(chunk: Chunk, source: Source, trial: Trial, label: str, metric: str | None) -> list[str]:
    if source.config_text:
        write_text(Path(source.config_files[0]), source.config_text)
    files = source.config_files[0] if len(source.config_files) == 1 else source.config_files
    dataset = dict(zip(source.scenarios or [chunk.cell["dataset"]], source.factors, strict=True))[chunk.cell["dataset"]]
    where = "partition={}, subset={}, fold={}".format(*trial.key[1:])
    return [
        "To repeat this call, run in Python, in the study's folder:",
        f"import pvf; split = pvf.load_split({files!r}, {dataset!r}, {where})",
        f"split.scores({label!r}, metric={metric!r})" if metric else f"split.scores({label!r})",
    ]
