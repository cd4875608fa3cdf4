"""Analytic flag probabilities against each model's own `predict`, on noise really drawn or fully enumerated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import preprocessing as pre
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeClassifier, SGDClassifier
from sklearn.metrics import f1_score
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier, ExtraTreeClassifier

import pvf
from optional import optional
from pvf._utils.labels import ClassLabels
from pvf._utils.logistic import as_installed
from pvf.noise.assignment import resolve
from pvf.noise.kinds import Strength
from pvf.selection.adapters.inputs import OnColumns
from pvf.selection.adapters.outputs import flags_of
from pvf.selection.engines.analytic import last_step

SMOTE = optional("imblearn.over_sampling").SMOTE
with_samplers = optional("imblearn.pipeline").make_pipeline

# The grade in `mixed` starts at 0, and these tests need Gaussian noise on it.


def assert_matches_drawn_noise(model, X, y, pos_label=1, sigma=0.5, copies=1500, **options):
    perturbation = resolve(X, Strength(sigma, 0.2, 0.5), **options)[0]
    found = last_step(model, perturbation, ClassLabels.read(y, pos_label)).flag_probabilities(np.ones(1), 10_000)[0]
    predicted = model.predict(perturbation.draw(np.random.default_rng(5), copies))
    flagged = (predicted == pos_label).reshape(copies, -1).sum(axis=0)
    tails = np.minimum(stats.binom.cdf(flagged, copies, found), stats.binom.sf(flagged - 1, copies, found))
    assert tails.min() > 1e-6
    return found


@pytest.fixture
def mixed(rng):
    """Numbers on different scales, a yes/no, a grade and a one-hot group."""
    X = np.column_stack(
        [
            rng.normal(size=(90, 2)) * [1, 3] + [0, 5],
            rng.integers(0, 2, 90),
            rng.integers(0, 4, 90),
            np.eye(3)[rng.integers(0, 3, 90)],
        ]
    )
    return X, (X @ [1, 0.3, 1.5, -0.7, 1, 0, -1] + rng.normal(size=90) > 1.5).astype(int)


def tree(depth=5):
    return DecisionTreeClassifier(max_depth=depth, random_state=0)


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        LinearSVC(),
        RidgeClassifier(),
        SGDClassifier(random_state=0),
        LinearDiscriminantAnalysis(),
        tree(),
        tree(None),
        ExtraTreeClassifier(random_state=0),
        make_pipeline(pre.StandardScaler(), LogisticRegression()),
        make_pipeline(pre.MinMaxScaler(), "passthrough", SelectKBest(k=4), tree()),
        make_pipeline(make_column_transformer((pre.RobustScaler(), [1, 0]), ("passthrough", [0, 3])), tree()),
        make_pipeline(
            make_column_transformer((pre.MaxAbsScaler(), [0]), ("passthrough", [0, 2])), LogisticRegression()
        ),
        make_pipeline(
            make_column_transformer((pre.OneHotEncoder(drop="first"), [3]), remainder="passthrough"), LinearSVC()
        ),
        make_pipeline(make_pipeline(pre.StandardScaler()), make_pipeline(SelectKBest(k=3), LogisticRegression())),
        with_samplers(pre.StandardScaler(), SMOTE(random_state=0), LogisticRegression()),
    ],
    ids=lambda model: "".join(str(model).split())[:60],
)
@pytest.mark.parametrize(("sigma", "pos_label"), [(0.5, 1), (0, 0)])
def test_all_three_kernels(mixed, model, sigma, pos_label):
    X, y = mixed
    found = assert_matches_drawn_noise(model.fit(X, y), X, y, pos_label, sigma, declared={3: "ordinal"})
    assert sigma == 0 or ((found > 0.05) & (found < 0.95)).sum() > 10


@pytest.mark.parametrize("last", [LogisticRegression(), tree()])
def test_a_frame_with_text_missing_values_and_columns_in_another_order(cohort, last):
    X, y = cohort.drop(columns="outcome"), cohort["outcome"]
    X.loc[::7, "city"], X.loc[::5, "crp"] = np.nan, np.nan
    encoder = make_column_transformer(
        (make_pipeline(SimpleImputer(add_indicator=True), pre.StandardScaler()), ["age", "crp"]),
        (make_pipeline(SimpleImputer(strategy="most_frequent"), pre.OneHotEncoder()), ["city", "sex"]),
        (pre.OrdinalEncoder(), ["stage"]),
    )
    model = make_pipeline(encoder, last).fit(X, y)
    assert_matches_drawn_noise(
        model, X.iloc[:60, ::-1], y[:60], "yes", declared={"stage": pvf.Ordinal(["I", "II", "III"])}
    )


def test_a_tree_routes_missing_values(mixed, rng):
    X, y = mixed
    X[:, :4][rng.random((90, 4)) < 0.25] = np.nan
    model = tree(None).fit(X, y)
    assert_matches_drawn_noise(model, X, y, declared={3: "ordinal"})


def test_a_feature_used_twice_on_a_path():
    X = np.arange(9.0)[:, None]
    y = ((X > 2.5) & (X < 5.5)).ravel().astype(int)
    found = assert_matches_drawn_noise(tree().fit(X, y), X, y, declared={0: pvf.Numeric(sd=2)})
    assert found == pytest.approx(stats.norm.cdf(5.5, X[:, 0], 2) - stats.norm.cdf(2.5, X[:, 0], 2), abs=1e-6)


@pytest.mark.parametrize("sd", [0, 2e-5])
def test_a_tree_compares_in_float32(sd):
    model = tree().fit([[1000.0], [1000.001]], [0, 1])
    X = model.tree_.threshold[0] + np.linspace(-1e-4, 1e-4, 41)[:, None]  # float32 steps by 6e-5 here
    assert_matches_drawn_noise(model, X, np.arange(41) % 2, declared={0: pvf.Numeric(sd=sd)})


@pytest.mark.parametrize(("sigma", "expected"), [(0, [0, 0, 1]), (1e-9, [0, 0.5, 1])])
def test_a_row_on_the_boundary(sigma, expected):
    X, y = np.array([[-1.0], [0], [1]]), [0, 0, 1]
    model = LogisticRegression(fit_intercept=False).fit(X, y)
    assert assert_matches_drawn_noise(model, X, y, sigma=sigma).tolist() == expected


def test_constant_models(mixed):
    X, y = mixed
    flat = LogisticRegression().fit(X, y)
    flat.coef_[:], flat.intercept_[:] = 0, 0
    models = [flat, tree().fit(X, np.zeros(90, int)), tree().fit(X, np.ones(90, int)), DummyClassifier().fit(X, y)]
    assert pvf.select(models, X, y, engine="exact").table["score"].tolist() == pytest.approx([1] * 4)


@pytest.mark.parametrize("model", [LogisticRegression(**as_installed({"C": 100})), tree()])
@pytest.mark.parametrize("aggregate", ["mean", "q25", "q60"])
def test_exact_is_full_enumeration(model, aggregate):
    X, y = np.array([[0], [2], [1]]), np.array([0, 1, 0])
    model.fit(X, y)
    weights = np.exp(-0.5 * np.abs(np.subtract.outer(range(3), range(3)))) * (1 - np.eye(3))
    transitions = 0.6 * np.eye(3) + 0.4 * weights / weights.sum(axis=1, keepdims=True)
    sets = np.array(list(itertools.product(range(3), repeat=6)))  # every level of 2 replicas of 3 rows
    chances = transitions[np.tile(X[:, 0], 2), sets].prod(axis=1)
    predictions, inverse = np.unique(model.predict(sets.reshape(-1, 1)).reshape(-1, 6), axis=0, return_inverse=True)
    scores = np.array([f1_score(np.tile(y, 2), row) for row in predictions])[inverse]
    if aggregate == "mean":
        expected = scores @ chances
    else:
        expected = np.percentile(scores, int(aggregate[1:]), weights=chances, method="inverted_cdf")
    options = {"features": {0: "ordinal"}, "flip_probability": 0.4, "ordinal_decay": 0.5, "replicas": 2}
    for seed in (0, 1):
        result = pvf.select(
            [model], X, y, metric="f1", engine="exact", aggregate=aggregate, random_state=seed, **options
        )
        assert result.table["score"][0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("model", [LogisticRegression(), tree()])
def test_the_engines_agree(mixed, model):
    X, y = mixed
    results = {
        engine: pvf.select([model.fit(X, y)], X, y, sigma=0.5, engine=engine, sets=1500, flip_probability=0.1)
        for engine in ("auto", "sampled", "exact")
    }
    assert [result.engine for result in results.values()] == ["analytic", "sampled", "exact"]
    drawn = results["sampled"].scores[0]
    assert stats.ks_2samp(results["auto"].scores[0], drawn).pvalue > 1e-3
    assert (drawn <= results["exact"].table["score"][0]).mean() == pytest.approx(0.25, abs=0.045)


class Cautious(LogisticRegression):
    def predict(self, X):
        return (self.predict_proba(X)[:, 1] > 0.9).astype(int)


class Bent(pre.StandardScaler):
    def transform(self, X):
        return np.tanh(X)


def patched(X, y):
    model = LogisticRegression().fit(X, y)
    model.decision_function = lambda X: X[:, 0]
    return model


@pytest.mark.parametrize(
    "fit",
    [
        Cautious().fit,
        patched,
        FixedThresholdClassifier(LogisticRegression(), threshold=0.2).fit,
        RandomForestClassifier(3).fit,
        DummyClassifier(strategy="uniform").fit,
        *(
            make_pipeline(step, LogisticRegression(max_iter=1000)).fit
            for step in (
                Bent(),
                PCA(2),
                KNNImputer(),
                pre.Normalizer(),
                pre.MinMaxScaler(clip=True),
                pre.FunctionTransformer(np.abs),
                pre.OneHotEncoder(handle_unknown="ignore"),
                SimpleImputer(missing_values=0),
            )
        ),
    ],
)
def test_what_is_not_provable_is_drawn(mixed, fit):
    X, y = mixed
    model = fit(X, y)
    numeric = {"features": dict.fromkeys(range(2), "numeric"), "sigma": 0.5}
    assert pvf.select([model], X, y, sets=2, **numeric).engine == "sampled"
    with pytest.raises(pvf.InputError, match="Model 0: The exact engine cannot score it"):
        pvf.select([model], X, y, engine="exact", **numeric)


@pytest.mark.parametrize("kind", [pvf.Numeric(bounds=(-9, 9)), pvf.Numeric(noise=stats.laplace())])
@pytest.mark.parametrize("model", [LogisticRegression(), tree()])
def test_other_noise_is_drawn(mixed, kind, model):
    assert pvf.select([model.fit(*mixed)], *mixed, sigma=0.5, features={0: kind}, sets=2).engine == "sampled"


def test_too_many_combinations_of_levels(rng):
    X, y = pd.DataFrame(rng.integers(0, 2, (60, 25))), np.arange(60) % 2
    model = LogisticRegression().fit(X, y)
    assert pvf.select([model], X, y, flip_probability=0.1).engine == "sampled"
    with pytest.raises(pvf.InputError, match="33,554,432 combinations"):
        pvf.select([model], X, y, flip_probability=0.1, engine="exact")


@pytest.mark.parametrize("options", [{"sigma": 0.5}, {"noise": "rank"}, {"noise": "joint"}])
@pytest.mark.parametrize("in_pipeline", [False, True])
@pytest.mark.parametrize("model", [LogisticRegression(), tree()])
def test_a_model_that_the_closed_form_misreads_is_drawn(monkeypatch, mixed, model, in_pipeline, options):
    """As if a new version of scikit-learn recoded a column inside `predict`, as it does for categorical splits."""
    X, y = mixed
    X[:, 1] += 3 * X[:, 0]
    recoding, predict = np.array([-1, 1, 1, 1, 1, 1, 1]), type(model).predict
    monkeypatch.setattr(type(model), "predict", lambda self, rows: predict(self, rows * recoding))
    model = make_pipeline(pre.MaxAbsScaler(), model) if in_pipeline else model
    model.fit(X * recoding, y)
    auto, drawn = (pvf.select([model], X, y, sets=5, engine=engine, **options) for engine in ("auto", "sampled"))
    pd.testing.assert_frame_equal(auto.table, drawn.table)
    with pytest.raises(pvf.InputError, match="does not give its own predictions"):
        pvf.select([model], X, y, engine="exact", **options)


@pytest.mark.parametrize("noise", ["gaussian", "rank", "joint"])
def test_a_scaler_that_is_no_longer_linear_is_called(monkeypatch, rng, noise):
    """Without noise its form gives the model's own predictions, so only its effect on the noise shows the change."""
    X = rng.normal(size=(100, 2))
    y = X.sum(axis=1) + rng.normal(size=100) > 0
    monkeypatch.setattr(pre.StandardScaler, "transform", lambda self, rows: np.tanh(rows))
    model = make_pipeline(pre.StandardScaler(), LogisticRegression()).fit(X, y)
    auto, drawn = (pvf.select([model], X, y, sets=5, noise=noise, engine=engine) for engine in ("auto", "sampled"))
    pd.testing.assert_frame_equal(auto.scores, drawn.scores)


@pytest.mark.skipif("categorical_features" not in tree().get_params(), reason="it needs scikit-learn 1.10")
@pytest.mark.parametrize("levels", [np.arange(6), np.arange(6) * 10 + 0.5, np.array([*"abcdef"])])
def test_a_tree_with_categorical_splits_is_drawn(rng, levels):
    codes = rng.integers(0, 6, 200)
    X, y = pd.DataFrame({"site": levels[codes], "age": rng.normal(size=200)}), codes % 2
    model = tree().set_params(categorical_features=[0]).fit(X, y)
    result = pvf.select([model], X, y, metric="accuracy", flip_probability=0, sets=5)
    assert (result.engine, result.features["kind"]["site"], result.table["score"][0]) == ("sampled", "nominal", 1)
    if levels.dtype.kind != "U":
        in_pool = OnColumns(model.fit(X.to_numpy(), y), [0, 1])
        assert (flags_of(in_pool, X.to_numpy(), ClassLabels.read(y)) == y).all()


def test_text_that_reaches_a_pipeline_inside_a_pipeline_is_drawn(cohort):
    X, y = cohort[["city", "stage"]], cohort["outcome"]
    model = make_pipeline(SimpleImputer(strategy="most_frequent"), make_pipeline(pre.OneHotEncoder(), tree())).fit(X, y)
    assert pvf.select([model], X, y, pos_label="yes", flip_probability=0.1, sets=2).engine == "sampled"
