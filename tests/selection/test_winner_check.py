"""The warning that the validation labels favour another model than the guide does."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score

import pvf
from pvf.metrics.names import parse_metric
from pvf.metrics.targets import MetricTargets
from pvf.selection.checks import clearly_better

RECALL = parse_metric("recall")
RULES = {"second feature": lambda X: X[:, 1] > 1.2, "too high or too low": lambda X: np.abs(X[:, 0]) > 1.6}


@pytest.mark.parametrize("metric", ["ie@0.1", "auc", f1_score])
def test_it_names_the_rule_that_the_guide_cannot_see(rng, metric):
    X = rng.normal(size=(800, 20))
    y = rng.random(800) < expit(7 * RULES["too high or too low"](X) + 1.5 * X[:, 1] - 3.5)
    training = {"X_train": X[:600], "y_train": y[:600], "metric": metric}
    with pytest.warns(pvf.PVFWarning, match="favour model 'too high or too low' over the winner, 'second feature'"):
        pvf.select(RULES, X[600:], y[600:], guide=LogisticRegression(), **training)
    assert pvf.select(RULES, X[600:], y[600:], **training).best == "too high or too low"


@pytest.mark.parametrize(("models", "rows", "visits"), [(2, 100, 1), (40, 100, 1), (40, 25, 1), (10, 60, 5)])
def test_equally_good_models_are_seldom_told_apart(rng, models, rows, visits):
    patient = np.arange(rows).repeat(visits)
    positive, alarms = np.arange(rows) < rows / 5, 0
    for seed in range(150):
        flags = rng.random((models, rows)) < np.where(positive, 0.5, 0.08)
        groups = patient if visits > 1 else None
        found = clearly_better(
            0, flags[:, patient], MetricTargets(positive[patient]), parse_metric("ie@0.1"), groups, seed
        )
        alarms += found is not None
    assert alarms / 150 < 0.1  # the nominal 5%, and three standard errors


def test_a_lead_that_is_clear_between_two_models_is_not_among_many():
    positive = np.arange(200) < 100
    winner, rival = np.arange(200) < 50, np.arange(200) < 55  # McNemar's z is 2.2

    def found(others):
        return clearly_better(
            0, np.array([winner, rival, *[winner] * others]), MetricTargets(positive), RECALL, None, 0
        )

    assert (found(0), found(100)) == (1, None)


def test_only_a_guided_result_says_that_its_score_is_no_estimate(ward):
    (X, y), rule = ward, [lambda rows: rows["heart rate"] > 90]
    guided = pvf.select(rule, X[200:], y[200:], X_train=X[:200], y_train=y[:200], guide=LogisticRegression())
    assert "not a model's ie@0.1 on new rows" in str(guided)
    assert "new rows" not in str(pvf.select(rule, X[200:], y[200:]))
