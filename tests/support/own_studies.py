"""A study with a user's generator and methods, from the config to the merged rows, in this process."""

import sys
from pathlib import Path

import pandas as pd
import pytest

from pvf.study.config.model import Config
from pvf.study.steps.merge import merge_part
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from studies_on_disk import TREES, merged

MINE = """
import sys, warnings
import numpy as np, pandas as pd
from sklearn.metrics import brier_score_loss

SEEN = []

def ward(rows, shift, random_state, kind="frame"):
    rng = np.random.default_rng(random_state)
    y = np.arange(rows) < 0.3 * rows
    X = pd.DataFrame({"a": rng.normal(size=rows) + shift * y, "b": rng.normal(size=rows)})
    X["city"], X["patient"] = rng.choice(["Graz", "Linz", "Wien"], rows), np.arange(rows) // 2
    X.loc[::9, "b"] = np.nan
    labels = np.where(y, "ill", "well")
    return {
        "frame": (X, labels),
        "only X": X,
        "short": (X, labels[1:]),
        "flat": (X["a"].to_numpy(), labels),
        "numbers": (X, rng.normal(size=rows)),
        "names": (X.assign(name=[f"p{row}" for row in range(rows)]), labels),
        "dates": (X.assign(day=pd.Timestamp("2020-01-01")), labels),
        "infinite": (X.assign(a=np.inf), labels),
        "unseeded": (X.assign(a=np.random.default_rng().normal(size=rows)), labels),
        "constant": (X[["patient"]].assign(a=y), labels),
    }[kind]

def as_traditional(models, X, y, metric):
    return [metric(model, X, y) for model in models.values()]

def as_brier(models, X, y):
    scores = {name: -brier_score_loss(y, model.predict_proba(X)[:, 1]) for name, model in models.items()}
    return dict(sorted(scores.items()))

def mutating(models, X, y, metric):
    scores = as_traditional(models, X, y, metric)
    X.iloc[:] = 0
    y[:] = 1 - y
    for model in models.values():
        model.fit(X, y)
    models.clear()
    return scores

def at_random(models, X, y):
    return np.random.random(len(models))

RNG = np.random.default_rng(0)

def unrepeatable(models, X, y):
    for number in range(5):
        warnings.warn(f"Commoner warning {number}")
    return RNG.random(len(models))

def scaled(models, X, y, factor):
    return {name: (score + 1) * factor for name, score in as_brier(models, X, y).items()}

def spy(models, X, y, X_train, y_train, groups, groups_train, random_state, metric, **others):
    SEEN.append(locals())
    return np.zeros(len(models))

def faulty(models, X, y, how):
    if how == "exit":
        sys.exit(0)
    if how == "warn":
        warnings.warn("A test warning")
    count = len(models)
    return {
        "short": [1, 2], "none": None, "names": {"a": 1}, "text": "abcdef", "wide": np.ones((count, 2)),
        "nan": [np.nan] * count, "warn": [np.nan, *[1] * (count - 1)],
    }[how]

def needs_more(models, X, y, depth):
    return []

def needs_less(models, X):
    return []
"""
WARD = {"generator": "mine.ward", "params": {"rows": 160}, "grid": {"shift": [2, 0.5]}, "positive": "ill"}
BASE = {
    "synthetic": None,
    "metrics": ["ie@0.1", "auc"],
    "pvf": {"sets": 5},
    "real": {
        "sigmas": [0.1, 0.5],
        "partitions": 3,
        "max_subsets": 2,
        "subset_size": 40,
        "folds": 2,
        "pool": TREES,
        "datasets": {"ward": WARD},
    },
}
LOGISTIC = {"estimator": "sklearn.linear_model.LogisticRegression", "features": 2, "draws": 4}
# The column `patient` separates the classes of `ward`. If trees could split on it, every method would choose alike.
WEAK_TREES = TREES | {"features": [["a", "b", "city"]]}


@pytest.fixture
def study_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    yield
    sys.modules.pop("mine", None)


def configured(*, methods=(), metrics=BASE["metrics"], **real):
    """The base config with changes. Each value of `methods` is a function's name in mine.py, or a whole entry."""
    entries = {
        name: {"function": f"mine.{own}"} if isinstance(own, str) else own for name, own in dict(methods).items()
    }
    return Config.parse(merged(BASE, {"metrics": metrics, "real": real | {"methods": entries}}))


def run(config, name="ward"):
    """Run the config's sweep, and return one data set's merged rows."""
    plan = make_plan(config)
    for part in plan.parts:
        Job("results", part.source, part.missing(Path("results"))).run(1)
    merge_part(Path("results"), plan.datasets[name], Path("merged.parquet"), plan.real[name].methods)
    return pd.read_parquet("merged.parquet")


def missing(config):
    """The parts with chunks to compute, and how many."""
    counts = {
        (part.settings["dataset"], part.settings.get("method", {}).get("name")): len(part.missing(Path("results")))
        for part in make_plan(config).parts
    }
    return {key: count for key, count in counts.items() if count}
