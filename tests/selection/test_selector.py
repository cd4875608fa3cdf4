import math
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.model_selection import TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import pvf
from optional import optional
from pvf.metrics.risks import lift
from pvf.selection.engines import sampled

SMOTE = optional("imblearn.over_sampling").SMOTE
with_samplers = optional("imblearn.pipeline").make_pipeline


@pytest.fixture
def data(rng):
    X = rng.normal(size=(120, 3))
    return X, (X[:, 0] + 0.5 * rng.normal(size=120) > 0.7).astype(int)


@pytest.fixture
def models(data):
    return {
        "linear": LogisticRegression().fit(*data),
        "tree": DecisionTreeClassifier(max_depth=3, random_state=0).fit(*data),
        "kernel": SVC().fit(*data),
        "noise": lambda X: X[:, 2] > 0,
    }


@pytest.mark.parametrize("engine", ["auto", "sampled"])
def test_prefers_the_wide_margin_among_equals(engine):
    X, y = np.array([[-2.0], [-1.5], [-1], [1], [1.5], [2]]), np.array([0, 0, 0, 1, 1, 1])
    pool = {
        name: DecisionTreeClassifier().fit([[cut - 1], [cut + 1]], [0, 1])
        for name, cut in {"edge": 0.95, "middle": 0}.items()
    }
    result = pvf.select(pool, X, y, metric="accuracy", sigma=0.2, engine=engine)
    assert (result.best, result.tied, result.traditional) == ("middle", ["middle"], ["edge", "middle"])
    assert result.model is pool["middle"]
    assert result.table.index.tolist() == ["middle", "edge"]


@pytest.mark.parametrize("metric", ["ie@0.1", "f1", "mcc", "lift@0.2", f1_score])
@pytest.mark.parametrize("engine", ["auto", "sampled"])
def test_no_noise_is_traditional_selection(data, models, metric, engine):
    result = pvf.select(models, *data, metric=metric, sigma=0, flip_probability=0, engine=engine, sets=3)
    assert result.table["score"].tolist() == pytest.approx(result.table["unperturbed"].tolist())
    assert result.tied == result.traditional


def test_a_function_sees_the_same_sets_as_the_built_in_metric(data, models):
    counted = pvf.select(models, *data, metric="f1", engine="sampled", sets=5)
    called = pvf.select(models, *data, metric=f1_score, sets=5)
    pd.testing.assert_frame_equal(counted.scores, called.scores)
    assert counted.table.loc["tree", "unperturbed"] == f1_score(data[1], models["tree"].predict(data[0]))


@pytest.mark.parametrize("engine", ["auto", "sampled"])
def test_equal_models_tie_and_order_does_not_matter(data, models, engine):
    pool = models | {"twin": models["linear"]}
    forward, backward = (
        pvf.select(dict(order), *data, engine=engine).table["score"] for order in (pool.items(), reversed(pool.items()))
    )
    assert forward.to_dict() == backward.to_dict()
    assert forward["twin"] == forward["linear"]
    assert forward.to_dict() != pvf.select(pool, *data, engine=engine, random_state=1).table["score"].to_dict()


def test_real_world_models_on_a_frame(cohort):
    X = cohort.drop(columns="outcome").astype({"sex": "category", "city": "category", "stage": "category"})
    y, before = cohort["outcome"], X.copy()

    def strict(rows):
        assert rows.dtypes.drop("age").equals(X.dtypes.drop("age"))
        assert rows["crp"].isna().mean() == X["crp"].isna().mean()
        rows["age"] = 0  # a careless model must not spoil the sets for the others
        return np.where(rows["stage"] == "III", "yes", "no")

    pool = {
        "strict": strict,
        "boosted": HistGradientBoostingClassifier(max_iter=5).fit(X, y),
        "smote": with_samplers(SMOTE(random_state=0), LogisticRegression()).fit(X[["age"]], y),
        "tuned": TunedThresholdClassifierCV(LogisticRegression(), cv=2).fit(X[["age"]], y),
        "own order": DecisionTreeClassifier(max_depth=2).fit(X[["crp", "age"]], y),
    }
    result = pvf.select(pool, X, y, pos_label="yes", sigma=0.5, sets=10, flip_probability=0.1)
    assert result.engine == "mixed"
    assert result.table["engine"][list(pool)].tolist() == ["sampled", "sampled", "analytic", "sampled", "analytic"]
    assert result.table["score"].min() > 1.1
    pd.testing.assert_frame_equal(X, before)


def test_a_model_that_writes_to_an_array(data):
    X, y = data
    before = X.copy()

    def careless(rows):
        rows[:, 0] += 100
        return rows[:, 0] > 100.7

    in_place = make_pipeline(StandardScaler(copy=False), SVC()).fit(X.copy(), y)
    scores = pvf.select([careless, in_place, lambda rows: rows[:, 0] > 0.7], X, y).table["score"]
    assert scores[0] == scores[2]
    assert (before == X).all()


@pytest.mark.parametrize("model", [LogisticRegression(), SVC()])
@pytest.mark.parametrize("pos_label", ["a", "b"])
def test_lift_ranks_by_the_positive_class(data, model, pos_label):
    X, y = data[0], np.where(data[1], "a", "b")
    risks = model.fit(X, y).decision_function(X) * (1 if pos_label == "b" else -1)
    result = pvf.select([model], X, y, metric="lift@0.25", pos_label=pos_label, sets=3)
    assert result.table["unperturbed"][0] == pytest.approx(lift(y == pos_label, risks, 0.25))


@pytest.mark.parametrize("metric", ["f1", "lift@0.2"])
def test_rows_are_streamed(monkeypatch, data, metric):
    seen = []

    def model(rows):
        seen.append(len(rows))
        return rows[:, 0] > 0.7

    whole = pvf.select([model, model], *data, metric=metric, sets=200).scores
    monkeypatch.setattr(sampled, "_BATCH_CELLS", 100)
    monkeypatch.setattr(sampled, "_HELD_OUTPUTS", 100)
    seen.clear()
    streamed = pvf.select([model, model], *data, metric=metric, sets=200).scores
    tried = 120 + 60 + 120 + (0 if metric == "f1" else 120)  # the rows that the checks before scoring use
    tried += 0 if metric == "f1" else 7 * 120  # and the set that is kept for the stability
    assert (max(seen), sum(seen)) == (120, 2 * (tried + 120 * (1 + 7 * 200)))
    assert streamed[0].equals(streamed[1])
    assert streamed[0].mean() == pytest.approx(whole[0].mean(), abs=0.4 * whole[0].std())


def test_nan_never_wins(data):
    def metric(y_true, y_pred):
        return np.nan if y_pred.all() else 0.0

    always, never = (lambda X, label=label: np.full(len(X), label) for label in (1, 0))
    with pytest.warns(pvf.PVFWarning, match="NaN for 0"):
        assert pvf.select([always, never], *data, metric=metric, sets=2).tied == [1]
    with pytest.raises(pvf.InputError, match="No model has a score"):
        pvf.select([always], *data, metric=metric, sets=2)


@pytest.mark.parametrize("metric", ["accuracy", lambda y_true, y_pred: np.mean(y_true == y_pred)])
def test_stability_is_the_chance_of_still_leading(metric):
    X, y = np.arange(40.0)[:, None], np.arange(40) % 2

    def wrong_on(*rows):
        return lambda X: (X[:, 0] % 2 == 1) ^ np.isin(X[:, 0], rows)

    result = pvf.select([wrong_on(0), wrong_on(2, 4)], X, y, metric=metric, sigma=0, sets=2)
    times = np.random.default_rng(0).multinomial(20, np.full(20, 1 / 20), 100_000)
    assert result.stability == pytest.approx((times[:, 0] <= times[:, 1] + times[:, 2]).mean(), abs=0.08)
    assert result.stability < 1 == pvf.select([wrong_on(), wrong_on(2)], X, y, metric=metric, sigma=0, sets=2).stability


def test_shows_itself_with_names_as_text(data, models):
    name = r"<b>$\bad{$"
    result = pvf.select({name: models["linear"], "tree": models["tree"]}, *data)
    assert all(part in repr(result) for part in ("PVF picks", "Traditional selection", "resamples", "3 numeric"))
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    ax = result.plot()
    ax.figure.canvas.draw()  # mathtext would raise here
    assert ax.lines[0].get_xdata().tolist() == result.table["score"].tolist()
    assert pickle.loads(pickle.dumps(result)).stability == result.stability


def test_progress_appears_on_a_terminal_only(data, models, capsys, monkeypatch):
    pytest.importorskip("rich")
    pvf.select(models, *data, sets=2)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    pvf.select(models, *data, sets=2)
    assert "Scoring perturbed sets" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"models": {"raw": LogisticRegression()}}, "'raw' is not fitted"),
        ({"models": [LogisticRegression]}, "neither a fitted model"),
        ({"models": []}, "not empty"),
        ({"models": [lambda X: X[:, 0]]}, "Model 0: Predictions must be the labels"),
        ({"models": [lambda X: [1]]}, "returned 1 predictions"),
        ({"models": [lambda X: np.ones(120, bool).reshape(len(X))]}, "failed on perturbed rows"),
        ({"y": ["a", "b"] * 60}, "pos_label"),
        ({"y": [1] * 120}, "one class"),
        ({"y": [0, 1, 2] * 40}, "have 3"),
        ({"y": [0, 1, np.nan] * 40}, "40 of the 120 labels are missing"),
        ({"y": [0, 1]}, "y has 2"),
        ({"X": np.full((120, 3), np.inf)}, "infinite"),
        ({"X": np.zeros(120)}, "rows and features"),
        ({"metric": "recal"}, "Did you mean 'recall'"),
        ({"metric": lambda model, X, y: 1}, "made by make_scorer"),
        ({"metric": lambda y_true, y_pred: y_pred}, "one number"),
        ({"metric": "lift@0.1", "engine": "exact"}, "confusion counts"),
        ({"aggregate": "min", "engine": "exact"}, "no minimum"),
        ({"engine": "sample"}, "Did you mean 'sampled'"),
        ({"sigma": -1}, "sigma must be"),
        ({"sigma": np.nan}, "sigma must be"),
        ({"sets": 10**9}, "10,000"),
        ({"replicas": 0}, "replicas must be"),
    ],
)
def test_clear_errors(data, models, change, message):
    with pytest.raises(pvf.InputError, match=message):
        pvf.select(**{"models": models, "X": data[0], "y": data[1]} | change)


def test_a_resample_without_a_score_does_not_count_against_the_winner():
    X, y, weight = np.arange(8.0)[:, None], np.arange(8) >= 5, [1, 1, 1, 1, 1, 0, 0, 1]
    result = pvf.select([lambda X: X[:, 0], lambda X: X[:, 0] * 0], X, y, metric="auc", sample_weight=weight, sigma=0)
    assert result.stability == 1


@pytest.mark.parametrize("options", [{"metric": "auc"}, {"metric": f1_score}, {"metric": "auc", "sigma": 0}, {}])
@pytest.mark.parametrize("guided", [False, True])
def test_stability_is_that_of_the_models_as_they_were_chosen(data, options, guided):
    X, y = data
    guide = DecisionTreeClassifier(max_depth=3, random_state=0)
    options = options | ({"X_train": X[:80], "y_train": y[:80], "guide": guide} if guided else {})
    models = [LogisticRegression().fit(X[:rows], y[:rows]) for rows in (20, 40, 80)]
    before, after = (pvf.select(models, X[80:], y[80:], sets=5, **options) for _ in range(2))
    expected = before.stability
    after.model.fit(X, 1 - y)
    guide.set_params(max_depth=-1)
    assert after.stability == expected


@pytest.mark.parametrize("container", [pd.Index, np.array, pd.Series, pd.Categorical, tuple])
def test_levels_and_names_may_come_in_any_container(cohort, container):
    X, y = (
        cohort[["age", "stage", "sex"]].assign(a=cohort["city"] == "Graz", b=cohort["city"] == "Köln"),
        cohort["outcome"],
    )

    def scores(given):
        kinds = {"stage": pvf.Ordinal(given(["I", "II", "III"])), "sex": pvf.Nominal(given(["male", "female"]))}
        options = {"features": kinds | {"city": pvf.OneHot(given(["a", "b"]))}, "perturb": given(["stage", "a"])}
        rule = [lambda rows: (rows["stage"] == "III") | rows["a"]]
        return pvf.select(rule, X, y, pos_label="yes", flip_probability=0.3, sets=3, **options).scores

    pd.testing.assert_frame_equal(scores(container), scores(list))


@pytest.mark.parametrize(
    "options",
    [{}, {"sigma": 0.5}, {"engine": "sampled"}, {"metric": "auc"}, {"sample_weight": np.arange(120) % 3}, {"sigma": 0}],
)
@pytest.mark.parametrize(("name", "function"), [("q10", lambda scores: np.quantile(scores, 0.1)), ("min", min)])
def test_a_function_that_equals_a_quantile_gives_its_scores(data, models, options, name, function):
    named, own = (pvf.select(models, *data, aggregate=how, sets=20, **options) for how in (name, function))
    pd.testing.assert_frame_equal(own.table, named.table, rtol=1e-12)
    assert repr(pickle.loads(pickle.dumps(own))) == repr(named)


def test_a_function_gets_its_own_copy_of_all_the_scores(data, models):
    def third_best(scores):
        assert scores.shape == (150,)
        scores.sort()
        return scores[147]

    usual, own = (pvf.select(models, *data, aggregate=how, sets=150) for how in ("q25", third_best))
    pd.testing.assert_frame_equal(own.scores, usual.scores)
    assert own.table["score"].to_dict() == {name: sorted(scores)[-3] for name, scores in usual.scores.items()}
    assert 0 < own.stability <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aggregate": np.mean, "engine": "exact"}, "exact engine draws no sets"),
        ({"aggregate": np.sort}, "one number.*array"),
        ({"aggregate": lambda scores: None}, "one number.*None"),
        ({"aggregate": lambda scores: "0.5"}, "one number.*'0.5'"),
        ({"aggregate": lambda scores: np.nan}, "finite, but is nan for model"),
        ({"aggregate": lambda scores: -np.inf, "metric": "auc"}, "finite, but is -inf for model"),
    ],
)
def test_an_aggregate_that_cannot_be_used(data, models, options, message):
    with pytest.raises(pvf.InputError, match=message):
        pvf.select(models, *data, sets=3, **options)
    with pytest.raises(pvf.InputError, match=message):
        pvf.PVFSearchCV(models["tree"], {}, cv=2, sets=3, **options).fit(*data)


def test_guided_pvf_refuses_an_aggregate(data, models):
    X, y = data
    with pytest.raises(pvf.InputError, match="aggregate would have no effect"):
        pvf.select([models["linear"]], X[80:], y[80:], X_train=X[:80], y_train=y[:80], aggregate=np.mean)


def test_a_function_that_fails_on_some_resamples_leaves_a_result_that_prints():
    def geometric_mean(scores):
        return math.exp(np.mean([math.log(score) for score in scores]))

    X, y = np.array([[0], [1], [2], [3]]), [0, 0, 1, 1]
    model = DecisionTreeClassifier().fit(X, [0, 0, 0, 1])
    result = pvf.select([model], X, y, metric="recall", sigma=0, aggregate=geometric_mean)
    assert result.table["score"][0] == pytest.approx(0.5)
    assert "still leads in 100%" in repr(pickle.loads(pickle.dumps(result)))
