"""LightGBM and XGBoost models in wrappers, or as bare boosters, against their own predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import BaggingClassifier, StackingClassifier, VotingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, TunedThresholdClassifierCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

import pvf
from optional import optional

lightgbm, xgboost = optional("lightgbm"), optional("xgboost")
sm = optional("statsmodels.api")


def light(**options):
    return lightgbm.LGBMClassifier(n_estimators=5, n_jobs=1, verbose=-1, **options)


def auc(model, X, y, **options):
    return pvf.select([model], X, y, metric="auc", sets=2, **options).table["unperturbed"][0]


WRAPPERS = {
    "voter": lambda fitted: VotingClassifier([("a", light()), ("b", light(max_depth=1))], voting="soft"),
    "mixed voter": lambda fitted: VotingClassifier(
        [("a", "drop"), ("b", light()), ("c", LogisticRegression())], voting="soft"
    ),
    "stack": lambda fitted: StackingClassifier([("a", light())], cv=2),
    "frozen": FrozenEstimator,
    "calibrated": lambda fitted: CalibratedClassifierCV(light(), cv=2),
    "frozen and calibrated": lambda fitted: CalibratedClassifierCV(FrozenEstimator(fitted)),
    "passthrough": lambda fitted: Pipeline([("scale", "passthrough"), ("model", light())]),
    "no step": lambda fitted: Pipeline([("scale", None), ("model", light())]),
    "nested passthrough": lambda fitted: make_pipeline(Pipeline([("scale", "passthrough")]), light()),
    "identity": lambda fitted: make_pipeline(FunctionTransformer(), light()),
    "passed columns": lambda fitted: make_pipeline(ColumnTransformer([], remainder="passthrough"), light()),
    "fixed threshold": lambda fitted: FixedThresholdClassifier(light(), threshold=0.3),
    "fixed threshold, frozen": lambda fitted: FixedThresholdClassifier(FrozenEstimator(fitted), threshold=0.3),
    "tuned threshold": lambda fitted: TunedThresholdClassifierCV(light(), cv=2),
    "one against the rest": lambda fitted: OneVsRestClassifier(light()),
    "bagged": lambda fitted: BaggingClassifier(light(), n_estimators=2),
    "searched voter": lambda fitted: GridSearchCV(VotingClassifier([("a", light())], voting="soft"), {}, cv=2),
}


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("name", ["heart rate", "pulse"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_wrapped_lightgbm_goes_by_name(ward, wrapper, name):
    X, y = ward[0].rename(columns={"heart rate": name}), ward[1]
    model = WRAPPERS[wrapper](light().fit(X, y)).fit(X, y)
    expected = roc_auc_score(y, model.predict_proba(X)[:, 1])
    assert auc(model, X.iloc[:, ::-1], y) == pytest.approx(expected)
    with pytest.raises(pvf.InputError, match="crp"):
        auc(model, X.rename(columns={"crp": "CRP"}), y)


class Clipped(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X.clip(upper=200)


@pytest.mark.parametrize("names", [["x1", "x2", "x3"], ["heart rate", "stage", "crp"]])
def test_names_that_look_generated_and_a_first_step_that_keeps_none(ward, names):
    X, y = ward[0].set_axis(names, axis=1), ward[1]
    for model in (light(), make_pipeline(Clipped(), light())):
        expected = roc_auc_score(y, model.fit(X, y).predict_proba(X)[:, 1])
        assert auc(model, X.iloc[:, ::-1], y) == pytest.approx(expected)
    logit = sm.Logit(y, X).fit(disp=0)
    assert auc(logit, X.iloc[:, ::-1], y) == pytest.approx(roc_auc_score(y, logit.predict()))


def test_an_unfitted_threshold_around_a_fitted_model_goes_by_name(ward):
    X, y = ward
    model = FixedThresholdClassifier(light().fit(X, y), threshold=0.3)
    assert auc(model, X.iloc[:, ::-1], y) == pytest.approx(roc_auc_score(y, model.predict_proba(X)[:, 1]))


@pytest.mark.parametrize("form", ["array", "frame of codes", "frame of categories"])
@pytest.mark.parametrize("noise", [{}, {"sigma": 0.3}])
def test_an_xgboost_booster_with_categories_is_as_its_classifier(rng, form, noise):
    X = np.column_stack([rng.normal(size=200), rng.integers(0, 6, 200)])
    y, types = (X[:, 1] % 2 + X[:, 0] / 2 > 0.5).astype(int), ["q", "c"]
    if form != "array":
        X = pd.DataFrame(X, columns=["age", "site"]).astype({"site": int})
    if form == "frame of categories":
        X, types = X.assign(site=pd.Categorical.from_codes(X["site"], list("fedcba"))), None
    model = xgboost.XGBClassifier(n_estimators=5, n_jobs=1, feature_types=types, enable_categorical=True).fit(X, y)
    whole, bare = (pvf.select([each], X, y, metric="auc", sets=3, **noise) for each in (model, model.get_booster()))
    assert bare.features["kind"].tolist() == ["numeric", "nominal"]
    pd.testing.assert_frame_equal(bare.scores, whole.scores)


@pytest.mark.parametrize("form", [pd.DataFrame, pd.DataFrame.to_numpy])
def test_a_linear_booster(ward, form):
    X, y = form(ward[0]), ward[1]
    model = xgboost.XGBClassifier(booster="gblinear", n_estimators=20, n_jobs=1).fit(X, y)
    expected = roc_auc_score(y, model.predict_proba(X)[:, 1])
    assert [auc(each, X, y) for each in (model, model.get_booster())] == pytest.approx([expected] * 2)
    assert pvf.select([model], X, y, sets=2).table["unperturbed"][0] == pytest.approx(
        pvf.intervention_efficiency(y, model.predict(X), capacity=0.1)
    )


@pytest.mark.filterwarnings("ignore:Cannot compute class probabilities")
@pytest.mark.parametrize("options", [{"metric": "auc"}, {"metric": "brier"}, {}, {"threshold": 0.3}])
def test_lightgbm_with_its_own_objective(ward, options):
    def logistic(y_true, margins):
        return expit(margins) - y_true, expit(margins) * expit(-margins)

    X, y = ward
    model = light(objective=logistic).fit(X, y)
    with pytest.raises(pvf.InputError, match=r"objective of your own.*raw_score=True"):
        pvf.select([model], X, y, sets=2, **options)
    if "threshold" in options:
        with pytest.raises(pvf.InputError, match=r"gives margins.*as a dict"):
            pvf.select([model.booster_], X, y, **options)
    advised, built_in = (lambda rows: expit(model.predict(rows, raw_score=True))), light(boost_from_average=False)
    found = pvf.select([advised, built_in.fit(X, y)], X, y, sets=2, **options or {"threshold": 0.5})
    assert found.table["score"][0] == pytest.approx(found.table["score"][1], rel=1e-4)
