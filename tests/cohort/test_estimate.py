"""The estimate's statistics, mostly around a quick procedure that selects features and so can overfit."""

import numpy as np
import pandas as pd
import pytest
from dcurves import dca
from lifelines import KaplanMeierFitter
from scipy.special import expit, logit
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

import pvf
from pvf.cohort.estimate import intervals
from pvf.cohort.estimate.curves import calibration_curve, decision_curve
from pvf.cohort.estimate.existing_score import compare
from pvf.cohort.estimate.folds import FoldFit, Folds, cross_validate
from pvf.cohort.estimate.follow_up_checks import follow_up_warnings
from pvf.cohort.estimate.intervals import CROSS_VALIDATED, EXTERNAL, Bootstrap
from pvf.cohort.estimate.measures import CURVE, OutOfSample, measure
from pvf.cohort.estimate.observations import Observations
from pvf.cohort.estimate.ridge import by_ridge
from pvf.cohort.estimate.subgroups import by_subgroup
from pvf.models.cuts import Goal, capacity_cut
from pvf.models.fitting.regression import fit_logistic
from pvf.models.follow_up import completed_outcomes
from pvf.tables.dataset import Dataset, Field

GOAL, NO_CAPACITIES, ONCE = Goal.of(None, 0.1), np.zeros(0), Bootstrap(0, EXTERNAL)


@pytest.fixture(autouse=True)
def _fewer_resamples(monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 400)


def table(positive, X=None, **more):
    X = np.zeros((len(positive), 0)) if X is None else X
    return Dataset(X, positive, tuple(Field(f"x{at}", "numeric") for at in range(X.shape[1])), (0, 1), **more)


def fixed(risks, cut):
    flags = 1.0 * (risks >= cut)
    return OutOfSample(risks[None], risks[None], flags, np.stack([flags] * 2), np.array([0.05, 0.5]))


def followed_up(rng, rows, *, late_start=0.0):
    """The table, and who has the event by time 2. The hazard rises with time, and x0 acts less as time goes on.

    Follow-up is shorter where x2 is high, by `late_start`.
    """
    X = rng.standard_normal((rows, 3))
    onset = 3.5 * (rng.exponential(size=rows) / np.exp(0.9 * X[:, 0] + 0.5 * X[:, 1])) ** (1 / 1.6)
    onset = np.minimum(onset, 1.2 + rng.exponential(8, rows))
    last_seen = rng.uniform(0, 5, rows) / np.exp(late_start * (X[:, 2] > 0.5))
    return table(onset <= last_seen, X, time=np.minimum(onset, last_seen)), onset <= 2


def kaplan_meier(dataset, rows, horizon=2):
    return 1 - KaplanMeierFitter().fit(dataset.time[rows], dataset.positive[rows]).predict(horizon)


def trial(X, positive, others):
    best = np.argsort(-np.abs(X.T @ (positive - positive.mean())))[:3]
    fitted = fit_logistic(X[:, best], positive, np.ones(len(X)), 5)
    own, risks = (expit(fitted[0] + rows[:, best] @ fitted[1:]) for rows in (X, others))
    return FoldFit(risks, capacity_cut(own, 0.1, len(X)), own)


def estimated(dataset, rng, horizon=None):
    X, outcomes = dataset.values, Observations.of(dataset, horizon)

    def procedure(training, test):
        return trial(X[training], completed_outcomes(dataset.take(training), horizon), X[test])

    predictions, _ = cross_validate(procedure, Folds.stratified(outcomes, 1, seed=0), NO_CAPACITIES)
    return measure(predictions, outcomes, GOAL, Bootstrap(int(rng.integers(2**32)), CROSS_VALIDATED))


@pytest.mark.parametrize(
    ("intercept", "weights", "rows_each"),
    [(-1.4, [0], 1), (-3.1, [0.8, 0.5], 1), (-1, [1.5, 1], 1), (-1.4, [0], 3)],
    ids=["noise", "few events", "strong", "repeated patients"],
)
def test_intervals_cover(rng, monkeypatch, intercept, weights, rows_each):
    monkeypatch.setattr(intervals, "_RESAMPLES", 200)
    groups = np.repeat(np.arange(120), rows_each)
    covered, errors = [], []
    while len(covered) < 60:
        X = rng.standard_normal((3000, 10))
        positive = rng.random(len(X)) < expit(intercept + X[:, : len(weights)] @ weights)
        if positive[:120].sum() < 4:
            continue
        found = estimated(table(positive[groups], X[groups], groups=groups), rng)
        final, new = trial(X[groups], positive[groups], X[120:]), positive[120:]
        truth = {
            "ie": pvf.intervention_efficiency(new, final.risks >= final.cut, capacity=0.1),
            "sensitivity": (final.risks >= final.cut)[new].mean(),
            "brier": np.mean((final.risks - new) ** 2),
        }
        covered.append([np.clip(value, *found[key].bounds()) == value for key, value in truth.items()])
        errors.append(found["ie"].estimate - truth["ie"])
    assert np.mean(covered) >= 0.9
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(len(errors))


def test_measures_are_scikit_learns(rng):
    risks = rng.beta(2, 5, 400).round(2).clip(0.01)
    positive, flags = rng.random(400) < risks, risks > 0.5
    found = measure(fixed(risks, 0.505), Observations.of(table(positive)), Goal.of("f1", 0.1), ONCE)
    log_odds = np.log(risks / (1 - risks))[:, None]
    expected = {
        "ie": pvf.intervention_efficiency(positive, flags, capacity=0.1),
        "f1": metrics.f1_score(positive, flags),
        "sensitivity": metrics.recall_score(positive, flags),
        "specificity": metrics.recall_score(~positive, ~flags),
        "ppv": metrics.precision_score(positive, flags),
        "npv": metrics.precision_score(~positive, ~flags),
        "auc": metrics.roc_auc_score(positive, risks),
        "brier": metrics.brier_score_loss(positive, risks),
        "calibration_ratio": positive.sum() / risks.sum(),
        "calibration_slope": LogisticRegression(C=1e6, tol=1e-8).fit(log_odds, positive).coef_.item(),
    }
    assert {key: found[key].estimate for key in expected} == pytest.approx(expected, rel=1e-3)


def test_a_perfect_record_still_has_an_interval(rng):
    X = rng.standard_normal((100, 3))
    X[:, 0] += np.where(positive := np.arange(100) < 40, 50, 0)
    found = estimated(table(positive, X), rng)["ppv"]
    assert found.estimate == 1
    assert 0.5 < found.bounds()[0] < 0.9


def test_folds_are_stratified_and_keep_patients_together(rng):
    groups = np.repeat(np.arange(60), rng.integers(1, 5, 60))
    positive = (groups < 7) & (rng.random(len(groups)) < 0.8)
    folds = Folds.stratified(Observations.of(table(positive, groups=groups)), 3, seed=0)
    assert len({tuple(of_row) for of_row in folds.of_row}) == 3
    for _, learning, others in folds:
        assert not set(groups[learning]) & set(groups[others])
        assert len(set(groups[others][positive[others]])) == 1


def test_decision_curve_is_that_of_dcurves(rng):
    risks = rng.beta(2, 5, 300).round(2)
    positive, thresholds = rng.random(300) < risks, np.arange(1, 60) / 100
    theirs = dca(pd.DataFrame({"y": positive.astype(int), "risk": risks}), "y", ["risk"], thresholds=list(thresholds))
    for name, own in {"risk": risks, "all": np.ones(300)}.items():
        expected = theirs.loc[theirs["model"] == name, "net_benefit"]
        np.testing.assert_allclose(
            decision_curve(own[None], Observations.of(table(positive)), thresholds), expected, atol=1e-12
        )


def test_subgroups_agree_with_the_library_and_seldom_raise_a_false_alarm(rng):
    alarms = 0
    for _ in range(40):
        positive, subgroups = rng.random(300) < 0.25, rng.choice(list("abcd"), 300).astype(object)
        flags = rng.random(300) < np.where(positive, 0.35, 0.04)
        ours = by_subgroup(subgroups, 1.0 * flags, Observations.of(table(positive)), 0.1, Bootstrap(0, CROSS_VALIDATED))
        alarms += ours["reached_less"].any()
    theirs = pvf.efficiency_by_subgroup(positive, flags, subgroups, capacity=0.1)
    columns = ["rows", "positives", "treated", "reach", "efficiency"]
    np.testing.assert_allclose(ours[columns], theirs[columns])
    assert alarms <= 4


def test_a_patient_at_two_sites_is_not_learned_from_while_either_is_left_out():
    sites, groups = np.array(list("aabbcc"), object), np.array([0, 1, 1, 2, 3, 4])
    folds = Folds.by_site(Observations.of(table(np.arange(6) % 2 == 0, groups=groups)), sites)
    assert [(training.tolist(), test.tolist()) for _, training, test in folds] == [
        ([3, 4, 5], [0, 1]),
        ([0, 4, 5], [2, 3]),
        ([0, 1, 2, 3], [4, 5]),
    ]


@pytest.mark.parametrize("prevalence", [0.05, 0.4, 0.97])
def test_no_interval_passes_what_is_possible(rng, prevalence):
    positive = np.arange(100) < 100 * prevalence
    risks = expit(4 * positive + rng.standard_normal(100))
    predictions, outcomes = fixed(risks, np.quantile(risks, 0.9)), Observations.of(table(positive))
    found = measure(predictions, outcomes, GOAL, ONCE)
    most = 1 / np.maximum(prevalence, [0.1, 0.05, 0.5])
    assert np.quantile(found["ie"].resampled, 0.975) > most[0] or prevalence < 0.1
    assert (np.append(found["ie"].bounds()[1], found[CURVE].bounds()[1]) <= most + 1e-12).all()
    subgroups = by_subgroup(np.array(["a", "b"] * 50, object), predictions.flagged, outcomes, 0.1, ONCE)
    assert (subgroups["high"] <= np.minimum(10, 100 / subgroups["positives"]) + 1e-12).all()


def test_censored_measures_are_those_of_lifelines_and_dcurves(rng):
    dataset, _ = followed_up(rng, 400)
    dataset.time[:] = dataset.time.round(1) + 0.1  # ties, also at the horizon
    dataset.time[np.isclose(dataset.time, 2)] = 2
    risks, outcomes = expit(dataset.values[:, 0] - 0.5), Observations.of(dataset, 2)
    flags, everyone = risks >= 0.55, np.ones(400, bool)
    found = measure(fixed(risks, 0.55), outcomes, GOAL, ONCE)
    tp, fn = (rows.sum() * kaplan_meier(dataset, rows) for rows in (flags, ~flags))
    # An event comes before a censoring at the same time.
    staying = KaplanMeierFitter().fit(dataset.time - 1e-6 * dataset.positive, ~dataset.positive)
    weights = outcomes.is_known / staying.predict(np.minimum(dataset.time, 2) - 1e-3).to_numpy()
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
        final = trial(dataset.values, completed_outcomes(dataset, 2), new.values)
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
    risks = by_ridge(dataset, Observations.of(dataset, 2), GOAL, rows, rows).risks
    assert risks.mean() == pytest.approx(has_event.mean(), abs=0.02)
    assert dataset.positive[is_late].mean() < has_event[is_late].mean() - 0.15 < risks[is_late].mean() - 0.1


def test_follow_up_warnings_name_the_feature_and_are_seldom_false(rng):
    def warnings(dataset, horizon=2):
        return follow_up_warnings(dataset, Observations.of(dataset, horizon), dataset.values[:, 0] > 1.3)

    depends, few = warnings(followed_up(rng, 600, late_start=1.2)[0])
    assert "depends on 'x2'." in depends
    assert "0 of the 120 with the highest 'x2'" in few
    assert "in all" in warnings(followed_up(rng, 300)[0], horizon=4.5)[-1]
    assert sum(bool(warnings(followed_up(rng, 600)[0])) for _ in range(40)) <= 4


def test_a_stated_prevalence_gives_the_measures_of_the_population(rng):
    """The population is the same cases, with each control nine times."""
    positive = np.arange(300) < 150
    risks, population = (
        expit(1.5 * positive + rng.standard_normal(300) - 3),
        np.repeat(np.arange(300), 9 - 8 * positive),
    )
    halves = np.array(["a", "b"] * 150, object)
    sample, whole = Observations.of(table(positive), prevalence=0.1), Observations.of(table(positive[population]))
    ours, theirs = (
        measure(fixed(risks, 0.2), sample, GOAL, ONCE),
        measure(fixed(risks[population], 0.2), whole, GOAL, ONCE),
    )
    for key, value in ours.items():
        assert value.estimate == pytest.approx(theirs[key].estimate, rel=2e-3), key
    thresholds = np.array([0.05, 0.2])
    np.testing.assert_allclose(
        decision_curve(risks[None], sample, thresholds), decision_curve(risks[None, population], whole, thresholds)
    )
    np.testing.assert_allclose(
        by_subgroup(halves, 1.0 * (risks > 0.2), sample, 0.1, ONCE)["reach"],
        by_subgroup(halves[population], 1.0 * (risks[population] > 0.2), whole, 0.1, ONCE)["reach"],
    )
    curve = calibration_curve(risks[None], sample)
    assert ((curve["low"] <= curve["predicted"]) & (curve["predicted"] <= curve["high"])).mean() >= 0.8


def test_an_existing_score_is_judged_on_its_own_rows_with_ties_shared(rng):
    risks = rng.beta(2, 5, 400)
    positive = rng.random(400) < risks
    points = np.where(rng.random(400) < 0.2, np.nan, (logit(risks) + rng.standard_normal(400)).round().clip(-3, 0))
    known, outcomes = ~np.isnan(points), Observations.of(table(positive))
    found = compare(points, fixed(risks, 0.5), outcomes, GOAL, ONCE)
    assert (found.rows, found.is_reversed, list(found.score)) == (known.sum(), False, ["ie", "auc"])
    assert found.model["auc"].estimate == pytest.approx(metrics.roc_auc_score(positive[known], risks[known]))
    assert found.score["auc"].estimate == pytest.approx(metrics.roc_auc_score(positive[known], points[known]))
    assert (points == 0).sum() > 0.1 * known.sum()
    assert found.score["ie"].estimate == pytest.approx(positive[points == 0].mean() / positive[known].mean())

    falling = compare(-points, fixed(risks, 0.5), outcomes, GOAL, ONCE)
    assert falling.is_reversed
    assert falling.differences["auc"].to_data() == found.differences["auc"].to_data()
    itself = compare(risks, fixed(risks, 0.5), outcomes, GOAL, ONCE)
    assert {key: value.bounds() for key, value in itself.differences.items()} == dict.fromkeys(
        ["ie", "auc", "brier"], (0, 0)
    )


def test_the_slope_of_a_few_external_events_seldom_seems_wrong(rng):
    covered = []
    for _ in range(60):
        risks = expit(rng.standard_normal(25) - 2)
        if (positive := rng.random(25) < risks).any():
            low, high = measure(fixed(risks, 0.3), Observations.of(table(positive)), GOAL, ONCE)[
                "calibration_slope"
            ].bounds()
            covered.append(low < 1 < high)
    assert np.mean(covered) >= 0.85
