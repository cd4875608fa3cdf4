"""Run a user's own selection method on one split of the real-data study.

The method is called like `pvf.select`, with the fitted candidates and the validation rows, and returns a score for each
candidate. docs/own-study.md lists its arguments.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.randomness import draw_seed, stream
from pvf.exceptions import InputError, listing, warn
from pvf.metrics.custom import scorer_named
from pvf.selection.result import Selection
from pvf.study.protocols.real.candidates import candidates_of, frame_of
from pvf.study.protocols.real.functions import HIDDEN_SIGNATURE, CallFailed, Configured
from pvf.study.protocols.real.protocol import Trial

_BY_POSITION = ("models", "X", "y")
_BY_NAME = ("X_train", "y_train", "metric", "groups", "groups_train", "random_state")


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
        "models": candidates_of(trial, encoded=encoded),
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
