"""Ordinary models and tables, each against its own library's answer."""

import pickle
import warnings
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import HistGradientBoostingClassifier, VotingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import CategoricalNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PowerTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import pvf
from optional import optional
from pvf._utils.logistic import as_installed

pl = optional("polars")
pa = optional("pyarrow")
sm = optional("statsmodels.api")
smf = optional("statsmodels.formula.api")
LGBMClassifier = optional("lightgbm").LGBMClassifier
XGBClassifier = optional("xgboost").XGBClassifier


def plain(model, X, y, **options):
    return pvf.select([model], X, y, sets=2, **options).table["unperturbed"][0]


def lightgbm():
    return LGBMClassifier(n_estimators=30, min_child_samples=5, min_data_per_group=5, verbose=-1, n_jobs=1)


def test_true_means_flagged_whichever_class_is_positive():
    X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    rules = {"large": lambda rows: rows["worst radius"] > 16.8, "small": lambda rows: rows["worst radius"] <= 16.8}
    flags = rules["large"](X)
    expected = metrics.precision_score(y == 0, flags) / (y == 0).mean()
    for labels, pos_label in [
        (y, 0),
        (y * 1.0, 0),
        (2 * y - 1, -1),
        (y.map({0: "bad", 1: "good"}), "bad"),
        (y == 0, None),
    ]:
        result = pvf.select(rules, X, labels, pos_label=pos_label, sets=2)
        assert (result.best, result.table["unperturbed"]["large"]) == ("large", pytest.approx(expected))
        assert pvf.intervention_efficiency(labels, flags, capacity=0.1, pos_label=pos_label) == pytest.approx(expected)
    assert pvf.intervention_efficiency(y == 1, ~flags, capacity=0.1, pos_label=False) == pytest.approx(expected)


def one_hot(*before):
    stage = make_pipeline(*before, OneHotEncoder(handle_unknown="ignore"))
    numbers = make_column_transformer((PowerTransformer(), ["heart rate", "crp"]), (stage, ["stage"]))
    return make_pipeline(numbers, LogisticRegression())


@pytest.mark.parametrize(
    "fit",
    [
        one_hot().fit,
        one_hot(SimpleImputer(), StandardScaler()).fit,
        GridSearchCV(one_hot(), {}, cv=2).fit,
        CalibratedClassifierCV(one_hot(), cv=2).fit,
        VotingClassifier([("one", one_hot())]).fit,
        HistGradientBoostingClassifier(categorical_features=["stage"], max_iter=5).fit,
        make_pipeline(
            make_column_transformer((StandardScaler(), ["crp"]), remainder="passthrough"),
            HistGradientBoostingClassifier(categorical_features=[2], max_iter=5),
        ).fit,
        partial(lightgbm().fit, categorical_feature=["stage"]),
        lambda X, y: CategoricalNB().fit(X[["stage"]], y),
        lambda X, y: smf.logit("y ~ crp + C(stage)", X.assign(y=y)).fit(disp=0),
    ],
)
def test_a_column_that_any_model_takes_for_categories_is_nominal(ward, fit):
    X, y = ward
    result = pvf.select(
        [LogisticRegression().fit(X, y), fit(X, y)], X.iloc[:, ::-1], y, metric="auc", sigma=0.1, sets=2
    )
    assert result.features["kind"].to_dict() == {"heart rate": "numeric", "stage": "nominal", "crp": "numeric"}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        one_hot(),
        lightgbm(),
        make_pipeline(lightgbm()),
        GridSearchCV(lightgbm(), {}, cv=2),
        XGBClassifier(n_estimators=5, n_jobs=1),
    ],
)
def test_columns_are_matched_by_name(ward, model, frame):
    X, y = ward
    expected = pvf.intervention_efficiency(y, model.fit(X, y).predict(X), capacity=0.1)
    assert plain(model, frame(X.iloc[:, ::-1].assign(spare=1.0)), y) == pytest.approx(expected)
    with pytest.raises(pvf.InputError, match=r"crp"):
        plain(model, frame(X.rename(columns={"crp": "CRP"})), y)


def test_statsmodels_results_and_boosters_go_by_name_too(ward):
    X, y = ward
    logit, booster = sm.Logit(y, sm.add_constant(X)).fit(disp=0), lightgbm().fit(X, y).booster_
    xgboost = XGBClassifier(n_estimators=5, n_jobs=1).fit(X, y)
    models = {
        logit: logit.predict(),
        booster: booster.predict(X),
        xgboost.get_booster(): xgboost.predict_proba(X)[:, 1],
    }
    for model, risks in models.items():
        expected = pvf.intervention_efficiency(y, risks >= 0.3, capacity=0.1)
        for table in (X.iloc[:, ::-1], sm.add_constant(X).iloc[:, ::-1], pl.from_pandas(X.iloc[:, ::-1])):
            assert plain(model, table, y, threshold=0.3) == pytest.approx(expected)
        with pytest.raises(pvf.InputError, match="with a threshold"):
            plain(model, X, y)
        with pytest.raises(pvf.InputError, match="but it is lower"):
            plain(model, X, y, pos_label=0, metric="auc")


def test_an_order_that_cannot_be_known_is_refused(ward):
    X, y = ward
    with pytest.raises(pvf.InputError, match="without column names"):
        plain(LogisticRegression().fit(X.to_numpy(), y), X.iloc[:, ::-1], y, X_train=X)


@pytest.mark.parametrize("guided", [False, True])
def test_polars_gives_what_pandas_gives_and_rules_get_polars(cohort, guided):
    y = cohort.pop("outcome")
    frame = pl.from_pandas(cohort).with_columns(pl.col("stage").cast(pl.Enum(["I", "II", "III"])))

    def in_polars(rows):
        assert rows.schema == frame.schema
        return rows.select((pl.col("age") > 65) | (pl.col("stage") == "III")).to_series()

    def scores(rule, X, y):
        training = {"X_train": X[:150], "y_train": y[:150] if guided else None}
        return pvf.select([rule], X[150:], y[150:], pos_label="yes", sets=5, **training).scores

    expected = scores(lambda rows: (rows["age"] > 65) | (rows["stage"] == "III"), frame.to_pandas(), y)
    pd.testing.assert_frame_equal(scores(in_polars, frame, pl.from_pandas(y)), expected)


def test_points_are_ranked_or_thresholded(ward):
    X, y = ward

    def points(rows):
        return 2 * (rows["heart rate"] > 88) + (rows["stage"] == 2).astype(int)

    top = points(X) == 3
    assert plain(points, X, y, metric=f"lift@{top.mean()}") == pytest.approx(y[top].mean() / y.mean())
    models = {"points": points, "risk": LogisticRegression().fit(X, y), "rule": lambda rows: points(rows) >= 2}
    found = pvf.select(models, X, y, metric="f1", threshold={"points": 2, "risk": 0.2}, sets=2).table
    assert found.loc["points", "score"] == found.loc["rule", "score"]
    assert found.loc["risk", "unperturbed"] == pytest.approx(
        metrics.f1_score(y, models["risk"].predict_proba(X)[:, 1] >= 0.2)
    )
    with pytest.raises(pvf.InputError, match=r"'risk'.*from 0 to 1"):
        pvf.select(models, X, y, threshold=2)


@pytest.mark.parametrize(
    "form",
    [pd.DataFrame, pd.DataFrame.to_numpy, pl.from_pandas, lambda X: pa.table(X).to_pandas(types_mapper=pd.ArrowDtype)],
)
def test_decimals_are_numbers(ward, form):
    X, y = ward[0][["heart rate"]].round(2), ward[1]
    X.iloc[3] = np.nan
    tree, decimals = DecisionTreeClassifier(max_depth=2).fit(X, y), X.map(lambda v: Decimal(str(v)), na_action="ignore")
    found = pvf.select([tree], form(decimals.astype(object).where(X.notna(), None)), y)
    pd.testing.assert_frame_equal(found.scores, pvf.select([tree], X, y).scores)


def test_it_warns_if_nothing_gets_noise(ward):
    X, y = ward[0].round().astype(str), ward[1]
    with pytest.warns(match="No feature gets noise"):
        plain(lambda rows: rows["stage"] == "2", X, y)
    with pytest.raises(pvf.InputError, match="No feature gets noise"):
        plain(lambda rows: rows["stage"] == "2", X, y, sigma=0.5)
    with warnings.catch_warnings(action="error"):
        plain(lambda rows: rows["stage"] == "2", X, y, sigma=0)


@pytest.mark.parametrize("last", [LogisticRegression(**as_installed({"C": 1e4})), DecisionTreeClassifier(max_depth=1)])
@pytest.mark.parametrize("noise", [{"sigma": 0.5}, {"features": {0: pvf.Numeric(sd=2)}}, {}])
def test_the_closed_form_holds_for_large_float32_values(rng, last, noise):
    X = rng.normal(1e8, 2e7, (200, 1)).astype(np.float32)
    X[0], y = 0, X[:, 0] > 1.1e8
    model = make_pipeline(StandardScaler(), last).fit(X, y)
    auto, drawn = (
        pvf.select([model], X, y, metric="f1", engine=engine, **noise).table["score"][0]
        for engine in ("auto", "sampled")
    )
    assert auto == pytest.approx(drawn, abs=0.01)


@pytest.mark.parametrize("metric", ["accuracy", metrics.accuracy_score])
def test_stability_resamples_patients(metric):
    rules = [lambda X, wrong=wrong: (X[:, 0] % 2 == 1) ^ np.isin(X[:, 0], wrong) for wrong in ([0, 2], [4, 6, 8])]

    def stability(patient, **options):
        return pvf.select(
            rules, patient[:, None], patient % 2, metric=metric, sigma=0, sets=2, replicas=1, **options
        ).stability

    once, tenfold = np.arange(40), np.arange(400) % 40
    assert stability(tenfold, groups=[f"P{n}" for n in tenfold]) == pytest.approx(stability(once), abs=0.1)
    assert stability(tenfold) > stability(once) + 0.12


@pytest.mark.parametrize("options", [{"metric": "lift@0.1"}, {"features": {"crp": pvf.Numeric(noise=stats.laplace())}}])
def test_a_pickled_result_holds_no_rows(ward, options):
    X, y = ward
    result = pvf.select([LogisticRegression().fit(X, y), lambda rows: rows["crp"] > 9], X, y, sets=3, **options)
    saved = pickle.dumps(result)
    assert not any(value.tobytes() in saved for value in X["heart rate"].to_numpy())
    assert repr(pickle.loads(saved)) == repr(result)


@pytest.mark.parametrize(
    ("rule", "kind"),
    [
        (lambda rows: rows["stage"] == 2, "nominal"),
        (lambda rows: rows["stage"].isin([1, 3]) & (rows["crp"] > 1), "nominal"),
        (lambda rows: np.array([{1: 0, 2: 1, 3: 0, 4: 1}[stage] for stage in rows["stage"]]), "nominal"),
        (lambda rows: rows["stage"].map({1: 0.1, 2: 0.5, 3: 0.2, 4: 0.3}), "nominal"),
        (lambda rows: rows["stage"] >= 2, "numeric"),
        (lambda rows: rows["stage"] > 2, "numeric"),
        (lambda rows: np.sqrt(rows["stage"].clip(1) - 1), "numeric"),
    ],
)
def test_codes_that_a_rule_compares_get_no_gaussian_noise(ward, rule, kind):
    X, y = ward[0], np.arange(300) % 2
    assert pvf.select([rule], X, y, metric="auc", sigma=0.3, sets=2).features["kind"]["stage"] == kind


def test_whole_numbers_that_a_rule_ignores_stay_numeric(rng):
    X = pd.DataFrame({"x": rng.standard_normal(60), "visits": rng.integers(10, 16, 60)})
    result = pvf.select([lambda rows: rows["x"] > 0], X, X["x"] > 0.2, sigma=0.1)
    assert result.features["kind"].to_dict() == {"x": "numeric", "visits": "numeric"}
