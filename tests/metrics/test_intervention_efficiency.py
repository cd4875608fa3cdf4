"""IE with weights, costs, classes and subgroups."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.tree import DecisionTreeClassifier

import pvf
from optional import optional
from pvf import intervention_efficiency as ie

pl = optional("polars")
pa = optional("pyarrow")

BENEFIT = {"severe": 5, "mild": 1, "well": 0}


def ward(rng, rows=60):
    y = rng.choice(list(BENEFIT), rows, p=[0.2, 0.3, 0.5])
    predicted = np.where(rng.random(rows) < 0.6, y, rng.choice(list(BENEFIT), rows))
    return y, predicted, rng.uniform(0.5, 4, rows), rng.choice(["f", "m", "x"], rows)


def test_worked_values():
    assert ie([1, 1, 0, 0], [1, 0, 1, 0], cost=[1, 1, 3, 3], capacity=0.25) == pytest.approx(1)
    assert ie([1, 1, 0, 0], [1, 0, 0, 0], cost=[1, 1, 3, 3], capacity=0.25) == pytest.approx(16 / 7)
    y, predicted = ["severe", "mild", "well", "well"], ["severe", "well", "mild", "well"]
    assert ie(y, predicted, benefit=BENEFIT, capacity=0.5) == pytest.approx(5 / 3)


@pytest.mark.parametrize("capacity", [0.1, 0.4, 0.8])
def test_against_the_intervention_itself(rng, capacity):
    """Patients are called in a random order within each predicted class, until the money runs out."""
    y, predicted, cost, sex = ward(rng, 2000)
    gain, priority = (np.array([BENEFIT[label] for label in labels]) for labels in (y, predicted))
    treated = np.zeros(2000)
    for _ in range(400):
        queue = np.lexsort((rng.random(2000), -priority))
        treated[queue[cost[queue].cumsum() <= capacity * cost.sum()]] += 1 / 400
    options = {"cost": cost, "benefit": BENEFIT, "capacity": capacity}
    assert ie(y, predicted, **options) == pytest.approx(treated @ gain / gain.sum() / capacity, rel=0.01)
    for name, row in pvf.efficiency_by_subgroup(y, predicted, sex, **options).iterrows():
        own = sex == name
        assert (row["rows"], row["positives"]) == (own.sum(), (gain[own] > 0).sum())
        assert row["treated"] == pytest.approx(treated[own].sum(), rel=0.02)
        assert row["reach"] == pytest.approx(treated[own] @ gain[own] / gain[own].sum(), rel=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_properties(seed):
    rng = np.random.default_rng(seed)
    (y, predicted, cost, sex), weight, capacity = ward(rng), rng.integers(0, 4, 60), rng.uniform(0.02, 1)
    options = {"benefit": BENEFIT, "capacity": capacity}
    whole = ie(y, predicted, cost=cost, sample_weight=weight, **options)
    table = pvf.efficiency_by_subgroup(y, predicted, sex, cost=cost, sample_weight=weight, **options)
    y_again, predicted_again, cost_again, sex_again = (
        np.repeat(values, weight) for values in (y, predicted, cost, sex)
    )
    repeated = pvf.efficiency_by_subgroup(y_again, predicted_again, sex_again, cost=cost_again, **options)
    pd.testing.assert_frame_equal(table, repeated, check_dtype=False)
    scaled = {"cost": 7 * cost, "sample_weight": weight / 3, "benefit": {name: 0.3 * b for name, b in BENEFIT.items()}}
    assert ie(y, predicted, capacity=capacity, **scaled) == pytest.approx(whole)
    benefits = pd.Series(y).map(BENEFIT).mul(weight).groupby(sex).sum()
    assert np.average(table["efficiency"], weights=benefits) == pytest.approx(whole)
    curve = pvf.efficiency_curve(y, predicted, capacities=[capacity, 1], **scaled)
    assert curve["efficiency"].tolist() == pytest.approx([whole, 1])
    binary = y == "severe", predicted == "severe"
    assert ie(*binary, cost=np.full(60, 2), capacity=capacity) == pytest.approx(ie(*binary, capacity=capacity))


def test_a_subgroup_without_positives_has_no_number():
    table = pvf.efficiency_by_subgroup([1, 0, 0, 0], [1, 0, 1, 0], ["a", "a", "b", "b"], capacity=0.25)
    assert table.loc["b", ["rows", "positives", "treated"]].tolist() == [2, 0, 0.5]
    assert table.loc["b", ["reach", "efficiency", "low", "high"]].isna().all()
    assert table.loc["a", "efficiency"] == 2


def test_no_false_alarm_so_far_is_not_certainty():
    y, flags = np.arange(100) < 10, np.arange(100) < 8
    row = pvf.efficiency_curve(y, flags, capacities=[0.05], resamples=50_000).iloc[0]
    hits, alarms = 10 * stats.beta(8.5, 2.5).rvs(50_000, 1), 90 * stats.beta(0.5, 90.5).rvs(50_000, 2)
    assert (row["efficiency"], row["high"]) == pytest.approx((10, 10))
    assert row["low"] == pytest.approx(np.quantile(10 * hits / (hits + alarms), 0.025), abs=0.1)


@pytest.mark.parametrize("costly", [False, True])
def test_intervals_cover(rng, costly):
    y, sex = np.arange(200) < 30, np.arange(200) % 2

    def sample(times):
        truth, group = np.tile(y, times), np.tile(sex, times)
        flags = rng.random(len(truth)) < np.where(truth, 0.8 - 0.4 * group, 0.04)
        cost = rng.lognormal(flags * 0.5, 0.6) if costly else None
        return pvf.efficiency_by_subgroup(truth, flags, group, capacity=0.1, cost=cost, resamples=400)

    true = sample(2000)["efficiency"]
    covered = [true.between(found["low"], found["high"]) for found in (sample(1) for _ in range(200))]
    assert 0.91 < np.mean(covered) < 0.99


@pytest.mark.parametrize("seed", range(12))
def test_no_interval_passes_what_any_plan_of_treatment_could_reach(seed):
    """A linear programme finds the best and the worst use of the whole budget."""
    rng = np.random.default_rng(seed)
    y, predicted, _, sex = ward(rng, 24)
    predicted = [predicted, y, np.where(y == "well", "severe", "well")][seed % 3]
    cost, weight = rng.lognormal(0, 1.5, 24), rng.integers(0, 3, 24)
    gain, capacity = weight * pd.Series(y).map(BENEFIT).to_numpy(), rng.choice([0.05, 0.3, 0.8, 1])
    options = {"cost": cost, "sample_weight": weight, "benefit": BENEFIT}
    found = pvf.efficiency_by_subgroup(y, predicted, sex, capacity=capacity, **options).dropna()
    intervals = [(gain * (sex == name), row) for name, row in found.iterrows()]
    intervals.append((gain, pvf.efficiency_curve(y, predicted, capacities=[capacity], **options).iloc[0]))
    for own, row in intervals:
        budget = {"A_eq": [weight * cost], "b_eq": [capacity * weight @ cost], "bounds": (0, 1)}
        least, most = (sign * optimize.linprog(sign * own, **budget).fun / own.sum() / capacity for sign in (1, -1))
        assert least - 1e-7 <= row["low"] <= row["efficiency"] <= row["high"] <= most + 1e-7


STAGES = ["mild", "unseen", "moderate", "critical"]


@pytest.mark.parametrize(
    "ordered",
    [
        lambda values: pd.Categorical(values, STAGES, ordered=True),
        lambda values: pd.Series(pd.Categorical(values, STAGES, ordered=True)),
        lambda values: pd.DataFrame({"stage": pd.Categorical(values, STAGES, ordered=True)}),
        lambda values: pl.Series(values, dtype=pl.Enum(STAGES)),
        lambda values: pa.chunked_array([pa.array(pd.Categorical(values, STAGES, ordered=True))]),
    ],
)
def test_subgroups_keep_the_order_of_ordered_categories(rng, ordered):
    y, flags, stage = *(rng.random((2, 90)) < 0.4), ["critical", "mild", "moderate"] * 30
    by_name = pvf.efficiency_by_subgroup(y, flags, stage, capacity=0.2)
    found = pvf.efficiency_by_subgroup(y, flags, ordered(stage), capacity=0.2)
    pd.testing.assert_frame_equal(found, by_name.loc[["mild", "moderate", "critical"]])


def test_the_scorer_gets_costs_by_metadata_routing(rng):
    X, (y, _, cost, _) = rng.normal(size=(60, 2)), ward(rng)
    tree, scorer = DecisionTreeClassifier(max_depth=2, random_state=0), pvf.efficiency_scorer(0.3, benefit=BENEFIT)
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(tree, {}, scoring=scorer, cv=KFold(2)).fit(X, y, cost=cost)
    predicted = tree.fit(X[30:], y[30:]).predict(X[:30])
    assert search.cv_results_["split0_test_score"] == ie(
        y[:30], predicted, cost=cost[:30], benefit=BENEFIT, capacity=0.3
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cost": [1, -2, 1]}, "cost cannot be negative or infinite, but is -2 at position 1"),
        ({"cost": [1, None, np.nan]}, "cost is missing in 2 of 3 rows"),
        ({"cost": [0, 0, 0]}, "cost is 0 in every row"),
        ({"cost": [1, 2]}, "cost has 2 values"),
        ({"cost": ["1", "high", "2"]}, "cost must hold numbers"),
        ({"sample_weight": [0, 0, 1]}, "a weight of 0 or a benefit of 0"),
        ({"benefit": {"severe": 5, "well": 0}}, "benefit lacks 'mild', which y_true holds"),
        ({"y_pred": ["dead", "well", "well"]}, "benefit lacks 'dead', which y_pred holds"),
        ({"benefit": BENEFIT | {"mild": -1}}, "benefit of 'mild' must be a number of at least 0"),
        ({"benefit": [5, 1, 0]}, "must map each class"),
        ({"benefit": None}, "pass benefit, the benefit of treating each class"),
        ({"pos_label": "mild"}, "either pos_label or benefit"),
    ],
)
def test_clear_errors(change, message):
    with pytest.raises(pvf.InputError, match=message):
        ie(**{"y_true": list(BENEFIT), "y_pred": list(BENEFIT), "benefit": BENEFIT, "capacity": 0.5} | change)


@pytest.fixture
def clinic(rng):
    """One test finds the first subgroup's cases only; the other finds fewer cases, in both."""
    y, sex = rng.random(600) < 0.25, np.arange(600) % 2
    X = np.column_stack([y * (1 - sex) * 9, y * 2.0]) + rng.normal(size=(600, 2))
    models = {"one-sided": lambda X: X[:, 0] > 4, "even": lambda X: X[:, 1] > 1.5}
    return models, X, y, sex


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("metric", ["ie@0.1", "lift@0.1"])
def test_select_with_costs_and_subgroups(clinic, metric, guided):
    models, X, y, sex = clinic
    options = {"metric": metric, "sets": 5, "X_train": X[300:], "y_train": y[300:] if guided else None}
    X, y, sex = X[:300], y[:300], sex[:300]
    cost, flags = np.where(sex, 1, 20), models["even"](X)
    assert pvf.select(models, X, y, **options).best == "one-sided"
    costly, fair = (pvf.select(models, X, y, **options, **given) for given in ({"cost": cost}, {"subgroups": sex}))
    assert (costly.best, fair.best, fair.metric) == ("even", "even", f"worst subgroup's {metric}")
    assert costly.table["unperturbed"]["even"] == pytest.approx(ie(y, flags, cost=cost, capacity=0.1))
    worst = pvf.efficiency_by_subgroup(y, flags, sex, capacity=0.1)["efficiency"].min()
    assert fair.table["unperturbed"]["even"] == pytest.approx(worst)


def test_select_says_what_it_cannot_do(clinic):
    models, X, y, sex = clinic
    for options, message in [
        ({"cost": sex + 1, "engine": "exact"}, "exact engine cannot take weights, costs or subgroups"),
        ({"subgroups": sex, "metric": "f1"}, "must be ie@ or lift@"),
        ({"subgroups": np.where(sex, "m", None)}, "subgroups is missing in 300"),
        ({"y": y + sex}, "Selection is binary"),
        ({"sample_weight": sex + 1, "metric": lambda y, flags: 1}, "no argument of that name"),
    ]:
        with pytest.raises(pvf.InputError, match=message):
            pvf.select(**{"models": models, "X": X, "y": y} | options)
    with pytest.warns(match="No validation row of 'well' is positive"):
        pvf.select(models, X, y, subgroups=np.where(y, "ill", "well"), sets=2)
