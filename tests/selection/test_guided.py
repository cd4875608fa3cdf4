import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import pvf
from pvf.noise.assignment import resolve
from pvf.noise.kinds import Strength
from pvf.selection.engines.guided import Replicas
from pvf.selection.guide import Guide


def out_of_fold(guide):
    return guide.risks_from(guide.inputs, np.arange(len(guide.positive)))


def patients(rng, rows, signal=1.5, features=8):
    X = rng.normal(size=(rows, features))
    return X, (rng.random(rows) < expit(signal * (X[:, 0] + X[:, 1] / 2) - 1.3)).astype(int)


def guided(models, X, y, training, **options):
    return pvf.select(models, X[training:], y[training:], X_train=X[:training], y_train=y[:training], **options)


def test_it_ranks_a_pool_better_than_the_labels_alone(rng):
    new, gains = patients(rng, 3000), []
    for _ in range(10):
        X, y = patients(rng, 100)
        subsamples = (rng.permutation(80)[:56] for _ in range(20))
        models = [DecisionTreeClassifier(max_depth=4, random_state=0).fit(X[rows], y[rows]) for rows in subsamples]
        true = [pvf.intervention_efficiency(new[1], model.predict(new[0]), capacity=0.1) for model in models]
        agreement = guided(models, X, y, 80).table[["score", "unperturbed"]].corrwith(pd.Series(true))
        gains.append(agreement["score"] - agreement["unperturbed"])
    assert np.mean(gains) > 3 * np.std(gains) / np.sqrt(len(gains))


@pytest.mark.parametrize("sigma", [None, 0])
@pytest.mark.parametrize("guide", [None, ExtraTreesClassifier(5)])
def test_remembering_training_rows_gains_nothing(rng, guide, sigma):
    """A lookup of the training labels is perfect on four rows in five, and would score about 3.5 against them."""
    scores = []
    for _ in range(4):
        X, y = patients(rng, 200, signal=0)
        memory = KNeighborsClassifier(1).fit(X[:160], y[:160])
        scores.append(guided([memory], X, y, 160, guide=guide, noise="rank", sigma=sigma).table["score"][0])
    assert np.mean(scores) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("sigma", [None, 0])
def test_a_look_up_table_adds_nothing_to_a_model_where_there_is_signal(rng, sigma):
    gains = []
    for _ in range(5):
        X, y = patients(rng, 400, signal=3, features=30)
        nearest = KNeighborsClassifier(1).fit(X[:300], y[:300])

        def blind(rows):
            return rows[:, 9] > 0.5

        def with_memory(rows, nearest=nearest):
            return np.where(nearest.kneighbors(rows)[0][:, 0] < 3, nearest.predict(rows) == 1, blind(rows))

        scores = guided([blind, with_memory], X, y, 300, noise="rank", sigma=sigma).table["score"]
        gains.append(scores[1] - scores[0])
    assert np.mean(gains) < 0.15  # against the guide's risks on all replicas alike, it gains about 0.55


def test_a_memorising_model_loses_to_a_real_model(rng):
    X, y = patients(rng, 150)
    models = {"memory": KNeighborsClassifier(1), "tree": DecisionTreeClassifier(), "real": LogisticRegression()}
    assert guided({name: model.fit(X[:120], y[:120]) for name, model in models.items()}, X, y, 120).best == "real"


def test_pure_noise_shows_no_gain(rng):
    best = []
    for _ in range(8):
        X, y = patients(rng, 200, signal=0)
        models = [DecisionTreeClassifier(max_depth=depth).fit(X[:160], y[:160]) for depth in (3, 5, 8)]
        result = guided([*models, LogisticRegression(class_weight="balanced").fit(X[:160], y[:160])], X, y, 160)
        best.append(result.table["score"].iloc[0])
    assert np.mean(best) < 1.15


@pytest.mark.parametrize("guide", [None, DummyClassifier(), LogisticRegression()])
def test_labels_take_over_from_a_guide_that_cannot_learn_the_signal(rng, guide):
    def rule(X):
        return np.sin(60 * X[:, 2]) * np.sin(60 * X[:, 3]) > 0.6

    X = rng.normal(size=(5500, 5))
    y = (rng.random(5500) < expit(X[:, 0] + 3 * rule(X) - 3)).astype(int)
    models = {"what the guide sees": lambda X: X[:, 0] > 1.2, "true rule": rule}
    assert guided(models, X, y, 500, guide=guide).best == "true rule"


def test_stability_allows_for_the_guide_being_fitted_on_these_rows(rng):
    """Two rules are equally good, so that only chance makes a guide prefer one. A fixed guide would be sure of it."""
    stabilities, rules = [], [lambda X: X[:, 0] > 0.8, lambda X: X[:, 1] > 0.8]
    for _ in range(3):
        X = rng.normal(size=(100, 2))
        stabilities.append(guided(rules, X, rng.random(100) < expit(X.sum(axis=1) - 1), 80).stability)
    assert np.mean(stabilities) < 0.85
    assert guided([rules[0], lambda X: X[:, 0] < -0.8], *patients(rng, 100, 3), 80).stability > 0.95


@pytest.mark.parametrize(
    "metric", ["ie@0.2", "mcc", "lift@0.2", "auc", "brier", f1_score, lambda y, p: np.mean(y == p)]
)
def test_it_takes_text_categories_dates_and_missing_values(cohort, metric):
    y, X = cohort.pop("outcome"), cohort.astype({"city": "category"})
    X.loc[::7, "sex"], X["seen"] = None, pd.date_range("2020", periods=240, tz="UTC")
    X_val = X[180:].assign(city=X["city"][180:].cat.reorder_categories(["Zürich", "Graz", "Köln"]))
    models = {
        "boosted": HistGradientBoostingClassifier(max_iter=15).fit(X[["age", "crp", "city"]][:180], y[:180]),
        "rule": lambda rows: (rows["sex"] == "male").fillna(False),
    }
    options = {"metric": metric, "pos_label": "yes", "sets": 3}
    result = pvf.select(models, X_val, y[180:], X_train=X.iloc[:180, ::-1], y_train=y[:180], **options)
    assert result.best == "boosted"
    assert (
        result.table["unperturbed"].to_dict()
        == pvf.select(models, X_val, y[180:], **options).table["unperturbed"].to_dict()
    )
    assert "on a guide's risks for" in result.judge


def test_a_user_sees_what_judged_and_can_save_it(rng):
    X, y = patients(rng, 100)
    result = guided([LogisticRegression().fit(X[:80], y[:80])], X, y, 80, guide=LogisticRegression())
    assert "The guide (LogisticRegression) was fitted on 100 rows" in repr(result)
    saved = pickle.dumps(result)
    assert len(saved) < 8000
    assert pickle.loads(saved).stability == 1


def test_the_guide_is_calibrated_and_learns_codes(rng):
    codes = rng.integers(0, 8, 2000)
    true = np.array([0.05, 0.6, 0.1, 0.4, 0.05, 0.7, 0.2, 0.05])[codes]
    guide = Guide.fit(codes[:, None] * 1.0, rng.random(2000) < true, rng, nominal=[0])
    assert np.abs(out_of_fold(guide) - true).mean() < 0.03


def test_the_guide_learns_from_chances_as_from_labels(rng):
    X = rng.normal(size=(600, 4))
    true = expit(1.5 * X[:, 0] - 1)
    labels = rng.random(600) < true
    by_labels, by_floats = (Guide.fit(X, y, np.random.default_rng(1)) for y in (labels, labels.astype(float)))
    np.testing.assert_array_equal(out_of_fold(by_labels), out_of_fold(by_floats))

    for known in (X[:, 1] > 0, np.zeros(600, bool)):
        guide = Guide.fit(X, np.where(known, labels, true), rng)
        for fitted in (guide, guide.refitted(rng, rng.integers(600, size=600))):
            assert np.abs(out_of_fold(fitted) - true).mean() < 0.05
        assert out_of_fold(guide).mean() == pytest.approx(guide.positive.mean(), abs=1e-4)


def test_replicas_of_some_rows_get_those_rows_held_out_risks(rng):
    X, y = patients(rng, 100)
    guide, sources = Guide.fit(X, y == 1, rng), np.array([3, 20, 21, 77])
    replicas = Replicas.draw(guide, resolve(X[sources], Strength(0, 0, 0))[0], rng, 2, sources)
    refitted = guide.refitted(rng, np.arange(60))
    np.testing.assert_allclose(replicas.risks, [out_of_fold(guide)[sources]] * 2, rtol=1e-6)
    np.testing.assert_allclose(replicas.risks_by(refitted), [out_of_fold(refitted)[sources]] * 2, rtol=1e-6)
    assert replicas.among(np.array([77, 5, 3, 77])).tolist() == [3, 0, 3]


def test_the_guide_keeps_patients_whole(rng):
    X, y = patients(rng, 60, signal=0)
    patient = np.arange(600) % 60
    by_row, by_patient = (out_of_fold(Guide.fit(X[patient], y[patient] == 1, rng, groups=g)) for g in (None, patient))
    assert np.corrcoef(by_row, y[patient])[0, 1] > 0.9 > 0.3 > np.cov(by_patient, y[patient])[0, 1] / y.var()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X_train": None}, "y_train needs X_train"),
        ({"y_train": None, "guide": LogisticRegression()}, "Pass X_train and y_train"),
        ({"y_train": [0, 1]}, "y_train has 2"),
        ({"y_train": ["no", "yes"] * 40}, "y_train has 'no', 'yes'"),
        ({"y_train": [0, np.nan] * 40}, "40 of the 80 labels in y_train"),
        ({"engine": "exact"}, "no exact engine"),
        ({"guide": SVC()}, "'guide'.*needs probabilities"),
        ({"guide": "forest"}, "guide must be an estimator"),
    ],
)
def test_clear_errors(rng, change, message):
    X, y = patients(rng, 100)
    with pytest.raises(pvf.InputError, match=message):
        pvf.select([lambda X: X[:, 0] > 1], X[80:], y[80:], **{"X_train": X[:80], "y_train": y[:80]} | change)
