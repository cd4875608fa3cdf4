"""Picks, measures, external rows, factors and counted failures, each tested by an identity that must hold."""

import runpy
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.api import OLS

from pvf import InputError
from pvf.study.config.model import Config
from pvf.study.protocols.real.splits import split_rows
from pvf.study.report.findings import count_warnings
from pvf.study.report.look import Look
from pvf.study.report.overview import overviews
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.stamps import plan_steps
from studies_on_disk import merged

MODULE = """
import numpy as np, pandas as pd
from sklearn.metrics import roc_auc_score

def ward(shift, random_state, rows=160, columns=3, error=None, share=None, p=None):
    rng = np.random.default_rng(random_state)
    y = np.arange(rows) < 0.3 * rows if share is None else rng.random(rows) < share
    X = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    X["x1"] += shift * y
    X["city"] = np.where(rng.random(rows) < 0.3 + 0.4 * y, "Graz", rng.choice(["Linz", "Wien"], rows))
    if error is None:
        return X, y
    return X[::2], y[::2], X[1::2].assign(x1=X["x1"][1::2] + error * rng.normal(size=rows // 2)), y[1::2]

def oracle(models, X, y):
    return [model.uses == ["x1", "city"] for model in models.values()]

def shrunk(models, X, y, metric, random_state, noise, sigma=0):
    rng = np.random.default_rng(random_state)
    return [metric(model, X, y) + noise * rng.normal() for model in models.values()]

def fragile(models, X, y, random_state):
    if random_state % 3 == 0:
        raise ValueError("unlucky")
    return [np.nan] * len(models) if random_state % 3 == 1 else oracle(models, X, y)

def true_pair(model, X, y):
    return model.uses == ["x1", "city"]

def area(model, X, y, factor=1):
    return factor * roc_auc_score(y, model.predict_proba(X)[:, 1])

def told(model, X, y, shift, subset_size):
    return shift + subset_size + len(y) / 1000

def patchy(model, X, y, random_state):
    return np.nan if (random_state + len(model.columns)) % 4 == 0 else area(model, X, y)

def wordy(model, X, y):
    return "good"

def undefined(model, X, y):
    return np.nan if "x1" not in model.uses else 1
"""
WARD = {"generator": "judged.ward", "grid": {"shift": [0.5, 2]}}
BASE = {
    "synthetic": None,
    "metrics": ["ie@0.1", "auc"],
    "pvf": {"sets": 5},
    "real": {
        "sigmas": [0.1, 0.5],
        "partitions": 3,
        "max_subsets": 2,
        "subset_size": 40,
        "folds": 2,
        "pool": {"estimator": "sklearn.naive_bayes.GaussianNB", "features": 2, "draws": "all"},
        "datasets": {"ward": WARD},
    },
}
SMALL = {"partitions": 2, "max_subsets": 1, "sigmas": [0.1]}
SHRUNK = {"function": "judged.shrunk", "grid": {"noise": [0, 0.2]}}


@pytest.fixture(autouse=True)
def _study_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("judged.py").write_text(MODULE)
    yield
    sys.modules.pop("judged", None)


def own(*names):
    return {name: {"function": f"judged.{name}"} for name in names}


def configured(**real):
    return Config.parse(merged(BASE, {"real": real}))


def run(**real):
    """Run a study up to its tables, and return them and the picks by name."""
    config, paths = configured(**real), Paths(Path("results"))
    plan = make_plan(config)
    shutil.rmtree("results/tables", ignore_errors=True)
    for part in plan.needed(picks=True):
        Job("results", part.source, part.missing(paths.results)).redoing().run(1)
    for key, step in plan_steps(config, plan).items():
        if (name := key.partition("/")[0]) not in ("figure", "html_report"):
            getattr(import_module(f"pvf.study.steps.{step.module}"), name)(paths, **step.arguments)
    tables = {path.stem: pd.read_csv(path) for path in Path("results/tables").iterdir()}
    return tables | {"picks": pd.read_parquet(paths.merged("picks"))}


def missing(**real):
    """The values on its divisible axis that each kind of part lacks."""
    chunks = [chunk for part in make_plan(configured(**real)).parts for chunk in part.missing(Path("results"))]
    return {
        (chunk.kind, value.split(" ")[0] if chunk.kind == "measure" else value)
        for chunk in chunks
        for value in chunk.axes[chunk.divisible_axis]
    }


def saved_table(name, seed=0, rows=slice(None)):
    X, y = runpy.run_path("judged.py")["ward"](1, seed)
    X.assign(y=y.astype(int)).iloc[rows].to_csv(name, index=False)
    return y


@pytest.mark.parametrize("partitions", [1, 3])
def test_a_measure_that_is_the_metric_gives_the_metrics_figures(partitions):
    saved_table("here.csv")
    tables = run(
        noise="rank",
        guided=True,
        sigma_rules=True,
        partitions=partitions,
        flip_probabilities=[0, 0.3],
        datasets={"here": {"path": "here.csv", "target": "y"}},
        methods={"shrunk": SHRUNK},
        measures=own("area") | {"tiny": {"function": "judged.area", "params": {"factor": 1e-15}}},
    )
    measured, scored = (tables[name].query("metric == 'auc'") for name in ("measures", "real_methods"))
    area, tiny = (measured[measured["measure"] == name] for name in ("area", "tiny"))
    assert area[["dataset", "method"]].to_numpy().tolist() == scored[["dataset", "method"]].to_numpy().tolist()
    assert area["value"].tolist() == pytest.approx(scored["score"].tolist())
    for column in ("difference", "se", "p", "low", "high", "splits"):
        assert area[column].tolist() == pytest.approx(scored[column].tolist(), abs=1e-9)
    assert tiny["p"].tolist() == pytest.approx(area["p"].tolist())


def test_every_new_column_follows_from_the_picks():
    methods = {"shrunk": SHRUNK, "fragile": {"function": "judged.fragile", "on_error": "count"}} | own("oracle")
    tables = run(subset_size=[40, 60], methods=methods, measures=own("true_pair", "area"))
    picks, keys = tables["picks"], ["dataset", "method", "metric"]
    choice = [*keys, "sigma", "partition", "subset", "fold"]
    assert picks.groupby(choice, dropna=False)["share"].sum().tolist() == pytest.approx(
        [1] * len(picks.drop_duplicates(choice))
    )
    assert picks["uses"].map(tuple).groupby(picks["candidate"]).nunique().tolist() == [1] * 6
    assert (picks["true_pair"] == (picks["uses"].map(tuple) == ("x1", "city"))).all()

    weighted = picks[["score", "true_pair", "area"]].mul(picks["share"], axis=0).join(picks[choice])
    by_split = weighted.groupby(choice, dropna=False).sum()
    by_partition = by_split.groupby([*keys, "partition"]).mean().sort_index()
    for row in tables["measures"].itertuples():
        values, baseline = (
            by_partition.loc[row.dataset, each, row.metric][row.measure] for each in (row.method, "traditional")
        )
        assert [row.value, row.value_se] == pytest.approx([values.mean(), stats.sem(values)])
        assert [row.difference, row.se] == pytest.approx([(values - baseline).mean(), stats.sem(values - baseline)])
        if row.se > 1e-9:
            test = stats.ttest_rel(values, baseline)
            assert [row.p, row.low, row.high] == pytest.approx([test.pvalue, *test.confidence_interval()])
    failures = picks.drop_duplicates(choice).groupby(keys)["failed"].sum()
    for row in tables["scenarios"].itertuples():
        assert row.score == pytest.approx(by_partition.loc[row.dataset, row.method, row.metric]["score"].mean())
        assert row.failures == failures[row.dataset, row.method, row.metric]
    at_each_sigma = by_split.xs("pvf", level="method").groupby(["dataset", "sigma", "metric"])["score"].mean()
    assert dict(tables["real"].set_index(["dataset", "sigma", "metric"])["pvf"]) == pytest.approx(dict(at_each_sigma))

    rates = tables["measures"].query("measure == 'true_pair'").groupby("method")["value"].agg(["min", "max"])
    assert rates.loc["oracle"].tolist() == [1, 1]
    assert rates.loc["random"].tolist() == pytest.approx([1 / 6, 1 / 6])
    for name in ("picks", "measures", "scenarios"):
        rows = tables[name].query("dataset == 'ward (shift=2, subset_size=60)' and method == 'shrunk (noise=0.2)'")
        assert rows[["generator", "shift", "subset_size", "noise"]].drop_duplicates().to_numpy().tolist() == [
            ["ward", 2, 60, 0.2]
        ]
    (overview,) = overviews(
        tables["real_methods"], {name: {"": name} for name in picks["dataset"].unique()}, Look(), {}
    )
    first = tables["real_methods"].query("method == 'oracle'").iloc[0]
    mean, error, *_ = dict(overview.rows)["oracle"][0]
    assert [float(mean), float(error.strip("()"))] == pytest.approx([first["difference"], first["se"]], abs=0.051)


def test_a_failure_is_a_random_choice_only_while_it_is_counted():
    fragile = {"function": "judged.fragile", "on_error": "count"}
    tables = run(methods={"fragile": fragile})
    picks = tables["picks"].query("method == 'fragile' and metric == 'auc'")
    assert set(picks.loc[picks["failed"], "share"]) == {1 / 6}
    assert set(picks.loc[~picks["failed"], "share"]) == {1}
    (warning,) = count_warnings(tables["scenarios"], Look())
    assert f"fragile failed on {picks['failed'].sum() // 6} of 24 splits" in warning
    with pytest.raises(InputError, match="on_error: count"):
        run(methods={"fragile": fragile | {"on_error": "stop"}})


def test_each_size_and_each_point_equals_its_run_alone():
    together = run(**SMALL, subset_size=[40, 60], methods={"shrunk": SHRUNK})["picks"]
    shutil.rmtree("results")
    alone = run(**SMALL, subset_size=60, methods={"shrunk": {"function": "judged.shrunk", "params": {"noise": 0.2}}})[
        "picks"
    ]
    part = together.query("subset_size == 60 and method != 'shrunk (noise=0)'")
    columns = ["shift", "partition", "fold", "metric", "candidate", "share", "score"]
    pd.testing.assert_frame_equal(part[columns].reset_index(drop=True), alone[columns])


def test_only_what_is_new_is_computed():
    real = SMALL | {"methods": {"shrunk": SHRUNK}, "measures": own("area")}
    run(**real)
    assert missing(**real | {"subset_size": [40]}) == set()
    assert missing(**real | {"measures": own("area", "true_pair")}) == {("measure", "true_pair")}
    wider = {"shrunk": SHRUNK | {"grid": [SHRUNK["grid"], {"noise": [1], "sigma": [2]}]}}
    assert missing(**real | {"methods": wider}) == {("method", "shrunk (noise=1, sigma=2)")}
    tables = run(**real | {"methods": wider, "measures": own("area", "true_pair")})
    shutil.rmtree("results")
    for name, table in run(**real | {"methods": wider, "measures": own("area", "true_pair")}).items():
        pd.testing.assert_frame_equal(table, tables[name])
    assert tables["scenarios"]["method_sigma"].dropna().unique().tolist() == [2]


def test_external_rows_that_are_the_rest_of_the_table_change_nothing():
    positive, real = saved_table("whole.csv"), SMALL | {"partitions": 1, "measures": own("area")}
    entry = {"ward": None, "here": {"path": "whole.csv", "target": "y"}}
    expected = run(**real, datasets=entry)["picks"]
    rest = split_rows(configured(**real, datasets=entry).real_settings("here"), positive, 0, 0, 0)[2]
    saved_table("rest.csv", rows=rest)
    pd.read_csv("rest.csv", dtype=str).iloc[:, ::-1].to_csv("rest.csv", index=False)
    entry["here"]["external"] = {"path": "rest.csv", "accept": ["y"]}
    pd.testing.assert_frame_equal(run(**real, datasets=entry)["picks"], expected)

    saved_table("rest.csv", seed=1)
    changed = run(**real, datasets=entry)["picks"].query("method != 'ceiling'").reset_index()
    expected = expected.query("method != 'ceiling' and method != 'pvf_best'")
    assert changed.query("method != 'pvf_best'")["candidate"].tolist() == expected["candidate"].tolist()
    assert changed["score"].mean() != pytest.approx(expected["score"].mean())


def test_a_generators_external_rows_judge_and_never_choose():
    grid = [{"shift": [2], "error": [0, 5]}, {"shift": [1], "error": [0], "columns": [4], "p": [{"a": 1}]}]
    tables = run(**SMALL, subset_size=80, datasets={"ward": {"grid": grid}}, measures=own("told", "area"))
    picks = tables["picks"].query("method == 'traditional'")
    clean, noisy = (picks.query(f"shift == 2 and error == {error}") for error in (0, 5))
    assert clean["candidate"].tolist() == noisy["candidate"].tolist()
    assert clean["area"].mean() > noisy["area"].mean() + 0.1
    assert (picks["told"] == picks["shift"] + 80 + 0.08).all()
    assert tables["picks"].query("method == 'random'").groupby("shift")["candidate"].nunique().tolist() == [10, 6]
    assert set(tables["scenarios"]["grid_p"].dropna()) == set(picks["p"].dropna()) == {"{'a': 1}"}


def test_an_unlucky_table_is_drawn_again_and_counted():
    tables = run(**SMALL | {"partitions": 8}, datasets={"ward": {"params": {"share": 0.05}, "grid": {"shift": [2]}}})
    by_partition = tables["picks"].groupby("partition")["redrawn"].first()
    assert set(tables["scenarios"]["redrawn"]) == {by_partition.sum()}
    assert by_partition.min() == 0 < by_partition.max()
    assert "The population is conditioned" in count_warnings(tables["scenarios"], Look())[0]
    with pytest.raises(InputError, match="after 20 redraws"):
        run(datasets={"ward": {"params": {"share": 0.001}}})


@pytest.mark.parametrize(("partitions", "unit"), [(5, "partition"), (1, "subset")])
def test_a_measure_that_is_undefined_in_some_splits_has_the_mean_of_the_rest(partitions, unit):
    tables = run(partitions=partitions, max_subsets=3, folds=3, measures=own("patchy"), methods=own("oracle"))
    picks = tables["picks"].query("dataset == 'ward (shift=0.5)' and metric == 'auc'")
    weighted = (picks["patchy"] * picks["share"]).groupby(
        [picks[key] for key in ("method", "partition", "subset", "fold")]
    )
    by_split = weighted.agg(lambda values: values.sum(skipna=False))
    found = tables["measures"].query("dataset == 'ward (shift=0.5)' and metric == 'auc'").set_index("method")
    for values, columns in [
        (by_split["oracle"], ["value", "value_se"]),
        (by_split["oracle"] - by_split["traditional"], ["difference", "se"]),
    ]:
        rest = values.dropna()
        groups = rest.index.get_level_values(unit)
        fit = OLS(rest.to_numpy(), np.ones(len(rest))).fit(cov_type="cluster", cov_kwds={"groups": groups})
        assert found.loc["oracle", columns].tolist() == pytest.approx([rest.mean(), fit.bse[0]])
    assert found.loc["oracle", "independent_units"] == groups.nunique()
    assert 0 < found.loc["oracle", "undefined"] == by_split["oracle"].isna().sum() < found.loc["oracle", "splits"]


def test_a_measure_that_is_not_a_number():
    rows = run(**SMALL, methods=own("oracle"), measures=own("undefined"))["measures"].groupby("method")["value"]
    assert rows.get_group("oracle").tolist() == [1] * 4
    assert np.isnan(rows.get_group("random")).all()
    with pytest.raises(InputError, match="'wordy' must return one number, but returned 'good'"):
        run(**SMALL, measures=own("wordy"))


@pytest.mark.parametrize(
    ("real", "message"),
    [
        ({"measures": own("absent")}, "Measure 'absent'.*cannot be imported"),
        ({"measures": {"m": {"function": "judged.shrunk"}}}, "missing a required argument: 'metric'.*'shift'"),
        ({"measures": {"score": {"function": "judged.area"}}}, "already use the name 'score'"),
        ({"methods": {"m": SHRUNK | {"grid": [{"noise": [1]}, {"nose": [1]}]}}}, r"Method 'm \(nose=1\)'"),
        ({"methods": {"m": SHRUNK | {"params": {"noise": 1}}}}, "noise is in both"),
        ({"methods": {"m": SHRUNK | {"on_error": "ignore"}}}, "'stop' or 'count'"),
        ({"subset_size": [40, 400]}, "subset of 400"),
        ({"datasets": {"ward": {"params": {"error": 0}}}, "subset_size": 100}, "80 rows are too few"),
        ({"datasets": {"ward": {"external": "there.csv"}}}, "A generator returns"),
        ({"datasets": {"ward": {"params": {"columns": 200}}}}, "20,100 candidates"),
        ({"datasets": {"here": {"path": "here.csv", "target": "y", "external": "absent.csv"}}}, "absent.csv"),
        ({"datasets": {"here": {"path": "here.csv", "target": "y", "external": "narrow.csv"}}}, "x1"),
    ],
)
def test_a_mistake_shows_when_planning(real, message):
    saved_table("here.csv")
    pd.read_csv("here.csv").drop(columns="x1").to_csv("narrow.csv", index=False)
    with pytest.raises(InputError, match=message):
        make_plan(configured(**real))
