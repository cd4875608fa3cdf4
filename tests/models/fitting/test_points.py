import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from pvf import PVFClassifier
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.points import point_scores
from pvf.models.fitting.thresholds import round_thresholds
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.outcomes import Outcomes
from pvf.tables.dataset import Dataset, Field


def fitted(X, y, **settings):
    return PVFClassifier(family="points", **settings).fit(X, y)


def test_it_finds_a_true_score(rng):
    X = pd.DataFrame({"age": rng.integers(30, 80, 6000), "sbp": rng.integers(80, 180, 6000)})
    X["diabetes"] = rng.choice(["no", "yes"], 6000)
    total = 2 * (X["age"] >= 70) + 3 * (X["sbp"] < 100) + 1 * (X["diabetes"] == "yes")
    rule = fitted(X, rng.random(6000) < expit(0.8 * total - 3), max_size=3)._model.rule
    found = {(item.field, item.relation, item.value): item.points for item in rule.items}
    assert found == {("age", ">=", 70): 2, ("sbp", "<", 100): 3, ("diabetes", "is", 1): 1}
    assert rule.slope == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_every_score_is_small_and_calibrated_with_whole_points(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(250, 12)) * 10.0 ** rng.integers(-3, 4, 12)).add_prefix("x")
    y = rng.random(250) < expit((X / X.std()).iloc[:, :5].sum(axis=1) - 2)
    X = X.mask(rng.random(X.shape) < 0.05).assign(ward=rng.choice(list("ABC"), 250))
    model = fitted(X, y)
    rule, risks = model._model.rule, model.predict_proba(X)[:, 1]
    assert 1 <= rule.size <= 10
    assert {item.points for item in rule.items} <= {1, 2, 3, 4, 5}
    assert risks.mean() == pytest.approx(y.mean())
    assert roc_auc_score(y, risks) > 0.8
    seen = y.groupby(risks).agg(["size", "sum"]).to_numpy().tolist()
    shown = [list(counts) for counts in zip(rule.patients, rule.events, strict=True) if counts[0]]
    assert shown
    assert all(counts in seen for counts in shown)


@pytest.mark.parametrize(
    ("centre", "spread", "step"), [(139, 3, 0.5), (7.38, 0.08, 0.005), (37.4, 0.8, 0.05), (250_000, 70_000, 5000)]
)
def test_thresholds_are_round_and_still_divide_a_narrow_range(rng, centre, spread, step):
    values = rng.normal(centre, spread, 500)
    thresholds = np.array(round_thresholds(values))
    assert len(thresholds) >= 9
    np.testing.assert_allclose(thresholds / step, np.rint(thresholds / step), atol=1e-9)


def test_thresholds_of_counts_and_of_a_value_that_most_have(rng):
    assert round_thresholds(rng.integers(0, 4, 200).astype(float)) == [1, 2, 3]
    assert round_thresholds(np.repeat([0.0, 12, 17], [97, 2, 1]))[0] <= 12
    assert round_thresholds(np.ones(9)) == []


def test_uninformative_columns_give_no_points():
    model = fitted(pd.DataFrame({"same": [1.0] * 40}), np.arange(40) < 10)
    np.testing.assert_allclose(model.predict_proba(pd.DataFrame({"same": [1, 2]}))[:, 1], 0.25)
    assert "25" in str(model)


def test_no_items_single_out_the_two_patients_of_a_third_category():
    values, risks = np.repeat([[0.0], [1], [2]], [40, 40, 2], axis=0), np.repeat([0.9, 0.7, 0.01], [40, 40, 2])
    dataset = Dataset(values, risks > 0.8, (Field("sex", "nominal", ("f", "m", "x")),), (0, 1))
    training = TrainingSet.of(dataset, Outcomes.of(dataset), completed=risks, replicas=values, risks=risks)
    scores = list(point_scores(training, 3, Constraints()))
    totals = [score.totals(training.without_replicas().columns, len(values)) for score in scores]
    assert min(np.unique(each, return_counts=True)[1].min() for each in totals) > 2
