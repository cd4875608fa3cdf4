"""A study of one's own: a method's jobs, PVF under the AUC, and planning many scenarios."""

import json
import pkgutil
import resource
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import pvf
from benchmarks.library import PAPER, REPLICAS, SETS
from benchmarks.measure import Row, command, cpu, speed_up
from pvf.metrics.names import parse_metric
from pvf.models.pools.families import Family
from pvf.study.config.model import Config
from pvf.study.datasets import load_breast
from pvf.study.protocols.real.protocol import Trial, unchecked
from pvf.study.protocols.real.splits import split_rows
from pvf.study.sweep.job import Job
from pvf.study.sweep.own_code import searching
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.template import make_study

PAIRS = {"estimator": "sklearn.linear_model.LogisticRegression", "features": 2, "draws": 10}
_CHEAP = "def by_metric(models, X, y, metric):\n    return [metric(model, X, y) for model in models.values()]\n"
_METHODS = {
    "cross-validation of 10 logistic models": ("my_study.cross_validated", PAIRS, 1),
    "the validation score of 10 logistic models": ("cheap.by_metric", PAIRS, 8),
    "the validation score of 100 trees": ("cheap.by_metric", "trees", 2),
}


def _config(function: str, pool: Any, partitions: int) -> Config:
    real = {"pool": pool, "partitions": partitions, "datasets": {"breast": {"builtin": "breast"}}}
    methods = {"methods": {"own": {"function": function}}}
    return Config.parse({"synthetic": None, "metrics": ["ie@0.1"], "real": real | methods})


def _job(config: Config, results: str) -> Job:
    (part,) = make_plan(config).real["breast"].methods
    return Job(results, part.source, part.missing(Path(results)))


def fitted(family: Family, X: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> Any:
    model, rows = pkgutil.resolve_name(family.estimator)(**family.params), rng.permutation(len(y))
    rows = rows[: round(family.subsample * len(y))]
    if not isinstance(family.features, int):
        return model.fit(X.iloc[rows], y[rows])
    columns = rng.choice(X.shape[1], family.features, replace=False)
    pick = FunctionTransformer(lambda table: table.to_numpy()[:, columns])
    return make_pipeline(pick, model).fit(X.iloc[rows], y[rows])


def _plain_loop(config: Config) -> None:
    """Fit the pool, call the function, and score the one model that it chooses."""
    settings, breast, rng = config.real_settings("breast"), load_breast(), np.random.default_rng(0)
    function, (family,) = pkgutil.resolve_name(config.methods["own"].function), settings.pool
    y, metric = breast.positive.astype(int), pvf.efficiency_scorer(0.1)
    for where in np.ndindex(config.real.partitions, len(y) // settings.subset_size, settings.folds):
        train, validation, external = split_rows(settings, breast.positive, *where)
        X = pd.DataFrame(StandardScaler().fit(breast.values[train]).transform(breast.values))
        X_train = X.iloc[train]
        models = {number: fitted(family, X_train, y[train], rng) for number in range(family.draws)}
        more = {} if function.__name__ == "by_metric" else {"X_train": X_train, "y_train": y[train], "random_state": 0}
        scores = function(models, X.iloc[validation], y[validation], metric=metric, **more)
        metric(models[int(np.argmax(scores))], X.iloc[external], y[external])


def _in_this_process(config: Config) -> None:
    with tempfile.TemporaryDirectory() as results, redirect_stdout(None):
        _job(config, results).run(1)


def _as_a_command(config: Config, workers: int) -> float:
    with tempfile.TemporaryDirectory() as results:
        _job(config, results).save(Path(results, "job.json"))
        return command(sys.executable, "-m", "pvf.study.sweep.job", Path(results, "job.json"), str(workers))[0]


def methods() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), searching([folder]):
        make_study(Path(folder))
        Path("cheap.py").write_text(_CHEAP)
        _in_this_process(_config("cheap.by_metric", PAIRS, 1))  # the first call loads libraries
        for name, arguments in _METHODS.items():
            turns = _in_this_process, _plain_loop, _plain_loop, _in_this_process
            ours, plain, plain_again, ours_again = (cpu(turn, _config(*arguments)) for turn in turns)
            ratio, detail = (ours + ours_again) / (plain + plain_again), f"{ours:.1f} s against {plain:.1f} s"
            yield Row(f"{name}: job / loop", ratio, "x", detail, at_most=1.25)
        ratio = speed_up(partial(_as_a_command, _config("my_study.cross_validated", PAIRS, 6)))
        yield Row("cross-validation on 150 splits: one worker / two", ratio, "x", at_least=1.7)


def _auc_on_each_set(trees: list[Any], X: np.ndarray, y: np.ndarray, sigma: float) -> np.ndarray:
    rng, labels, scores = np.random.default_rng(0), np.tile(y, REPLICAS), []
    for _ in range(SETS):
        noisy = np.tile(X, (REPLICAS, 1)) + sigma * rng.standard_normal((len(labels), X.shape[1]))
        scores.append([roc_auc_score(labels, tree.predict_proba(noisy)[:, 1]) for tree in trees])
    return np.quantile(scores, 0.25, axis=0)


def auc() -> Iterator[Row]:
    ours = plain = 0.0
    for subset, sigma in enumerate((0.01, 0.5)):
        with unchecked():
            trial = Trial(PAPER.real_settings("breast"), load_breast(), (0, subset, 0), (parse_metric("auc"),))
            ours += cpu(trial.pvf_scores, [sigma], 0.1) / 2
        trees = [model.estimator for model in trial.models.values()]
        plain += cpu(_auc_on_each_set, trees, trial.noise(0.1).table, trial.labels.positive, sigma) / 2
    detail = f"{ours:.2f} s against {plain:.1f} s a split and sigma"
    yield Row("PVF under the AUC, 100 trees: scikit-learn / ours", plain / ours, "x", detail, at_least=25)


def _dry_run(folder: str, *arguments: str) -> tuple[float, float]:
    """CPU seconds, and megabytes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = command("snakemake", "-j2", "--dry-run", *arguments, cwd=folder)[1]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, megabytes


def planning() -> Iterator[Row]:
    """The worked example with its two methods and its measure, and as many subsets as fit in 3,000 rows."""
    datasets = {
        "remeasured": {"params": {"rows": 3000}, "grid": {"rho": [at / 100 for at in range(100)], "error": [0]}}
    }
    with tempfile.TemporaryDirectory() as folder:
        make_study(Path(folder))
        many = {"real": {"partitions": 200, "max_subsets": 50, "subset_size": 100, "datasets": datasets}}
        Path(folder, "many.yaml").write_text(json.dumps(many))
        flags = "--configfile", "config/my_study.yaml", "many.yaml"
        default, large, large_again, default_again = (_dry_run(folder, *given) for given in ((), flags, flags, ()))
    ratio = (large[0] + large_again[0]) / (default[0] + default_again[0])
    detail = f"{large[0]:.1f} s against {default[0]:.1f} s"
    yield Row("planning 100 scenarios of 200 partitions / the default", ratio, "x", detail, at_most=4)
    yield Row("  its peak memory", large[1], "MB", at_most=1000)
