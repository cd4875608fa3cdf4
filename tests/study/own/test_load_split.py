"""`load_split` gives the very splits of a study, and a failure in the sweep says how to repeat it."""

import importlib
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.metrics import roc_auc_score

import pvf
from own_studies import BASE, WARD, WEAK_TREES, run
from pvf.study.analysis.real import dataset_tables
from pvf.study.workflow.settings import config_of_files
from studies_on_disk import TREES, Project, merged

pytestmark = pytest.mark.usefixtures("study_folder")
METHODS = {
    "shuffled": {"function": "mine.at_random"},
    "select": {"function": "pvf.select", "params": {"y_train": None, "sets": 5}, "grid": {"sigma": [0.5]}},
    "own rows": {"function": "mine.as_traditional", "encoded": False},
}


def saved(name="draft.yaml", **real):
    only = {"datasets": {"breast": None, "cervical": None}, "pool": WEAK_TREES, "methods": METHODS}
    Path(name).write_text(yaml.safe_dump(merged(merged(BASE, {"real": only}), {"real": real})))
    return name


@pytest.mark.filterwarnings("ignore::pvf.PVFWarning")
@pytest.mark.parametrize("design", [{"folds": 2}, {"validation_share": 0.4}])
def test_its_splits_give_the_tables_figures(design):
    ward = WARD | {"group": "patient", "grid": {"shift": [1, 2]}}
    file = saved(partitions=2, subset_size=[50], datasets={"ward": ward}, **design)
    rows, name = run(config_of_files([Path(file)]), "ward (subset_size=50)"), "ward (shift=2, subset_size=50)"
    table = dataset_tables(Path("merged.parquet"), 0.1)["real_methods"].set_index(["dataset", "method", "metric"])
    found = {"shuffled": [], "select (sigma=0.5)": [], "own rows": []}
    for where in rows[["partition", "subset", "fold"]].drop_duplicates().to_dict("records"):
        split = pvf.load_split(file, name, **where)
        risks = {key: model.predict_proba(split.X_external)[:, 1] for key, model in split.models.items()}
        external = pd.Series({key: roc_auc_score(split.y_external, each) for key, each in risks.items()})
        for method, chosen in found.items():
            scores = split.scores(method, metric="AUC")
            chosen.append(external[np.isclose(scores, scores.max(), rtol=1e-9, atol=0)].mean())
    assert len(chosen) == 4 * design.get("folds", 1)
    for method, chosen in found.items():
        assert np.mean(chosen) == pytest.approx(table.loc[(name, method, "auc"), "score"])


def test_it_holds_what_a_method_is_handed_and_leaves_the_session_as_it_was():
    first = saved(methods={"spy": {"function": "mine.spy"}}, datasets={"ward": WARD | {"grid": {"shift": [2]}}})
    Path("second.yaml").write_text("metrics: [f1, auc]")
    state, path = np.random.get_state()[1].tolist(), list(sys.path)  # noqa: NPY002
    split = pvf.load_split([first, Path("second.yaml")], partition=np.int64(2))
    assert split.scores("spy").index.tolist() == list(split.models)
    seen = sys.modules["mine"].SEEN[-1]
    for name in ("X", "y", "X_train", "y_train"):
        np.testing.assert_array_equal(seen[name], getattr(split, name))
    assert "f1" in repr(seen["metric"])
    assert (np.random.get_state()[1].tolist(), sys.path) == (state, path)  # noqa: NPY002
    assert not Path("results").exists()


@pytest.mark.filterwarnings("ignore::pvf.PVFWarning")
@pytest.mark.parametrize("noise", ["gaussian", "joint"])
def test_the_built_in_methods_choose_as_in_the_sweep(noise):
    file = saved(partitions=1, noise=noise, methods=None, datasets={"ward": WARD | {"grid": {"shift": [1]}}})
    rows = run(config_of_files([Path(file)]))
    for (subset, fold), of_split in rows.groupby(["subset", "fold"]):
        split = pvf.load_split(file, subset=subset, fold=fold)
        for row in of_split.itertuples():
            for method, how in (("traditional", {}), ("pvf", {"sigma": row.sigma})):
                scores = split.scores(method, row.metric, **how)
                leading = np.isclose(scores, scores.max(), rtol=1e-9, atol=0)
                assert leading.argmax() == getattr(row, f"{method}_choice")
                assert leading.sum() == getattr(row, f"{method}_tied")
    assert split.scores("pvf").equals(split.scores("pvf", "ie@0.1", sigma=0.5))
    with pytest.raises(pvf.InputError, match="sigma is only for"):
        split.scores("traditional", sigma=0.1)


@pytest.fixture
def notebook(monkeypatch, tmp_path_factory):
    """A method whose score comes from four places, and which the notebook has imported."""
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(sys, "path", [str(Path.cwd()), str(elsewhere), *sys.path])
    Path("lab").mkdir()
    files = {
        Path("lab/__init__.py"): "",
        Path("lab/deep.py"): "VALUE = 1",
        Path("value.txt"): "1",
        elsewhere / "faraway.py": "VALUE = 1",
        Path("draft.py"): "import faraway\nfrom lab import deep\nfrom pathlib import Path\n"
        "READ = int(Path('value.txt').read_text())\n"
        "def choose(models, X, y):\n    return [1 * READ * deep.VALUE * faraway.VALUE] * len(models)\n",
    }
    for file, text in files.items():
        file.write_text(text)
    importlib.invalidate_caches()
    yield importlib.import_module("draft"), list(files)[1:]
    for name in ("draft", "faraway", "lab", "lab.deep"):
        del sys.modules[name]


def test_each_edit_counts_in_the_same_notebook(notebook):
    module, files = notebook
    config, expected = saved(methods={"m": {"function": "draft.choose"}}), 1
    for file in files:
        times = file.stat()
        file.write_text(file.read_text().replace("1", "2"))
        os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))  # as if within the same second
        expected *= 2
        assert set(pvf.load_split(config, "ward (shift=2)").scores("m")) == {expected}, file
    assert module.choose([0], None, None) == [expected]
    assert importlib.reload(module) is module
    assert importlib.reload(sys.modules["lab"].deep) is sys.modules["lab.deep"]


def test_a_split_follows_an_edit_and_finds_a_new_function(notebook):
    methods = {"m": {"function": "draft.choose"}, "new": {"function": "draft.new"}}
    split = pvf.load_split(saved(methods=methods), "ward (shift=2)")
    assert set(split.scores("m")) == {1}
    Path("draft.py").write_text("1 / 0")
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            split.scores("m")
    Path("draft.py").write_text("def new(models, X, y):\n    return [5] * len(models)")
    assert set(split.scores("new")) == {5}
    with pytest.raises(AttributeError, match="choose"):
        split.scores("m")


def test_a_renamed_column_is_seen_in_the_same_notebook():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["age", "crp"]).assign(y=[0, 1] * 50)
    config = saved(pool=TREES | {"features": 2}, datasets={"ward": None, "t": {"path": "t.csv", "target": "y"}})
    for name in ("crp", "CRP"):
        table.rename(columns={"crp": name}).to_csv("t.csv", index=False)
        assert pvf.load_split(config).X.columns.tolist() == ["age", name]


def test_the_users_exception_passes_through():
    split = pvf.load_split(
        saved(methods={"m": {"function": "mine.faulty", "params": {"how": "raise"}, "on_error": "count"}}),
        "ward (shift=2)",
    )
    with pytest.raises(KeyError, match="raise") as error:
        split.scores("m")
    assert error.traceback[-1].name == "faulty"
    assert error.value.__context__ is None
    with pytest.raises(pvf.InputError, match=r"no method 'select'\. Did you mean 'select \(sigma=0.5\)'"):
        split.scores("select")


@pytest.mark.parametrize(
    ("dataset", "where", "message"),
    [
        (None, {}, r"Name one of the config's data sets\. Choose from 'ward \(shift=0.5\)'"),
        ("ward(shift=2)", {}, r"Did you mean 'ward \(shift=2\)'"),
        ("ward (shift=2)", {"subset": 2}, "subset must be a whole number from 0 to 1"),
        ("ward (shift=2)", {"fold": -1}, "fold must be"),
    ],
)
def test_a_split_that_the_study_lacks(dataset, where, message):
    with pytest.raises(pvf.InputError, match=message):
        pvf.load_split(saved(), dataset, **where)


@pytest.mark.parametrize("flags", [[], ["--config", "seed=5", "real={methods: {m: {params: {code: '1e-6'}}}}"]])
def test_a_failure_ends_with_the_two_lines_that_repeat_it(tmp_path, flags):
    methods = {"m": {"function": "picky.choose", "grid": {"rule": ["it's"]}}}
    real = {"datasets": {"my cohort": None}, "methods": methods, "subset_size": [40]}
    project = Project.make(tmp_path / "study", {"synthetic": None, "real": real})
    (project.folder / "picky.py").write_text(
        "def choose(models, X, y, metric, random_state, rule, code=None):\n"
        "    if random_state % 3 and 'f1' in repr(metric):\n"
        "        raise ValueError(f'{random_state} {X.sum().sum()} {code!r}')\n"
        "    return range(len(models))"
    )
    project.run("results/real.parquet", "-j1", *flags, ok=False)
    (log,) = (text for path in project.results.glob("logs/sweep/*") if "ValueError" in (text := path.read_text()))
    lines = log.splitlines()
    assert ("'tiny.yaml'" in lines[-2]) == (not flags)
    repeated = project.finish(project.start(sys.executable, "-c", "\n".join(lines[-2:])), ok=False)
    assert repeated.splitlines()[-1] in lines
    assert repeated.splitlines()[-1].endswith("'1e-6'" if flags else "None")
