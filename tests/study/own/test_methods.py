"""What a user's method is given, and the results that its scores lead to."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.base import clone
from statsmodels.stats.multitest import multipletests

import pvf
from own_studies import LOGISTIC, WARD, WEAK_TREES, configured, missing, run
from pvf import InputError
from pvf.metrics.custom import metric_named
from pvf.study.analysis.real import dataset_tables
from pvf.study.datasets import load_breast
from pvf.study.protocols.real.protocol import Trial
from pvf.study.protocols.real.splits import split_rows
from pvf.study.report.findings import method_lines, method_warnings
from pvf.study.report.look import Look
from pvf.study.sweep.shards import read_metadata
from studies_on_disk import TREES

pytestmark = pytest.mark.usefixtures("study_folder")


@pytest.mark.parametrize("pool", [WEAK_TREES, [LOGISTIC | {"sampler": "imblearn.over_sampling.RandomOverSampler"}]])
def test_copies_of_our_methods_score_exactly_as_those_do(pool):
    methods = {"copy": "as_traditional", "my brier": "as_brier", "mutating": "mutating"}
    named = ["ie@0.1", "f1", "mcc", "auc", "average_precision", "brier", "lift@0.2", "net_benefit@0.3", "neg_log_loss"]
    rows = run(configured(methods=methods, metrics=named, pool=pool, partitions=1, max_subsets=1, sigmas=[0.1]))
    assert set(rows["metric"]) == set(named)
    assert rows["copy"].tolist() == rows["mutating"].tolist() == rows["traditional"].tolist()
    assert rows["my brier"].tolist() == rows["brier"].tolist() != rows["traditional"].tolist()
    by_brier = rows[rows["metric"] == "brier"]
    assert by_brier["traditional"].tolist() == by_brier["brier"].tolist()


def test_select_is_a_method_and_keeps_its_closed_forms():
    exact = {"function": "pvf.select", "params": {"y_train": None, "engine": "exact", "sigma": 0}}
    rows = run(configured(methods={"exact": exact}, metrics=["ie@0.1", "f1"], pool=[TREES, LOGISTIC]))
    assert rows["exact"].tolist() == rows["traditional"].tolist()


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("auc", metrics.roc_auc_score),
        ("average_precision", metrics.average_precision_score),
        ("brier", lambda y, risks: -metrics.brier_score_loss(y, risks)),
    ],
)
def test_a_metric_of_risks_against_a_plain_loop(name, function):
    config = configured(pool=[TREES, LOGISTIC], datasets={"breast": {"builtin": "breast"}})
    settings, breast = config.real_settings("breast"), load_breast()
    trial = Trial(settings, breast, (0, 1, 0), (metric_named("f1"), metric_named(name)))
    train, validation, external = split_rows(settings, breast.positive, 0, 1, 0)
    X, y = (breast.values - breast.values[train].mean(axis=0)) / breast.values[train].std(axis=0), breast.positive

    def scores(rows, labels):
        models = trial.models.values()
        return np.array([function(labels, m.estimator.predict_proba(rows[:, m.columns])[:, 1]) for m in models])

    outside, inside = scores(X[external], y[external]), scores(X[validation], y[validation])
    found = trial.without_noise()
    assert found["traditional"][1] == pytest.approx(outside[np.isclose(inside, inside.max())].mean())
    assert (found["ceiling"][1], found["random"][1]) == pytest.approx((outside.max(), outside.mean()))
    assert trial.pvf_scores([0], 0)[0][1] == pytest.approx(inside)

    rng, copies = np.random.default_rng(0), np.tile(validation, 7)
    sets = np.array([scores(X[copies] + rng.normal(size=(len(copies), 30)), y[copies]) for _ in range(20)])
    spread = 2.5 * sets.std(axis=0)  # a generous bound on the error of a quartile of 5 sets
    assert (np.abs(trial.pvf_scores([1], 0)[1][1] - np.quantile(sets, 0.25, axis=0)) < spread).all()
    assert (np.abs(inside - np.quantile(sets, 0.25, axis=0)) > spread).any()


def test_no_result_depends_on_the_rest_of_the_config():
    real = {"noise": "rank", "guided": True, "partitions": 2}
    wide = run(
        configured(methods={"shuffled": "at_random", "v": "mutating"}, metrics=["ie@0.1", "auc", "brier"], **real)
    )
    narrow = {"ward": WARD | {"grid": {"shift": [2]}}}
    for metric in ("ie@0.1", "brier"):
        Path("results").rename(f"before {metric}")
        rows = run(
            configured(methods={"shuffled": "at_random"}, metrics=[metric], datasets=narrow, sigmas=[0.5], **real)
        )
        same = wide[(wide["metric"] == metric) & (wide["sigma"] == 0.5) & (wide["dataset"] == "ward (shift=2)")]
        pd.testing.assert_frame_equal(
            same[rows.columns].reset_index(drop=True), rows, check_categorical=False, check_dtype=False
        )


def test_what_a_method_is_given():
    sampled = LOGISTIC | {"sampler": "imblearn.over_sampling.SMOTE", "sampler_params": {"k_neighbors": 2}}
    methods = {"a": "spy", "b": {"function": "mine.spy", "params": {"metric": "mine", "extra": 1}}}
    grouped = {"ward": WARD | {"group": "patient", "grid": {"shift": [2]}}}
    rows = run(configured(methods=methods, pool=[sampled], datasets=grouped, partitions=1, max_subsets=1))
    assert rows["a"].tolist() == pytest.approx(rows["random"].tolist())
    seen = sys.modules["mine"].SEEN
    assert [call["others"] for call in seen] == [{}] * 5 + [{"extra": 1}] * 3  # folds x metrics, and one repeat
    assert len({call["random_state"] for call in seen}) == 4
    call = seen[0]
    assert call["X"].columns.tolist() == ["a", "b", "city=Graz", "city=Linz", "city=Wien"]
    assert (len(call["X"]), len(call["X_train"]), set(call["y"])) == (20, 20, {0, 1})
    assert call["X_train"]["a"].mean() == pytest.approx(0)
    assert set(call["groups"]).isdisjoint(call["groups_train"])
    assert set(np.bincount(np.r_[call["groups"], call["groups_train"]])) == {2}
    for model in call["models"].values():
        again = clone(model).fit(call["X_train"], call["y_train"])
        assert again.predict_proba(call["X"]) == pytest.approx(model.predict_proba(call["X"]))
        with pytest.raises(ValueError, match="in their order"):
            model.predict(call["X"].iloc[:, ::-1])
    assert pvf.select(call["models"], call["X"], call["y"], metric=call["metric"], sigma=0.5).engine == "analytic"


def test_a_partition_has_one_seed_in_all_scenarios_and_a_new_table():
    drawn = {"generator": "sklearn.datasets.make_classification", "params": {"n_samples": 100}}
    drawn["grid"] = {"shift": [0, 5]}  # standardising the features undoes the shift
    rows = run(configured(datasets={"ward": None, "drawn": drawn}, metrics=["f1"]), "drawn")
    by_scenario = rows.groupby(["partition", "dataset"], observed=True)["random"].mean().unstack()
    assert by_scenario.iloc[:, 0].tolist() == pytest.approx(by_scenario.iloc[:, 1].tolist())
    assert by_scenario.iloc[:, 0].nunique() == 3
    assert rows["subset"].nunique() == 2


def test_the_tables_against_scipy():
    config = configured(methods={"shuffled": "at_random", "copy": "as_traditional"}, partitions=5)
    rows, tables = run(config), dataset_tables(Path("merged.parquet"), 0.1)
    own = tables["own_methods"].set_index(["dataset", "method", "against", "metric"])
    for (dataset, metric), cell in rows.groupby(["dataset", "metric"], observed=True):
        cell = cell.assign(net=np.sign((cell["pvf_first"] - cell["traditional_first"]).round(9)))
        means = cell.groupby(["partition", "sigma"])[["net", "pvf", "traditional", "shuffled"]].mean()
        net = means["net"].unstack()
        crossed = [means["pvf"][left, net.drop(left).sum().round(9).idxmax()] for left in range(5)]
        shuffled, traditional = (means[name].groupby("partition").mean() for name in ("shuffled", "traditional"))
        for against, scores in {"traditional": traditional, "pvf_cross_fitted": crossed}.items():
            test, found = stats.ttest_rel(shuffled, scores), own.loc[dataset, "shuffled", against, metric]
            expected = [
                (shuffled - scores).mean(),
                stats.sem(shuffled - scores),
                test.pvalue,
                *test.confidence_interval(),
            ]
            assert found[["difference", "se", "p", "low", "high"]].tolist() == pytest.approx(expected)
        assert own.loc[(dataset, "copy", "traditional", metric), ["difference", "p"]].tolist() == [0, 1]
    for _, family in own.groupby("dataset"):
        assert family["p_holm"].tolist() == pytest.approx(multipletests(family["p"], method="holm")[1])
    assert "  +0.000  copy: clearly better in 0, worse in 0 of 2" in method_lines(tables["real_methods"], Look())


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("raise", r'(?s:.*)Traceback.*\n  File ".*mine.py", line \d+, in faulty(?s:.*)KeyError'),
        ("exit", "(?s:.*)SystemExit"),
        ("short", "2 scores for 6 models"),
        ("wide", "6 x 2 scores for 6 models"),
        ("names", "1 scores for 6 models, under the names 'a'"),
        ("none", "a number for each model, but returned None"),
        ("text", "a number for each model"),
        ("nan", "NaN for every model"),
    ],
)
def test_a_failing_method_is_named_with_its_split(how, message):
    config = configured(methods={"m": {"function": "mine.faulty", "params": {"how": how}}}, partitions=1)
    place = r"^Method 'm'. Data set 'ward \(shift=0.5\)', partition 0, subset 0, fold 0: .*"
    with pytest.raises(InputError, match=place + message):
        run(config)
    assert missing(config) == {("ward", "m"): 2}


def test_a_methods_warnings_reach_the_report():
    run(configured(methods={"m": {"function": "mine.faulty", "params": {"how": "warn"}}}))
    assert method_warnings([read_metadata(Path("merged.parquet"))]) == [
        "Your method m warned 24 times: A test warning",
        "Your method m warned 24 times: Its score is NaN for some models, and a NaN never wins.",
    ]


def test_a_method_with_its_own_generator_is_told_to_use_random_state():
    run(configured(methods={"m": "unrepeatable", "seeded": "at_random"}, partitions=1))
    warned = method_warnings([read_metadata(Path("merged.parquet"))])
    assert warned[0].startswith("Your method m warned once: Two calls on one split gave different scores")
    assert "random_state" in warned[0]
    assert not any("seeded" in line for line in warned)


def test_the_size_of_a_methods_scores_does_not_matter():
    factors = {"tiny": 1e-40, "small": 1e-9, "large": 1e6}
    methods = {name: {"function": "mine.scaled", "params": {"factor": factor}} for name, factor in factors.items()}
    rows = run(configured(methods=methods, pool=[LOGISTIC], partitions=1))
    assert rows["tiny"].tolist() == rows["small"].tolist() == rows["large"].tolist() == rows["brier"].tolist()
    assert rows["tiny"].tolist() != pytest.approx(rows["random"].tolist())


def test_methods_run_on_different_candidates_are_not_merged():
    Path("dice.py").write_text(
        "from sklearn.dummy import DummyClassifier\nimport numpy as np\n"
        "class Dice(DummyClassifier):\n"
        "    def predict(self, X): return np.random.default_rng().integers(0, 2, len(X))"
    )
    with pytest.raises(InputError, match="'shuffled' was run on different candidates"):
        run(configured(methods={"shuffled": "at_random"}, pool=[{"estimator": "dice.Dice"}]))


@pytest.mark.parametrize("takes", ["*args, **kwargs", "models, X, y, **kwargs"])
def test_a_hidden_signature_gets_advice_that_helps(takes):
    code = f"""
import functools
def timed(function):
    # @functools.wraps(function)
    def wrapper({takes}):
        return function({takes})
    return wrapper
@timed
def method(models, X, y, metric):
    return [metric(model, X, y) for model in models.values()]
"""
    Path("timed.py").write_text(code)
    config = configured(methods={"m": {"function": "timed.method"}}, partitions=1)
    with pytest.raises(InputError, match=r"Put @functools.wraps") as error:
        run(config)
    assert "on_error" not in str(error.value)
    Path("timed.py").write_text(code.replace("# @", "@"))
    del sys.modules["timed"]
    rows = run(config)
    del sys.modules["timed"]
    assert rows["m"].tolist() == rows["traditional"].tolist()
