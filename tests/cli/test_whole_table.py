"""`pvf select` with its estimate and its page."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

CASES, MORE_CASES = Path(__file__).parent / "cases", Path(__file__).parents[1] / "tables/cases"
OUTCOME = ("--target", "outcome", "--positive", "yes")
SELECT = ("select", "cohort.csv", *OUTCOME)


def saved(name="selection.json"):
    return json.loads(Path("out", name).read_text())


def test_the_terminal_the_page_and_the_json_agree(run, cohort):
    text = run(*SELECT, "--capacity", "0.2", "--repeats", "1", "--subgroup", "sex", "--out", "out")
    summary, page = saved(), Path("out/report.html").read_text()
    expected, prevalence = summary["expected"], (cohort["outcome"] == "yes").mean()
    reached = expected["ie"]["estimate"] * 20 * prevalence
    headline = (
        f"Treating the top 20 of 100 patients would reach about {reached:.1f} of the 26 who have the outcome, "
        f"against {20 * prevalence:.1f} at random."
    )
    assert text.startswith(headline)
    assert summary["warnings"] == []
    assert {"ie", "sensitivity", "specificity", "ppv", "npv", "auc", "brier", "calibration_slope"} <= set(expected)
    assert all(found["low"] < found["estimate"] < found["high"] for found in expected.values())
    counts = summary["cross_validation"]["confusion"]
    assert counts["tp"] / (counts["tp"] + counts["fp"]) == pytest.approx(expected["ppv"]["estimate"])
    assert sum(counts.values()) == len(cohort)
    assert summary["cross_validation"]["chosen"]["age"] == 1
    order = [headline, "Odds ratio", "Not flagged", "another capacity", "Calibration:", "Decision curve", "by sex"]
    places = [page.index(part) for part in [*order, "How often", "<h2>Ranking", "<h2>Settings"]]
    assert places == sorted(places)
    assert page.count("data:image/png") == 5
    assert [row["subgroup"] for row in summary["subgroups"]] == ["female", "male"]


def test_a_table_of_pure_noise_brings_warnings(run, rng):
    table = pd.DataFrame(rng.standard_normal((120, 15))).add_prefix("x")
    table.assign(outcome=np.where(rng.random(120) < 0.2, "yes", "no")).to_csv("cohort.csv", index=False)
    text = run(*SELECT, "--repeats", "1")
    assert text.startswith("Warning: The model may be no better than chance")
    assert "Warning: There are too few events" in text
    assert "--pool ridge" not in text  # it leads here, but is no better than chance either


def test_it_says_when_ridge_is_better_and_when_a_subgroup_is_reached_less(run, rng):
    table = pd.DataFrame(rng.standard_normal((600, 5))).add_prefix("x").assign(ward=rng.choice(["A", "B"], 600))
    sick = table.iloc[:, 0] + table.iloc[:, :5].sum(axis=1) + rng.standard_normal(600) > 1.5
    table.loc[table["ward"] == "B", "x0"] -= 1.5
    table.loc[np.flatnonzero(~sick)[:10], "ward"] = "C"
    table.assign(outcome=np.where(sick, "yes", "no")).to_csv("cohort.csv", index=False)
    text = run(*SELECT, "--repeats", "1", "--max-size", "1", "--subgroup", "ward", "--out", "out")
    assert "Warning: Ridge logistic regression on all features is clearly better" in text
    assert re.findall(r"Subgroup '(.)' is clearly reached less", text) == ["B"]
    assert re.search(r"\nC +10 +0 .*no positives", text)
    assert saved()["subgroups"][2]["reach"] is None
    assert "--pool ridge" in text
    run(*SELECT, "--repeats", "0", "--pool", "ridge", "--out", "ridge")
    assert len(joblib.load("ridge/model.joblib").fields) == 6


def test_a_tables_warnings_come_first(run, cohort):
    cohort.assign(outcome=cohort["outcome"].mask(cohort.index < 40)).to_csv("cohort.csv", index=False)
    text = run(*SELECT, "--repeats", "0", "--out", "out")
    page = Path("out/report.html").read_text()
    assert text.startswith(f"Warning: {saved()['warnings'][0]}")
    assert "Left out 40 rows" in saved()["warnings"][0]
    assert re.search(r'</h1>\s*<p class="notice">[^\n]*Left out 40', page)


def test_a_rare_outcome_gets_its_own_risk(run):
    run("select", CASES / "rare_outcome.csv", *OUTCOME, "--repeats", "0", "--out", "out")
    rows, model = pd.read_csv(CASES / "rare_outcome.csv"), joblib.load("out/model.joblib")
    assert model.predict_proba(rows)[:, 1].mean() == pytest.approx(0.045)
    assert 0.07 < (model.predict(rows) == "yes").mean() < 0.13


def test_repeated_patients_are_kept_together(run):
    arguments = ("select", MORE_CASES / "repeated_patients.csv", *OUTCOME, "--json")
    summary = json.loads(run(*arguments, "--repeats", "1"))
    assert summary["cross_validation"]["group"] == "patient_id"
    assert "no better than chance" in " ".join(summary["warnings"])
    held_out = json.loads(run(*arguments, "--validation-share", "0.33", "--pool", "tree.yaml"))
    assert held_out["rows"] == {"training": 13 * 6, "validation": 7 * 6}


@pytest.mark.parametrize("metric", ["f1", "net_benefit@0.2", "brier"])
def test_other_metrics(run, cohort, metric):
    cohort.head(100).to_csv("cohort.csv", index=False)
    summary = json.loads(run(*SELECT, "--json", "--metric", metric, "--repeats", "1", "--max-size", "2"))
    assert summary["expected"][metric]["low"] > 0
    assert ("whom the model flags" in summary["headline"]) == (metric != "brier")


def test_a_tree_shows_patients_events_and_risks(run, cohort):
    run(*SELECT, "--family", "tree", "--max-size", "2", "--repeats", "0", "--out", "out")
    leaves = np.array(re.findall(r"seen in (\d+) of (\d+)", " ".join(saved()["explanation"])), int)
    assert len(leaves) == 2
    assert leaves.sum(axis=0).tolist() == [(cohort["outcome"] == "yes").sum(), len(cohort)]
    assert ">Events</th>" in Path("out/report.html").read_text()


def test_accents_without_a_locale(tmp_path):
    table = pd.read_csv(CASES / "accents.csv").rename(columns={"outcome": "Rückfall"})
    table.to_csv(tmp_path / "t.csv", index=False)
    arguments = ["select", "t.csv", "--target", "Rückfall".encode(), "--positive", "yes", "--repeats", "0"]
    arguments += ["--accept", "age"]
    done = subprocess.run(
        [sys.executable, "-c", "from pvf.cli import main; main()", *arguments],
        cwd=tmp_path,
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Köln" in done.stdout.decode()


def test_a_model_that_flags_no_one_says_so(run):
    text = run("select", CASES / "rare_outcome.csv", *OUTCOME, "--repeats", "0", "--metric", "net_benefit@0.95")
    assert text.startswith("Warning: The model flags no one")
