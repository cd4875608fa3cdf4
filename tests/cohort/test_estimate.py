"""The estimate's statistics, mostly around a quick procedure that selects features and so can overfit."""

import numpy as np
import pandas as pd
import pytest
from dcurves import dca
from scipy.special import expit
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

import pvf
from pvf.cohort.estimate import intervals
from pvf.cohort.estimate.cross_validation import by_subgroup
from pvf.cohort.estimate.folds import FoldFit, Folds, OutOfSample, cross_validate
from pvf.cohort.estimate.measures import Performance
from pvf.cohort.page.figures import decision_curve
from pvf.models.cuts import Goal, capacity_cut
from pvf.models.fitting.regression import fit_logistic
from pvf.tables.dataset import Dataset

GOAL, NO_CAPACITIES = Goal.of(None, 0.1), np.zeros(0)


def trial(X, positive, others):
    best = np.argsort(-np.abs(X.T @ (positive - positive.mean())))[:3]
    fitted = fit_logistic(X[:, best], positive, np.ones(len(X)), 5)
    own, risks = (expit(fitted[0] + rows[:, best] @ fitted[1:]) for rows in (X, others))
    return FoldFit(risks, capacity_cut(own, 0.1, len(X)), own)


def estimated(X, positive, rng, groups=None):
    folds = Folds.of(positive, groups, 1, seed=0)
    predictions = cross_validate(lambda rows, others: trial(X[rows], positive[rows], X[others]), folds, NO_CAPACITIES)
    return intervals.bootstrap(Performance(predictions, positive, GOAL, NO_CAPACITIES), folds.patients, rng)


@pytest.mark.parametrize(
    ("intercept", "weights", "rows_each"),
    [(-1.4, [0], 1), (-3.1, [0.8, 0.5], 1), (-1, [1.5, 1], 1), (-1.4, [0], 3)],
    ids=["noise", "few events", "strong", "repeated patients"],
)
def test_intervals_cover(rng, monkeypatch, intercept, weights, rows_each):
    monkeypatch.setattr(intervals, "_RESAMPLES", 200)
    groups = np.repeat(np.arange(120), rows_each)
    covered, errors = [], []
    while len(covered) < 60:
        X = rng.standard_normal((3000, 10))
        positive = rng.random(len(X)) < expit(intercept + X[:, : len(weights)] @ weights)
        if positive[:120].sum() < 4:
            continue
        found = estimated(X[groups], positive[groups], rng, groups)
        final, new = trial(X[groups], positive[groups], X[120:]), positive[120:]
        truth = {
            "ie": pvf.intervention_efficiency(new, final.risks >= final.cut, capacity=0.1),
            "sensitivity": (final.risks >= final.cut)[new].mean(),
            "brier": np.mean((final.risks - new) ** 2),
        }
        covered.append([np.clip(value, *found[key].bounds()) == value for key, value in truth.items()])
        errors.append(found["ie"].estimate - truth["ie"])
    assert np.mean(covered) >= 0.9
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(len(errors))


def test_measures_are_scikit_learns(rng):
    risks = rng.beta(2, 5, 400).round(2).clip(0.01)
    positive, flags = rng.random(400) < risks, risks > 0.5
    predictions = OutOfSample(risks[None], risks[None], flags.astype(float), np.zeros((0, 400)), {})
    found = intervals.bootstrap(
        Performance(predictions, positive, Goal.of("f1", 0.1), NO_CAPACITIES), np.arange(400), rng
    )
    log_odds = np.log(risks / (1 - risks))[:, None]
    expected = {
        "ie": pvf.intervention_efficiency(positive, flags, capacity=0.1),
        "f1": metrics.f1_score(positive, flags),
        "sensitivity": metrics.recall_score(positive, flags),
        "specificity": metrics.recall_score(~positive, ~flags),
        "ppv": metrics.precision_score(positive, flags),
        "npv": metrics.precision_score(~positive, ~flags),
        "auc": metrics.roc_auc_score(positive, risks),
        "brier": metrics.brier_score_loss(positive, risks),
        "calibration_ratio": positive.sum() / risks.sum(),
        "calibration_slope": LogisticRegression(C=1e6, tol=1e-8).fit(log_odds, positive).coef_.item(),
    }
    assert {key: found[key].estimate for key in expected} == pytest.approx(expected, rel=1e-3)


def test_a_perfect_record_still_has_an_interval(rng):
    X = rng.standard_normal((100, 3))
    X[:, 0] += np.where(positive := np.arange(100) < 40, 50, 0)
    found = estimated(X, positive, rng)["ppv"]
    assert found.estimate == 1
    assert 0.5 < found.bounds()[0] < 0.9


def test_folds_are_stratified_and_keep_patients_together(rng):
    groups = np.repeat(np.arange(60), rng.integers(1, 5, 60))
    positive = (groups < 7) & (rng.random(len(groups)) < 0.8)
    folds = Folds.of(positive, groups, 3, seed=0)
    assert len({tuple(of_row) for of_row in folds.of_row}) == 3
    for _, learning, others in folds:
        assert not set(groups[learning]) & set(groups[others])
        assert len(set(groups[others][positive[others]])) == 1


def test_decision_curve_is_that_of_dcurves(rng):
    risks = rng.beta(2, 5, 300).round(2)
    positive, thresholds = rng.random(300) < risks, np.arange(1, 60) / 100
    theirs = dca(pd.DataFrame({"y": positive.astype(int), "risk": risks}), "y", ["risk"], thresholds=list(thresholds))
    for name, own in {"risk": risks, "all": np.ones(300)}.items():
        expected = theirs.loc[theirs["model"] == name, "net_benefit"]
        np.testing.assert_allclose(decision_curve(own[None], positive, thresholds), expected, atol=1e-12)


def test_subgroups_agree_with_the_library_and_seldom_raise_a_false_alarm(rng, monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 400)
    alarms = 0
    for _ in range(40):
        positive, subgroups = rng.random(300) < 0.25, rng.choice(list("abcd"), 300).astype(object)
        flags = rng.random(300) < np.where(positive, 0.35, 0.04)
        dataset = Dataset(np.zeros((300, 0)), positive, (), (0, 1), subgroups=subgroups)
        ours = by_subgroup(dataset, flags.astype(float), 0.1, seed=0)
        alarms += ours["reached_less"].any()
    theirs = pvf.efficiency_by_subgroup(positive, flags, subgroups, capacity=0.1)
    columns = ["rows", "positives", "treated", "reach", "efficiency"]
    np.testing.assert_allclose(ours[columns], theirs[columns])
    assert alarms <= 4
