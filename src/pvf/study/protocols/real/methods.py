"""Run a user's own selection method on the splits of the real-data study.

The method is called like `pvf.select`, with the fitted candidates and the validation rows, and returns a score for each
candidate. docs/own-study.md lists its arguments.
"""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.files import write_text
from pvf._utils.randomness import draw_seed, stream
from pvf._utils.values import decoded
from pvf.exceptions import InputError, listing, warn
from pvf.metrics.custom import scorer_named
from pvf.noise.described import description_of
from pvf.selection.aggregation import TIE
from pvf.selection.result import Selection
from pvf.study.protocols.real.candidates import candidates_of, frame_of
from pvf.study.protocols.real.functions import HIDDEN_SIGNATURE, CallFailed, Configured
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.compute_real import over_splits
from pvf.study.sweep.shards import UNREPEATABLE

_BY_POSITION = ("models", "X", "y")
_BY_NAME = ("X_train", "y_train", "metric", "groups", "groups_train", "random_state")
_checked: set[Path] = set()  # the folders of the parts whose method this process has called twice on one split


@dataclass(frozen=True, kw_only=True)
class Method(Configured):
    """A user's selection method."""

    @cached_property
    def _optional_arguments(self) -> list[str]:
        """The optional arguments to pass: those that the function's signature names and `params` does not override."""
        parameters = self.loaded.signature.parameters
        return [name for name in _BY_NAME if name in parameters and name not in self.params]

    def check(self) -> None:
        """Raise an `InputError` if the function cannot be imported, or cannot take the arguments that it will get."""
        keywords = dict.fromkeys(self._optional_arguments) | self.params
        advice = f"After models, X and y, a method may take {listing(_BY_NAME)}, and the keys of its params."
        self.loaded.check_call(_BY_POSITION, keywords, advice)

    @property
    def takes_metric(self) -> bool:
        return "metric" in self._optional_arguments

    def call(self, trial: Trial, metric: str | None) -> np.ndarray:
        """Call the function once, and return its score for each candidate."""
        if self.loaded.hides_signature:
            warn(HIDDEN_SIGNATURE)
        seed = draw_seed(stream(trial.settings.seed, "method", *trial.key, self.name))
        available = arguments_of(trial, encoded=self.encoded)
        available |= {"metric": metric and scorer_named(metric), "random_state": seed}
        keywords = {name: available[name] for name in self._optional_arguments} | copy.deepcopy(self.params)
        returned = self.loaded.call([available[name] for name in _BY_POSITION], keywords, seed=seed)
        return _as_scores(returned, list(trial.models))


def arguments_of(trial: Trial, *, encoded: bool) -> dict[str, Any]:
    """New copies of a split's models and rows, so that changes which one call makes cannot affect another."""
    rows, first = frame_of(trial.encoding, trial.rows, encoded=encoded), len(trial.training)
    labels, groups = trial.positive.astype(int), copy.copy(trial.groups)
    return {
        "models": candidates_of(trial, encoded=encoded, description=description_of(rows)),
        "X": rows.iloc[first:].copy(),
        "y": labels[first:],
        "X_train": rows.iloc[:first].copy(),
        "y_train": labels[:first],
        "groups": None if groups is None else groups[first:],
        "groups_train": None if groups is None else groups[:first],
    }


def _as_scores(returned: Any, names: list[Any]) -> np.ndarray:
    """Check the sequence, mapping or `Selection` that a method returned, and convert it to an array (models,)."""
    if isinstance(returned, Selection):
        returned = returned.table["score"]
    if isinstance(returned, pd.Series) and not returned.index.equals(pd.RangeIndex(len(returned))):
        returned = returned.to_dict()
    if isinstance(returned, Mapping):
        if set(returned) != set(names):
            raise InputError(
                f"It returned {len(returned)} scores for {len(names)} models, under the names "
                f"{listing(returned, 3)}. The models are called {listing(names, 3)}."
            )
        returned = [returned[name] for name in names]
    try:
        scores = np.array(list(returned), float)
    except (TypeError, ValueError):
        raise InputError(f"It must return a number for each model, but returned {returned!r:.80}.") from None
    if scores.shape != (len(names),):
        found = " x ".join(map(str, scores.shape))
        raise InputError(f"It returned {found} scores for {len(names)} models. Return one for each model.")
    if np.isnan(scores).all():
        raise CallFailed("Its score is NaN for every model.")
    if np.isnan(scores).any():
        warn("Its score is NaN for some models, and a NaN never wins.")
    return scores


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
