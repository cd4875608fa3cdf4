import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, PowerTransformer, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import pvf
from pvf._utils.labels import ClassLabels
from pvf.noise.assignment import resolve
from pvf.noise.kinds import Strength, default_sigma
from pvf.noise.rank import MAX_QUANTILES
from pvf.selection.engines.analytic import last_step


def ranked(table, sigma=0.5, flips=0, **options):
    return resolve(table, Strength(sigma, flips, 0.1, "rank"), **options)[0]


@pytest.mark.parametrize("sigma", [0.001, 0.05, 0.5, 3])
def test_it_is_the_stated_recipe(rng, sigma):
    training, values = rng.lognormal(size=(2, 20)).round(1)
    reference, copies = np.r_[values, training], 4000
    z = stats.norm.ppf((stats.rankdata(reference)[:20] - 0.5) / 40)
    moved = stats.norm.cdf((z + sigma * rng.normal(size=(copies, 20))) / np.sqrt(1 + sigma**2))
    expected = np.quantile(reference, moved, method="inverted_cdf")
    drawn = ranked(values[:, None], sigma, training=training[:, None]).draw(rng, copies).reshape(copies, 20)
    assert min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in zip(drawn.T, expected.T, strict=True)) > 1e-4


@pytest.mark.parametrize("rows", [300, 3 * MAX_QUANTILES])
def test_a_feature_keeps_its_distribution_and_range(rng, rows):
    values = rng.lognormal(0, 2, (rows, 1))
    drawn = ranked(values).draw(rng, 60_000 // rows).ravel()
    assert values.min() <= drawn.min() < drawn.max() <= values.max()
    assert stats.ks_2samp(drawn, values.ravel()).statistic < 0.01
    assert stats.spearmanr(drawn[:rows], values).statistic == pytest.approx(0.885, abs=0.04)


def test_whole_numbers_missing_values_ties_and_constants(rng):
    table = pd.DataFrame(
        {
            "stage": rng.choice([1, 2, 4, 8], 20).astype("int8"),
            "count": pd.array([None, 3, 0, 0, 9] * 4, dtype="Int64"),
            "crp": np.where(np.arange(20) < 5, np.nan, rng.random(20)).astype("float32"),
            "constant": 7.5,
            "empty": np.nan,
        }
    )
    drawn = ranked(table).draw(rng, 200)
    assert drawn.dtypes.equals(table.dtypes)
    assert (drawn.isna().to_numpy() == np.tile(table.isna(), (200, 1))).all()
    for name in table:
        assert set(drawn[name].dropna()) == set(table[name].dropna())
    assert (drawn["stage"] != np.tile(table["stage"], 200)).mean() > 0.1


def test_training_rows_that_whole_numbers_cannot_hold(rng):
    table, training = pd.DataFrame({"dose": np.int8([1, 2, 3])}), pd.DataFrame({"dose": [1.5, 300]})
    assert set(ranked(table, 2, training=training).draw(rng, 500)["dose"]) == {1, 1.5, 2, 3, 300}


@pytest.fixture
def frame(cohort):
    cohort.loc[::9, "city"] = np.nan
    return cohort.drop(columns="outcome"), cohort["outcome"]


def encoded(last):
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    words = make_pipeline(SimpleImputer(strategy="most_frequent"), OneHotEncoder())
    return make_pipeline(
        make_column_transformer((numbers, ["crp", "age"]), ("passthrough", ["age"]), (words, ["city", "stage"])), last
    )


@pytest.mark.parametrize("factor", [0, 1, 3])
def test_trees_keep_their_closed_form(frame, rng, factor):
    (X, y), copies = frame, 1500
    models = [encoded(DecisionTreeClassifier()).fit(X, y), DecisionTreeClassifier().fit(X[["age", "crp"]], y)]
    noise = ranked(X[:50], 0.3, 0.1, training=X[50:])
    drawn = noise.scaled(factor).draw(rng, copies)
    for model in models:
        step = last_step(model, noise, ClassLabels.read(y[:50], "yes"))
        found = step.flag_probabilities(np.array([factor], float), 1)[0]
        flagged = (model.predict(drawn[model.feature_names_in_]) == "yes").reshape(copies, -1).sum(axis=0)
        tails = np.minimum(stats.binom.cdf(flagged, copies, found), stats.binom.sf(flagged - 1, copies, found))
        assert tails.min() > 1e-6
    assert pvf.select(models, X, y, pos_label="yes").engine == "analytic"


@pytest.mark.parametrize("pos_label", ["yes", "no"])
@pytest.mark.parametrize("features", [None, {"age": pvf.Numeric(sd=4)}])
def test_linear_models_scored_together_match_their_own_predict(frame, monkeypatch, pos_label, features):
    X, y = frame
    models = [encoded(LogisticRegression(max_iter=500)).fit(X, y), encoded(LinearSVC()).fit(X, y)]
    options = {"metric": "f1", "pos_label": pos_label, "flip_probability": 0.2, "sets": 20, "features": features}
    one_by_one = pvf.select(models, X[:80], y[:80], X_train=X[80:], engine="sampled", **options)
    rows, predict = [], LinearSVC.predict
    monkeypatch.setattr(LinearSVC, "predict", lambda self, X: rows.append(len(X)) or predict(self, X))
    together = pvf.select(models, X[:80], y[:80], X_train=X[80:], **options)
    assert max(rows) == 80
    assert together.scores.std().min() > 0.005
    pd.testing.assert_frame_equal(together.scores, one_by_one.scores)


@pytest.mark.parametrize("step", [FunctionTransformer(np.log), PowerTransformer("box-cox")])
def test_a_log_step_works_by_default_and_its_error_under_gaussian_noise_names_the_cause(rng, step):
    X = pd.DataFrame({"bilirubin": rng.lognormal(size=80)})
    y = X["bilirubin"] * rng.lognormal(0, 0.3, 80) > 2
    model = make_pipeline(step, LogisticRegression()).fit(X, y)
    with warnings.catch_warnings(action="error"):
        assert pvf.select([model], X, y, sets=10).table["score"][0] > 2
    with pytest.raises(pvf.InputError, match=r"Gaussian noise makes negative values in 'bilirubin'.*noise='joint'"):
        pvf.select([model], X, y, sigma=0.5, sets=10)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("metric", ["f1", "auc"])
def test_negative_values_are_an_error_only_where_they_reach_a_logarithm(rng, metric):
    X = rng.lognormal(size=(80, 1))
    y, options = X[:, 0] > 2, {"sigma": 0.5, "sets": 10, "metric": metric}
    assert "negative values in 0" in pvf.select([lambda rows: rows[:, 0] > 2], X, y, **options).judge
    of_logs = [lambda rows: np.log(rows[:, 0]) > 0.7]
    with pytest.raises(pvf.InputError, match="Gaussian noise makes negative values"):
        pvf.select(of_logs, X, y, **options)
    for advice in ({"noise": "joint"}, {"features": {0: pvf.Numeric(bounds=(0.01, None))}}):
        assert "negative" not in pvf.select(of_logs, X, y, **options, **advice).judge


def test_which_noise_a_call_gets(rng):
    X, y = rng.normal(size=(20, 2)), np.arange(20) % 2
    tree = DecisionTreeClassifier().fit(X, y)

    def noise(**options):
        return [text.split(",")[0] for text in pvf.select([tree], X, y, **options).features["noise"]]

    assert noise() == noise(noise="rank", sigma=0.2) == noise(noise="rank", engine="exact") == ["rank"] * 2
    assert noise(sigma=0.2) == noise(engine="exact") == noise(noise="gaussian") == ["Gaussian"] * 2
    assert noise(features={0: pvf.Numeric(sigma=0.1)}) == ["Gaussian", "rank"]
    assert noise(features={0: pvf.Numeric(sigma=0.1)}, noise="rank") == ["rank"] * 2
    with pytest.raises(pvf.InputError, match="Did you mean 'rank'"):
        noise(noise="ranks")
    with pytest.raises(pvf.InputError, match="no closed form under rank noise"):
        pvf.select([LogisticRegression().fit(X, y)], X, y, noise="rank", engine="exact")


def rows_shown(X, y, **options):
    """All the perturbed rows that a model is given."""
    shown = []

    def spy(rows):
        shown.append(rows)
        return np.zeros(len(rows), bool)

    pvf.select([spy], X, y, **options)
    return pd.concat([rows for rows in shown if len(rows) > len(X)], ignore_index=True)


@pytest.fixture
def mixed_kinds(rng):
    site = pd.Categorical(rng.choice(["a", "b", "c", None], 200, p=[0.7, 0.2, 0.05, 0.05]), ["unused", "a", "b", "c"])
    return pd.DataFrame({"age": rng.normal(size=200), "sex": np.arange(200) % 2, "site": site}), rng.random(200) < 0.3


def test_categories_keep_their_shares_and_change_as_often_as_a_number_crosses_its_median(mixed_kinds):
    X, y = mixed_kinds
    shown = rows_shown(X, y, noise="rank", sigma=0.5)
    own = pd.concat([X] * 700, ignore_index=True)
    crossed = (shown["age"] > X["age"].median()) != (own["age"] > X["age"].median())
    assert (shown["sex"] != own["sex"]).mean() == pytest.approx(crossed.mean(), abs=0.005)
    shares = [rows["site"].value_counts(normalize=True, sort=False).tolist() for rows in (shown, own)]
    assert shares[0] == pytest.approx(shares[1], abs=0.005)
    assert shares[0][0] == 0
    assert shown["site"].isna().equals(own["site"].isna())


@pytest.mark.parametrize(
    "options", [{"flip_probability": 0}, {"sigma": 0.5}, {"features": {"sex": pvf.Nominal(flip_probability=0)}}]
)
def test_stated_settings_leave_categories_alone(mixed_kinds, options):
    assert rows_shown(*mixed_kinds, sets=2, **options)["sex"].tolist() == mixed_kinds[0]["sex"].tolist() * 14


def test_a_model_on_a_category_gets_no_easier_a_test_than_one_on_a_number(rng):
    value = rng.normal(size=400)
    y = value > np.median(value)
    X = pd.DataFrame({"value": value, "weaker": y ^ (np.arange(400) % 25 == 0)})
    models = {name: DecisionTreeClassifier(max_depth=1).fit(X[[name]], y) for name in X}
    assert pvf.select(models, X, y, metric="accuracy").best == "value"
    assert pvf.select(models, X, y, metric="accuracy", flip_probability=0).best == "weaker"


@pytest.mark.parametrize("last", [LogisticRegression(), DecisionTreeClassifier(max_depth=3, random_state=0)])
def test_redrawn_categories_are_worked_out_as_they_are_drawn(mixed_kinds, last):
    X = mixed_kinds[0].dropna()
    y = (X["site"] == "b") | (X["age"] + X["sex"] > 1.5)
    steps = make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough")
    model = make_pipeline(steps, last).fit(X, y)
    auto, drawn = (pvf.select([model], X, y, metric="f1", engine=engine).scores for engine in ("auto", "sampled"))
    assert auto.mean()[0] == pytest.approx(drawn.mean()[0], abs=0.005)


@pytest.mark.parametrize(("guided", "rows", "sigma"), [(False, 20, 0.7), (True, 100, 0.35)])
def test_the_default_sigma_is_that_of_the_manual(guided, rows, sigma):
    """It is constant up to so many rows, and then falls with their fourth root."""
    found = [default_sigma("rank", size, guided=guided) for size in (rows // 2, rows, 16 * rows)]
    assert found == pytest.approx([sigma, sigma, sigma / 2])
