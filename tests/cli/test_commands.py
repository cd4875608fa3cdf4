import json
import re

import joblib
import numpy as np
import pandas as pd
import pytest

import pvf
from pvf._utils.files import write_csv

SELECT = ("select", "cohort.csv", "--target", "outcome", "--positive", "yes")
HELD_OUT = ("--validation-share", "0.3")
QUICK = ("--repeats", "0")


def test_held_out_prints_saves_and_predicts_on_raw_rows(run, cohort, tmp_path):
    text = run(*SELECT, *HELD_OUT, "--out", "out")
    assert all(part in text for part in ("How each column was read", "a few missing", "The winner:", "optimistic"))
    assert len(pd.read_csv("out/ranking.csv")) == 100
    assert (tmp_path / "out/report.html").read_text().count("data:image/png") == 2
    model, raw = joblib.load("out/model.joblib"), pd.read_csv("cohort.csv")
    predicted = model.predict(raw)
    assert pvf.intervention_efficiency(raw["outcome"], predicted, capacity=0.1, pos_label="yes") > 1.5
    messy = (
        cohort.drop(columns="outcome")
        .iloc[:, ::-1]
        .rename(columns=str.upper)
        .assign(SEX=" " + cohort["sex"].str.upper())
    )
    assert (model.predict(messy) == predicted).all()
    assert ((model.predict_proba(raw)[:, 1] > 0.5) == (predicted == "yes")).all()
    with pytest.raises(pvf.InputError, match="'old' is not a number"):
        model.predict(raw.assign(age="old"))


@pytest.mark.parametrize("procedure", [HELD_OUT, QUICK])
def test_json_is_stable(run, tmp_path, procedure):
    first = run(*SELECT, *procedure, "--json", "--pool", "tree.yaml", "--metric", "lift@0.2", "--out", "out")
    assert first == run(*SELECT, *procedure, "--json", "--pool", "tree.yaml", "--metric", "lift@0.2")
    assert first == (tmp_path / "out/selection.json").read_text()
    summary = json.loads(first)
    keys = "table data_hash target positive rows metric engine best tied traditional stability explanation caution"
    assert {*keys.split(), "ranking", "columns", "notes", "settings", "versions"} <= set(summary)
    assert summary["ranking"][0]["model"] == summary["best"] == summary["tied"][0]
    assert {"model", "score", "unperturbed", "rank", "engine"} <= set(summary["ranking"][0])
    assert 0 <= summary["stability"] <= 1
    assert summary["expected"] is None


def holds(test, row):
    name, relation, value = re.fullmatch(r"(\w+) (<=|>|is not|is) (.+)", test).groups()
    if relation.startswith("is"):
        return (row[name] == value) == (relation == "is")
    left, right = (len(row[name]), len(value)) if name == "stage" else (row[name], float(value))
    return (left <= right) == (relation == "<=")


def by_the_rules(lines, row):
    depth = 0
    for line in lines:
        test, _, verdict = line.strip().removeprefix("if ").partition(":")
        if line.startswith(" " * depth + "if ") and holds(test, row):
            if verdict:
                return verdict.split()[-1]
            depth += 4


def by_the_sum(lines, row):
    total = float(lines[1])
    for weight, kind, term in (line.split(maxsplit=2) for line in lines[2:]):
        value = holds(term, row) if kind == "if" else len(row["stage"]) - 1 if "steps" in term else row[term]
        total += float(weight) * value
    return "yes" if total > 0 else "no"


@pytest.mark.parametrize(("pool", "follow"), [("tree.yaml", by_the_rules), ("linear.yaml", by_the_sum)])
def test_following_the_printed_model_gives_its_predictions(run, cohort, pool, follow):
    lines = json.loads(
        run(*SELECT, *HELD_OUT, "--json", "--pool", pool, "--ordinal", "stage=I,II,III", "--out", "out")
    )["explanation"]
    rows = cohort.dropna().assign(age=cohort["age"] + 0.01, crp=cohort["crp"] + 0.01)  # so that none is on a threshold
    assert [follow(lines[:-1], row) for row in rows.to_dict("records")] == joblib.load("out/model.joblib").predict(
        rows
    ).tolist()


@pytest.mark.parametrize("procedure", [HELD_OUT, ("--repeats", "1", "--subgroup", "city")])
def test_users_text_stays_text(run, cohort, tmp_path, procedure):
    names = {"age": r"<script>$\bad{$", "outcome": "<i>=1+1"}
    cohort.rename(columns=names).replace("Graz", "\x1b[2J<i>$\\G{$").to_csv("cohort.csv", index=False)
    text = run(
        "select",
        "cohort.csv",
        "--target",
        names["outcome"],
        "--positive",
        "yes",
        "--pool",
        "linear.yaml",
        *procedure,
        "--out",
        "out",
    )
    page = (tmp_path / "out/report.html").read_text()
    assert "\x1b" not in text
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script>\$|<i>", page)
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=a": ["=1+1", " @x", "ok"], "b": [-1.5, 0, 1]}))
    assert (tmp_path / "t.csv").read_text() == "'=a,b\n'=1+1,-1.5\n' @x,0.0\nok,1.0\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (SELECT[:4], "Name the positive class"),
        (("select", "nothing.csv", "--target", "y"), "no such file"),
        ((*SELECT, "--metric", "ie@2"), "at most 1"),
        ((*SELECT, "--metric", "mc"), "Did you mean 'mcc'"),
        ((*SELECT, "--drop", "cty"), "Did you mean 'city'"),
        ((*SELECT, "--pool", "tree"), "Did you mean 'trees'"),
        ((*SELECT, "--pool", "cohort.csv"), "not valid"),
        ((*SELECT, *HELD_OUT, "--pool", "smote.yaml"), "Too few rows for imblearn.over_sampling.SMOTE"),
        ((*SELECT, "--sigma", "-1"), "sigma must be"),
        ((*SELECT, "--out", "cohort.csv"), "must be a folder"),
        ((*SELECT, "--family", "trees"), "Did you mean 'tree'"),
        ((*SELECT, "--max-size", "0"), "max_size must be"),
        ((*SELECT, "--pool", "trees", "--max-size", "3"), "which --pool replaces"),
        ((*SELECT, "--capacity", "0.2", "--metric", "ie@0.1"), "different capacities"),
        ((*SELECT, "--repeats", "-1"), "--repeats must be"),
        ((*SELECT, *QUICK, "--subgroup", "sex"), "which --repeats 0 skips"),
        ((*SELECT, *QUICK, "--site", "city", "--compare", "crp"), "--compare and --site would report"),
        ((*SELECT, "--time", "age"), "--time needs --horizon"),
        ((*SELECT, "--horizon", "5"), "--horizon needs --time"),
        ((*SELECT, "--time", "age", "--horizon", "nan"), "--horizon must be"),
        ((*SELECT, "--time", "age", "--horizon", "0"), "--horizon must be a time above 0"),
        ((*SELECT, "--time", "age", "--horizon", "500"), "runs from 30 to 84: give a shorter horizon"),
        ((*SELECT, "--time", "age", "--horizon", "5"), "give a longer horizon"),
        ((*SELECT, "--time", "age", "--horizon", "60", "--prevalence", "0.1"), "cannot be used with --time"),
        ((*SELECT, "--prevalence", "2"), "such as 0.02 for 2%"),
        ((*SELECT, "--pool", "trees", "--rises", "age"), "--rises can only shape"),
        ((*SELECT, *HELD_OUT, "--family", "points"), "--family cannot be used with --validation-share"),
        ((*SELECT, *HELD_OUT, "--prevalence", "0.1", "--keep", "age"), "--prevalence and --keep cannot be used"),
        ((*SELECT, *HELD_OUT, "--subgroup", "sex", "--repeats", "2"), "--subgroup and --repeats cannot be used"),
        ((*SELECT, *HELD_OUT, "--metric", "f1", "--capacity", "0.2"), "--capacity with --metric f1 cannot be used"),
        ((*SELECT, "--engine", "exact"), "Add --validation-share 0.3"),
        ((*SELECT, "--accept", "cty"), "Did you mean 'city'"),
        (("predict", ".", "cohort.csv"), "holds no saved model"),
        (("predict", ".", "cohort.csv", "--capacity", "10"), "at most 1"),
        (("predict", ".", "cohort.csv", "--out", "cohort.csv"), "would replace"),
        (("predict", ".", "cohort.csv", "--out", "list.XLSX"), "Give --out list.csv"),
        (("submit",), "Run this in a study folder"),
    ],
)
def test_errors_are_messages(run, arguments, message):
    assert message in run(*arguments, ok=False)


@pytest.mark.parametrize("procedure", [HELD_OUT, ()])
def test_too_few_positives(run, cohort, procedure):
    cohort.assign(outcome=np.where(cohort.index < 3, "yes", "no")).to_csv("cohort.csv", index=False)
    assert "Too few positives (3)" in run(*SELECT, *procedure, ok=False)


def test_nothing_of_the_users_is_overwritten(run, tmp_path):
    run("init", "study")
    (tmp_path / "study/config/config.yaml").write_text("mine")
    (tmp_path / "study/report.html").write_text("mine")
    assert "already has" in run("init", "study", ok=False)
    assert "would be lost" in run(*SELECT, "--out", "study", ok=False)
    assert (tmp_path / "study/config/config.yaml").read_text() == (tmp_path / "study/report.html").read_text() == "mine"


def test_help_is_grouped_with_the_papers_settings_last(run):
    headings = re.findall(r"^(\S.*):$", text := run("select", "--help"), re.MULTILINE)
    assert headings[-1] == "Change the paper's settings"
    assert text.index("--target") < text.index("--time") < text.index(headings[-1]) < text.index("--sigma")
