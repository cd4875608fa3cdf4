"""Every engine against the plain Algorithm 1, with noise that is written here from its definition in docs/method.md."""

import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import ledoit_wolf
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

import pvf
from pvf.selection.algorithm import algorithm_1
from pvf.selection.engines import scores
from pvf.selection.engines.forms import LinearForm, TreeForm

SIGMA, FLIP, SETS, REPLICAS = 0.8, 0.2, 1000, 3


@pytest.fixture
def data(rng):
    """Two numbers that go together, and a yes/no."""
    X = np.column_stack([rng.normal(size=(80, 2)) @ [[1, 1.6], [0, 1]], rng.integers(0, 2, 80)])
    return X, (X @ [1.5, -1, 1] + 0.3 * rng.normal(size=80) > 0.8).astype(int)


def f1(y_true, y_pred):
    return 2 * (y_true & y_pred).sum() / (y_true.sum() + y_pred.sum())


def minus_brier(y_true, y_score):
    return -np.mean((y_true - y_score) ** 2)


def kernel(noise, X, rng):
    numbers = X[:, :2]
    z = stats.norm.ppf((stats.rankdata(numbers, axis=0) - 0.5) / len(X))
    root = np.linalg.cholesky(ledoit_wolf(stats.zscore(z))[0] if noise == "joint" else np.eye(2))

    def perturbed(rows):
        e = rng.standard_normal((len(rows), 2)) @ root.T
        moved = rows[:, :2] + SIGMA * numbers.std(axis=0) * e
        if noise != "gaussian":
            quantiles = stats.norm.cdf((np.tile(z, (REPLICAS, 1)) + SIGMA * e) / np.hypot(1, SIGMA))
            moved = np.take_along_axis(np.sort(numbers, axis=0), (quantiles * len(X)).astype(int), axis=0)
        return np.column_stack([moved, rows[:, 2] != (rng.random(len(rows)) < FLIP)])

    return perturbed


def plain_sets(f, X, y, metric, noise, rng):
    """One model's scores on each of the sets."""
    return algorithm_1([f], X, y, metric, SETS, REPLICAS, kernel(noise, X, rng), A=np.sort)[1][0]


def selected(model, X, y, **options):
    return pvf.select([model], X, y, sigma=SIGMA, flip_probability=FLIP, sets=SETS, replicas=REPLICAS, **options)


def test_it_aggregates_each_models_own_sets_and_takes_the_best():
    shifts = iter(range(6))
    models = [lambda rows: rows[:, 0], lambda rows: 10 * rows[:, 0]]
    X, y = np.array([[1], [2]]), np.array([1, 0])
    best, found = algorithm_1(models, X, y, np.dot, M=3, k=2, K=lambda rows: rows + next(shifts), A=min)
    assert (best, found.tolist()) == (1, [2 * (1 + 0), 2 * 10 * (1 + 3)])


LINEAR, TREE = LogisticRegression(), DecisionTreeClassifier(max_depth=4, random_state=0)


@pytest.mark.parametrize(
    ("model", "noise", "engine", "used", "form"),
    [
        (LINEAR, "gaussian", "auto", "analytic", None),
        (TREE, "gaussian", "auto", "analytic", None),
        (TREE, "rank", "auto", "analytic", None),
        (LINEAR, "gaussian", "exact", "exact", None),
        (TREE, "rank", "exact", "exact", None),
        (LINEAR, "rank", "auto", "sampled", LinearForm),
        (LINEAR, "joint", "auto", "sampled", LinearForm),
        (TREE, "joint", "auto", "sampled", TreeForm),
        (TREE, "gaussian", "sampled", "sampled", DecisionTreeClassifier),
        (GaussianNB(), "joint", "auto", "sampled", GaussianNB),
    ],
)
def test_an_engine_of_counts(monkeypatch, data, rng, model, noise, engine, used, form):
    drawn_for, sampled_counts = [], scores.sampled_counts
    monkeypatch.setattr(
        scores, "sampled_counts", lambda models, *rest: drawn_for.append(models[0]) or sampled_counts(models, *rest)
    )
    result = selected(model.fit(*data), *data, metric="f1", noise=noise, engine=engine)
    assert (result.engine, [*map(type, drawn_for)]) == (used, [form] if form else [])
    plain = plain_sets(model.predict, *data, f1, noise, rng)
    assert stats.ks_2samp(result.scores[0], plain).pvalue > 1e-3
    assert np.mean(plain <= result.table["score"][0]) == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize("noise", ["gaussian", "joint"])
def test_the_engine_of_metrics_that_need_every_row(data, rng, noise):
    model = LINEAR.fit(*data)
    result = selected(model, *data, metric="brier", noise=noise)
    plain = plain_sets(lambda rows: model.predict_proba(rows)[:, 1], *data, minus_brier, noise, rng)
    assert stats.ks_2samp(result.scores[0], plain).pvalue > 1e-3
    assert np.mean(plain <= result.table["score"][0]) == pytest.approx(0.25, abs=0.06)


def test_the_comparison_tells_two_kinds_of_noise_apart(data, rng):
    result = selected(LINEAR.fit(*data), *data, metric="f1", noise="joint")
    assert stats.ks_2samp(result.scores[0], plain_sets(LINEAR.predict, *data, f1, "rank", rng)).pvalue < 1e-9


def test_guided_pvf_is_one_set_of_all_rows_against_the_guide(monkeypatch, data, rng):
    """With no weight on the labels, the mean over many sets is what one large set tends to."""
    monkeypatch.setattr("pvf.selection.engines.guided.label_weight", lambda *rows: 0)
    monkeypatch.setattr("pvf.selection.engines.guided._memorisation", lambda outputs, *rest: np.zeros(len(outputs)))
    monkeypatch.setattr("pvf.selection.guide.Guide.risks_from", lambda guide, rows, sources: risks(rows))
    (X, y), model = data, LINEAR.fit(*data)

    def risks(rows):
        return stats.logistic.cdf(rows @ [3, -2, 2] - 1.6)

    def expected_accuracy(labels, rows):
        return np.mean(np.where(model.predict(rows), risks(rows), 1 - risks(rows)))

    options = {"metric": "accuracy", "noise": "rank", "guide": GaussianNB()}
    result = selected(model, X[50:], y[50:], X_train=X[:50], y_train=y[:50], **options)
    plain = algorithm_1([np.asarray], X, y, expected_accuracy, 200, REPLICAS, kernel("rank", X, rng), np.mean)[1]
    assert result.table["score"][0] == pytest.approx(plain[0], abs=0.01)
