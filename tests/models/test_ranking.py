"""The choice among candidates, against a direct implementation of the rules in docs/classifier.md."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn import metrics

from pvf import PVFClassifier
from pvf.models import choice
from pvf.models.choice import fit_risk_model
from pvf.models.cuts import Goal
from pvf.models.fitting.training_set import TrainingSet
from pvf.models.outcomes import Outcomes
from pvf.models.ranking import _BRIER_FLOOR, TOLERANCE, DevianceCheck, ReplicaPredictions, rank_candidates
from pvf.models.settings import FitSettings
from pvf.selection.aggregation import Sampling
from pvf.selection.guide import Guide
from quick_estimates import table


def test_which_candidates_the_deviance_rules_out(rng):
    groups, seen = np.arange(300) // 3, set()
    for _ in range(30):
        X = rng.normal(size=(300, 4))
        y = rng.random(300) < expit(rng.choice([1, 6]) * X[:, 0])
        dataset, sizes = table(y, X, groups=groups), rng.integers(1, 5, 12)
        training = TrainingSet.of(dataset, Outcomes.of(dataset), completed=y, replicas=X, risks=y)
        risks = expit(rng.uniform(0, 3, (12, 1)) * X[:, 0] + rng.uniform(0, 1, (12, 1)) * X[:, 1])
        check = DevianceCheck(risks, sizes, training)

        deviances = pd.DataFrame(-2 * stats.bernoulli.logpmf(y, risks).T).groupby(groups).mean()
        extended_bic = deviances.sum() + sizes * np.log(100 * 4**2)
        best = extended_bic.idxmin()
        errors = deviances.sub(deviances[best], axis=0).std(ddof=0) * 100**0.5
        ruled_out = deviances.sum() - extended_bic[best] > errors.clip(lower=TOLERANCE * extended_bic[best])
        assert (check.best, check.ruled_out.tolist()) == (best, ruled_out.tolist())
        seen |= set(ruled_out)
    assert seen == {False, True}


@pytest.mark.parametrize("prevalence", [None, 0.1])
@pytest.mark.parametrize("sharpness", [1, 40], ids=["ordinary risks", "a Brier score near 0"])
def test_the_ranking(rng, prevalence, sharpness):
    goal, counts = Goal.of("auc", 0.1), set()
    for _ in range(12):
        x, sizes = rng.normal(size=(1, 120)), rng.permutation(10)
        guided, positive = expit(sharpness * x), x[0] > np.median(x)
        outcomes, weights = (
            Outcomes.of(table(positive), None, prevalence),
            np.where(positive, prevalence or 0.5, 1 - (prevalence or 0.5)),
        )
        risks = expit(
            sharpness * (x + rng.uniform(0, 0.4 / sharpness**0.5, (10, 1, 1)) * rng.normal(size=(10, 1, 120)))
        )
        settings = {"sizes": sizes, "check": None, "goal": goal, "tolerance": 0.02, "sampling": Sampling(), "rng": rng}
        ranking = rank_candidates(ReplicaPredictions.of(risks, goal, outcomes), guided, **settings)

        labels, shares = np.repeat([1, 0], 120), np.r_[guided[0], 1 - guided[0]] * np.tile(weights, 2)
        scores, briers = (
            np.array([metric(labels, np.tile(own[0], 2), sample_weight=shares) for own in risks])
            for metric in (metrics.roc_auc_score, metrics.brier_score_loss)
        )
        assert (ranking.scores.tolist(), ranking.briers.tolist()) == (pytest.approx(scores), pytest.approx(briers))
        share = np.average(labels, weights=shares)
        scale = max(briers.min(), _BRIER_FLOOR * share * (1 - share))
        shortfall = np.maximum(1 - scores / scores.max(), (briers - briers.min()) / scale)
        as_good = [at for at in range(10) if shortfall[at] <= max(0.02, shortfall.min())]
        others = sorted(set(range(10)) - set(as_good), key=lambda at: -scores[at])
        assert ranking.order.tolist() == sorted(as_good, key=lambda at: sizes[at]) + others
        counts.add(len(as_good))
    assert len(counts) > 1


def test_a_model_within_one_percent_of_the_best_deviance_is_not_ruled_out(rng):
    """On so many rows even a small loss is many standard errors."""
    X = rng.normal(size=(100_000, 1))
    y = rng.random(len(X)) < expit(X[:, 0])
    training = TrainingSet.of(table(y, X), Outcomes.of(table(y)), completed=y, replicas=X[:10], risks=y[:10])
    risks = expit(X[:, 0] + np.array([[0], [0.2], [0.3]]))
    best, near, far = (metrics.log_loss(y, own) for own in risks)
    assert 1.005 * best < near < 1.01 * best < far
    assert DevianceCheck(risks, np.ones(3), training).ruled_out.tolist() == [False, False, True]


def test_the_tolerance_is_a_share_of_the_best_score(rng):
    """The risks barely differ, so their Brier scores are alike, but the smaller model ranks a little worse."""
    goal, x = Goal.of("lift", 0.1), np.linspace(-3, 3, 200)[None]
    guided, outcomes = expit(2 * x - 3), Outcomes.of(table(np.arange(200) < 40))
    blurred = x.copy()
    blurred[0, [170, 180]] = x[0, [180, 170]]
    predictions = ReplicaPredictions.of(np.stack([0.2 + 1e-6 * x, 0.2 + 1e-6 * blurred]), goal, outcomes)

    def winner(tolerance):
        settings = {"sizes": np.array([2, 1]), "check": None, "goal": goal, "sampling": Sampling(), "rng": rng}
        return rank_candidates(predictions, guided, tolerance=tolerance, **settings).order[0]

    loss = (guided[0, 180] - guided[0, 170]) / guided[0, 180:].sum()
    assert (winner(0.9 * loss), winner(1.1 * loss)) == (0, 1)


def test_a_set_is_the_mean_of_some_copies(rng):
    goal, guided = Goal.of("brier", 0.1), rng.random((5, 40))
    predictions = ReplicaPredictions.of(rng.random((3, 5, 40)), goal, Outcomes.of(table(np.arange(40) < 9)))
    settings = {"sizes": np.ones(3), "check": None, "goal": goal, "tolerance": 0, "rng": rng}
    ranking = rank_candidates(predictions, guided, sampling=Sampling(replicas=4, sets=4000), **settings)
    by_copy = predictions.scores(goal.metric, guided)
    assert ranking.by_set.mean(axis=1) == pytest.approx(-ranking.briers, rel=0.01)
    assert ranking.by_set.std(axis=1) == pytest.approx(by_copy.std(axis=1) / 2, rel=0.1)


def test_a_patients_rows_count_once_and_stay_together(rng, monkeypatch):
    """A patient's rows stay together in the guide's folds, and in the bootstrap resamples for the stability."""
    X = pd.DataFrame(rng.normal(size=(100, 3)).round(2), columns=list("abc"))
    y, groups = rng.random(100) < expit(2 * X["a"] - 1), np.repeat(np.arange(100), 4)
    once = PVFClassifier(family="logistic").fit(X, y)
    repeated = PVFClassifier(family="logistic").fit(X.iloc[groups], y[groups], groups=groups)
    assert repeated.ranking_["rank"].tolist() == list(range(1, len(repeated.ranking_) + 1))
    assert repeated.features_used_ == once.features_used_
    assert np.abs(repeated.predict_proba(X) - once.predict_proba(X)).mean() < 0.05

    fitted, drawn, fit, refitted = [], [], Guide.fit, Guide.refitted
    monkeypatch.setattr(Guide, "fit", lambda *given, **named: fitted.append(named) or fit(*given, **named))
    monkeypatch.setattr(Guide, "refitted", lambda *given: drawn.append(given[2]) or refitted(*given))
    monkeypatch.setattr(choice, "_REFITS", 2)
    dataset = table(y[groups].to_numpy(), X.to_numpy()[groups], groups=groups)
    result = fit_risk_model(dataset, Outcomes.of(dataset), FitSettings(sampling=Sampling(sets=10)), with_stability=True)
    assert fitted[0]["groups"].tolist() == groups.tolist()
    assert len(drawn) == 1 + 2
    assert all((np.ptp(np.bincount(rows, minlength=400).reshape(100, 4), axis=1) == 0).all() for rows in drawn)
    assert result.stability in (0, 0.5, 1)
