"""Judge each candidate of a split on the external rows: by its scores, and by the user's measures."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvf._utils.randomness import draw_seed, stream
from pvf._utils.values import decoded
from pvf.exceptions import InputError, listing, warn
from pvf.study.protocols.real.candidates import candidates_of, frame_of
from pvf.study.protocols.real.functions import HIDDEN_SIGNATURE, Configured
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.compute_real import over_splits

_BY_POSITION = ("model", "X", "y")


@dataclass(frozen=True, kw_only=True)
class UsersMeasure(Configured):
    """A measure in one scenario."""

    scenario: dict[str, Any]  # the generator's arguments, and the subset size

    def _keywords(self, seed: int) -> dict[str, Any]:
        available, named = self.scenario | {"random_state": seed}, list(self.loaded.signature.parameters)
        return {name: available[name] for name in named[len(_BY_POSITION) :] if name in available} | self.params

    def check(self) -> None:
        """Raise an `InputError` if the function cannot be imported, or cannot take the arguments that it will get."""
        others = listing(["random_state", *self.scenario])
        advice = f"After model, X and y, it may take {others}, and the keys of its params."
        self.loaded.check_call(_BY_POSITION, self._keywords(0), advice)

    def values(self, trial: Trial) -> np.ndarray:
        """Its value (candidates,) for each candidate, in the pool's order. Every call gets its own copies."""
        seed = draw_seed(stream(trial.settings.seed, "measure", *trial.key, self.name))
        X, y = frame_of(trial.encoding, trial.external_rows, encoded=self.encoded), trial.external_positive.astype(int)
        keywords, values = self._keywords(seed), np.empty(len(trial.models))
        for index, model in zip(trial.order, candidates_of(trial, encoded=self.encoded).values(), strict=True):
            value = self.loaded.call([model, X.copy(), y.copy()], copy.deepcopy(keywords), seed=seed)
            if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
                raise InputError(f"The measure {self.name!r} must return one number, but returned {value!r:.60}.")
            values[index] = np.asarray(value).item()
        if np.isinf(values).any():
            warn(f"{self.name} is infinite for some candidates, so a method that picks one has no finite mean.")
        if self.loaded.hides_signature:
            warn(f"{self.name}: {HIDDEN_SIGNATURE}")
        return values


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
