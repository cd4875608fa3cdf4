import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    LeavePGroupsOut,
    StratifiedGroupKFold,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import pvf
from estimator_checks import NEED_POS_LABEL
from optional import optional
from pvf._utils.logistic import as_installed

pl = optional("polars")
XGBClassifier = optional("xgboost").XGBClassifier

TREE, DEPTHS = DecisionTreeClassifier(random_state=0), {"max_depth": [1, 2, 6]}


@pytest.fixture
def data(cohort):
    return cohort[["age", "crp"]], (cohort["outcome"] == "yes").astype(int)


@parametrize_with_checks([pvf.PVFSearchCV(LogisticRegression(), {"max_iter": [50, 100]}, cv=2, sets=5)])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(estimator, check):
    if check.func.__name__ not in NEED_POS_LABEL:
        check(estimator)
        return
    with pytest.raises((pvf.InputError, AssertionError), match="pos_label"):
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
    with pytest.warns(FitFailedWarning, match="5 of 10 fits failed") as caught:
        search = pvf.PVFSearchCV(TREE, {"max_depth": [-1, 2]}).fit(*data)
    assert (search.best_index_, search.cv_results_["rank_test_score"].tolist()) == (1, [2, 1])
    assert caught.pop(pvf.PVFWarning)


class OwnWarning(UserWarning):
    def __init__(self, code, text):
        super().__init__(code, text)


class WarningTree(DecisionTreeClassifier):
    def predict(self, X):
        warnings.warn(OwnWarning(7, "old calibration"), stacklevel=1)
        return super().predict(X)


def test_a_models_own_warning_passes_through_once_as_it_is(data):
    with pytest.warns(OwnWarning) as caught:
        pvf.PVFSearchCV(WarningTree(), DEPTHS, cv=2, sets=2).fit(*data)
    assert [record.message.args for record in caught] == [(7, "old calibration")]


def test_text_labels_are_not_guessed_silently(cohort):
    with pytest.raises(pvf.InputError, match="positive class with pos_label"):
        pvf.PVFSearchCV(TREE, DEPTHS, cv=2).fit(cohort[["age"]], cohort["outcome"])


def test_too_few_positives(data):
    with pytest.raises(pvf.InputError, match=r"3 positives .* too few for these 5 folds"):
        pvf.PVFSearchCV(TREE, DEPTHS).fit(data[0], np.arange(240) < 3)


@pytest.mark.parametrize("request_", [True, False])
def test_weights_are_routed_as_in_grid_search(data, rng, request_):
    given = {"sample_weight": rng.random(240), "groups": np.arange(240) % 9}
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(SimpleImputer(), clone(TREE).set_fit_request(sample_weight=True))
        grid, scorer = (
            {"decisiontreeclassifier__max_depth": [1, 3]},
            make_scorer(f1_score).set_score_request(sample_weight=request_),
        )
        theirs = GridSearchCV(model, grid, scoring=scorer, cv=GroupKFold(3)).fit(*data, **given)
        for metric in (scorer, "f1")[: 1 + request_]:
            ours = pvf.PVFSearchCV(model, grid, metric=metric, sigma=0, cv=GroupKFold(3)).fit(*data, **given)
            assert ours.cv_results_["mean_test_score"] == pytest.approx(theirs.cv_results_["mean_test_score"])
        nested = [
            cross_val_score(search, *data, params={"sample_weight": given["sample_weight"]}, cv=2)
            for search in (ours.set_params(cv=2), theirs.set_params(cv=2))
        ]
        assert nested[0] == pytest.approx(nested[1])


@pytest.mark.parametrize("error_score", [np.nan, 0])
def test_a_candidate_that_fails_in_predict_gets_the_error_score(data, error_score):
    X, y = data[0][["age"]], data[1]
    search = pvf.PVFSearchCV(KNeighborsClassifier(), {"n_neighbors": [500, 5]}, cv=2, sets=2, error_score=error_score)
    with pytest.warns(match="Scoring failed for 2 of 4 fits.*n_neighbors"):
        search.fit(X, y)
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(error_score, nan_ok=True)
    assert search.best_index_ == 1
    with pytest.raises(ValueError, match="n_neighbors"):
        search.set_params(error_score="raise").fit(X, y)


def test_xgboosts_eval_set_and_polars_pass(data):
    X, y = pl.from_pandas(data[0]), data[1]
    model, params = (
        XGBClassifier(n_estimators=8, early_stopping_rounds=2, n_jobs=1),
        {"eval_set": [(X[:50], y[:50])], "verbose": False},
    )
    ours = pvf.PVFSearchCV(model, {"max_depth": [1, 2]}, metric="auc", sigma=0, cv=2).fit(X, y, **params)
    theirs = GridSearchCV(model, {"max_depth": [1, 2]}, scoring="roc_auc", cv=2).fit(X, y, **params)
    assert ours.cv_results_["mean_test_score"] == pytest.approx(theirs.cv_results_["mean_test_score"])
    assert (ours.score(X, y), list(ours.feature_names_in_)) == (pytest.approx(theirs.score(X, y)), X.columns)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(("lacking", "word"), [(1, "positive"), (0, "negative")])
def test_a_site_that_lacks_a_class_is_named_and_the_advice_helps(data, routing, lacking, word):
    X, y = data
    site = np.tile(["Graz", "Köln", "Linz", "Wien"], 60)
    y = y.mask(site == "Linz", 1 - lacking)
    search = pvf.PVFSearchCV(TREE, DEPTHS, cv=LeaveOneGroupOut(), sets=2)
    with sklearn.config_context(enable_metadata_routing=routing):
        with pytest.raises(pvf.InputError, match=rf"'Linz'.* no {word} row.*Merge.*StratifiedGroupKFold\(3\)"):
            search.fit(X, y, groups=site)
        with pytest.raises(pvf.InputError, match=f"is fitted on the group 2, with no {word} row"):
            clone(search).set_params(cv=LeavePGroupsOut(3)).fit(X, y, groups=np.tile(range(4), 60))
        assert search.fit(X, y, groups=np.where(site == "Linz", "Wien", site)).n_splits_ == 3
        assert search.set_params(cv=StratifiedGroupKFold(3)).fit(X, y, groups=site).n_splits_ == 3
        with pytest.raises(pvf.InputError, match=f"Only the group 'Graz' has {word} rows"):
            search.set_params(cv=LeaveOneGroupOut()).fit(X, y.where(site == "Graz", 1 - lacking), groups=site)


def test_without_a_refit_it_describes_the_table_and_does_not_predict(data):
    search = pvf.PVFSearchCV(TREE, DEPTHS, cv=2, refit=False, sets=2)
    assert not hasattr(search, "classes_")
    search.fit(*data)
    assert (search.classes_.tolist(), search.n_features_in_, hasattr(search, "predict")) == ([0, 1], 2, False)


def test_a_function_that_equals_a_quantile_gives_its_scores(data):
    named, own = (
        pvf.PVFSearchCV(TREE, DEPTHS, cv=2, sets=10, aggregate=how).fit(*data) for how in ("median", np.median)
    )
    assert own.cv_results_["mean_test_score"] == pytest.approx(named.cv_results_["mean_test_score"], rel=1e-12)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cv", [{}, {"cv": 3}, {"cv": np.int64(3)}, {"cv": None}])
def test_a_number_of_folds_keeps_groups_together(rng, cv, routing):
    patients = np.tile(np.arange(80), 3)
    X, y = rng.normal(size=(80, 4))[patients], (np.arange(80) % 4 == 0)[patients]
    options, grid = {"metric": "f1", "sigma": 0}, {"n_neighbors": [1, 5]}
    with sklearn.config_context(enable_metadata_routing=routing):
        ours = pvf.PVFSearchCV(KNeighborsClassifier(), grid, **options, **cv).fit(X, y, groups=patients)
    folds = StratifiedGroupKFold(cv.get("cv") or 5)
    theirs = GridSearchCV(KNeighborsClassifier(), grid, scoring="f1", cv=folds).fit(X, y, groups=patients)
    assert ours.cv_results_["mean_test_score"] == pytest.approx(theirs.cv_results_["mean_test_score"])


@pytest.mark.parametrize("cv", [StratifiedKFold(3), [(np.arange(120), np.arange(120, 240))]])
def test_folds_that_split_a_group_are_refused(data, cv):
    with pytest.raises(pvf.InputError, match="rows of the same group"):
        pvf.PVFSearchCV(TREE, DEPTHS, cv=cv).fit(*data, groups=np.arange(240) % 40)


@pytest.mark.parametrize("form", [tuple, list, lambda rows: rows, lambda rows: np.isin(np.arange(240), rows)])
def test_splits_in_any_form_and_the_attributes_of_grid_search(data, form):
    X, y = data[0][["age"]], data[1]
    (penalty,) = as_installed({"C": 1})
    class_weights = [None, "balanced", {0: 1, 1: 2}]
    grid = [{penalty: [0.1, 1], "class_weight": class_weights}, {"max_iter": [90], "solver": ["lbfgs"]}]
    ours = pvf.PVFSearchCV(
        LogisticRegression(), grid, metric="f1", sigma=0, cv=[(form(range(160)), form(range(160, 240)))]
    )
    theirs = GridSearchCV(LogisticRegression(), grid, scoring="f1", cv=[(np.arange(160), np.arange(160, 240))])
    ours, theirs = ours.fit(X, y), theirs.fit(X, y)
    assert ours.cv_results_["mean_test_score"] == pytest.approx(theirs.cv_results_["mean_test_score"])
    for key in (f"param_{penalty}", "param_class_weight", "param_max_iter", "param_solver"):
        own, expected = ours.cv_results_[key], theirs.cv_results_[key]
        assert (own.dtype, own.tolist()) == (expected.dtype, expected.tolist())
    assert ours.scorer_(ours.best_estimator_, X, y) == pytest.approx(theirs.scorer_(theirs.best_estimator_, X, y))
    assert ours.multimetric_ == theirs.multimetric_


def test_fewer_groups_than_folds(data):
    with pytest.raises(pvf.InputError, match="3 groups are too few for 5 folds"):
        pvf.PVFSearchCV(TREE, DEPTHS).fit(*data, groups=np.arange(240) % 3)


def test_callbacks_are_refused():
    with pytest.raises(pvf.InputError, match="calls no callbacks"):
        pvf.PVFSearchCV(TREE, DEPTHS).set_callbacks(print)


def test_weights_that_the_metric_cannot_take_are_refused_and_the_advice_helps(data, rng):
    def hits(y_true, y_pred):
        return np.mean(y_true == y_pred)

    weights = rng.random(240)
    with pytest.raises(pvf.InputError, match="set_score_request"):
        pvf.PVFSearchCV(TREE, DEPTHS, metric=hits).fit(*data, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=True):
        tree = clone(TREE).set_fit_request(sample_weight=True)
        metric = make_scorer(hits).set_score_request(sample_weight=False)
        search = pvf.PVFSearchCV(tree, DEPTHS, metric=metric, sets=2).fit(*data, sample_weight=weights)
    assert search.best_estimator_.tree_.weighted_n_node_samples[0] == pytest.approx(weights.sum())
