"""What earlier releases stored still opens, and gives the values that it gave. `make.py` made the files."""

import importlib
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.tree import DecisionTreeClassifier
from typer.testing import CliRunner

import pvf
from pvf._moved import MOVED
from pvf.cli import app
from pvf.study.sweep.shards import read_rows, read_shard

HERE = Path(__file__).parent
RELEASES = ["0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0", "0.6.0", "0.7.0"]
# The methods whose values may have changed: the guided ones, and those that call the library.
CHANGED_METHODS = "guide|pvf_guided|median|stated|grid|declared|like_the"
TABLE = pd.read_csv(HERE / "cohort.csv")
X, Y = TABLE.drop(columns="outcome"), (TABLE["outcome"] == "yes").astype(int)
NUMBERS = X[["age", "crp"]].fillna(8)


def values_of(release):
    values = json.loads((HERE / release / "values.json").read_text())
    if values["scikit-learn"] != sklearn.__version__:
        pytest.skip("the files are from another version of scikit-learn")
    return values


def stored(release, name):
    values = values_of(release)
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes()), values.get(name)


@pytest.mark.parametrize("path", sorted(HERE.glob("*/selection_*.pickle")), ids=lambda p: f"{p.parent.name} {p.stem}")
def test_a_selection(path):
    selection, expected = stored(path.parent.name, path.stem)
    assert isinstance(selection, pvf.Selection)
    assert (selection.best, selection.table["score"].tolist()) == (expected["best"], expected["scores"])
    assert selection.stability == expected["stability"]
    assert f"PVF picks {expected['best']}" in repr(selection)


@pytest.mark.parametrize("release", RELEASES)
def test_a_scorer_a_search_and_the_kinds(release):
    tree = DecisionTreeClassifier(max_depth=3, random_state=0).fit(NUMBERS[:160], Y[:160])
    scorer, score = stored(release, "scorer")
    assert scorer(tree, NUMBERS, Y) == pytest.approx(score)
    search, predicted = stored(release, "search")
    assert search.predict(NUMBERS).tolist() == predicted
    assert list(map(type, stored(release, "kinds")[0])) == [pvf.Numeric, pvf.Nominal, pvf.Ordinal, pvf.OneHot]


@pytest.mark.parametrize("release", RELEASES[1:])
@pytest.mark.parametrize("name", ["formula", "tree", "estimator"])
def test_a_classifier_predicts_and_refits_as_it_did(release, name):
    classifier, expected = stored(release, f"classifier_{name}")
    for model in (classifier, pickle.loads(pickle.dumps(classifier)), sklearn.clone(classifier).fit(X, Y)):
        np.testing.assert_allclose(model.predict_proba(X)[:, 1], expected["risks"], rtol=1e-9)
        assert model.cut_ == pytest.approx(expected["cut"])
        assert "missing value" in str(model)


@pytest.mark.parametrize(
    "folder", sorted(path.parent for path in HERE.glob("*/*/predicted.csv")), ids=lambda p: f"{p.parent.name} {p.name}"
)
def test_a_saved_folder(folder, tmp_path):
    values_of(folder.parent.name)
    tables = {"follow": "followed.csv", "competing": "competing.csv", "endings": "endings.csv"}
    table = HERE / tables.get(folder.name.split("_")[0], "cohort.csv")
    expected = pd.read_csv(folder / "predicted.csv")
    arguments = ["predict", str(folder), str(table), "--out", str(tmp_path / "list.csv")]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "list.csv"), expected)
    model = joblib.load(folder / "model.joblib")
    rows = pd.read_csv(table).drop(columns=["outcome", "status", "days", "years", "relapse", "died"], errors="ignore")
    np.testing.assert_allclose(model.predict_proba(rows)[:, 1], expected["risk"])


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_study_folder_keeps_its_shards_and_its_tables(release, tmp_path):
    """These studies are guided, so before 0.7.0 only their synthetic shards are used again."""
    old, folder = HERE / release / "study", tmp_path / "study"
    shutil.copytree(old, folder)
    shutil.copy(HERE / "cohort.csv", folder)
    # The upgrade steps of CHANGELOG.md.
    assert CliRunner().invoke(app, ["init", str(tmp_path / "new")]).exit_code == 0
    shutil.copy(tmp_path / "new/Snakefile", folder)
    tables = {path.relative_to(old): pd.read_csv(path) for path in old.glob("results/tables/*.csv")}
    tables = {name: rows for name, rows in tables.items() if not rows.empty}  # one without rows is no longer written
    targets = [] if release == "0.6.0" else list(tables)  # the figures take long, so only one study draws them
    command = [Path(sys.executable).with_name("pvf"), "run", *targets, "-j2", "--configfile", "tiny.yaml"]
    if (old / "calls.py").exists():  # this method states its noise in the table's units
        command += ["--config", "real={methods: {declared: {encoded: false}}}"]
    if (old / "elsewhere.csv").exists():  # its rows are among the table's own
        command += ["--config", "real={datasets: {staged: {external: {path: elsewhere.csv, accept: [outcome]}}}}"]
    subprocess.run(command, cwd=folder, check=True)
    (log,) = folder.glob("results/logs/run-*.log")
    added = {path.relative_to(folder) for path in folder.glob("results/shards/**/*.parquet")}
    for shard in old.glob("results/shards/**/*.parquet"):
        added.remove(shard.relative_to(old))
        assert (folder / shard.relative_to(old)).read_bytes() == shard.read_bytes()
        assert read_rows(shard).column_names[0] == read_shard(old / "results", shard).chunk.schema.names[0]
    kinds = [path.relative_to(old).parts[2] for path in old.glob("results/shards/**/*.parquet")]
    recomputed = [] if release == "0.7.0" else [kind for kind in kinds if kind != "synthetic"]
    assert sorted(path.parts[2] for path in added) == sorted(recomputed)
    assert f"\n{len(added)} chunks to compute" in log.read_text()

    def unchanged(rows):
        for column in {"method", "against"} & set(rows):
            rows = rows[~rows[column].str.match(CHANGED_METHODS)]
        if "regret_cut" in rows:  # the mean now counts the scenarios of one generator as one table
            rows = rows[rows.iloc[:, 0] != "mean"]
        return rows.drop(columns="p_holm" if "method" in rows else [], errors="ignore")  # it involves every method

    for table, before in tables.items():
        now = pd.read_csv(folder / table)
        if table.name == "claims.csv":  # later versions test more claims
            now = before[["id", "metric"]].merge(now, how="left")
        before, now = (unchanged(rows).reset_index(drop=True) for rows in (before, now))
        pd.testing.assert_frame_equal(now[before.columns], before)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_every_old_name_leads_somewhere(old, new):
    (old_module, _, old_name), (new_module, _, new_name) = old.partition(":"), new.partition(":")
    before, now = importlib.import_module(f"pvf.{old_module}"), importlib.import_module(f"pvf.{new_module}")
    if not old_name:
        old_name = new_name = [name for name in vars(now) if not name.startswith("_")][-1]
    assert getattr(before, old_name) is getattr(now, new_name)


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        importlib.import_module("pvf.candidates.nothing")
    with pytest.raises(ImportError):
        from pvf.classifier import nothing  # noqa: F401
