"""Tests of the estimate under censoring, against lifelines, dcurves and simulations whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy.special import expit
from sklearn import metrics

import pvf
from pvf.cohort.estimate import intervals
from pvf.cohort.estimate.cross_validation import _fit_ridge
from pvf.cohort.estimate.evaluation import by_subgroup
from pvf.cohort.estimate.follow_up_checks import _related_to_censoring, follow_up_warnings
from pvf.cohort.estimate.measures import calibration_curve, decision_curve, measure
from pvf.models.follow_up import completed_outcomes
from pvf.models.outcomes import Outcomes
from quick_estimates import GOAL, ONCE, estimated, fixed, table, trial


@pytest.fixture(autouse=True)
def _fewer_resamples(monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 400)


def followed_up(rng, rows, *, late_start=0.0):
    """Simulate a cohort with follow-up. Returns the table, and who truly has the event by time 2.

    The hazard rises with time, and the effect of x0 weakens. Where x2 is high, follow-up is shorter by a factor of
    exp(`late_start`).
    """
    X = rng.standard_normal((rows, 3))
    onset = 3.5 * (rng.exponential(size=rows) / np.exp(0.9 * X[:, 0] + 0.5 * X[:, 1])) ** (1 / 1.6)
    onset = np.minimum(onset, 1.2 + rng.exponential(8, rows))
    last_seen = rng.uniform(0, 5, rows) / np.exp(late_start * (X[:, 2] > 0.5))
    return table(onset <= last_seen, X, time=np.minimum(onset, last_seen)), onset <= 2


def kaplan_meier(dataset, rows, horizon=2):
    return 1 - KaplanMeierFitter().fit(dataset.time[rows], dataset.positive[rows]).predict(horizon)


def test_censored_measures_are_those_of_lifelines_and_dcurves(rng):
    dataset, _ = followed_up(rng, 400)
    dataset.time[:] = dataset.time.round(1) + 0.1  # ties, also at the horizon
    dataset.time[np.isclose(dataset.time, 2)] = 2
    risks, outcomes = expit(dataset.values[:, 0] - 0.5), Outcomes.of(dataset, 2)
    flags, everyone = risks >= 0.55, np.ones(400, bool)
    found = measure(fixed(risks, 0.55), outcomes, GOAL, ONCE)
    tp, fn = (rows.sum() * kaplan_meier(dataset, rows) for rows in (flags, ~flags))
    # An event comes before a censoring at the same time.
    uncensored = KaplanMeierFitter().fit(dataset.time - 1e-6 * dataset.positive, ~dataset.positive)
    weights = outcomes.is_known / uncensored.predict(np.minimum(dataset.time, 2) - 1e-3).to_numpy()
    expected = {
        "ppv": tp / flags.sum(),
        "npv": 1 - fn / (~flags).sum(),
        "sensitivity": tp / (tp + fn),
        "ie": tp / flags.sum() / ((tp + fn) / 400),
        "calibration_ratio": kaplan_meier(dataset, everyone) / risks.mean(),
        "auc": metrics.roc_auc_score(outcomes.positive, risks, sample_weight=weights),
        "brier": np.mean(weights * (outcomes.positive - risks) ** 2),
    }
    assert {key: found[key].estimate for key in expected} == pytest.approx(expected)

    curve = calibration_curve(risks[None], outcomes)
    groups = pd.qcut(risks, len(curve), labels=False)
    np.testing.assert_allclose(curve["observed"], [kaplan_meier(dataset, groups == at) for at in range(len(curve))])

    halves = np.where(dataset.values[:, 1] > 0, "high", "low").astype(object)
    reached = by_subgroup(halves, 1.0 * flags, outcomes, flags.mean(), ONCE).loc["high", "reach"]
    tp, fn = (
        rows.sum() * kaplan_meier(dataset, rows) for rows in (flags & (halves == "high"), ~flags & (halves == "high"))
    )
    assert reached == pytest.approx(tp / (tp + fn))

    dca = pytest.importorskip("dcurves", reason="dcurves needs a Python before 3.14").dca
    frame, thresholds = pd.DataFrame({"y": 1 * dataset.positive, "t": dataset.time, "risk": risks}), [0.1, 0.3, 0.5]
    theirs = dca(frame, "y", ["risk"], thresholds=thresholds, time=2, time_to_outcome_col="t")
    for name, own in {"risk": risks, "all": np.ones(400)}.items():
        benefits = theirs.loc[theirs["model"] == name, "net_benefit"]
        np.testing.assert_allclose(decision_curve(own[None], outcomes, np.array(thresholds)), benefits)


def test_intervals_cover_under_censoring(rng):
    new, has_event = followed_up(rng, 10_000)
    covered = []
    for _ in range(30):
        dataset, _ = followed_up(rng, 200)
        found = estimated(dataset, rng, horizon=2)
        final = trial(dataset.values, completed_outcomes(Outcomes.of(dataset, 2), dataset.values), new.values)
        truth = {
            "ie": pvf.intervention_efficiency(has_event, final.risks >= final.cut, capacity=0.1),
            "npv": 1 - has_event[final.risks < final.cut].mean(),
            "auc": metrics.roc_auc_score(has_event, final.risks),
            "brier": np.mean((final.risks - has_event) ** 2),
        }
        covered.append([np.clip(value, *found[key].bounds()) == value for key, value in truth.items()])
    assert np.mean(covered) >= 0.9


def test_ridge_learns_the_risk_by_the_horizon_where_follow_up_depends_on_a_feature(rng):
    dataset, has_event = followed_up(rng, 4000, late_start=0.8)
    rows, is_late = np.arange(4000), dataset.values[:, 2] > 0.5
    risks = _fit_ridge(dataset, Outcomes.of(dataset, 2), GOAL, rows, rows).risks
    assert risks.mean() == pytest.approx(has_event.mean(), abs=0.02)
    assert dataset.positive[is_late].mean() < has_event[is_late].mean() - 0.15 < risks[is_late].mean() - 0.1


def test_follow_up_warnings_name_the_feature_and_are_seldom_false(rng):
    def warnings(dataset, horizon=2):
        return follow_up_warnings(dataset, Outcomes.of(dataset, horizon), dataset.values[:, 0] > 1.3, can_shorten=True)

    (few,) = warnings(followed_up(rng, 600, late_start=1.2)[0])  # x2 has no bearing on the outcome
    assert "0 of the 120 with the highest 'x2'" in few
    assert "in all" in warnings(followed_up(rng, 300)[0], horizon=4.5)[-1]
    assert sum(bool(warnings(followed_up(rng, 600)[0])) for _ in range(40)) <= 4


def test_a_subgroup_that_stops_short_of_the_horizon_has_no_reach_and_does_not_distort_the_others(rng):
    dataset, _ = followed_up(rng, 900)
    names, flags = np.array(list("abc") * 300, object), dataset.values[:, 0] > 1
    cut_short = (names == "c") & (dataset.time > 1)
    dataset.time[cut_short], dataset.positive[cut_short] = 1, False
    found = by_subgroup(names, 1.0 * flags, Outcomes.of(dataset, 2), flags.mean(), ONCE)
    assert found["reach"].isna().tolist() == [False, False, True]
    reached, missed = (rows.sum() * kaplan_meier(dataset, rows) for rows in (flags, ~flags) & (names != "a"))
    assert found.loc["a", "others_reach"] == pytest.approx(reached / (reached + missed))


def censored_by(rng, rows, effect, *, copies=1):
    """The fields that are found to be related to censoring, in a cohort whose censoring depends only on x0.

    The log hazard of censoring rises by `effect` per standard deviation of the ranks of x0, which has missing values.
    Each patient has `copies` identical rows.
    """
    X = np.column_stack([rng.uniform(-(3**0.5), 3**0.5, rows), rng.standard_normal((rows, 9))])
    X[: rows // 10, 0] = 0
    onset, last_seen = rng.exponential(8, rows), rng.exponential(3 * np.exp(-effect * X[:, 0]))
    X[: rows // 10, 0] = np.nan
    dataset = table(onset <= last_seen, np.exp(X), time=np.minimum(onset, last_seen), groups=np.arange(rows))
    dataset = dataset.take(np.arange(rows).repeat(copies))
    return _related_to_censoring(dataset, Outcomes.of(dataset, 2))


@pytest.mark.parametrize(
    ("rows", "effect", "copies", "expected", "tries"),
    [
        (300, 0, 1, [], 60),
        (100, 0, 6, [], 20),
        (500, 0.4, 1, ["x0"], 20),
        (30_000, 0.06, 1, [], 1),
        (30_000, 0.15, 1, ["x0"], 1),
    ],
)
def test_a_feature_is_related_to_censoring_if_its_effect_is_significant_and_large(
    rng, rows, effect, copies, expected, tries
):
    assert np.mean([censored_by(rng, rows, effect, copies=copies) == expected for _ in range(tries)]) >= 0.95


def test_the_shift_in_risk_is_the_bias_of_kaplan_meier_and_is_reported_only_if_it_matters(rng):
    """The bias is measured against the mean of the Kaplan-Meier estimates in the two halves of x0."""
    for hazard, ratio, is_reported in ((0.15, 1.1, False), (0.15, 1.8, True), (0.004, 6, True), (0.004, 1.15, False)):
        is_high = np.arange(20_000) % 2 == 1
        onset = rng.exponential(1 / (hazard * ratio**is_high))
        last_seen = rng.exponential(np.where(is_high, 1.2, 20))
        X = np.column_stack([is_high, last_seen < 0.3 * rng.random(20_000) * is_high])
        dataset = table(onset <= last_seen, 1.0 * X, time=np.minimum(onset, last_seen))
        warnings = follow_up_warnings(dataset, Outcomes.of(dataset, 2), is_high, can_shorten=False)
        shifts = re.findall(r"depends on 'x0'.* by up to (\S+) percentage points", " ".join(warnings))
        bias = np.mean([kaplan_meier(dataset, half) for half in (is_high, ~is_high)]) - kaplan_meier(
            dataset, X[:, 0] < 2
        )
        assert [float(shift) for shift in shifts] == [pytest.approx(100 * bias, abs=0.3)] * is_reported


@pytest.mark.parametrize(
    ("followed", "censored", "is_reported"), [(0, 9, False), (0, 10, True), (3, 29, False), (3, 30, True)]
)
def test_a_group_is_named_if_it_has_ten_censored_patients_for_each_one_followed(followed, censored, is_reported):
    time = np.repeat([3.0, 1.0, 3.0], [followed, censored, 200])
    dataset, flagged = table(np.zeros(len(time), bool), time=time), np.arange(len(time)) < followed + censored
    warnings = follow_up_warnings(dataset, Outcomes.of(dataset, 2), flagged, can_shorten=False)
    assert (f" of the {followed + censored} whom the model flags" in str(warnings)) == is_reported


def test_dependent_censoring_is_reported_when_nearly_all_are_censored(rng):
    is_high = rng.random(20_000) < 0.5
    onset = rng.exponential(np.where(is_high, 3, 300))
    last_seen = rng.exponential(np.where(is_high, 0.1, 0.5))
    dataset = table(onset <= last_seen, 1.0 * is_high[:, None], time=np.minimum(onset, last_seen))
    outcomes = Outcomes.of(dataset, 2)
    assert outcomes.is_known.mean() < 0.05
    assert "depends on 'x0'" in " ".join(follow_up_warnings(dataset, outcomes, is_high, can_shorten=False))
