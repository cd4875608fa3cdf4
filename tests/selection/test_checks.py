"""Calls that would give a plausible but wrong number are refused, and similar calls that are correct are not."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu, norm
from sklearn.datasets import make_classification
from sklearn.ensemble import IsolationForest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC, OneClassSVM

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
        lambda X, y: pvf.select([old], X + 0.01, np.arange(len(X)) % 3 == 0, X_train=X, y_train=y),
        lambda X, y: pvf.intervention_efficiency(y, old(X), capacity=0.1),
        lambda X, y: pvf.efficiency_by_subgroup(old(X), old(X), y, capacity=0.1),
        lambda X, y: pvf.PVFClassifier(max_size=2).fit(X, y),
        lambda X, y: pvf.PVFSearchCV(LogisticRegression(), {}, cv=2, sets=2).fit(X, y),
    ],
)
@pytest.mark.filterwarnings("ignore:No validation row")
def test_the_same_rows_in_another_order(data, call):
    X, y = data
    call(X, y)
    call(X, y.set_axis(y.index + 1000))
    with pytest.raises(pvf.InputError, match="same index in different orders"):
        call(X, y.sort_index())
    call(X, y.sort_index().loc[X.index])


def test_a_repeated_index_in_another_order(data):
    X, y = (part.set_axis(part.index // 2) for part in data)
    pvf.select([old], X, y, sets=2)
    with pytest.raises(pvf.InputError, match="Put their rows in the same order"):
        pvf.select([old], X, y.sort_index(), sets=2)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("form", [pd.DataFrame, pd.DataFrame.to_numpy])
@pytest.mark.parametrize("shared", [60, 25, 6])
def test_validation_rows_that_are_training_rows(ward, guided, form, shared):
    X, y = form(ward[0]), ward[1]
    model = LogisticRegression().fit(X, y)
    training = {"X_train": X[60 - shared :], "y_train": y[60 - shared :] if guided else None}
    with pytest.raises(pvf.InputError, match=f"{shared} of the 60 rows of X are in X_train too.*held out"):
        pvf.select([model], X[:60], y[:60], sets=2, **training)


def test_coarse_validation_rows_that_are_all_training_rows(rng):
    X, y = rng.geometric(0.55, (100, 5)), np.arange(100) % 3 == 0
    with pytest.raises(pvf.InputError, match="25 of the 25 rows"):
        pvf.select([lambda rows: rows[:, 0] > 1], X[:25], y[:25], X_train=X)


def test_coarse_validation_rows_are_known_by_their_index(rng):
    X, y = pd.DataFrame({"age": 10 * rng.integers(4, 9, 200)}), np.arange(200) % 3 == 0
    with pytest.raises(pvf.InputError, match="in X_train too"):
        pvf.select([old], X[150:], y[150:], X_train=X)
    pvf.select([old], X[:50], y[:50], X_train=X[50:].reset_index(drop=True), sets=2)


@pytest.mark.parametrize(("columns", "levels"), [(1, 60), (2, 12), (3, 5), (4, 4), (8, 2), (12, 2)])
def test_rows_that_are_equal_by_chance_are_no_copies(rng, columns, levels):
    for rows in (40, 150, 600):
        X = rng.binomial(levels - 1, 0.3, (rows, columns))
        y, first = rng.permutation(rows) % 3 == 0, 3 * rows // 4
        pvf.select([lambda rows: rows[:, 0] > 0], X[first:], y[first:], X_train=X[:first], y_train=y[:first], sets=1)


@pytest.mark.parametrize(
    "column",
    [
        lambda y: y,
        lambda y: y * (1 + y.index % 4),
        lambda y: y.map({0: "alive", 1: "dead"}),
        lambda y: (2.0 - y).mask(y.index % 9 == 0),
        lambda y: y.map({0: "home", 1: "morgue"}).mask((y == 0) & (y.index % 2 == 0), "rehabilitation"),
        lambda y: pd.Series(y.index, y.index).where(y == 1),
    ],
)
def test_the_outcome_among_the_guides_columns(data, column):
    X, y = data[0].assign(died=column(data[1])), data[1]
    with pytest.raises(pvf.InputError, match=r"'died' gives away the outcome.*Drop it.*leave out y_train"):
        pvf.select([old], X[:80], y[:80], X_train=X[80:], y_train=y[80:])
    pvf.select([old], X[:80], y[:80], X_train=X[80:], sets=2)


def test_a_strong_predictor_is_not_the_outcome(data):
    X, y = data
    X = X.assign(test=y.mask(y.index % 40 == 0, 1 - y))
    pvf.select([old], X[:80], y[:80], X_train=X[80:], y_train=y[80:])


def test_a_metric_of_risks_behind_a_function_of_labels(data):
    model = LogisticRegression().fit(*data)
    with pytest.raises(pvf.InputError, match=r"calls roc_auc_score.*y_score"):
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
        (lambda rows: rows["age"] > rows["age"].quantile(0.9), {}),
        (lambda rows: (rows["age"] - rows["age"].mean()) / rows["age"].std(), {"metric": "auc"}),
        (lambda rows: rows["age"].rank(pct=True), {"threshold": 0.8}),
        (lambda rows: rows["age"].diff() > 10, {}),
    ],
)
def test_a_rule_that_looks_at_the_other_rows(data, rule, options):
    X, y = data
    with pytest.raises(pvf.InputError, match="depends on the other rows"):
        pvf.select([rule], X, y, sets=2, **options)
    with pytest.raises(pvf.InputError, match="depends on the other rows"):
        pvf.select([rule], X[:120], y[:120], X_train=X[120:], y_train=y[120:], **options)


def test_a_pipeline_step_that_looks_at_the_other_rows(data):
    model = make_pipeline(FunctionTransformer(lambda rows: rows.rank() / 100), LogisticRegression()).fit(*data)
    with pytest.raises(pvf.InputError, match="depends on the other rows"):
        pvf.select([model], *data, metric="brier", sets=2)


def test_a_formula_that_looks_at_the_other_rows(data):
    X, y = data
    centred, fixed = (
        sm.Logit.from_formula(f"y ~ {term}", X.assign(y=y)) for term in ("I(age - age.mean())", "center(age)")
    )
    with pytest.raises(pvf.InputError, match="depends on the other rows"):
        pvf.select([centred.fit(disp=0)], X, y, metric="brier", sets=2)
    pvf.select([fixed.fit(disp=0)], X, y, metric="brier", sets=2)


def test_rules_that_copies_do_not_mislead(data, rng):
    X, y = data
    limit = X["age"].quantile(0.9)
    pvf.select([lambda rows: rows["age"] > limit], X, y, sets=2)
    pvf.select([lambda rows: (rows["age"] > 60) * 1 + (rows["age"] > 75)], X, y, metric="auc", sets=2)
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
    with pytest.raises(pvf.InputError, match="X and X_train are far apart"):
        pvf.select([model], X[:100], y[:100], X_train=((X - X.mean()) / X.std())[100:], **options)
    X = X.assign(year=np.linspace(2024, 2000, len(X)).round())
    pvf.select([model], X[:100], y[:100], X_train=X[100:], **options)


def test_a_score_that_falls_with_the_outcome(data, rng):
    X, y = data
    with pytest.raises(pvf.InputError, match="but it is lower"):
        pvf.select([lambda rows: 100 - rows["age"]], X, y, metric="auc", sets=2)
    X = X.assign(noise=rng.random(len(X)))
    pvf.select([lambda rows: rows["noise"], lambda rows: -rows["noise"]], X, y, metric="auc", sets=2)


def test_a_classifier_that_is_merely_bad_is_ranked(data):
    X, y = data
    models = {"backwards": LogisticRegression().fit(X, 1 - y), "right": LogisticRegression().fit(X, y)}
    assert pvf.select(models, X, y, metric="auc", sets=2).table.index.tolist() == ["right", "backwards"]


@pytest.mark.parametrize("options", [{"metric": "auc"}, {"threshold": {0: 0}}])
@pytest.mark.parametrize(
    "detector",
    [IsolationForest(n_estimators=20, random_state=0), make_pipeline(StandardScaler(), OneClassSVM(nu=0.2))],
)
def test_an_outlier_detector_must_be_negated(rng, detector, options):
    y = np.arange(120) % 5 == 0
    X = rng.normal(size=(120, 3)) * (1 + 3 * y[:, None])
    detector.fit(rng.normal(size=(200, 3)))
    with pytest.raises(pvf.InputError, match=r"outlier detector.*Negate it"):
        pvf.select([detector], X, y, sets=2, **options)
    negated = pvf.select([lambda rows: -detector.decision_function(rows)], X, y, sets=2, **options)
    assert negated.table["unperturbed"][0] > (0.85 if "metric" in options else 2)
    assert pvf.select([detector], X, ~y, metric="auc", sets=2).table["unperturbed"][0] > 0.85


@pytest.mark.parametrize("guided", [False, True])
def test_an_ordinal_decay_that_nothing_uses(ward, guided):
    X, y = ward
    rows = {"X": X[:100], "y": y[:100], "X_train": X[100:], "y_train": y[100:] if guided else None}
    call = partial(pvf.select, [lambda rows: rows["stage"] >= 3], **rows, sets=20)
    ordinal, flips = {"features": {"stage": "ordinal"}}, {"flip_probability": 0.5}
    own_decay = {"features": {"stage": pvf.Ordinal([1, 2, 3, 4], decay=1)}}
    for unused in ({}, ordinal, flips, ordinal | {"flip_probability": 0}, ordinal | flips | {"perturb": ["crp"]}):
        with pytest.raises(pvf.InputError, match="ordinal_decay would have no effect"):
            call(ordinal_decay=3, **unused)
    with pytest.raises(pvf.InputError, match="ordinal_decay would have no effect"):
        call(ordinal_decay=3, **own_decay, **flips)
    with pytest.raises(pvf.InputError, match="'stage': its decay would have no effect"):
        call(**own_decay)
    assert not call(ordinal_decay=3, **ordinal, **flips).scores.equals(call(**ordinal, **flips).scores)


def test_a_threshold_on_another_scale(data):
    X, y = data
    models = {"percent": lambda rows: rows["age"], "risk": lambda rows: rows["age"] / 100}
    with pytest.raises(pvf.InputError, match="'percent': It gives numbers from 30 to 84, which are not risks"):
        pvf.select(models, X, y, threshold=0.7, sets=2)
    with pytest.raises(pvf.InputError, match=r"'risk'.* from 0.3 to 0.84, so the threshold 70 flags 0%"):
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
    with pytest.warns(pvf.PVFWarning, match="left out") as caught:
        model = pvf.PVFClassifier(max_size=2).fit(X, y)
    named = {str(warning.message).split("'")[1] for warning in caught}
    assert named == set(model.features_left_out_) == {"other", "patient_id", "site"}
    assert pvf.PVFClassifier(max_size=2, drop=sorted(named)).fit(X, y).features_used_ == ["age"]


def test_a_glm_of_text_gives_the_first_labels_risk(data, rng):
    X, y = data[0].assign(noise=rng.random(len(data[0]))), data[1].map({0: "no", 1: "yes"})
    model = sm.GLM.from_formula("y ~ noise", X.assign(y=y), family=sm.families.Binomial()).fit()
    assert model.predict(X).mean() == pytest.approx((y == "no").mean())
    with pytest.raises(pvf.InputError, match="but it is lower"):
        pvf.select([model], X, y, pos_label="yes", metric="auc", sets=2)


def test_rank_separation_is_mann_and_whitneys(rng):
    scores, positive = rng.integers(0, 6, 80).astype(float), rng.random(80) < 0.3
    scores[positive] += 1
    p = mannwhitneyu(scores[positive], scores[~positive], alternative="greater", use_continuity=False).pvalue
    assert norm.sf(rank_separation(np.append(scores, np.nan), np.append(positive, True))) == pytest.approx(p)


def test_leaders_that_differ_only_in_their_threshold_go_by_their_predictions():
    X, y = make_classification(200, 5, weights=[0.7], flip_y=0.2, random_state=0)
    template, metric = FixedThresholdClassifier(LogisticRegression()), "net_benefit@0.3"
    search = pvf.PVFSearchCV(template, {"threshold": [0.99, 0.3, 0.01]}, metric=metric, cv=2, sets=3).fit(X, y)
    assert search.best_params_ == {"threshold": 0.3}
    models = {cut: FixedThresholdClassifier(LogisticRegression(), threshold=cut).fit(X, y) for cut in (0.99, 0.3)}
    result = pvf.select(models, X, y, metric=metric, sets=3)
    assert (result.best, result.tied, result.table.index[0]) == (0.3, [0.3, 0.99], 0.3)
    assert "the tie went to the best of their own predictions" in " ".join(result.sentences)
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
