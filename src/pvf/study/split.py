"""`load_split`, which rebuilds one split of a study in this process, for drafting and debugging a method."""

import os
import random
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, check_number, hint
from pvf.metrics.custom import metric_named
from pvf.study.config.grids import scenario_name
from pvf.study.config.model import Config
from pvf.study.protocols.real.candidates import frame_of
from pvf.study.protocols.real.functions import CallFailed
from pvf.study.protocols.real.methods import Method, arguments_of
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.sweep.compute_real import dataset_of
from pvf.study.sweep.own_code import searching
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.settings import config_of_files


@contextmanager
def _as_in_a_job() -> Iterator[None]:
    """Find the user's modules in the working folder, and afterwards restore the global generators that calls seed."""
    with ExitStack() as after, searching([str(Path.cwd())]):
        after.callback(random.setstate, random.getstate())
        after.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        yield


@dataclass(repr=False, eq=False)
class StudySplit:
    """What a method is handed on one split, and the external rows that judge its choice."""

    models: dict[Hashable, Any]
    X: pd.DataFrame
    y: np.ndarray
    X_train: pd.DataFrame
    y_train: np.ndarray
    groups: np.ndarray | None
    groups_train: np.ndarray | None
    X_external: pd.DataFrame
    y_external: np.ndarray
    _trial: Trial
    _config: Config

    def scores(self, method: str, metric: str | None = None) -> pd.Series:
        """Call one of the config's methods as the sweep does, and return its scores by candidate.

        `method` is named as in the tables. `metric` is by default the first. The method's own exceptions pass through.
        """
        methods = {
            label: Method(name=name, function=entry.function, params=entry.params | point, encoded=entry.encoded)
            for name, entry in self._config.methods.items()
            for label, point in entry.points(name).items()
        }
        if method not in methods:
            raise InputError(f"The config has no method {method!r}. {hint(method, methods) if methods else ''}".strip())
        try:
            with _as_in_a_job():
                scores = methods[method].call(self._trial, metric_named(metric or self._config.metrics[0]).name)
            return pd.Series(scores, list(self._trial.models), name=method)
        except CallFailed as error:
            failure = error.__cause__ or error
        raise failure  # outside the handler, so that a traceback shows nothing else


def load_split(
    config: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    dataset: str | None = None,
    *,
    partition: int = 0,
    subset: int = 0,
    fold: int = 0,
) -> StudySplit:
    """Rebuild one split of a study: its fitted candidates and its rows, as a method of yours is handed them.

    Call it in the study's folder. It needs no results, and writes none.

    Parameters
    ----------
    config : path or list of paths
        The files that override the base config, as for ``--configfile``.
    dataset : str, optional
        The data set or scenario, named as in the tables. It may be left out if there is only one.
    partition, subset, fold : int, default=0
        The split, counted from 0.

    Returns
    -------
    StudySplit
        It has `models`, `X`, `y`, `X_train`, `y_train`, `groups`, `groups_train`, `X_external` and `y_external`, with
        encoded rows. ``scores(method, metric=None)`` calls a method of the config, and gives a Series by candidate.

    Examples
    --------
    >>> import pathlib, pvf
    >>> _ = pathlib.Path("draft.yaml").write_text("real: {methods: {guided: {function: pvf.select}}}")
    >>> split = pvf.load_split("draft.yaml", "breast", fold=2)
    >>> split.X.shape, len(split.scores("guided"))
    ((20, 30), 100)
    """
    study = config_of_files([Path(file) for file in ([config] if isinstance(config, str | os.PathLike) else config)])
    with _as_in_a_job():
        part, scenario = _planned(study, dataset)
    counts = {"partition": len(part.cell_axes["partition"]), "subset": len(part.subsets), "fold": part.count}
    for (name, count), number in zip(counts.items(), (partition, subset, fold), strict=True):
        check_number(name, number, 0, count - 1, whole=True)
    chunk = replace(next(part.cells()), cell={"dataset": scenario, "partition": int(partition)})
    settings = RealSettings.from_identity(part.settings)
    with _as_in_a_job():
        table = dataset_of(chunk, settings, part.source)[0]
        with unchecked():
            trial = Trial(settings, table, (int(partition), int(subset), int(fold)), ())
    X_external, y_external = frame_of(trial.encoding, trial.external_rows, encoded=True), trial.external_positive
    given = arguments_of(trial, encoded=True) | {"X_external": X_external, "y_external": y_external.astype(int)}
    return StudySplit(**given, _trial=trial, _config=study)


def _planned(config: Config, wanted: str | None) -> tuple[Part, str]:
    """The part that has the scenario which the tables call `wanted`, and the scenario's name in its chunks."""
    known = {
        scenario_name(name, point | size): (name, size, stored)
        for name, entry in config.datasets.items()
        for stored, point in entry.scenarios(name).items()
        for size in config.sizes(name)
    }
    if config.real is None or not known:
        raise InputError("The config has no data set. The synthetic study takes no methods of yours.")
    if (wanted := wanted or (next(iter(known)) if len(known) == 1 else None)) not in known:
        problem = "Name one of the config's data sets." if wanted is None else f"The config has no data set {wanted!r}."
        raise InputError(f"{problem} {hint(wanted or '', known)}")
    name, size, stored = known[wanted]
    real = config.real.model_copy(update={"datasets": {name: config.datasets[name]}, "methods": {}, "measures": {}})
    plan = make_plan(config.model_copy(update={"synthetic": None, "real": real}))
    if reason := (plan.left_out | plan.stored_only).get(name):
        raise InputError(f"The data set {name!r} cannot be read. {reason}")
    return plan.datasets[scenario_name(name, size)], stored
