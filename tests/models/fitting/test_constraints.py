"""The constraints `keep`, `rises` and `falls`, in every family of card."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from scipy.stats import mannwhitneyu

from pvf import InputError, PVFClassifier, PVFWarning
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.formulas import formulas
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.fitting.trees import constrained_trees, inputs_of, trees
from pvf.models.outcomes import Outcomes
from pvf.tables.dataset import Dataset, Field

FAMILIES = ["logistic", "tree", "points"]


def table(rng, rows=500):
    """The effect of sodium is U-shaped, and that of age has opposite directions in the two sexes."""
    X = pd.DataFrame({"age": rng.integers(30, 90, rows), "sodium": rng.normal(140, 4, rows).round()})
    X = X.assign(smoker=rng.choice(["no", "yes"], rows), sex=rng.choice(["F", "M"], rows), noise=rng.normal(size=rows))
    log_odds = np.where(X["sex"] == "F", 0.08, -0.03) * (X["age"] - 60) + np.abs(X["sodium"] - 140) / 3 - 2
    return X, rng.random(rows) < expit(log_odds + 0.5 * (X["smoker"] == "yes"))


def along(model, X, name):
    """Each row's risk at each value of one column, in rising order: (values, rows)."""
    values = np.unique(X[name].dropna())
    risks = model.predict_proba(pd.concat([X.assign(**{name: value}) for value in values]))[:, 1]
    return risks.reshape(len(values), -1)


@pytest.mark.filterwarnings("ignore:Taken alone")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(4))
def test_a_direction_holds_for_every_patient(family, seed):
    rng = np.random.default_rng(seed)
    X, y = table(rng)
    X.loc[rng.random(len(X)) < np.where(y, 0.3, 0.1) * (seed % 2), "sodium"] = np.nan
    model = PVFClassifier(family=family, max_size=12, rises=["age", "smoker"], falls=["sodium"]).fit(X, y)
    for name, direction in (("age", 1), ("smoker", 1), ("sodium", -1)):
        assert (direction * np.diff(along(model, X, name), axis=0) >= -1e-12).all()
    assert {"age", "smoker", "sodium"} & set(model.features_used_)


@pytest.mark.parametrize("family", [None, *FAMILIES])
def test_a_kept_column_is_used_though_it_is_uninformative(rng, family):
    X, y = table(rng)
    assert "noise" not in PVFClassifier(family=family, max_size=3).fit(X, y).features_used_
    model = PVFClassifier(family=family, max_size=3, keep="noise").fit(X, y)
    assert np.ptp(along(model, X, "noise"), axis=0).max() > 0


@pytest.mark.parametrize("family", FAMILIES)
def test_a_kept_column_against_its_direction_is_warned_of(rng, family):
    X = pd.DataFrame({"age": rng.integers(30, 90, 400), "other": rng.normal(size=400)})
    y = rng.random(400) < expit((X["age"] - 70) / 10 + X["other"])
    with pytest.warns(PVFWarning, match="'age'.*direction"):
        model = PVFClassifier(family=family, keep=["age"], falls=["age"]).fit(X, y)
    assert "age" in model.features_used_
    assert (np.diff(along(model, X, "age"), axis=0) <= 1e-12).all()


def test_repeated_visits_are_no_evidence_against_a_direction():
    age, y = np.arange(40.0, 80), np.tile([1, 1, 0, 0, 0, 0, 0, 0], 5)
    visits = np.repeat(np.arange(40), 12)
    assert mannwhitneyu(age[y == 1], age[y == 0]).pvalue > 0.1
    X, y = pd.DataFrame({"age": age[visits]}), y[visits]
    with warnings.catch_warnings(action="error"):
        PVFClassifier(rises=["age"]).fit(X, y, groups=visits)
    with pytest.warns(PVFWarning, match="opposite direction"):
        PVFClassifier(rises=["age"]).fit(X, y, groups=np.arange(len(X)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rises": ["sex"]}, "no known order"),
        ({"rises": ["age"], "falls": ["AGE"]}, "both rises and falls"),
        ({"keep": ["agee"]}, "Did you mean 'age'"),
        ({"keep": ["age", "sex"], "max_size": 1}, "max_size is 1"),
        ({"keep": ["age", "sex"], "max_size": 2, "family": "tree"}, "one more leaf"),
        ({"keep": ["age"], "pool": "trees"}, "which a pool replaces"),
    ],
)
def test_impossible_constraints_are_refused(rng, settings, message):
    with pytest.raises(InputError, match=message):
        PVFClassifier(**settings).fit(*table(rng))


def test_an_arrays_columns_are_named_by_position(rng):
    X, y = table(rng)
    assert PVFClassifier(max_size=1, keep=1).fit(X[["sodium", "noise"]].to_numpy(), y).features_used_ == ["1"]


def training_set(rng):
    values = rng.normal(size=(300, 3))
    values[:, 2] += values[:, 0]
    risks = expit(values @ [1.5, 0.7, -0.6])
    dataset = Dataset(values, rng.random(300) < risks, tuple(Field(name, "numeric") for name in "abc"), (0, 1))
    return TrainingSet.of(dataset, Outcomes.of(dataset), completed=dataset.positive, replicas=values, risks=risks)


def test_without_constraints_our_trees_match_scikit_learn(rng):
    training = training_set(rng)
    ours = constrained_trees(training, list(inputs_of(training)), 6, Constraints())
    for one, other in zip(ours, trees(training, 6, Constraints(), seed=0), strict=True):
        np.testing.assert_allclose(one.risks(training.columns, 600), other.risks(training.columns, 600))


def test_a_sign_constrained_fit_matches_scipy(rng):
    training, names = training_set(rng), "abc"
    (formula,) = formulas(training, 3, Constraints(frozenset(names), dict.fromkeys(names, 1)))
    inputs = np.column_stack([term.of(training.columns) for term in formula.terms])

    def loss(weights):
        log_odds = weights[0] + inputs @ weights[1:]
        return -training.weights @ (training.targets * log_odds + log_expit(-log_odds))

    expected = minimize(loss, np.zeros(4), bounds=[(None, None)] + [(0, None)] * 3).x[1:]
    np.testing.assert_allclose(formula.weights, expected, atol=0.02)
    assert min(formula.weights) == 0
