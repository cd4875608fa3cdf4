"""What the checks of `select` add to an ordinary call, on the table of the part `select`."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.tree import DecisionTreeClassifier

import pvf
from benchmarks.measure import Row, cpu
from pvf.selection import all_rows, refutation, selector

CHECKS = {
    selector: ("check_held_out", "check_same_units", "check_row_by_row", "check_plain_scores", "for_copies"),
    all_rows.AllRows: ("_check_patients", "_check_no_outcome"),
    refutation.ScoreTest: ("corrected",),
}


def _share_of_checks(*arguments: Any, **options: Any) -> float:
    """The CPU time that a call spends in the checks, as a percentage of the rest."""
    seconds = []

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any, **keywords: Any) -> Any:
            started = time.process_time()
            returned = check(*given, **keywords)
            seconds.append(time.process_time() - started)
            return returned

        return call

    with ExitStack() as patches:
        for owner, names in CHECKS.items():
            for name in names:
                patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        total = sum(cpu(pvf.select, *arguments, **options, progress=False) for _ in range(3))
    return 100 * sum(seconds) / (total - sum(seconds))


def checks() -> Iterator[Row]:
    X, y = make_classification(2000, 30, n_informative=8, weights=[0.8], random_state=0)
    rng = np.random.default_rng(0)
    subsets = [rng.choice(1000, 700, replace=False) for _ in range(100)]
    pools = {
        "100 trees": [DecisionTreeClassifier(max_depth=4, random_state=0).fit(X[rows], y[rows]) for rows in subsets],
        "100 logistic models": [LogisticRegression().fit(X[rows], y[rows]) for rows in subsets],
        "10 rules": [lambda rows, at=at: rows[:, at] > 1 for at in range(10)],
    }
    guided = {"X_train": X[:1000], "y_train": y[:1000]}
    calls = {"by default": {}, "with X_train": {"X_train": X[:1000]}, "Gaussian": {"sigma": 0.5}, "guided": guided}
    for pool, models in pools.items():
        for call, options in calls.items():
            share = _share_of_checks(models, X[1000:], y[1000:], **options)
            yield Row(f"select, {pool}, {call}: checks / the rest", share, "%", at_most=10)
    share = _share_of_checks(pools["100 trees"], X[1000:], y[1000:], metric=f1_score, **guided)
    yield Row("select, 100 trees, guided, f1_score: checks / the rest", share, "%", at_most=10)
