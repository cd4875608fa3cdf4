import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score

import pvf

TRUTH = np.arange(100) < 20
FLAGS = np.r_[np.arange(20) < 10, np.arange(80) < 10]


@pytest.mark.parametrize(
    ("negative", "positive", "named"),
    [(0, 1, None), (-1, 1, None), (False, True, None), ("ok", "ill", "ill"), (1, 0, 0)],
)
def test_any_labels(negative, positive, named):
    y, predicted = (np.where(mask, positive, negative).tolist() for mask in (TRUTH, FLAGS))
    assert pvf.intervention_efficiency(y, predicted, capacity=0.5, pos_label=named) == pytest.approx(1.375)


def test_only_positives_is_chance():
    assert pvf.intervention_efficiency([1, 1], [1, 0], capacity=0.5) == pytest.approx(1)


@pytest.mark.parametrize(
    ("y", "predicted", "capacity", "message"),
    [
        ([0, 0], [0, 1], 0.5, "positive class"),
        ([], [], 0.5, "no rows"),
        ([0, 1], [0, 1], 0, "capacity"),
        ([0, 1], [0, 1], 1.5, "capacity"),
        (["a", "b"], ["a", "b"], 0.5, "pos_label"),
        ([1, 2], [1, 2], 0.5, "pos_label"),
        ([0, 1, 2], [0, 1, 1], 0.5, "two classes"),
        ([0, 1, None], [0, 1, 1], 0.5, "missing"),
        ([0, 1], [0.2, 0.7], 0.5, "must be the labels"),
        ([0, 1], [0, np.nan], 0.5, "must be the labels"),
        ([0, 1], [0, 1, 1], 0.5, "rows"),
    ],
)
def test_bad_input(y, predicted, capacity, message):
    with pytest.raises(ValueError, match=message):
        pvf.intervention_efficiency(y, predicted, capacity=capacity)


def test_scorer(cohort):
    X, y, folds = cohort[["age"]], cohort["outcome"], StratifiedKFold(3)
    scores = cross_val_score(LogisticRegression(), X, y, cv=folds, scoring=pvf.efficiency_scorer(0.2, pos_label="yes"))
    train, test = next(folds.split(X, y))
    predicted = LogisticRegression().fit(X.iloc[train], y[train]).predict(X.iloc[test])
    assert scores[0] == pvf.intervention_efficiency(y[test], predicted, capacity=0.2, pos_label="yes") > 1


def test_curve_matches_scipys_bootstrap_of_rows(rng):
    curve = pvf.efficiency_curve(TRUTH, FLAGS, capacities=[0.1, 0.5], resamples=20_000)
    assert curve["efficiency"].tolist() == pytest.approx([2.5, 1.375])

    def statistic(of_positives, of_negatives):
        return pvf.intervention_efficiency(TRUTH, np.r_[of_positives, of_negatives] > 0, capacity=0.5)

    samples = FLAGS[:20] * 1.0, FLAGS[20:] * 1.0
    expected = stats.bootstrap(samples, statistic, method="percentile", n_resamples=3000, rng=rng).confidence_interval
    assert curve.loc[1, ["low", "high"]].tolist() == pytest.approx(list(expected), abs=0.03)
