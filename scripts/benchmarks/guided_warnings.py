"""How often guided `select` warns that the labels favour another model: where they should, and on ordinary tables."""

import os
import warnings
from collections.abc import Iterator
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

TABLES = int(os.environ.get("PVF_BENCHMARK_SPLITS", 20))
_SIZES = ((75, 25), (150, 50), (200, 100))  # training and validation rows
_RULES = {
    "too high or too low": lambda X: np.abs(X[:, 0]) > 1.6,
    "second feature": lambda X: X[:, 1] > 1.2,
    "third feature": lambda X: X[:, 2] > 1.2,
}


def guided(models: dict[str, Any], X: np.ndarray, y: np.ndarray, training: int) -> tuple[str, str | None, bool]:
    """The winner, the model that a warning names in its place, and whether there was another warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = pvf.select(models, X[training:], y[training:], X_train=X[:training], y_train=y[:training])
    messages = [str(record.message) for record in caught]
    named = [name for name in models if any(f"favour model {name!r}" in message for message in messages)]
    return str(result.best), named[0] if named else None, len(messages) > len(named)


def missed_rule() -> Iterator[Row]:
    for training, validation in _SIZES:
        missed = caught = 0
        for table in range(5 * TABLES):
            rng = stream(table, "missed rule", training)
            X = rng.normal(size=(training + validation, 20))
            y = rng.random(len(X)) < expit(4.5 * _RULES["too high or too low"](X) + 0.9 * X[:, 1] - 2.6)
            if not y[training:].any():  # there is no IE without a positive
                continue
            winner, named, _ = guided(_RULES, X, y, training)
            missed += winner != "too high or too low"
            caught += named == "too high or too low"
        work = f"missed rule named by the warning, {validation} validation rows"
        yield Row(work, 100 * caught / max(missed, 1), "%", f"{caught} of {missed} misses in {5 * TABLES} tables")


def ordinary_tables() -> Iterator[Row]:
    """A warning is false if the model that it names does no better on the rows that were left over."""
    calls = warned = false = others = 0
    for name, dataset, size in tables_and_sizes(PANEL):
        for split in range(TABLES):
            rows, new = split_of(name, dataset, size, split)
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
            winner, named, other = guided(models, X, y, training)
            calls, others = calls + 1, others + other
            if named:
                own, theirs = (
                    pvf.intervention_efficiency(dataset.positive[new], model.predict(dataset.values[new]), capacity=0.1)
                    for model in (models[winner], models[named])
                )
                warned, false = warned + 1, false + (theirs <= own)
    detail = f"{false} false of {warned} warnings in {calls} calls"
    yield Row("false warnings of a better model, ordinary tables", 100 * false / calls, "%", detail, at_most=5)
    yield Row("other warnings of guided select, ordinary tables", 100 * others / calls, "%", f"{others} calls")


def guided_warnings() -> Iterator[Row]:
    yield from missed_rule()
    yield from ordinary_tables()
