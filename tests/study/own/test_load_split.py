"""`load_split` gives the very splits of a study, and a failure in the sweep says how to repeat it."""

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
from studies_on_disk import Project, merged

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
