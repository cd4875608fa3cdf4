"""Calls that would give a plausible but wrong number must warn, and similar calls that are correct must not."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu, norm
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

import pvf
from optional import optional
from pvf.metrics.risks import rank_separation

sm = optional("statsmodels.api")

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


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        (lambda rows: rows["age"].rank(ascending=False, method="first") <= 20, {}),
        (lambda rows: rows.index.isin(rows["age"].nlargest(20).index), {"sigma": 0.1}),
        (lambda rows: np.sort(rows["age"]) > 65, {"sigma": 0}),
        (lambda rows: rows["age"] / rows["age"].sum(), {"metric": "brier"}),
    ],
)
def test_a_rule_that_looks_at_the_other_rows(data, rule, options):
    X, y = data
    with pytest.warns(match="depends on the other rows"):
        pvf.select([rule], X, y, sets=2, **options)
    with pytest.warns(match="depends on the other rows"):
        pvf.select([rule], X[:120], y[:120], X_train=X[120:], y_train=y[120:], **options)


def test_a_pipeline_step_that_looks_at_the_other_rows(data):
    model = make_pipeline(FunctionTransformer(lambda rows: rows.rank() / 100), LogisticRegression()).fit(*data)
    with pytest.warns(match="depends on the other rows"):
        pvf.select([model], *data, metric="brier", sets=2)


def test_rules_that_copies_do_not_mislead(data, rng):
    X, y = data[0] + rng.random((len(data[0]), 1)), data[1]
    pvf.select([lambda rows: rows["age"] > rows["age"].quantile(0.9)], X, y, sets=2)
    pvf.select([lambda rows: (rows["age"] - rows["age"].mean()) / rows["age"].std()], X, y, metric="auc", sets=2)
    pvf.select([lambda rows: rng.random(len(rows)) < 0.2], X, y, sets=2)


def test_predictions_in_another_order_go_by_their_index(data):
    rules = [
        old,
        lambda rows: old(rows.sort_values("age")),
        lambda rows: pd.concat([old(rows[1::2]), old(rows[::2])]),
        lambda rows: old(rows)[::-1],
        lambda rows: pd.Series(old(rows).to_numpy()),
    ]
    table = pvf.select(rules, *data, sets=5).table
    assert table["unperturbed"].tolist() == [pvf.intervention_efficiency(data[1], old(data[0]), capacity=0.1)] * 5
    assert table["score"].nunique() == 1


@pytest.mark.parametrize("guided", [False, True])
def test_training_rows_in_other_units(ward, guided):
    X, y = ward
    model, options = LogisticRegression(max_iter=500).fit(X, y), {"y_train": y[100:]} if guided else {"sets": 2}
    with pytest.warns(match="X and X_train are far apart"):
        pvf.select([model], X[:100], y[:100], X_train=((X - X.mean()) / X.std())[100:], **options)
    X = X.assign(year=np.linspace(2024, 2000, len(X)).round())
    pvf.select([model], X[:100], y[:100], X_train=X[100:], **options)


def test_a_score_that_falls_with_the_outcome(data, rng):
    X, y = data
    with pytest.warns(match="but it is lower"):
        pvf.select([lambda rows: 100 - rows["age"]], X, y, metric="auc", sets=2)
    X = X.assign(noise=rng.random(len(X)))
    pvf.select([lambda rows: rows["noise"], lambda rows: -rows["noise"]], X, y, metric="auc", sets=2)


def test_a_threshold_on_another_scale(data):
    X, y = data
    models = {"percent": lambda rows: rows["age"], "risk": lambda rows: rows["age"] / 100}
    with pytest.warns(match="'percent' gives numbers from 30 to 84, so the threshold 0.7 flags 100%"):
        pvf.select(models, X, y, threshold=0.7, sets=2)
    with pytest.warns(match="'risk' gives numbers from 0.3 to 0.84, so the threshold 70 flags 0%"):
        pvf.select(models, X, y, threshold=70, sets=2)
    assert len(pvf.select(models, X, y, threshold={"percent": 70, "risk": 0.7}, sets=2).tied) == 2


@pytest.mark.parametrize(
    "column",
    [
        lambda age: pd.to_timedelta(age, "D"),
        lambda age: pd.Timestamp("2020-01-01") - pd.to_timedelta(365 * age, "D"),
        lambda age: age.map("aged {} at the first visit".format),
    ],
)
def test_a_column_that_the_classifier_cannot_use(data, column):
    X, y = data
    X = X.assign(other=column(X["age"]), patient_id=range(len(X)), site="A")
    with pytest.warns(pvf.PVFWarning, match="is left out") as caught:
        model = pvf.PVFClassifier(max_size=2).fit(X, y)
    named = {str(warning.message).split("'")[1] for warning in caught}
    assert named == set(model.features_left_out_) == {"other", "patient_id", "site"}
    assert pvf.PVFClassifier(max_size=2, drop=sorted(named)).fit(X, y).features_used_ == ["age"]


def test_a_glm_of_text_gives_the_first_labels_risk(data, rng):
    X, y = data[0].assign(noise=rng.random(len(data[0]))), data[1].map({0: "no", 1: "yes"})
    model = sm.GLM.from_formula("y ~ noise", X.assign(y=y), family=sm.families.Binomial()).fit()
    assert model.predict(X).mean() == pytest.approx((y == "no").mean())
    with pytest.warns(match="but it is lower"):
        pvf.select([model], X, y, pos_label="yes", metric="auc", sets=2)


def test_rank_separation_is_mann_and_whitneys(rng):
    scores, positive = rng.integers(0, 6, 80).astype(float), rng.random(80) < 0.3
    scores[positive] += 1
    p = mannwhitneyu(scores[positive], scores[~positive], alternative="greater", use_continuity=False).pvalue
    assert norm.sf(rank_separation(np.append(scores, np.nan), np.append(positive, True))) == pytest.approx(p)


def test_leaders_that_differ_only_in_their_threshold_bring_a_warning():
    X, y = make_classification(200, 5, weights=[0.7], flip_y=0.2, random_state=0)
    template, metric = FixedThresholdClassifier(LogisticRegression()), "net_benefit@0.3"
    with pytest.warns(pvf.PVFWarning, match=r"3 candidates tie.*\{'threshold': 0.3\} has the best score"):
        pvf.PVFSearchCV(template, {"threshold": [0.99, 0.3, 0.01]}, metric=metric, cv=2, sets=3).fit(X, y)
    models = {cut: FixedThresholdClassifier(LogisticRegression(), threshold=cut).fit(X, y) for cut in (0.99, 0.3)}
    flags = models[0.3].predict(X) == 1
    benefit = np.mean(flags & (y == 1)) - np.mean(flags & (y == 0)) * 0.3 / 0.7
    with pytest.warns(pvf.PVFWarning, match=f"0.3 has the best score, {benefit:.3g},"):
        pvf.select(models, X, y, metric=metric, sets=3)
    assert len(pvf.select([models[0.3], models[0.3]], X, y, metric=metric, sets=3).tied) == 2
    assert pvf.select(models, X, y, metric="ie@0.1", sets=3).best == 0.3


def test_a_precomputed_kernel_is_refused_where_it_would_get_noise():
    X, y = make_classification(60, 5, random_state=0)
    kernel = X @ X.T
    for estimator, grid in ((SVC(kernel="precomputed"), {"C": [1]}), (SVC(), {"kernel": ["precomputed"]})):
        with pytest.raises(pvf.InputError, match="precomputed kernel"):
            pvf.PVFSearchCV(estimator, grid).fit(kernel, y)
    model = SVC(kernel="precomputed").fit(kernel, y)
    with pytest.raises(pvf.InputError, match="precomputed kernel"):
        pvf.select([model], kernel, y)
    assert pvf.select([model], kernel, y, metric="accuracy", sigma=0).table["score"][0] == model.score(kernel, y)
