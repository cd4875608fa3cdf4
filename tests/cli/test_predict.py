import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn

HERE = Path(__file__).parent
QUICK = ("--target", "outcome", "--positive", "yes", "--repeats", "0", "--out", "out")
RELEASED = {
    "default": ("--validation-share", "0.3"),
    "logistic": (
        *("--pool", "logistic", "--metric", "f1", "--seed", "3", "--sigma", "0.2"),
        *("--validation-share", "0.4", "--ordinal", "stage=I,II,III"),
    ),
}


def listed(run, *arguments):
    return pd.read_csv(io.StringIO(run("predict", *arguments)))


@pytest.mark.parametrize("options", [(), ("--family", "tree"), ("--pool", "tree.yaml"), ("--pool", "linear.yaml")])
def test_model_json_alone_gives_the_models_risks(run, cohort, options):
    run("select", "cohort.csv", *QUICK, *options)
    model = joblib.load("out/model.joblib")
    Path("out/model.joblib").unlink()
    cohort[[field.name for field in model.fields]].assign(other="x").head(97).to_csv("new.csv", index=False)
    found = listed(run, "out", "new.csv")
    assert list(found) == ["line", "risk", "rank", "treat"]
    np.testing.assert_allclose(found["risk"], model.predict_proba(cohort.head(97))[:, 1])
    assert found.sort_values("rank")["risk"].is_monotonic_decreasing
    assert sorted(found.loc[found["treat"], "rank"]) == list(range(1, 10))
    assert listed(run, "out", "new.csv", "--capacity", "0.5")["treat"].sum() == 48


def test_a_patient_is_named_by_all_the_columns_of_the_group(run, cohort):
    rows = np.arange(len(cohort))
    table = cohort.assign(site=np.array(["east", "west"])[rows % 2], subject=rows // 2 + 1)
    table.to_csv("trial.csv", index=False)
    run("select", "trial.csv", *QUICK, "--group", "site", "--group", "subject", "--drop", "site", "--family", "tree")
    found = listed(run, "out", "trial.csv")
    assert found.iloc[:, :2].equals(table[["site", "subject"]])
    assert "Treat 24 of 240:" in run.errors
    table[::-1].to_csv("reversed.csv", index=False)
    assert listed(run, "out", "reversed.csv")["rank"].tolist() == found["rank"].tolist()[::-1]
    table.drop(columns="site").to_csv("no_site.csv", index=False)
    assert "together with 'site'" in run.questions("predict", "out", "no_site.csv")[0]
    assert listed(run, "out", "no_site.csv", "--accept", "subject").columns[0] == "subject"
    assert "There is no column 'site', so rows are named by 'subject'." in run.errors


def test_a_point_score_lists_its_totals(run, cohort):
    run("select", "cohort.csv", *QUICK, "--family", "points")
    found = listed(run, "out", "cohort.csv")
    assert list(found) == ["line", "risk", "rank", "treat", "points"]
    score = json.loads(Path("out/model.json").read_text())["model"]["rule"]
    shown = {total: count for total, count in enumerate(score["patients"]) if count}
    assert shown
    assert shown == {total: (found["points"] == total).sum() for total in shown}
    np.testing.assert_allclose(found["risk"], 1 / (1 + np.exp(-score["intercept"] - score["slope"] * found["points"])))


def test_it_says_what_the_risks_assume_and_when_a_table_could_validate(run, cohort, rng):
    cohort.drop(columns="outcome").to_csv("new.csv", index=False)
    run("select", "cohort.csv", *QUICK, "--max-size", "1", "--prevalence", "0.02")
    run("predict", "out", "new.csv")
    assert "prevalence of 2%" in run.errors
    assert "pvf validate" not in run.errors
    cohort.assign(years=rng.uniform(1, 10, len(cohort)).round(2)).to_csv("cohort.csv", index=False)
    run("select", "cohort.csv", *QUICK, "--max-size", "1", "--time", "years", "--horizon", "5")
    run("predict", "out", "cohort.csv")
    assert "within 5, in the unit of the column 'years'" in run.errors
    assert "pvf validate" in run.errors


def test_model_json_needs_no_scikit_learn():
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from pvf.cli import main; main()"
    released = HERE.parent / "released"
    command = [sys.executable, "-c", code, "predict", released / "0.2.0/formula", released / "cohort.csv"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    assert "pandas" in modules
    assert not {"sklearn", "scipy.stats", "joblib", "matplotlib", "pyreadstat"} & set(modules)


@pytest.mark.parametrize(
    ("estimator", "holds_rows"),
    [("neighbors.KNeighborsClassifier", True), ("svm.SVC", True), ("linear_model.LogisticRegression", False)],
)
def test_a_held_out_model_that_holds_patients_says_so(run, estimator, holds_rows):
    Path("own.yaml").write_text(f"pool: {{estimator: sklearn.{estimator}}}")
    options = ("--pool", "own.yaml", "--validation-share", "0.3", "--sets", "2")
    text = run("select", "cohort.csv", *QUICK[:4], *options)
    assert ("So does model.joblib" in text) == holds_rows
    assert "assume a prevalence of 26%" in text


def test_ties_are_broken_at_random_whatever_the_order_of_rows(run, cohort):
    named = cohort.assign(patient_id=[f"P{number:03}" for number in range(len(cohort))])
    named.to_csv("cohort.csv", index=False)
    named[::-1].to_csv("reversed.csv", index=False)
    run("select", "cohort.csv", *QUICK, "--family", "tree", "--max-size", "2")
    assert "for the last 24 places. The tie was broken at random" in run(
        "predict", "out", "cohort.csv", "--out", "list.csv"
    )
    first, second = pd.read_csv("list.csv"), listed(run, "out", "reversed.csv")
    assert first["treat"].sum() == 24
    assert set(first.loc[first["treat"], "patient_id"]) == set(second.loc[second["treat"], "patient_id"])
    assert not first.loc[first["risk"] == first["risk"].max(), "treat"].head(24).all()


def test_a_users_own_estimator_needs_its_pickle(run):
    run("select", "cohort.csv", *QUICK, "--pool", "forest.yaml")
    assert listed(run, "out", "cohort.csv")["treat"].sum() == 24
    assert "which can run code" in run.errors
    Path("out/model.joblib").unlink()
    assert "This model needs" in run("predict", "out", "cohort.csv", ok=False)


def test_a_held_out_model_without_risks_still_ranks(run):
    run("select", "cohort.csv", *QUICK, "--pool", "margin.yaml", "--validation-share", "0.3", "--sets", "2")
    found = listed(run, "out", "cohort.csv")
    assert found["risk"].isna().all()
    assert (pd.read_csv("cohort.csv").loc[found["treat"], "outcome"] == "yes").mean() > 0.6


def test_none_is_read_as_it_was_for_fitting(run):
    table = HERE.parent / "tables/cases/none_category.csv"
    run("select", table, *QUICK, "--accept", "oxygen")
    found, rows = listed(run, "out", table), pd.read_csv(table)
    assert found.loc[rows["oxygen"].isna(), "risk"].max() < 0.2 < 0.8 < found.loc[rows["oxygen"].notna(), "risk"].min()
    with pytest.warns(UserWarning, match="had no missing values"):
        joblib.load("out/model.joblib").predict(rows)


@pytest.mark.parametrize("procedure", [(), ("--validation-share", "0.3", "--pool", "tree.yaml")])
def test_only_the_columns_that_the_model_uses_are_needed(run, procedure):
    run("select", HERE / "cases/unused_column.csv", *QUICK, *procedure, "--accept", "age")
    new = HERE / "cases/unused_column_new.csv"
    assert joblib.load("out/model.joblib").predict(pd.read_csv(new)).tolist() == ["yes"]
    found = listed(run, "out", new)
    assert (found["risk"].item() > 0.9, found["treat"].item()) == (True, True)
    assert "less than one place" in run.errors


def test_new_rows_that_look_wrong(run, cohort):
    run("select", "cohort.csv", *QUICK)
    cohort.assign(age=cohort["age"] * 12).to_csv("months.csv", index=False)
    assert "'age' runs from 360 to 1008" in run("predict", "out", "months.csv", ok=False)
    cohort.drop(columns="age").to_csv("lacking.csv", index=False)
    assert "no column 'age'" in run("predict", "out", "lacking.csv", ok=False)

    text = Path("out/model.json").read_text()
    for damaged, message in [
        (text[:100], "is damaged"),
        (text.replace('"version": 5', '"version": 99'), "Upgrade pvf"),
        (text.replace('"kind": "slope"', '"kind": "os.system"'), "is damaged"),
        (text.replace('"field": "age"', '"field": "height"'), "not among the fields"),
        (text.replace('"intercept": ', '"intercept": NaN, "was": '), "not a number"),
    ]:
        Path("out/model.json").write_text(damaged)
        assert message in run("predict", "out", "cohort.csv", ok=False)


def released(name):
    """The summary that version 0.1.0 saved for the fixture's cohort, and the predictions that its model made then."""
    summary = json.loads((HERE / "format_1" / name / "selection.json").read_text())
    if summary["versions"]["scikit-learn"] != sklearn.__version__:
        pytest.skip("the files are from another version of scikit-learn")
    return summary, pd.read_csv(HERE / "format_1" / name / "predicted.csv")


@pytest.mark.parametrize("name", RELEASED)
def test_released_folders_predict(run, cohort, name):
    _, predicted = released(name)
    shutil.copytree(HERE / "format_1" / name, "old")
    assert joblib.load("old/model.joblib").predict(cohort).tolist() == predicted["label"].tolist()
    found = listed(run, "old", "cohort.csv")
    np.testing.assert_allclose(found["risk"], predicted["risk"])
    assert found["treat"].sum() == (24 if name == "default" else (predicted["label"] == "yes").sum())
    assert "not calibrated" in run.errors


@pytest.mark.parametrize("name", RELEASED)
def test_validation_share_gives_the_released_results(run, name):
    before, _ = released(name)
    now = json.loads(run("select", "cohort.csv", *QUICK[:4], "--json", *RELEASED[name]))
    pd.testing.assert_frame_equal(pd.DataFrame(now.pop("ranking")), pd.DataFrame(before.pop("ranking")), rtol=1e-9)
    del before["versions"]
    for summary in (before, now):  # the details give a column's limits, which are now rounded
        summary["columns"] = [column | {"details": ""} for column in summary["columns"]]
    assert {key: now[key] for key in before} == before


def test_a_column_that_is_never_measured_here_is_asked_about(run):
    table = Path(__file__).parents[1] / "tables/cases/gaps.csv"
    run("select", table, "--target", "death", "--repeats", "0", "--out", "out")
    run("predict", "out", table)
    assert "Warning" not in run.errors
    pd.read_csv(table).assign(lactate=None).to_csv("new.csv", index=False)
    assert "'lactate' is empty in all 1,000 rows" in run("predict", "out", "new.csv", ok=False)


@pytest.mark.parametrize("model", ["chosen", "chosen/model.json", "chosen/model.joblib"])
def test_no_saved_file_is_overwritten(run, model, tmp_path):
    for name in "chosen", "other":
        shutil.copytree(HERE.parent / "released/0.5.0/formula", name)
    Path("link").symlink_to("chosen")
    shutil.copy(HERE.parent / "released/cohort.csv", "new.csv")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for out in "chosen/selection.json", "link/model.json", "other/ranking.csv", "chosen/validation.json", "new.csv":
        assert "would replace" in run("predict", model, "new.csv", "--out", out, ok=False)
    assert "would replace" in run("predict", model, "new.csv", "--out", "absent/../chosen/model.json", ok=False)
    assert "would be lost" in run("validate", model, "new.csv", "--out", "absent/../chosen", ok=False)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for out in "chosen/list.csv", "chosen/list.csv", "ranking.csv":
        assert "Saved in" in run("predict", model, "new.csv", "--out", out)
