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
from pvf.metrics.names import Metric
from pvf.selection.arguments import ValidationSet
from pvf.study.config.grids import scenario_name
from pvf.study.config.model import Config
from pvf.study.fresh_modules import FreshModules
from pvf.study.protocols.real.candidates import frame_of
from pvf.study.protocols.real.functions import CallFailed
from pvf.study.protocols.real.methods import Method, arguments_of
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.sweep.compute_real import dataset_of
from pvf.study.sweep.dataset_parts import DatasetParts
from pvf.study.sweep.own_code import searching
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.settings import config_of_files
from pvf.tables.dataset import Dataset

_BUILT_IN = ("traditional", "pvf")


@contextmanager
def _as_in_a_job(modules: FreshModules) -> Iterator[None]:
    """Import the user's modules from the working folder, and afterwards restore the generators that calls seed."""
    with ExitStack() as after, searching([str(Path.cwd())]), modules.in_use():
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
    _table: Dataset
    _config: Config
    _modules: FreshModules

    def scores(self, method: str, metric: str | None = None, *, sigma: float | None = None) -> pd.Series:
        """Call a method as the sweep does, and return its scores by candidate.

        `method` is "traditional", "pvf", or one of the config's, named as in the tables. `metric` is by default the
        first. `sigma` is for "pvf", and by default the config's largest. A method's own exceptions pass through.
        """
        if sigma is not None and method != "pvf":
            raise InputError("sigma is only for the method 'pvf'. Give another method's under params in the config.")
        chosen = metric_named(metric or self._config.metrics[0])
        try:
            with _as_in_a_job(self._modules):
                if method in _BUILT_IN:
                    scores = self._built_in_scores(method, chosen, sigma)
                else:
                    scores = self._own_method(method).call(self._trial, chosen.name)
            return pd.Series(scores, list(self._trial.models), name=method)
        except CallFailed as error:
            failure = error.__cause__ or error
        raise failure  # outside the handler, so that a traceback shows nothing else

    def _built_in_scores(self, method: str, metric: Metric, sigma: float | None) -> np.ndarray:
        assert self._config.real is not None
        with unchecked():
            trial = Trial(self._trial.settings, self._table, self._trial.key[1:], (metric,))
            if method == "traditional":
                rows = trial.encoding.transform(trial.validation)
                validation = ValidationSet(table=rows, labels=trial.labels, metric=metric)
                return validation.scores(validation.outputs(trial.models))
            sigma = max(self._config.real.sigmas) if sigma is None else sigma
            check_number("sigma", sigma, 0)
            return trial.pvf_scores([float(sigma)], self._config.pvf.flip_probability)[sigma][0]

    def _own_method(self, method: str) -> Method:
        methods = {
            label: Method(name=name, function=entry.function, params=entry.params | point, encoded=entry.encoded)
            for name, entry in self._config.methods.items()
            for label, point in entry.points(name).items()
        }
        if method not in methods:
            raise InputError(f"The config has no method {method!r}. {hint(method, [*_BUILT_IN, *methods])}")
        return methods[method]


def load_split(
    config: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    dataset: str | None = None,
    *,
    partition: int = 0,
    subset: int = 0,
    fold: int = 0,
) -> StudySplit:
    """Rebuild one split of a study: its fitted candidates and its rows, as a method of yours is handed them.

    Call it in the study's folder. It needs no results, and writes none. It runs your modules as they are on disk, so
    an edit counts without a restart.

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
        encoded rows. ``scores(method, metric=None, sigma=None)`` calls a method of the config, "traditional" or "pvf",
        and gives a Series by candidate. `sigma` is for "pvf", and by default the config's largest.

    Examples
    --------
    >>> import pathlib, pvf
    >>> _ = pathlib.Path("draft.yaml").write_text("real: {methods: {guided: {function: pvf.select}}}")
    >>> split = pvf.load_split("draft.yaml", "breast", fold=2)
    >>> split.X.shape, len(split.scores("guided"))
    ((20, 30), 100)
    """
    study = config_of_files([Path(file) for file in ([config] if isinstance(config, str | os.PathLike) else config)])
    modules = FreshModules([path for _, paths in study.own_code.values() for path in paths])
    with _as_in_a_job(modules):
        parts, scenario = _planned(study, dataset)
    part = parts.measures  # its settings have the names of the columns too, so a renamed one is read again
    counts = {"partition": len(part.cell_axes["partition"]), "subset": len(part.subsets), "fold": part.count}
    for (name, count), number in zip(counts.items(), (partition, subset, fold), strict=True):
        check_number(name, number, 0, count - 1, whole=True)
    chunk = replace(next(part.cells()), cell={"dataset": scenario, "partition": int(partition)})
    settings = RealSettings.from_identity(parts.built_in.settings)
    with _as_in_a_job(modules):
        table = dataset_of(chunk, settings, part.source)[0]
        with unchecked():
            trial = Trial(settings, table, (int(partition), int(subset), int(fold)), ())
    X_external, y_external = frame_of(trial.encoding, trial.external_rows, encoded=True), trial.external_positive
    given = arguments_of(trial, encoded=True) | {"X_external": X_external, "y_external": y_external.astype(int)}
    return StudySplit(**given, _trial=trial, _table=table, _config=study, _modules=modules)


def _planned(config: Config, wanted: str | None) -> tuple[DatasetParts, str]:
    """The parts that have the scenario which the tables call `wanted`, and the scenario's name in its chunks."""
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
    entry = config.datasets[name].model_copy(update={"inputs": []})  # nothing is stored, so nothing can go stale
    real = config.real.model_copy(update={"datasets": {name: entry}, "methods": {}, "measures": {}})
    plan = make_plan(config.model_copy(update={"synthetic": None, "real": real, "vary": None}))
    if reason := (plan.left_out | plan.stored_only).get(name):
        raise InputError(f"The data set {name!r} cannot be read. {reason}")
    return plan.real[scenario_name(name, size)], stored
