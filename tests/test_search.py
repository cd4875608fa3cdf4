import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import pvf

TREE, DEPTHS = DecisionTreeClassifier(random_state=0), {"max_depth": [1, 2, 6]}


@pytest.fixture
def data(cohort):
    return cohort[["age", "crp"]], (cohort["outcome"] == "yes").astype(int)


@parametrize_with_checks([pvf.PVFSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=2, sets=5)])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_without_noise_it_is_grid_search(data, rng):
    options = {"groups": np.arange(240) % 9, "sample_weight": rng.random(240)}
    ours = pvf.PVFSearchCV(TREE, DEPTHS, metric="f1", sigma=0, cv=GroupKFold(3)).fit(*data, **options)
    theirs = GridSearchCV(TREE, DEPTHS, scoring="f1", cv=GroupKFold(3)).fit(*data, **options)
    assert set(theirs.cv_results_) < set(ours.cv_results_)
    for key in ("split1_test_score", "mean_test_score", "std_test_score", "rank_test_score"):
        assert ours.cv_results_[key] == pytest.approx(theirs.cv_results_[key])
    assert (ours.best_params_, ours.best_index_) == (theirs.best_params_, theirs.best_index_)
    assert (ours.predict_proba(data[0]) == theirs.predict_proba(data[0])).all()


def test_a_fold_is_scored_as_select_scores_it(data):
    (X, y), train, test = data, np.arange(160), np.arange(160, 240)
    search = pvf.PVFSearchCV(TREE, {"max_depth": [3]}, cv=[(train, test)], engine="exact").fit(X, y)
    model = clone(TREE).set_params(max_depth=3).fit(X[:160], y[:160])
    expected = pvf.select([model], X[160:], y[160:], X_train=X[:160], engine="exact").table.iloc[0]
    assert (search.best_score_, search.cv_results_["mean_unperturbed_score"][0]) == (
        expected["score"],
        expected["unperturbed"],
    )
    assert search.score(X, y) == pvf.intervention_efficiency(y, search.predict(X), capacity=0.1)


def test_parallel_cloned_pickled_and_nested(data):
    search = pvf.PVFSearchCV(TREE, DEPTHS, cv=3).fit(*data)
    again = pickle.loads(pickle.dumps(clone(search).set_params(n_jobs=2).fit(*data)))
    assert (
        pd.DataFrame(again.cv_results_)
        .filter(like="test_score")
        .equals(pd.DataFrame(search.cv_results_).filter(like="test_score"))
    )
    assert cross_val_score(search, *data, cv=2).min() > 1


def test_a_failed_fit_never_wins(data):
    with pytest.warns(FitFailedWarning, match="5 of 10 fits failed"):
        search = pvf.PVFSearchCV(TREE, {"max_depth": [-1, 2]}).fit(*data)
    assert (search.best_index_, search.cv_results_["rank_test_score"].tolist()) == (1, [2, 1])


def test_text_labels_are_not_guessed_silently(cohort):
    with pytest.warns(UserWarning, match="Taking 'yes' as the positive class"):
        pvf.PVFSearchCV(TREE, DEPTHS, cv=2).fit(cohort[["age"]], cohort["outcome"])


def test_too_few_positives(data):
    with pytest.raises(pvf.InputError, match=r"3 positives .* too few for these 5 folds"):
        pvf.PVFSearchCV(TREE, DEPTHS).fit(data[0], np.arange(240) < 3)
