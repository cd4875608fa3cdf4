"""Joint noise: which features it finds to go together, what it draws, and what that does to a choice."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.covariance import ledoit_wolf
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import pvf
from pvf._utils.logistic import as_installed
from pvf.noise import assignment
from pvf.noise.assignment import resolve
from pvf.noise.joint import Joint, shrunk_correlation
from pvf.noise.kinds import NOISES, Strength
from pvf.selection.ridge import PENALTIES, averaged_ridge


def noise_of(X, sigma=0.5, **options):
    return resolve(X, Strength(sigma, None, 0.1, "joint"), **options)


def groups_in(X, **options):
    kernels = noise_of(X, **options)[0].kernels
    return [[feature.origin for feature in kernel.features] for kernel in kernels if kernel.features[1:]]


def readings(rng, rows):
    """The risk follows the change between two readings that correlate by 0.95."""
    before, change, age, other = rng.standard_normal((4, rows))
    after = 0.95 * before + np.sqrt(1 - 0.95**2) * change
    y = rng.random(rows) < expit(-1.9 + 1.3 * (after - before) / np.sqrt(0.1) + 0.7 * age)
    return pd.DataFrame({"before": before, "after": after, "age": age, "other": other}), y.astype(int)


def test_every_kind_of_noise_has_a_builder():
    assert set(assignment._BUILDERS) == set(NOISES)


@pytest.mark.parametrize("shape", [(10, 3), (20, 30), (40, 200), (300, 20), (30, 600)])
@pytest.mark.parametrize("habit", ["plain", "missing", "mostly zero", "repeated"])
def test_independent_features_do_not_go_together(rng, shape, habit):
    for _ in range(5):
        X, patients = rng.lognormal(size=shape), None
        if habit == "repeated":
            X, patients = X.repeat(8, axis=0), np.arange(len(X)).repeat(8)
        X[rng.random(X.shape) < {"missing": 0.4, "mostly zero": 0.93}.get(habit, 0)] = (
            np.nan if habit == "missing" else 0
        )
        assert groups_in(X, groups=patients) == []


@pytest.mark.parametrize("others", [0, 3, 150])
@pytest.mark.parametrize("parts", [1, 2, 4])
def test_a_total_goes_with_its_parts_and_with_nothing_else(rng, parts, others):
    X = rng.gamma(4, size=(120, parts + others))
    total = X[:, :parts].sum(axis=1) + rng.normal(scale=0.3, size=120)
    assert groups_in(np.column_stack([total, X])) == [[*range(parts + 1)]]


def test_the_correlation_is_that_of_ledoit_and_wolf_and_survives_missing_values(rng):
    scores = stats.zscore(readings(rng, 2000)[0].to_numpy())
    joint = Joint.of([True] * 4, scores[:50])
    assert shrunk_correlation(joint.scores, joint.shrinkage) == pytest.approx(ledoit_wolf(stats.zscore(scores[:50]))[0])
    scores[rng.random(scores.shape) < 0.3] = np.nan
    assert shrunk_correlation(scores, 0)[0, 1] == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize(("rows", "features"), [(30, 20), (30, 61), (20, 600), (2, 9)])
def test_a_groups_noise_has_the_shrunk_correlation_however_wide_it_is(rng, rows, features):
    scores = rng.normal(size=(rows, features)) + 2 * rng.normal(size=(rows, 1))
    steps = Joint.of([True] * features, scores)._correlated_steps(rng, 10_000)
    assert np.cov(steps[:20] / 256) == pytest.approx(ledoit_wolf(stats.zscore(scores))[0][:20, :20], abs=0.06)


def test_a_wide_group_with_missing_values_keeps_its_variance_and_most_of_its_correlation(rng):
    scores = rng.normal(size=(100, 600)) + 2 * rng.normal(size=(100, 1))
    scores[rng.random(scores.shape) < 0.1] = np.nan
    covariance = np.cov(Joint.of([True] * 600, scores)._correlated_steps(rng, 5000) / 256)
    assert covariance.diagonal().mean() == pytest.approx(1, abs=0.04)
    assert covariance.mean() == pytest.approx(0.8 * 0.9, abs=0.07)


def test_the_search_in_a_wide_table_finds_what_the_full_search_does(rng, monkeypatch):
    X = rng.normal(size=(150, 700))
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    X[:, 2] = X[:, 1] - X[:, 0]  # a change, which hardly correlates with either reading
    X[:, 10] = X[:, 11:15].sum(axis=1)
    X[:, 20] = X[:, 21] = X[:, 22]
    X[:, 30:130] += 1.5 * rng.normal(size=(150, 1))
    expected = [[0, 1, 2], [*range(10, 15)], [20, 21, 22], [*range(30, 130)]]
    assert groups_in(X) == expected
    monkeypatch.setattr("pvf.noise.joint.WIDE", 1000)
    assert [group[:100] for group in groups_in(X)] == expected  # here a few others join the large group by chance


def test_the_summary_names_the_first_of_a_large_group(rng):
    X = rng.normal(size=(60, 12)) + 3 * rng.normal(size=(60, 1))
    texts = pvf.select([lambda rows: rows[:, 0] > 0], X, np.arange(60) % 2, sets=1).features["noise"]
    assert texts[1].endswith("together with 0, 2, 3, 4, 5, 6, 7, 8 and 3 more")
    assert texts[11].endswith("together with 0, 1, 2, 3, 4, 5, 6, 7 and 3 more")


@pytest.mark.parametrize("sigma", [1e-4, 0.5, 3])
def test_draws_against_the_definition(rng, sigma):
    X = np.exp(readings(rng, 400)[0].to_numpy())
    noisy = noise_of(X, sigma)[0].draw(rng, 200)
    z = stats.norm.ppf((stats.rankdata(X, axis=0) - 0.5) / len(X))
    correlation = np.eye(4)
    correlation[:2, :2] = ledoit_wolf(stats.zscore(z[:, :2]))[0]
    moved = (np.tile(z, (200, 1)) + sigma * rng.multivariate_normal(np.zeros(4), correlation, 80_000)) / np.hypot(
        1, sigma
    )
    plain = np.column_stack(
        [np.quantile(X[:, at], stats.norm.cdf(moved[:, at]), method="inverted_cdf") for at in range(4)]
    )
    ours, theirs = (np.cov(np.log(np.hstack([table, np.tile(X, (200, 1))])).T) for table in (noisy, plain))
    assert ours == pytest.approx(theirs, abs=0.025)
    assert np.log(noisy[:, 0] / noisy[:, 1]).std() == pytest.approx(np.log(plain[:, 0] / plain[:, 1]).std(), rel=0.02)


def test_which_columns_move_together_in_an_awkward_table(rng):
    X = readings(rng, 200)[0]
    X = X.assign(
        copy=X["before"], own=X["after"] + 1, still=X["after"] * 2, constant=1.0, empty=np.nan, sex=X["age"] > 0
    )
    X = X.mask(rng.random(X.shape) < 0.1).astype({"sex": "boolean"})
    noise, summary = noise_of(X, declared={"own": pvf.Numeric(sigma=0.2)}, perturb=X.columns.drop("still"))
    assert summary.loc["before", "noise"] == "rank, sigma 0.5, together with 'after', 'copy'"
    assert summary.loc[["age", "own", "still"], "noise"].tolist() == ["rank, sigma 0.5", "rank, sigma 0.2", "none"]
    assert noise.draw(rng, 1).isna().equals(X.isna())
    alone = noise_of(X, perturb=["after"])[0]
    assert (len(alone.features), alone.has_related_features) == (1, True)


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("metric", ["ie@0.1", "auc"])
def test_without_related_features_it_is_rank_noise(ward, guided, metric):
    X, y = ward
    models = [DecisionTreeClassifier(max_depth=3, random_state=0), LogisticRegression()]
    given = {"metric": metric, "X_train": X[:200], "y_train": y[:200] if guided else None, "sets": 10}
    models = [model.fit(X[:200], y[:200]) for model in models]
    joint, rank = (pvf.select(models, X[200:], y[200:], **given, **noise) for noise in ({}, {"noise": "rank"}))
    assert joint.table.equals(rank.table)
    assert joint.features.equals(rank.features)


def test_the_classifier_without_related_features_is_that_of_rank_noise(ward):
    joint, rank = (pvf.PVFClassifier(noise=noise).fit(*ward) for noise in ("joint", "rank"))
    assert joint.ranking_.equals(rank.ranking_)


@pytest.mark.parametrize("pos_label", [0, 1])
@pytest.mark.parametrize("declared", [{}, {"age": pvf.Numeric(sd=0.3), "other": "fixed"}])
def test_the_fast_forms_give_what_calling_the_models_gives(rng, pos_label, declared):
    X, y = readings(rng, 500)
    X["stage"] = np.digitize(X["age"] + y, [0, 1]).astype(float)
    X = X.mask(rng.random(X.shape) < 0.1)
    trees = [DecisionTreeClassifier(max_depth=depth, random_state=0) for depth in (6, 9, None)]
    filled = [make_pipeline(SimpleImputer(), StandardScaler(), last) for last in (trees.pop(), LogisticRegression())]
    models = [model.fit(X[:400], y[:400]) for model in (*trees, *filled)]
    options = {"pos_label": pos_label, "features": declared | {"stage": "nominal"}, "metric": "f1", "sets": 20}
    fast, called = (pvf.select(models, X[400:], y[400:], engine=engine, **options) for engine in ("auto", "sampled"))
    assert set(fast.table["engine"]) == {"sampled"}
    pd.testing.assert_frame_equal(fast.scores, called.scores)


@pytest.mark.parametrize(("group", "missing", "linear"), [(10, 0, 0), (600, 0, 0), (600, 0.05, 0), (600, 0, 1)])
def test_drawing_only_what_the_models_read_gives_the_same_mean_scores(rng, group, missing, linear):
    X = rng.normal(size=(80, 600)) + 3 * rng.normal(size=(80, 600 // group)).repeat(group, axis=1)
    y = X[:, 0] + 3 * rng.normal(size=80) > 0
    X[rng.random(X.shape) < missing] = np.nan
    models = [DecisionTreeClassifier(max_features=3, random_state=seed).fit(X, y) for seed in range(6)]
    models += [LogisticRegression().fit(X, y) for _ in range(linear)]
    fast, called = (pvf.select(models, X, y, metric="f1", sets=20, engine=engine) for engine in ("auto", "sampled"))
    assert (fast.table["engine"] == "sampled").any()
    assert fast.scores.mean().tolist() == pytest.approx(called.scores.mean().tolist(), abs=0.02)


def test_a_tree_on_one_of_the_related_features_keeps_its_closed_form(rng):
    X, y = readings(rng, 300)
    tree = DecisionTreeClassifier(max_depth=4, random_state=0)
    assert pvf.select([tree.fit(X[["after", "age"]], y)], X, y, noise="joint", engine="exact").engine == "exact"
    with pytest.raises(pvf.InputError, match="features that move together"):
        pvf.select([tree.fit(X[["after", "before"]], y)], X, y, noise="joint", engine="exact")


@pytest.mark.parametrize("shape", [(150, 4), (20, 60)])
def test_the_averaged_ridge_against_scikit_learn_and_the_formula(rng, shape):
    X = rng.normal(size=shape) + 2 * rng.normal(size=(shape[0], 1))
    y = 1.0 * (rng.random(len(X)) < expit(2 * (X[:, 0] - X[:, 1])))
    intercepts, coefficients, weights = averaged_ridge(X, y)
    evidence, design = [], np.column_stack([np.ones(len(X)), X])
    for at, C in enumerate(PENALTIES):
        fit = LogisticRegression(**as_installed({"C": C}), tol=1e-10, max_iter=10_000).fit(X, y)
        risks = fit.predict_proba(X)[:, 1]
        assert expit(X @ coefficients[at] + intercepts[at]) == pytest.approx(risks, abs=0.02)
        hessian = (design.T * risks * (1 - risks)) @ design + np.diag([0] + [1 / C] * shape[1])
        prior = stats.norm.logpdf(fit.coef_, scale=np.sqrt(C)).sum()
        evidence.append(stats.bernoulli.logpmf(y, risks).sum() + prior - np.linalg.slogdet(hessian)[1] / 2)
    assert weights == pytest.approx(np.exp(evidence - np.logaddexp.reduce(evidence)), abs=0.05)


def test_the_model_of_a_difference_is_found(rng):
    hits = {"joint": 0, "rank": 0}
    for _ in range(8):
        X, y = readings(rng, 300)
        subsets = ["before", "after", "age"], ["after", "age"], ["age"]
        models = [
            LogisticRegression(**as_installed({"C": 1e4}), class_weight="balanced").fit(X[names][:200], y[:200])
            for names in subsets
        ]
        for noise in hits:
            for labels in (None, y[:200]):
                hits[noise] += (
                    pvf.select(models, X[200:], y[200:], X_train=X[:200], y_train=labels, noise=noise).best == 0
                )
    assert hits["joint"] >= 15 > hits["rank"]


def test_the_classifier_learns_a_difference(rng):
    (X, y), (new_X, new_y) = readings(rng, 300), readings(rng, 5000)
    models = pvf.PVFClassifier(), pvf.PVFClassifier(noise="rank"), LogisticRegression(**as_installed({"C": 1e4}))
    joint, rank, plain = (roc_auc_score(new_y, model.fit(X, y).predict_proba(new_X)[:, 1]) for model in models)
    assert joint > plain - 0.015 > rank
