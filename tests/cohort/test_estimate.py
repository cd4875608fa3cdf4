"""Tests of the estimate's statistics. Most use a quick fitting procedure that selects features, and so can overfit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from statsmodels.stats.proportion import proportion_confint

import pvf
from pvf import InputError
from pvf.cohort.estimate import intervals
from pvf.cohort.estimate.cross_validation import FoldFit, Folds, check_sites, cross_validate
from pvf.cohort.estimate.evaluation import by_site, by_subgroup, compare
from pvf.cohort.estimate.intervals import CROSS_VALIDATED, Bootstrap
from pvf.cohort.estimate.measures import CURVE, calibration_curve, decision_curve, measure, possible_efficiency
from pvf.models.cuts import Goal, capacity_cut
from pvf.models.outcomes import Outcomes
from quick_estimates import GOAL, NO_CAPACITIES, ONCE, estimated, fixed, table, trial


@pytest.fixture(autouse=True)
def _fewer_resamples(monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 400)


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
    found = measure(fixed(risks, 0.505), Outcomes.of(table(positive)), Goal.of("f1", 0.1), ONCE)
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


def test_a_perfect_ppv_still_has_an_interval(rng):
    X = rng.standard_normal((100, 3))
    X[:, 0] += np.where(positive := np.arange(100) < 40, 50, 0)
    found = estimated(table(positive, X), rng)["ppv"]
    assert found.estimate == 1
    assert 0.5 < found.bounds()[0] < 0.9


def test_folds_are_stratified_and_keep_patients_together(rng):
    groups = np.repeat(np.arange(60), rng.integers(1, 5, 60))
    positive = (groups < 7) & (rng.random(len(groups)) < 0.8)
    folds = Folds.stratified(Outcomes.of(table(positive, groups=groups)), 3, seed=0)
    assert len({tuple(of_row) for of_row in folds.of_row}) == 3
    for _, learning, others in folds:
        assert not set(groups[learning]) & set(groups[others])
        assert len(set(groups[others][positive[others]])) == 1


def test_decision_curve_is_that_of_dcurves(rng):
    dca = pytest.importorskip("dcurves", reason="dcurves needs a Python before 3.14").dca
    risks = rng.beta(2, 5, 300).round(2)
    positive, thresholds = rng.random(300) < risks, np.arange(1, 60) / 100
    theirs = dca(pd.DataFrame({"y": positive.astype(int), "risk": risks}), "y", ["risk"], thresholds=list(thresholds))
    for name, own in {"risk": risks, "all": np.ones(300)}.items():
        expected = theirs.loc[theirs["model"] == name, "net_benefit"]
        np.testing.assert_allclose(
            decision_curve(own[None], Outcomes.of(table(positive)), thresholds), expected, atol=1e-12
        )


def test_subgroups_agree_with_the_library_and_seldom_raise_a_false_alarm(rng):
    alarms = 0
    for _ in range(40):
        positive, subgroups = rng.random(300) < 0.25, rng.choice(list("abcd"), 300).astype(object)
        flags = rng.random(300) < np.where(positive, 0.35, 0.04)
        ours = by_subgroup(subgroups, 1.0 * flags, Outcomes.of(table(positive)), 0.1, Bootstrap(0, CROSS_VALIDATED))
        alarms += ours["reached_less"].any()
    theirs = pvf.efficiency_by_subgroup(positive, flags, subgroups, capacity=0.1)
    columns = ["rows", "positives", "reach", "efficiency"]
    np.testing.assert_allclose(ours[columns].astype(float), theirs[columns])
    assert theirs["treated"].min() < 5
    assert ours["treated"].isna().all()
    assert alarms <= 4


def test_a_patient_at_two_sites_is_not_learned_from_while_either_is_left_out():
    sites, groups = np.array(list("aabbcc"), object), np.array([0, 1, 1, 2, 3, 4])
    folds = Folds.by_site(Outcomes.of(table(np.arange(6) % 2 == 0, groups=groups)), sites)
    assert [(training.tolist(), test.tolist()) for _, training, test in folds] == [
        ([3, 4, 5], [0, 1]),
        ([0, 4, 5], [2, 3]),
        ([0, 1, 2, 3], [4, 5]),
    ]


@pytest.mark.parametrize("prevalence", [0.05, 0.4, 0.97])
def test_no_interval_exceeds_the_possible_range(rng, prevalence):
    positive = np.arange(100) < 100 * prevalence
    risks = expit(4 * positive + rng.standard_normal(100))
    predictions, outcomes = fixed(risks, np.quantile(risks, 0.9)), Outcomes.of(table(positive))
    found = measure(predictions, outcomes, GOAL, ONCE)
    most = 1 / np.maximum(prevalence, [0.1, 0.05, 0.5])
    assert np.quantile(found["ie"].resampled, 0.975) > most[0] or prevalence < 0.1
    assert (np.append(found["ie"].bounds()[1], found[CURVE].bounds()[1]) <= most + 1e-12).all()
    subgroups = by_subgroup(np.array(["a", "b"] * 50, object), predictions.flagged, outcomes, 0.1, ONCE)
    assert (subgroups["high"] <= np.minimum(10, 100 / subgroups["positives"]) + 1e-12).all()


def test_a_stated_prevalence_gives_the_measures_of_the_population(rng):
    """The population is the same cases, with each control nine times."""
    positive = np.arange(300) < 150
    risks, population = (
        expit(1.5 * positive + rng.standard_normal(300) - 3),
        np.repeat(np.arange(300), 9 - 8 * positive),
    )
    halves = np.array(["a", "b"] * 150, object)
    sample, whole = Outcomes.of(table(positive), prevalence=0.1), Outcomes.of(table(positive[population]))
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


def cases_and_controls(rng, positive, each):
    return np.concatenate([rng.choice(np.flatnonzero(positive == side), each) for side in (True, False)])


def test_cross_validated_intervals_cover_at_a_stated_prevalence(rng, monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 200)
    X = rng.standard_normal((40_000, 5))
    positive = rng.random(len(X)) < expit(X[:, :2] @ [0.9, 0.5] - 3.6)
    prevalence = positive.mean()

    def fitted(rows, others):
        fit, sample = trial(X[rows], positive[rows], X[others]), Outcomes.of(table(positive[rows]), None, prevalence)
        own = sample.corrected(fit.training_risks)
        return FoldFit(sample.corrected(fit.risks), capacity_cut(own, sample, 0.1), own)

    covered = []
    for _ in range(60):
        rows = cases_and_controls(rng, positive, 80)
        outcomes = Outcomes.of(table(positive[rows]), prevalence=prevalence)
        predictions, _ = cross_validate(
            lambda training, test, rows=rows: fitted(rows[training], rows[test]),
            Folds.stratified(outcomes, 1, seed=0),
            NO_CAPACITIES,
        )
        found, final = measure(predictions, outcomes, GOAL, Bootstrap(0, CROSS_VALIDATED)), fitted(rows, slice(None))
        flags = final.risks >= final.cut
        truth = {
            "ie": pvf.intervention_efficiency(positive, flags, capacity=0.1),
            "ppv": positive[flags].mean(),
            "brier": np.mean((final.risks - positive) ** 2),
            "calibration_ratio": prevalence / final.risks.mean(),
        }
        covered.append([np.clip(value, *found[key].bounds()) == value for key, value in truth.items()])
    assert (np.mean(covered, axis=0) >= 0.88).all()


def test_at_a_stated_prevalence_the_slope_and_the_sites_have_intervals_of_the_right_width(rng):
    """The risks are the true ones and the sites are alike, but each site's share of cases varies by chance."""
    risks = expit(rng.standard_normal(100_000) - 4.4)
    positive = rng.random(len(risks)) < risks
    slopes, widths, covered = [], [], []
    for _ in range(50):
        rows = cases_and_controls(rng, positive, 100)
        predictions, outcomes = fixed(risks[rows], 0.04), Outcomes.of(table(positive[rows]), None, positive.mean())
        slope = measure(predictions, outcomes, GOAL, ONCE)["calibration_slope"]
        slopes.append(slope.estimate)
        widths.append(np.ptp(slope.bounds()))
        for site in by_site(rng.choice(list("abcde"), 200), predictions, outcomes, GOAL, seed=0):
            covered.append(np.clip(1, *site.measures["calibration_ratio"].bounds()) == 1)
    assert np.mean(widths) == pytest.approx(2 * 1.96 * np.std(slopes), rel=0.3)
    assert np.mean(covered) >= 0.92


def test_an_existing_score_is_judged_on_its_own_rows_with_ties_shared(rng):
    risks = rng.beta(2, 5, 400)
    positive = rng.random(400) < risks
    points = np.where(rng.random(400) < 0.2, np.nan, (logit(risks) + rng.standard_normal(400)).round().clip(-3, 0))
    known, outcomes = ~np.isnan(points), Outcomes.of(table(positive))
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
            low, high = measure(fixed(risks, 0.3), Outcomes.of(table(positive)), GOAL, ONCE)[
                "calibration_slope"
            ].bounds()
            covered.append(low < 1 < high)
    assert np.mean(covered) >= 0.85


def test_the_weights_have_a_mean_of_one_and_the_stated_variance_and_are_drawn_per_patient():
    patients = np.repeat(np.arange(50), 3)
    drawn = Bootstrap(0, 1.75)(lambda weights: {"": weights}, patients)[""]
    real, pseudo = drawn.resampled[:, :150], drawn.resampled[:, 150:]
    assert (real.mean(), real.var()) == pytest.approx((1, 1.75), rel=0.05)
    assert (real[:, ::3] == real[:, 2::3]).all()
    # As in a Jeffreys prior, each pseudo-observation is half a patient, scaled by the 3 rows and by the variance.
    assert pseudo.mean() == pytest.approx(3 * 1.75 / 2, rel=0.1)
    assert (drawn.estimate.tolist(), len(real)) == ([1] * 150 + [0] * 4, intervals._RESAMPLES)


@pytest.mark.parametrize(("rows", "resamples"), [(1000, 400), (60_000, intervals._FEWEST_RESAMPLES)])
def test_weights_are_drawn_in_blocks_of_bounded_size(monkeypatch, rows, resamples):
    monkeypatch.setattr(intervals, "_WEIGHTS_PER_BLOCK", 100_000)
    sizes = []
    Bootstrap(0, 1)(lambda weights: sizes.append(len(weights)) or {}, np.arange(rows) % 50)
    assert (sum(sizes[:-1]), max(sizes)) == (resamples, 100_000 // rows)


@pytest.mark.parametrize("prevalence", [None, 0.05])
def test_the_calibration_curve_against_jeffreys_intervals(rng, prevalence):
    risks, groups = rng.beta(2, 3, (2, 400)), np.arange(400) // 2
    positive = rng.random(400) < risks[0]
    curve = calibration_curve(risks, Outcomes.of(table(positive, groups=groups), prevalence=prevalence))
    odds = 1 if prevalence is None else prevalence / (1 - prevalence) * (~positive).sum() / positive.sum()
    rows = pd.DataFrame({"risk": risks.ravel(), "y": np.tile(positive, 2)})
    assert len(curve) == 10
    for at, own in rows.groupby(pd.qcut(rows["risk"], 10, labels=False)):
        patients = len(own) / 2 / 2  # two repeats, and two rows each
        shares = [own["y"].mean(), *proportion_confint(own["y"].mean() * patients, patients, method="jeffreys")]
        predicted = np.average(own["risk"], weights=np.where(own["y"], odds, 1))
        assert curve.iloc[at].tolist() == pytest.approx([predicted, *expit(logit(shares) + np.log(odds))])
    assert len(calibration_curve(risks[:, :100], Outcomes.of(table(np.arange(100) < 55)))) == 4


def test_the_curve_over_capacities_sets_each_folds_threshold_as_the_model_does(rng):
    X, groups = rng.standard_normal((300, 3)), np.arange(300) // 3
    outcomes = Outcomes.of(table(rng.random(300) < expit(X[:, 0]), groups=groups), prevalence=0.1)

    def procedure(training, test):
        fit = trial(X[training], outcomes.positive[training], X[test])
        return replace(fit, cut=capacity_cut(fit.training_risks, outcomes.sample(training), 0.3))

    predictions, _ = cross_validate(procedure, Folds.stratified(outcomes, 2, seed=0), np.array([0.1, 0.3]))
    assert predictions.flagged_at[1].tolist() == predictions.flagged.tolist() != predictions.flagged_at[0].tolist()


def test_the_other_sites_must_be_enough_to_learn_from():
    sites = np.repeat(["a", "b"], [30, 10]).astype(object)
    check_sites(sites, Outcomes.of(table(np.arange(40) % 2 == 0)))
    with pytest.raises(InputError, match=r"leave out 'a'.* 2 other patients with the outcome and 8 without"):
        check_sites(sites, Outcomes.of(table(np.arange(40) < 32)))


def test_the_calibration_slope_needs_both_classes_but_survives_a_risk_of_one(rng):
    risks = np.append(rng.uniform(0.1, 0.9, 199), 1)

    def slope(positive):
        return measure(fixed(risks, 0.5), Outcomes.of(table(positive)), GOAL, ONCE)["calibration_slope"].estimate

    assert 0.5 < slope(rng.random(200) < risks) < 1.5
    assert np.isnan(slope(np.zeros(200, bool)))


@pytest.mark.parametrize(("shift", "is_risk"), [(0, True), (-0.3, False), (0.3, False)])
def test_only_a_score_between_zero_and_one_gets_a_brier_score(rng, shift, is_risk):
    risks = rng.uniform(0.05, 0.95, 200)
    outcomes = Outcomes.of(table(rng.random(200) < risks))
    assert ("brier" in compare(risks + shift, fixed(risks, 0.5), outcomes, GOAL, ONCE).score) == is_risk


@pytest.mark.parametrize(("positives", "treated"), [(20, 10), (20, 50), (70, 50), (95, 10)])
def test_the_limits_of_ie_are_those_of_the_worst_and_the_best_order(positives, treated):
    ordered = np.arange(100) < positives
    worst, best = (rows[:treated].mean() / ordered.mean() for rows in (ordered[::-1], ordered))
    assert possible_efficiency(positives / 100, treated / 100) == pytest.approx((worst, best))


def test_the_negative_predictive_value_may_be_below_one_half():
    positive, risks = np.arange(100) < 80, np.linspace(0.9, 0.1, 100)
    found = measure(fixed(risks, risks[9]), Outcomes.of(table(positive)), GOAL, ONCE)
    assert found["npv"].estimate == pytest.approx(20 / 90)
