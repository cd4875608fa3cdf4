"""`pvf select`, and then `pvf validate`, with follow-up, case-control samples, sites and an existing score."""

import json
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from sklearn.metrics import roc_auc_score

CASES = Path(__file__).parents[1] / "tables/cases"
QUICK = ("--repeats", "1", "--family", "logistic", "--max-size", "3", "--sets", "10")


@pytest.fixture(autouse=True)
def _quicker(monkeypatch):
    monkeypatch.setattr("pvf.cohort.estimate.cross_validation.FOLDS", 4)
    monkeypatch.setattr("pvf.cohort.estimate.intervals._RESAMPLES", 400)


def test_follow_up_reaches_the_page_and_the_validation(run):
    table = pd.read_csv(CASES / "censored.csv")
    table[:400].to_csv("first.csv", index=False)
    other = table[400:].rename(columns={"followup_years": "years"})
    other.to_csv("other.csv", index=False)
    text = run(
        "select", "first.csv", "--target", "death", "--time", "followup_years", "--horizon", 5, *QUICK, "--out", "out"
    )
    followed = ((table["followup_years"] >= 5) & ~((table["followup_years"] == 5) & table["death"]))[:400].sum()
    for report in (text, Path("out/report.html").read_text()):
        assert all(part in report for part in ("horizon of 5", f"{followed} were followed", "competing event"))
    assert "whose 'new_drug' is 'yes'" in text

    assert "no column 'followup_years'" in run("validate", "out", "other.csv", ok=False)
    summary = json.loads(
        run("validate", "out", "other.csv", "--time", "years", "--recalibrate", "--out", "new", "--json")
    )
    risk = 1 - KaplanMeierFitter().fit(other["years"], other["death"]).predict(5)
    old, new = (joblib.load(f"{folder}/model.joblib").predict_proba(other)[:, 1].mean() for folder in ("out", "new"))
    assert summary["observed"]["calibration_ratio"]["estimate"] == pytest.approx(risk / old)
    assert new == pytest.approx(risk)
    assert (
        json.loads(run("validate", "new", "other.csv", "--json", "--accept", "death"))["follow_up"]
        == summary["follow_up"]
    )
    other.assign(years=other["years"] / 365).to_csv("other.csv", index=False)
    assert "in the unit of the model's own table" in run("validate", "new", "other.csv", ok=False)


def test_the_estimate_at_a_stated_prevalence_holds_in_the_population(run):
    sample, population = CASES / "case_control.csv", CASES / "case_control_population.csv"
    select = ("select", sample, "--target", "status", "--positive", "case", *QUICK)
    assert "assume a prevalence of 50%, as in this table" in run(*select, "--repeats", "0", "--accept", "status")
    text = run(*select, "--prevalence", "0.02", "--out", "out")
    assert "assume a prevalence of 2%, as stated" in text
    assert "--prevalence" not in text
    assert "assume a prevalence of 2%, as stated" in Path("out/report.html").read_text()
    summary, selection = (
        json.loads(run("validate", "out", population, "--json")),
        json.loads(Path("out/selection.json").read_text()),
    )
    assert not any("case-control sample" in warning for warning in summary["warnings"])
    for key in ("ppv", "flagged", "ie", "calibration_ratio"):
        assert summary["expected"][key]["low"] < summary["observed"][key]["estimate"] < summary["expected"][key]["high"]
    assert selection["ridge"]["calibration_ratio"]["estimate"] == pytest.approx(1, abs=0.15)
    assert selection["ridge"]["flagged"]["estimate"] == pytest.approx(0.1, abs=0.04)

    assert "yes: --prevalence SHARE" in run("validate", "out", sample, ok=False)
    weighted = json.loads(run("validate", "out", sample, "--prevalence", "0.02", "--json", "--accept", "status"))
    assert weighted["observed"]["calibration_ratio"]["estimate"] == pytest.approx(1, abs=0.1)


def test_each_site_is_judged_by_the_others_and_a_score_is_no_feature(run):
    table = pd.read_csv(CASES / "sites.csv")
    table.loc[table.index[table["death"] == 0][:3], "site"] = "<i>tiny"
    table.to_csv("sites.csv", index=False)
    text = run("select", "sites.csv", "--target", "death", "--site", "site", "--compare", "age", *QUICK, "--out", "out")
    summary = json.loads(Path("out/selection.json").read_text())
    assert set(summary["cross_validation"]["chosen"]) <= {"sbp", "smoker"}
    assert summary["compare"]["score"]["auc"]["estimate"] == pytest.approx(roc_auc_score(table["death"], table["age"]))
    for site in summary["sites"][1:]:
        here = table["site"] == site["site"]
        assert site["prevalence"] == pytest.approx(table["death"][here].mean())
        if here.sum() > 100:  # the features are uninformative, so a model can only repeat the other sites' share
            assert site["mean_risk"] == pytest.approx(table["death"][~here].mean(), abs=0.02)
    assert summary["sites"][0]["prevalence"] is None
    assert summary["sites"][0]["auc"] == dict.fromkeys(["estimate", "low", "high"])
    assert "risks do not hold at every site: at 'A'" in text
    assert "<i>" not in Path("out/report.html").read_text()

    table.assign(site=np.where(table["death"], "ill", "well")).to_csv("sites.csv", index=False)
    assert "--site cannot leave out 'ill'" in run(
        "select", "sites.csv", "--target", "death", "--site", "site", ok=False
    )
