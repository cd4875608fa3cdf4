"""Calls that would give a plausible but wrong number must warn, and their innocent twins must not."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import pvf

pytestmark = pytest.mark.filterwarnings("error")


def old(rows):
    return rows["age"] > 65


@pytest.fixture
def data(cohort):
    shuffled = cohort.sample(frac=1, random_state=0)
    return shuffled[["age"]], (shuffled["outcome"] == "yes").astype(int)


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y: pvf.select([old], X, y, sets=2),
        lambda X, y: pvf.select([old], X, np.arange(len(X)) % 2, subgroups=y, sets=2, sigma=0),
        lambda X, y: pvf.select([old], X + 0.01, np.arange(len(X)) % 4 == 0, X_train=X, y_train=y),
        lambda X, y: pvf.intervention_efficiency(y, old(X), capacity=0.1),
        lambda X, y: pvf.efficiency_by_subgroup(old(X), old(X), y, capacity=0.1),
        lambda X, y: pvf.PVFClassifier(max_size=2).fit(X, y),
        lambda X, y: pvf.PVFSearchCV(LogisticRegression(), {}, cv=2, sets=2).fit(X, y),
    ],
)
@pytest.mark.filterwarnings("ignore:No validation row", "ignore:.*of y_train is positive")
def test_the_same_rows_in_another_order(data, call):
    X, y = data
    call(X, y)
    call(X, y.set_axis(y.index + 1000))
    with pytest.warns(match="same index in different orders"):
        call(X, y.sort_index())


def test_validation_rows_that_are_training_rows(data, rng):
    X, y = data[0] + rng.random((len(data[0]), 1)), data[1]
    with pytest.warns(match="50 of the 50 rows of X are in X_train too"):
        pvf.select([old], X[:50], y[:50], X_train=X, y_train=y)
    X = X.round(-1)
    pvf.select([old], X[:50], y[:50], X_train=X[50:], y_train=y[50:])


@pytest.mark.parametrize("coding", [{0: 0, 1: 1}, {0: "alive", 1: "dead"}])
def test_the_outcome_among_the_guides_columns(data, coding):
    X, y = data[0].assign(died=data[1].map(coding)), data[1]
    with pytest.warns(match="'died' is the outcome itself"):
        pvf.select([old], X[:80], y[:80], X_train=X[80:], y_train=y[80:])


def test_a_metric_of_risks_behind_a_function_of_labels(data):
    model = LogisticRegression().fit(*data)
    with pytest.warns(match="calls roc_auc_score.*y_score"):
        pvf.select([model], *data, metric=lambda a, b: 2 * roc_auc_score(a, b) - 1, sets=2)
    found = pvf.select([model], *data, metric=lambda y, y_score: 2 * roc_auc_score(y, y_score) - 1, sets=2)
    assert found.table["unperturbed"][0] == 2 * roc_auc_score(data[1], model.predict_proba(data[0])[:, 1]) - 1


def test_a_columns_name_in_place_of_the_column(data):
    with pytest.raises(pvf.InputError, match="the column itself, not its name 'age'"):
        pvf.select([old], *data, subgroups="age")
