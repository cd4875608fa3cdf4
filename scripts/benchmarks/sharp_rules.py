"""Guided `select` where the risk follows a sharp rule that the guide can miss, and on ordinary tables."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import pvf
from benchmarks.measure import Row
from benchmarks.models import PANEL, split_of, tables_and_sizes
from pvf._utils.logistic import as_installed
from pvf._utils.randomness import stream

SPLITS = int(os.environ.get("PVF_BENCHMARK_SPLITS", 20))
TABLES = 3 * SPLITS
Rule = Callable[[np.ndarray], np.ndarray]
RULES: dict[str, Rule] = {
    "x4 beyond 1.6 either way": lambda X: np.abs(X[:, 4]) > 1.6,
    "x4 within 0.15 of 0.2": lambda X: np.abs(X[:, 4] - 0.2) < 0.15,
    "x4 over 1.25": lambda X: X[:, 4] > 1.25,
    "x4 and x5 both over 0.45": lambda X: (X[:, 4] > 0.45) & (X[:, 5] > 0.45),
    "x4 within 0.2 of x5": lambda X: np.abs(X[:, 4] - X[:, 5]) < 0.2,
    "x4 times x5 over 1": lambda X: X[:, 4] * X[:, 5] > 1,
    "x4 and x5 in a ring": lambda X: np.abs(np.hypot(X[:, 4], X[:, 5]) - 1.2) < 0.1,
    "x4 in stripes": lambda X: X[:, 4] % 0.5 < 0.06,
}


def guided(models: dict[str, Any], X: np.ndarray, y: np.ndarray, training: int) -> pvf.Selection:
    rows = {"X_train": X[:training], "y_train": y[:training]}
    return pvf.select(models, X[training:], y[training:], **rows, progress=False)


def missed_rules() -> Iterator[Row]:
    """The risk is 0.9 where the rule holds, and otherwise rises with x1. Two thirds of the rows are for training."""
    for name, rule in RULES.items():
        for rows in (150, 300):
            missed = by_guide = by_traditional = 0
            for table in range(TABLES):
                rng = stream(table, "sharp rule", name, rows)
                X = rng.normal(size=(rows, 20))
                y = rng.random(rows) < np.where(rule(X), 0.9, expit(X[:, 1] - 2.5))
                result = guided({"smooth": lambda X: X[:, 1] > 1, "sharp": rule}, X, y, 2 * rows // 3)
                missed += result.best != "sharp"
                by_guide += (result.best != "sharp") != ("overruled" in result.judge)
                by_traditional += result.traditional != ["sharp"]
            detail = f"of {TABLES} tables; without the test {by_guide}; traditional selection {by_traditional}"
            yield Row(f"missed: {name}, {rows} rows", missed, "", detail, at_most=TABLES // 20 if rows == 300 else None)


def ordinary_tables() -> Iterator[Row]:
    calls = overruled = refused = 0
    for name, dataset, size in tables_and_sizes(PANEL):
        for split in range(SPLITS):
            rows = split_of(name, dataset, size, split)[0]
            X, y, training = dataset.values[rows], dataset.positive[rows], 3 * size // 4
            learners = [DecisionTreeClassifier(max_depth=depth, random_state=0) for depth in (1, 2, 3, 4, 6, 8)]
            learners += [
                LogisticRegression(**as_installed({"C": C}), class_weight=own)
                for C in (0.05, 1)
                for own in (None, "balanced")
            ]
            models = {
                str(at): make_pipeline(SimpleImputer(), StandardScaler(), learner).fit(X[:training], y[:training])
                for at, learner in enumerate(learners)
            }
            calls += 1
            try:
                overruled += "overruled" in guided(models, X, y, training).judge
            except pvf.InputError:
                refused += 1
    yield Row("the labels overrule the guide, ordinary tables", 100 * overruled / calls, "%", f"{overruled} of {calls}")
    yield Row("guided select refuses, ordinary tables", 100 * refused / calls, "%", f"{refused} of {calls}", at_most=1)


def sharp_rules() -> Iterator[Row]:
    yield from missed_rules()
    yield from ordinary_tables()
