"""What planning refuses of a user's functions, and which chunks it finds missing after a change."""

from pathlib import Path

import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

from own_studies import BASE, MINE, WARD, configured, missing, run
from pvf import InputError
from pvf.study.config.model import Config
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.table_facts import remember
from pvf.study.sweep.unused import unused_shards

pytestmark = pytest.mark.usefixtures("study_folder")


def test_only_what_changed_is_missing():
    def edit(old, new):
        assert old in MINE
        Path("mine.py").write_text(MINE.replace(old, new))

    both = {"breast": {"builtin": "breast"}, "ward": WARD}
    settings = {"methods": {"shuffled": "at_random", "copy": "as_traditional"}, "datasets": both, "partitions": 1}
    run(config := configured(**settings))
    assert missing(config) == {}
    assert missing(configured(**settings | {"methods": {"new": "as_brier", "shuffled": "at_random"}})) == {
        ("breast", "new"): 2,
        ("ward", "new"): 2,
    }
    assert set(missing(configured(**settings, sigmas=[0.7], guided=True))) == {("breast", None), ("ward", None)}
    wider = both | {"ward": WARD | {"grid": {"shift": [0.5, 1, 2]}}}
    assert missing(configured(**settings | {"datasets": wider})) == dict.fromkeys(
        [("ward", None), ("ward", "shuffled"), ("ward", "copy")], 1
    )
    edit("np.random.random(", "-np.random.random(")
    assert set(missing(config)) == {("breast", "shuffled"), ("ward", "shuffled")}
    unused = unused_shards(Path("results"), make_plan(config))
    assert [(group.folder.parts[3:5], group.reason) for group in unused] == [
        (("breast", "shuffled"), "made with other settings (own_code)"),
        (("ward", "shuffled"), "made with other settings (own_code)"),
    ]
    edit("0.3 * rows", "0.4 * rows")
    assert set(missing(config)) == {("ward", None), ("ward", "shuffled"), ("ward", "copy")}


def test_a_job_refuses_a_module_that_was_edited_after_planning():
    (part,) = make_plan(configured(methods={"shuffled": "at_random"})).real["ward"].methods
    Path("mine.py").write_text(MINE.replace("np.random.random(", "-np.random.random("))
    with pytest.raises(InputError, match="code has changed"):
        Job("results", part.source, part.missing(Path("results"))).run(1)


def test_an_edit_of_a_pools_own_estimator_reruns_its_data_sets():
    Path("stump.py").write_text("from sklearn.tree import DecisionTreeClassifier as T\nclass Stump(T):\n    depth = 1")
    breast = {"builtin": "breast", "pool": {"estimator": "stump.Stump"}}
    run(config := configured(datasets={"breast": breast}, partitions=1))
    Path("stump.py").write_text(Path("stump.py").read_text().replace("1", "2"))
    assert missing(config) == {("breast", None): 2}


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"function": "nowhere.f"}, "'nowhere.f' cannot be imported(?s:.*)No module named 'nowhere'"),
        ({"function": "mine.absent"}, "(?s:.*)has no attribute 'absent'$"),
        ({"function": "mine"}, "not a function"),
        ({"function": "my module.f"}, "cannot be imported"),
        ({"function": "mine.needs_more"}, "missing a required argument: 'depth'.*'X_train'"),
        ({"function": "mine.needs_less"}, "too many positional"),
        ({"function": "mine.at_random", "params": {"fold": 1}}, "unexpected keyword argument 'fold'"),
    ],
)
def test_a_wrong_method_is_refused_when_planning(method, message):
    with pytest.raises(InputError, match=f"^Method 'm': .*{message}"):
        make_plan(configured(methods={"m": method}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"kind": "only X"}}, "must return the pair X, y"),
        ({"params": {"kind": "short"}}, "160 rows, but y has 159"),
        ({"params": {"kind": "flat"}}, "must be a table"),
        ({"params": {"kind": "numbers"}, "positive": None}, "must have two classes"),
        ({"params": {"kind": "names"}}, "'name' holds neither"),
        ({"params": {"kind": "dates"}}, "'day' holds neither"),
        ({"params": {"kind": "infinite"}}, "'a' has infinite"),
        ({"params": {"kind": "unseeded"}}, "two different tables for one random_state"),
        ({"params": {"kind": "constant"}}, "the same table for every random_state"),
        ({"params": {"kind": "unknown"}}, r"shift=0.5(?s:.*)mine.py.*in ward(?s:.*)KeyError: 'unknown'"),
        ({"params": {"rows": 42}}, "too few outside"),
        ({"positive": None}, r"Name the positive class, with positive: \[\"LABEL\"\]"),
        ({"grid": {"rho": [1]}}, "unexpected keyword argument 'rho'"),
        ({"params": {"shift": 1}}, "shift is in both"),
        ({"params": {"random_state": 1}}, "comes from the seed"),
        ({"nominal": ["a"]}, "does not apply to a generator"),
        ({"path": "t.csv"}, "give either"),
    ],
)
def test_a_wrong_generator_is_refused_when_planning(change, message):
    with pytest.raises(InputError, match=message):
        make_plan(configured(datasets={"ward": change}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": {"brier": "at_random"}}, "already use the name 'brier'"),
        ({"methods": {"../up": "at_random"}}, "goes into file names"),
        ({"engine": "exact"}, "exact engine cannot use auc"),
        ({"metrics": ["brier"], "pool": [{"estimator": "sklearn.svm.LinearSVC"}]}, "LinearSVC' does not predict them"),
    ],
)
def test_settings_that_do_not_go_together(change, message):
    with pytest.raises(InputError, match=message):
        make_plan(configured(**change))


def test_the_synthetic_study_leaves_out_metrics_of_risks():
    some, none = (make_plan(Config.parse(BASE | {"synthetic": {}, "metrics": m})) for m in (["auc", "recall"], ["auc"]))
    assert (some.synthetic.axes["metric"], some.datasets["ward"].axes["metric"]) == (["recall"], ["recall", "auc"])
    assert none.synthetic is None
    note = "The synthetic study computes only metrics of the confusion matrix, so it leaves out 'auc'."
    assert some.remarks == none.remarks == [note]
    with pytest.raises(InputError, match="cannot use auc"):
        Config.parse({"real": None, "metrics": ["auc"]})


def test_fewer_subsets_of_a_redrawn_table_of_patients_equal_a_fresh_run():
    Path("wards.py").write_text(
        "import numpy as np, pandas as pd\ndef draw(random_state):\n"
        "    rng = np.random.default_rng(random_state)\n"
        "    patient = np.repeat(range(40), rng.integers(1, 12, 40))[:200]\n"
        "    y = (rng.random(40) < 0.3)[patient]\n"
        "    return pd.DataFrame({'a': rng.normal(size=len(y)) + y, 'patient': patient}), y"
    )
    real = {"datasets": {"ward": None, "w": {"generator": "wards.draw", "group": "patient"}}, "partitions": 8}
    many, one = (configured(**real, metrics=["f1"], max_subsets=count) for count in (3, 1))
    before = run(many, "w").query("subset == 0").reset_index(drop=True)
    assert 0 < missing(one)["w", None] < 8
    reused = run(one, "w")
    Path("results").rename("earlier")
    pd.testing.assert_frame_equal(reused, run(one, "w"))
    assert reused["random"].tolist() != before["random"].tolist()


def test_stored_results_outlast_their_file_and_another_config():
    for name in ("a", "b"):
        table = load_breast_cancer(as_frame=True).frame.sample(150, random_state=ord(name))
        table.filter(regex="texture|target").to_csv(f"{name}.csv", index=False)
    configs = [
        configured(datasets={"ward": None, "t": {"path": f"{name}.csv", "target": "target"}}, partitions=1)
        for name in ("a", "b")
    ]
    for config in configs:
        run(config, "t")
        remember(Path("results"), make_plan(config).tables.values())
        Path("a.csv").unlink(missing_ok=True)
    assert list(make_plan(configs[0]).stored_only) == ["t"]


def test_too_many_chunks_are_refused_before_any_table_is_drawn():
    never = {"generator": "mine.needs_less", "params": {"rows": None}, "grid": {"shift": list(range(1000))}}
    with pytest.raises(InputError, match="has 2,000,000 chunks"):
        make_plan(configured(datasets={"ward": never}, partitions=1000, methods={"m": "at_random"}))
