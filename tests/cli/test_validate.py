"""`pvf validate`, mostly on folders that earlier releases saved."""

import json
import re
import shutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from sklearn import metrics

import pvf
from pvf.cohort.estimate import intervals

TESTS = Path(__file__).parents[1]
CASES, FORMULA = TESTS / "tables/cases", TESTS / "released/0.2.0/formula"
FOLDERS = [
    *(TESTS / "released/0.2.0" / name for name in ("formula", "tree", "estimator", "held_out")),
    *(TESTS / "cli/format_1" / name for name in ("default", "logistic")),
]


@pytest.fixture(autouse=True)
def _fewer_resamples(monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 400)


def hospital(rng, rows, intercept=0.0, slope=1.0):
    """Simulate patients whose true log odds are linear in those of the released formula, and save them as other.csv."""
    table = (
        pd.read_csv(TESTS / "released/cohort.csv", na_values="?").dropna().sample(rows, replace=True, random_state=rng)
    )
    table["age"] += rng.normal(0, 2, rows).round(2)
    table["crp"] *= rng.uniform(0.9, 1.1, rows).round(3)
    risks = joblib.load(FORMULA / "model.joblib").predict_proba(table)[:, 1]
    table["outcome"] = np.where(rng.random(rows) < expit(intercept + slope * logit(risks)), "yes", "no")
    table.to_csv("other.csv", index=False)
    return table, (table["outcome"] == "yes").to_numpy()


def validated(run, folder, *options):
    return json.loads(run("validate", folder, "other.csv", "--json", *options))


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_any_releases_model_gets_scikit_learns_measures_and_can_be_recalibrated(run, rng, no_pages, folder):
    table, positive = hospital(rng, 300, intercept=-1)
    summary, model = validated(run, folder, "--recalibrate", "--out", "new"), joblib.load(folder / "model.joblib")
    risks, flags = model.predict_proba(table)[:, 1], model.predict(table) == "yes"
    expected = {
        "ie": pvf.intervention_efficiency(positive, flags, capacity=0.1),
        "sensitivity": metrics.recall_score(positive, flags),
        "ppv": metrics.precision_score(positive, flags),
        "auc": metrics.roc_auc_score(positive, risks),
        "brier": metrics.brier_score_loss(positive, risks),
        "calibration_ratio": positive.mean() / risks.mean(),
    }
    assert {key: summary["observed"][key]["estimate"] for key in expected} == pytest.approx(expected)
    assert summary["expected"] == json.loads((folder / "selection.json").read_text()).get("expected")

    run("predict", "new", "other.csv", "--out", "list.csv")
    new = pd.read_csv("list.csv")["risk"]
    assert new.mean() == pytest.approx(positive.mean(), rel=1e-4)
    assert metrics.roc_auc_score(positive, new) == pytest.approx(expected["auc"])
    assert summary["recalibration"]["slope"] == 1


def test_slope_and_recalibration_are_those_of_statsmodels(run, rng):
    table, positive = hospital(rng, 1500, intercept=-0.8, slope=0.5)
    log_odds = logit(joblib.load(FORMULA / "model.joblib").predict_proba(table)[:, 1])
    fitted = sm.Logit(positive, sm.add_constant(log_odds)).fit(disp=False, cov_type="HC0")
    summary = validated(run, FORMULA, "--recalibrate", "--out", "new", "--capacity", "0.2", "--site", "city")
    slope, recalibration = summary["observed"]["calibration_slope"], summary["recalibration"]
    assert slope["estimate"] == pytest.approx(fitted.params[1], rel=1e-3)
    # The bootstrap weights of a cross-validation would make this interval a third wider.
    assert slope["high"] - slope["low"] == pytest.approx(np.ptp(fitted.conf_int()[1]), rel=0.12)
    assert [recalibration["intercept"], recalibration["slope"]] == pytest.approx(fitted.params, rel=1e-3)
    assert "too extreme" in summary["verdict"]
    assert "ie" not in summary["expected"]
    assert (joblib.load("new/model.joblib").predict(table) == "yes").mean() == pytest.approx(0.2, abs=0.025)
    assert "optimistic" in Path("new/report.html").read_text()
    assert "the very rows" in run.questions("validate", "new", "other.csv")[0]
    assert validated(run, "new", "--accept", "outcome")["observed"] == recalibration["optimistic"]


@pytest.mark.parametrize(
    ("rows", "intercept", "slope", "verdict", "warnings"),
    [
        (1500, 0, 1, ["patients better than chance:", "about right"], 0),
        (1500, 1, 1, ["patients better than chance:", "too low here"], 1),
        (1500, -1, 0.2, ["clearly less well than in internal validation", "too extreme"], 2),
        (1500, -1, 0, ["does not show that"], 2),
        (1500, -1, -1, ["wrong way round", "in the wrong order"], 2),
        (30, 0, 1, ["too few events to tell"], 1),
    ],
)
def test_the_verdict_tells_what_was_done_to_the_risks(run, rng, rows, intercept, slope, verdict, warnings):
    hospital(rng, rows, intercept, slope)
    summary = validated(run, FORMULA, "--group", "none")
    assert all(part in summary["verdict"] for part in verdict)
    assert len(summary["warnings"]) == warnings


def test_another_hospital_is_told_that_the_risks_are_too_high(run):
    run("select", CASES / "plain.csv", "--target", "death", "--repeats", "0", "--out", "out")
    other = pd.read_csv(CASES / "plain_other_hospital.csv")
    other.assign(sbp=other["sbp"] + 15).rename(columns={"death": "<i>died"}).to_csv("other.csv", index=False)
    text = run("validate", "out", CASES / "plain_other_hospital.csv")
    assert text.startswith("The model still ranks patients")
    assert "observed / expected is 0.14" in text.split("\n\n")[0]
    assert "Warning: The model's risks are too high" in text
    assert "Warning: There are too few events" in text
    assert "do not clearly differ" in text

    run("validate", "out", "other.csv", "--target", "<i>died", "--subgroup", "smoker", "--compare", "hb", "--out", "v")
    page = Path("v/report.html").read_text()
    assert page.index("still ranks") < page.index("Warning.") < page.index("Decision curve")
    assert "clearly differ in &#39;sbp&#39;." in page
    assert "Low values of hb" in page
    assert "<i>" not in page


def test_nothing_is_overwritten_but_an_earlier_validation(run, rng, monkeypatch, tmp_path):
    monkeypatch.setattr("pvf.cohort.page.report.save_page", lambda out, *_: (out / "report.html").write_text(""))
    hospital(rng, 100)
    for name in ("own", "another"):
        shutil.copytree(FORMULA, name)
    for name in ("report.html", "model.json", "validation.json"):
        (tmp_path / name[0]).mkdir()
        (tmp_path / name[0] / name).write_text("{}")
    (tmp_path / "link").symlink_to("own")
    for _ in range(2):
        run("validate", "own", "other.csv", "--recalibrate", "--out", "new")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for out in ("own", "link", "another", "r", "m", "v", "new", "other.csv"):
        assert "folder" in run("validate", "own/model.json", "other.csv", "--out", out, ok=False)
    assert "would be lost" in run("validate", "new", "other.csv", "--recalibrate", "--out", "new", ok=False)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}


def test_a_model_file_alone_is_enough_and_bad_input_is_named(run, rng):
    table, positive = hospital(rng, 100)
    Path("alone").mkdir()
    shutil.copy(FORMULA / "model.json", "alone")
    assert "Name it with --target" in run("validate", "alone", "other.csv", ok=False)
    assert validated(run, "alone", "--target", "outcome")["expected"] is None
    Path("alone/selection.json").write_text('{"target": "outcome", "expected": 3}')
    assert "is damaged" in run("validate", "alone", "other.csv", ok=False)
    assert "needs --out" in run("validate", FORMULA, "other.csv", "--recalibrate", ok=False)
    assert "has no horizon" in run("validate", FORMULA, "other.csv", "--time", "age", ok=False)
    pd.concat([table[~positive], table[positive][:2]]).to_csv("other.csv", index=False)
    assert "--out needs 5" in run("validate", FORMULA, "other.csv", "--recalibrate", "--out", "new", ok=False)
    assert not Path("new").exists()


@pytest.mark.parametrize("family", ["tree", "points"])
def test_a_recalibrated_card_counts_the_patients_that_its_risks_are_for(run, no_pages, family):
    other = CASES / "plain_other_hospital.csv"
    run("select", CASES / "plain.csv", "--target", "death", "--family", family, "--repeats", "0", "--out", "out")
    text = run("validate", "out", other, "--recalibrate", "--out", "new")
    run("predict", "new", other, "--out", "list.csv")
    seen = pd.read_csv(other)["death"].groupby(pd.read_csv("list.csv")["risk"]).agg(["sum", "size"])
    shown = [(int(events), int(patients)) for events, patients in re.findall(r"seen in (\d+) of (\d+)", text)]
    assert shown
    assert set(shown) <= set(zip(seen["sum"], seen["size"], strict=True))


def test_another_unit_of_time_and_another_share_of_missing_values_are_named(run, no_pages):
    table = pd.read_csv(CASES / "censored.csv")
    table.loc[::10, "age"] = np.nan
    table[:600].to_csv("first.csv", index=False)
    design = "--time", "followup_years", "--horizon", "5"
    run("select", "first.csv", "--target", "death", *design, "--repeats", "0", "--out", "out")

    def warnings_on(other):
        other[600:].to_csv("other.csv", index=False)
        return " ".join(validated(run, "out")["warnings"])

    assert "is missing in" not in warnings_on(table)
    table.assign(followup_years=12 * table["followup_years"])[600:].to_csv("months.csv", index=False)
    assert "Are they in another unit?" in run.questions("validate", "out", "months.csv")[0]
    assert "'age' is missing in 80%" in warnings_on(table.assign(age=table["age"].where(table.index % 5 == 1)))


def test_six_events_do_not_show_that_a_score_is_better(run, rng):
    table, positive = hospital(rng, 100, slope=0, intercept=-1)
    table = pd.concat([table[~positive], table[positive][:6]])
    table.assign(oracle=table["outcome"] == "yes").to_csv("other.csv", index=False)
    text = run("validate", FORMULA, "other.csv", "--compare", "oracle")
    assert "too few events to say which is better" in text
    assert "clearly better" not in text


def test_an_outcome_that_is_coded_the_other_way_round_is_named_rightly(run):
    run("select", CASES / "plain.csv", "--target", "death", "--repeats", "0", "--out", "out")
    other = pd.read_csv(CASES / "plain_other_hospital.csv")
    other["alive"] = 1 - other.pop("death")
    other.to_csv("other.csv", index=False)
    coding = "--target", "alive", "--positive", "0"
    run("validate", "out", "other.csv", *coding, "--out", "checked")
    assert "The risk is that of death = 1." in Path("checked/report.html").read_text()
    assert "that of alive = 0." in run("validate", "out", "other.csv", *coding, "--recalibrate", "--out", "new")
    assert validated(run, "new", "--accept", "alive")["observed"]["calibration_ratio"]["estimate"] == pytest.approx(1)


def test_a_very_rare_outcome_is_counted_among_enough_patients(run, rng):
    hospital(rng, 200)
    headline = validated(run, FORMULA, "--prevalence", "0.0001", "--capacity", "0.01")["headline"]
    assert "the top 1,000 of 100,000 patients" in headline
    assert "against 0.1 at random" in headline
