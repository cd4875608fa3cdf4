import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit
from sklearn.metrics import f1_score
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import pvf
from estimator_checks import NEED_POS_LABEL
from pvf import PVFClassifier

# As for scikit-learn's own TunedThresholdClassifierCV.
THRESHOLD_IS_NOT_HALF = {"check_classifiers_train": "it expects a risk threshold of one half"}


def made_up(rows, seed=0):
    """The odds grow 2.5 times with each ten years, 2 times with each doubling of crp, and 3 times for a smoker."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.uniform(30, 85, rows).round(1),
            "crp": rng.lognormal(1, 1, rows).round(2) + 0.01,
            "smoker": rng.choice(["no", "yes"], rows, p=[0.7, 0.3]),
            "noise": rng.standard_normal(rows),
        }
    )
    risks = expit(np.log(2.5) * (X.age - 60) / 10 + np.log(X.crp) + np.log(3) * (X.smoker == "yes") - 3.2)
    return X, (rng.random(rows) < risks).to_numpy(int), risks.to_numpy()


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks():
    results = check_estimator(PVFClassifier(max_size=2), on_fail=None)
    failed = {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"}
    assert set(failed) == {*THRESHOLD_IS_NOT_HALF, *NEED_POS_LABEL}
    assert all("pos_label" in str(failed[name]) for name in NEED_POS_LABEL)


@pytest.mark.filterwarnings("ignore")
def test_under_accuracy_the_remaining_check_passes_too():
    from sklearn.utils.estimator_checks import check_classifiers_train

    check_classifiers_train("PVFClassifier", PVFClassifier(metric="accuracy"))


def test_it_finds_the_true_odds_ratios_and_no_more():
    model = PVFClassifier().fit(*made_up(8000)[:2])
    printed = {when: float(ratio) for ratio, when in re.findall(r"([\d.]+)  (.*?)(?: from|$)", str(model), re.M)}
    truth = {"for each 10 that age rises": 2.5, "for each doubling of crp": 2, "if smoker is yes": 3}
    assert printed == pytest.approx(truth, rel=0.12)
    assert model.features_used_ == ["age", "crp", "smoker"]


@pytest.mark.parametrize("capacity", [0.05, 0.3])
def test_risks_are_calibrated_and_the_share_flagged_is_near_the_capacity(capacity):
    model = PVFClassifier(capacity).fit(*made_up(800)[:2])
    new, _, risks = made_up(5000, seed=1)
    assert np.abs(model.predict_proba(new)[:, 1] - risks).mean() < 0.04
    assert 0.8 * capacity < model.predict(new).mean() < 1.5 * capacity


def test_under_f1_the_threshold_is_the_best_for_f1():
    model = PVFClassifier(metric="f1").fit(*made_up(800)[:2])
    new, y, _ = made_up(5000, seed=1)
    risks = model.predict_proba(new)[:, 1]
    assert f1_score(y, model.predict(new)) > max(f1_score(y, risks > cut) for cut in np.arange(0.1, 0.9, 0.05)) - 0.02


def test_an_estimator_that_memorises_its_rows_still_gets_the_right_risks_and_threshold():
    forest = {"estimator": "sklearn.ensemble.ExtraTreesClassifier", "params": {"n_estimators": 30}}
    model = PVFClassifier(pool=[forest]).fit(*made_up(600)[:2])
    new, y, _ = made_up(5000, seed=1)
    assert model.predict_proba(new)[:, 1].mean() == pytest.approx(y.mean(), abs=0.04)
    assert 0.07 < model.predict(new).mean() < 0.16


def test_a_pickle_holds_no_rows_of_the_table():
    X, y, _ = made_up(300)
    for pool in (None, {"estimator": "sklearn.naive_bayes.GaussianNB"}):
        assert X["noise"].to_numpy()[5].tobytes() not in pickle.dumps(PVFClassifier(pool=pool).fit(X, y))


def test_a_tree_wins_where_the_risk_needs_two_conditions_together(rng):
    X = pd.DataFrame(rng.integers(0, 100, (600, 3)), columns=["a", "b", "c"])
    model = PVFClassifier().fit(X, rng.random(600) < np.where((X.a > 70) & (X.b > 60), 0.9, 0.05))
    assert model.ranking_.index[0].endswith("tree of 3 leaves")
    assert model.features_used_ == ["a", "b"]


def by_hand(lines, row):
    """Work out a row's risk from the lines of a printed formula."""
    odds = float(re.search(r"odds of (\S+)", lines[0])[1])
    for line in lines[1:-4]:
        ratio, when = line.split(maxsplit=1)
        if found := re.fullmatch(r"if (\w+) is (\w+)", when):
            odds *= float(ratio) ** (row[found[1]] == found[2])
            continue
        name = next(name for name in row if name in when)
        side, start, limits = re.search(r"(from|above|below) (\S+), (.*)", when).groups()
        start, ends = float(start), [float(end) for end in re.findall(r"-?[\d.]+", limits)]
        value = np.clip(row[name], min(start, *ends), max(start, *ends))
        if step := re.match(r"for each ([\d.]+)", when):
            times = (value - start) / float(step[1])
        else:
            shift = float(found[1]) if (found := re.search(r"\+ ([\d.]+)\)", when)) else 0
            times = np.log2((value + shift) / (start + shift))
        odds *= float(ratio) ** (-times if side == "below" else times)
    return odds / (1 + odds)


def test_following_the_printed_formula_gives_its_risks(rng):
    X, _, risks = made_up(1500)
    X = X.assign(sodium=rng.normal(140, 4, len(X)).round(), visits=rng.geometric(0.2, len(X)) - 1)
    y = rng.random(len(X)) < expit(np.log(risks) + np.abs(X.sodium - 140) / 3 + np.log1p(X.visits) - 1.5)
    model = PVFClassifier().fit(X, y)
    assert all(part in str(model) for part in ("sodium falls below", "sodium rises above", "(visits + 1)"))
    worked_out = [by_hand(str(model).splitlines(), row) for row in X.to_dict("records")]
    np.testing.assert_allclose(worked_out, model.predict_proba(X)[:, 1], atol=0.005)


@pytest.mark.filterwarnings("ignore:The outcome seems to tell cases from controls")
def test_raw_frames_of_any_library_and_any_labels(cohort):
    X, y = cohort.drop(columns="outcome"), cohort["outcome"].map({"yes": "case", "no": "control"})
    model = PVFClassifier(pos_label="case").fit(X, y)
    risks = model.predict_proba(X)
    assert model.classes_.tolist() == ["case", "control"]
    assert risks[:, 0].mean() == pytest.approx((y == "case").mean())
    assert ((risks[:, 0] >= model.cut_) == (model.predict(X) == "case")).all()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(X[model.features_used_[::-1]]), risks)
    polar = pl.from_pandas(X)
    np.testing.assert_array_equal(PVFClassifier(pos_label="case").fit(polar, y).predict_proba(polar), risks)
    scorer = pvf.efficiency_scorer(0.1, pos_label="case")
    assert cross_val_score(model, X, y, scoring=scorer, cv=2, error_score="raise").mean() > 2
    with pytest.raises(pvf.InputError, match="positive class with pos_label"):
        PVFClassifier(max_size=1).fit(X, y)


def test_surprises_in_new_rows_are_named():
    X, y, _ = made_up(400)
    model = PVFClassifier().fit(X, y)
    with pytest.warns(UserWarning, match="'former' in 400 of 400 rows"):
        unseen = model.predict_proba(X.assign(smoker="former"))
    np.testing.assert_array_equal(unseen, model.predict_proba(X.assign(smoker="no")))
    with pytest.warns(UserWarning, match="'age' is empty in all 400 rows"):
        model.predict(X.assign(age=np.nan))
    with pytest.raises(pvf.InputError, match="no column 'age'"):
        model.predict(X.drop(columns="age"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_skewed_value_in_another_unit_is_named_though_it_stays_in_range(rng, factor):
    X = pd.DataFrame({"crp": rng.lognormal(1, 1.5, 2000).clip(max=100)})
    model = PVFClassifier(max_size=2).fit(X, rng.random(len(X)) < X["crp"] / (X["crp"] + 20))
    for start in range(0, len(X), 20):
        model.predict(X[start : start + 20])
    with pytest.warns(match="'crp' has a median of"):
        model.predict((X * factor).clip(upper=100))


def test_uninformative_columns_give_everyone_the_prevalence():
    model = PVFClassifier().fit(pd.DataFrame({"same": [1.0] * 40, "empty": np.nan}), np.arange(40) < 10)
    np.testing.assert_allclose(model.predict_proba(pd.DataFrame({"other": [1, 2]}))[:, 1], 0.25)


def test_an_array_in_place_of_a_frame_is_warned_of_as_scikit_learn_does(ward):
    X, y = ward
    model = PVFClassifier(max_size=2).fit(X, y)
    with pytest.warns(pvf.PVFWarning, match="X does not have valid feature names") as caught:
        np.testing.assert_array_equal(model.predict(X.to_numpy()), model.predict(X))
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(pvf.PVFWarning, match="fitted without them"):
        PVFClassifier(max_size=2).fit(X.to_numpy(), y).predict(X)


def test_a_pool_is_named_as_on_the_command_line(rng, tmp_path):
    X = rng.standard_normal((80, 3))
    y = X[:, 0] + rng.standard_normal(80) > 0.5
    ridge = {"estimator": "sklearn.linear_model.LogisticRegression", "params": {"C": 0.2, "max_iter": 1000}}
    (file := tmp_path / "pool.yaml").write_text(f"pool: [{ridge}]")
    stated, *others = (
        pvf.PVFClassifier(pool=pool, sets=10).fit(X, y).predict_proba(X) for pool in ([ridge], "ridge", file, str(file))
    )
    assert all(np.array_equal(stated, other) for other in others)


def smokers():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(30, 85, 300), "smoker": rng.random(300) < 0.4})
    return X, rng.random(300) < 0.08 + 0.5 * X["smoker"]


SPELLINGS = [bool, int, float, "boolean", "Int64", object, "category", str]


@pytest.mark.parametrize("settings", [{}, {"family": "tree"}, {"family": "points"}, {"pool": "ridge"}])
@pytest.mark.parametrize("dtype", [bool, int])
def test_true_and_1_are_one_value(dtype, settings):
    X, y = smokers()
    X = X.astype({"smoker": dtype})
    model = PVFClassifier(sets=10, **settings).fit(X, y)
    risks = model.predict_proba(X)[:, 1]
    assert risks[X["smoker"] == 1].mean() > risks[X["smoker"] == 0].mean() + 0.3
    for values in X["smoker"].astype(bool), X["smoker"].astype(int):
        for spelling in SPELLINGS:
            rows = X.assign(smoker=values.astype(spelling))
            np.testing.assert_array_equal(model.predict_proba(rows)[:, 1], risks)
            np.testing.assert_array_equal(model.predict_proba(rows[:1])[:, 1], risks[:1])
    assert "power of the value" not in str(model)
    if settings.get("family") != "points":
        assert f"if smoker is {dtype(1)}" in str(model)


def test_other_codes_and_stray_words_are_not_taken_for_a_yes():
    X, y = smokers()
    with pytest.warns(pvf.PVFWarning, match="in 300 of 300 rows"):
        PVFClassifier(sets=10).fit(X, y).predict(X.assign(smoker=X["smoker"] + 1))
    model = PVFClassifier(sets=10, keep=["age"]).fit(X.assign(smoker=X["smoker"] * np.linspace(0, 1, 300)), y)
    with pytest.raises(pvf.InputError, match="'true' is not a number"):
        model.predict(X[:2].assign(age=["true", "61"]))


@pytest.mark.parametrize("container", [pd.Index, np.array, pd.Series, pl.Series, tuple])
@pytest.mark.parametrize("levels", [["low", "middle", "high"], [3, 1, 2]])
def test_ordinal_levels_in_any_container(container, levels):
    X, y = smokers()
    X["stage"] = np.take(levels, X.pop("smoker") + (X["age"] > 60).astype(int))
    model = PVFClassifier(sets=10, ordinal={"stage": container(levels)}).fit(X, y)
    assert f"The order of stage is {' < '.join(map(str, levels))}." in str(model)


def test_a_pyarrow_table_has_feature_names():
    X, y = smokers()
    table = pl.from_pandas(X).to_arrow()
    assert PVFClassifier(sets=10).fit(table, y).feature_names_in_.tolist() == ["age", "smoker"]
    unnamed = PVFClassifier(sets=10).fit(X.to_numpy(float), y)
    with pytest.warns(pvf.PVFWarning, match="X has feature names"):
        unnamed.predict(table)


def test_every_metric_in_the_docstring_is_taken():
    entry = PVFClassifier.__doc__.partition("metric : ")[2].partition("pos_label : ")[0]
    metrics = re.findall('``"(.+?)"``', entry)
    assert len(metrics) > 10
    for metric in metrics:
        assert PVFClassifier(metric=metric)._settings().goal.metric.name.startswith(metric)
