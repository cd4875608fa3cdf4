"""Tests of competing events, from the --competing flag to the report, against simulations whose truth is known."""

import json
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from sklearn.metrics import roc_auc_score

from made_up_cohorts import FOLLOW_UP, HORIZON, followed_cohort
from pvf import InputError, PVFClassifier
from pvf.cohort.estimate import intervals
from pvf.cohort.estimate.measures import measure
from pvf.models import follow_up
from pvf.models.outcomes import Outcomes
from quick_estimates import GOAL, ONCE, fixed
from quick_estimates import table as as_dataset

QUICK = "--positive", "relapse", "--repeats", 0, "--sets", 10, "--family", "logistic", "--json"
FEATURES = ["age", "crp", "grade"]


def outcomes_of(table):
    event, competing = (table["ending"].eq(label).to_numpy() for label in ("relapse", "death"))
    return Outcomes.of(as_dataset(event, time=table["years"].to_numpy(), competing=competing), HORIZON)


def test_the_mean_risk_is_true_in_each_third_of_age(rng):
    errors = []
    for _ in range(6):
        table, truth = followed_cohort(rng, 1500, deaths=0.12)
        model = PVFClassifier(horizon=HORIZON, family="logistic", sets=10)
        ending = table["ending"]
        model.fit(table[FEATURES], ending == "relapse", time=table["years"], competing=ending == "death")
        error = pd.Series(model.predict_proba(table)[:, 1] - truth)
        errors.append([error.mean(), *error.groupby(pd.qcut(table["age"], 3, labels=False)).mean()])
    assert np.abs(np.mean(errors, axis=0)).max() < 0.02
    assert "before any competing event" in str(model)


def test_a_censored_outcome_is_imputed_by_the_integral_of_the_two_hazards(rng, monkeypatch):
    """The cause-specific hazards are fixed: 0.2 t for the event and 0.3 for death, each times a ratio per patient."""
    table, _ = followed_cohort(rng, 600, deaths=0.12)
    outcomes, ratios = outcomes_of(table), rng.lognormal(0, 0.5, (2, 600))

    def given(inputs, event, time):
        return (ratios[0], 0.1 * time**2) if event is outcomes.positive else (ratios[1], 0.3 * time)

    def density(time, start, own, other):
        return 0.2 * time * own * np.exp(-0.1 * own * (time**2 - start**2) - 0.3 * other * (time - start))

    monkeypatch.setattr(follow_up, "_cox", given)
    completed = follow_up.completed_outcomes(outcomes, table[FEATURES].to_numpy())
    last = outcomes.time[outcomes.positive | outcomes.competing].max()  # after it, a fitted hazard is 0
    for row in np.flatnonzero(~outcomes.is_known & (outcomes.time < last)):
        start = outcomes.time[row]
        assert completed[row] == pytest.approx(quad(density, start, last, (start, *ratios[:, row]))[0], abs=0.002)
    np.testing.assert_array_equal(completed[outcomes.is_known], outcomes.positive[outcomes.is_known])


def test_intervals_cover_the_true_figures(rng, monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 300)
    _, risks = followed_cohort(rng, 100_000, deaths=0.12)
    weights, is_case = np.r_[risks, 1 - risks], np.repeat([1, 0], len(risks))
    truth = {
        "calibration_ratio": 1,
        "ppv": risks[risks >= 0.3].mean(),
        "sensitivity": risks[risks >= 0.3].sum() / risks.sum(),
        "auc": roc_auc_score(is_case, np.tile(risks, 2), sample_weight=weights),
        "brier": np.mean(risks * (1 - risks)),
    }
    covered = []
    for _ in range(60):
        table, own = followed_cohort(rng, 400, deaths=0.12)
        found = measure(fixed(own, 0.3), outcomes_of(table), GOAL, ONCE)
        covered.append([np.clip(value, *found[key].bounds()) == value for key, value in truth.items()])
    assert np.mean(covered) >= 0.9


@pytest.fixture
def chosen(run, rng):
    table, _ = followed_cohort(rng, 700, deaths=0.12)
    table.to_csv("own.csv", index=False)
    return table, json.loads(run("select", "own.csv", *FOLLOW_UP, *QUICK, "--competing", "death", "--out", "chosen"))


def test_validation_takes_the_saved_labels_or_others_that_are_named(run, rng, chosen):
    table, truth = followed_cohort(rng, 1500, deaths=0.12, shift=0.7)
    table.to_csv("same.csv", index=False)
    same = json.loads(run("validate", "chosen", "same.csv", "--json", "--recalibrate", "--out", "local"))
    assert same["follow_up"]["competing"] == ((table["ending"] == "death") & (table["years"] <= HORIZON)).sum()
    assert same["prevalence"] == pytest.approx(truth.mean(), abs=0.03)
    assert "Aalen-Johansen" in Path("local/report.html").read_text()
    assert joblib.load("local/model.joblib").predict_proba(table)[:, 1].mean() == pytest.approx(same["prevalence"])
    again = json.loads(run("validate", "local", "same.csv", "--json", "--accept", "ending"))
    assert again["observed"]["calibration_ratio"]["estimate"] == pytest.approx(1)

    codings = {
        ("--competing", "other cause"): {"censored": "censored", "relapse": "relapse", "death": "other cause"},
        ("--competing", 2, "--positive", 1): {"censored": 0, "relapse": 1, "death": 2},
        ("--competing", 1, "--negative", 0): {"censored": 0, "relapse": 2, "death": 1},
        ("--positive", "relapse"): {label: label for label in table["ending"]},
    }
    for flags, coding in codings.items():
        table.assign(ending=table["ending"].map(coding)).to_csv("recoded.csv", index=False)
        assert json.loads(run("validate", "chosen", "recoded.csv", "--json", *flags))["observed"] == same["observed"]

    table.replace({"ending": {"death": "censored"}}).to_csv("hidden.csv", index=False)
    assert "no label of this table is known as one" in run.questions("validate", "chosen", "hidden.csv")[0]


def test_a_third_label_brings_a_question_and_either_answer_settles_it(run, chosen):
    table, with_competing = chosen
    table.assign(ending=table["ending"].map({"censored": 0, "death": 1, "relapse": 2})).to_csv("012.csv", index=False)
    assert "--competing 1" in run("select", "012.csv", *FOLLOW_UP, "--positive", 2, *QUICK[2:], ok=False)
    assert "--competing LABEL" in run("select", "012.csv", *FOLLOW_UP, ok=False)
    (question,) = run.questions("select", "own.csv", *FOLLOW_UP, *QUICK)
    assert "--competing death" in question
    assert "--missing" not in question
    asked = json.loads(run("select", "own.csv", *FOLLOW_UP, *QUICK, "--accept", "ending", "--out", "censoring"))
    assert not with_competing["warnings"]
    assert asked["prevalence"] > 1.2 * with_competing["prevalence"]
    declined = json.loads(run("select", "own.csv", *FOLLOW_UP, *QUICK, "--negative", "death", "--negative", "censored"))
    assert "competing" not in str(declined["warnings"])
    assert declined["ranking"] == asked["ranking"]

    assert "--competing" not in run("validate", "censoring", "own.csv", ok=False)  # that question was answered
    assert "risks are too high" in run("validate", "censoring", "own.csv", "--competing", "death", "--accept", "ending")


def test_competing_events_that_make_no_sense_are_refused(run, chosen):
    table, _ = chosen
    assert "needs --time" in run("select", "own.csv", "--target", "ending", "--competing", "death", ok=False)
    assert "both positive and competing" in run(
        "select", "own.csv", *FOLLOW_UP, *QUICK, "--competing", "relapse", ok=False
    )
    assert "'death'" in run("select", "own.csv", *FOLLOW_UP, *QUICK, "--competing", "deaht", ok=False)
    X, y, time = table[FEATURES], table["ending"] == "relapse", table["years"]
    faults = {
        "True or False": {"time": time, "competing": table["ending"]},
        "both the event and a competing one": {"time": time, "competing": table["ending"] != "censored"},
        "need a time": {"competing": table["ending"] == "death"},
    }
    for fault, given in faults.items():
        with pytest.raises(InputError, match=fault):
            PVFClassifier(horizon=HORIZON).fit(X, y, **given)
