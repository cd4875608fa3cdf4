"""Compute the result columns of a chunk that runs a user's own selection method.

The code hash in such a shard's settings covers this module and what it imports (see `fingerprint.study_code`).
"""

from pathlib import Path
from typing import Any

import numpy as np

from pvf._utils.values import decoded
from pvf.exceptions import warn
from pvf.study.protocols.real.methods import Method
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.compute_real import over_splits
from pvf.study.sweep.shards import UNREPEATABLE

_checked: set[Path] = set()  # the folders of the parts whose method this process has called twice on one split


def compute(chunk: Chunk, source: dict[str, Any]) -> dict[str, np.ndarray]:
    method, folder = Method(**decoded(chunk.settings["method"])), chunk.folder.parent.absolute()

    def run_split(*split: Any) -> dict[str, np.ndarray]:
        with unchecked():
            trial = Trial(*split)
        is_first = folder not in _checked
        _checked.add(folder)
        scores = method.scores(trial)
        if is_first and not method.repeats(trial, scores):
            warn(UNREPEATABLE)
        return {"score": trial.outcome("score", scores)["score"], "random": trial.external.mean(axis=1)}

    return over_splits(chunk, source, run_split)
