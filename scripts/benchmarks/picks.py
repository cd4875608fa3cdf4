"""What a method's grid and the measures cost, and how the steps after the sweep grow with a large study."""

import json
import pkgutil
import resource
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler

import pvf
from benchmarks.measure import Row, command, cpu
from benchmarks.own_study import PAIRS, fitted
from pvf._utils.files import write_text
from pvf.study.config.model import Config
from pvf.study.datasets import load_breast
from pvf.study.protocols.real.splits import split_rows
from pvf.study.sweep.job import Job
from pvf.study.sweep.kinds import KINDS
from pvf.study.sweep.own_code import searching
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.shards import write_shard
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.stamps import plan_steps
from pvf.study.workflow.template import make_study

_MODULE = """
import numpy as np

def shrunk(models, X, y, metric, weight=0):
    return [metric(model, X, y) - weight * model.predict(X).mean() for model in models.values()]

def moment(model, X, y, power=1):
    return np.mean(np.abs(model.predict_proba(X)[:, 1] - y) ** power)
"""
_WEIGHTS, _POWERS = [0, 0.1, 0.2, 0.5, 1], [1, 2, 3]


def _config(**real: Any) -> Config:
    methods = {"shrunk": {"function": "judged.shrunk", "grid": {"weight": _WEIGHTS}}}
    measures = {f"power {power}": {"function": "judged.moment", "params": {"power": power}} for power in _POWERS}
    real = {"datasets": {"breast": {"builtin": "breast"}}, "methods": methods, "measures": measures} | real
    return Config.parse({"synthetic": None, "metrics": ["ie@0.1"], "real": real})


def _job(config: Config, study: str) -> None:
    (part,) = (part for part in make_plan(config).parts if part.kind == study)
    with tempfile.TemporaryDirectory() as results, redirect_stdout(None):
        Job(results, part.source, part.missing(Path(results))).run(1)


def _plain_loop(config: Config, study: str) -> None:
    """Fit the pool once on each split. Then score each point's choice, or judge each candidate by each measure."""
    settings, breast, rng = config.real_settings("breast"), load_breast(), np.random.default_rng(0)
    shrunk, moment = map(pkgutil.resolve_name, ("judged.shrunk", "judged.moment"))
    y, metric, (family,) = breast.positive.astype(int), pvf.efficiency_scorer(0.1), settings.pool
    for where in np.ndindex(config.real.partitions, len(y) // settings.subset_size, settings.folds):
        train, validation, external = split_rows(settings, breast.positive, *where)
        X = pd.DataFrame(StandardScaler().fit(breast.values[train]).transform(breast.values))
        X_train, X_validation, X_external = (X.iloc[rows] for rows in (train, validation, external))
        models = {number: fitted(family, X_train, y[train], rng) for number in range(family.draws)}
        for weight in _WEIGHTS if study == "method" else ():
            scores = shrunk(models, X_validation, y[validation], metric, weight)
            metric(models[int(np.argmax(scores))], X_external, y[external])
        for power in _POWERS if study == "measure" else ():
            for model in models.values():
                moment(model, X_external, y[external], power)


def shared_fits() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), searching([folder]):
        Path("judged.py").write_text(_MODULE)
        _job(_config(pool=PAIRS), "method")  # the first call loads libraries
        for pool, real in {"10 logistic models": {"pool": PAIRS, "partitions": 2}, "100 trees": {}}.items():
            for study, what in {"method": "a grid of 5 points", "measure": "3 measures"}.items():
                ours, plain = (cpu(turn, _config(**real), study) for turn in (_job, _plain_loop))
                detail = f"{ours:.1f} s against {plain:.1f} s"
                yield Row(f"{what} on {pool}: job / loop", ours / plain, "x", detail, at_most=1.25)


def _after_the_sweep(partitions: int) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of the merge, the tables and the picks. All cells hold the first's values."""
    grid = {"rho": [at / 20 for at in range(20)]}
    config = _config(
        pool=PAIRS | {"draws": "all"},
        partitions=partitions,
        max_subsets=2,
        datasets={"drawn": {"generator": "my_study.correlated", "params": {"rows": 500}, "grid": grid}},
        methods={f"m{at}": {"function": "judged.shrunk", "params": {"weight": at}} for at in range(10)},
    )
    plan, paths = make_plan(config), Paths(Path(f"results-{partitions}").absolute())
    for part in plan.parts:
        chunks = part.missing(paths.results)
        values = import_module(KINDS[part.kind].module).compute(chunks[0], part.source)
        for chunk in chunks:
            write_shard(paths.results, chunk, values, {"cpu_seconds": 0, "files": {}})
    steps = plan_steps(config, plan)
    planned = {key: {"arguments": step.arguments, "hash": step.hash, "after": []} for key, step in steps.items()}
    write_text(paths.plan("plan"), json.dumps(planned))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = 0.0
    for key in ("merge_dataset/drawn", "dataset_tables/drawn", "merge_real", "real_tables", "picks"):
        module, (step, *names) = f"pvf.study.steps.{steps[key].module}", key.split("/")
        megabytes = max(megabytes, command(sys.executable, "-m", module, step, paths.plan("plan"), *names)[1])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, megabytes


def merging() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), searching([folder]):
        make_study(Path(folder))
        Path("judged.py").write_text(_MODULE)
        small, large = _after_the_sweep(20), _after_the_sweep(100)
    detail = f"{large[0]:.0f} s against {small[0]:.0f} s"
    yield Row("merging 20 scenarios x 10 methods: 100 partitions / 20", large[0] / small[0], "x", detail, at_most=5.5)
    yield Row("  its peak memory", large[1], "MB", at_most=1000)
