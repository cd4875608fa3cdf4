"""The rows that a user's code is handed: encoded with their kinds described, or in the table's own terms."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import pvf
from own_studies import BASE, LOGISTIC, WEAK_TREES, configured, missing, run
from pvf.metrics.custom import metric_named
from pvf.study.config.model import Config
from pvf.study.datasets import load
from pvf.study.protocols.real.methods import arguments_of
from pvf.study.protocols.real.protocol import Trial
from pvf.study.sweep import compute_real
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.table_facts import remember
from studies_on_disk import TREES, merged

pytestmark = pytest.mark.usefixtures("study_folder")
CLINIC = {"path": "clinic.csv", "target": "y", "ordinal": {"stage": ["I", "II", "III", "IV"]}}
STUDYS_OWN = {"y_train": None, "engine": "exact", "sigma": 0.5, "flip_probability": 0.1}


def clinic(gaps=True):
    rng = np.random.default_rng(0)
    stage, age = rng.integers(0, 4, 300), rng.normal(60, 10, 300).round(1)
    table = pd.DataFrame({"age": age, "crp": (rng.lognormal(size=300) - 1).round(2), "sex": rng.integers(0, 2, 300)})
    table["stage"] = np.take(["I", "II", "III", "IV"], stage)
    table["city"] = rng.choice(["Graz", "Linz", "Wien"], 300, p=[0.6, 0.37, 0.03])
    table = table.mask(rng.random(table.shape) < 0.15 * gaps)
    table["y"] = 1 * (stage + (age - 60) / 8 + rng.normal(size=300) > 2.2)
    table.to_csv("clinic.csv", index=False)
    return table


def first_trial(config):
    dataset = load(config.datasets["clinic"].model_dump(mode="json")).dataset
    return Trial(config.real_settings("clinic"), dataset, (0, 0, 0), (metric_named("f1"),))


@pytest.mark.parametrize("encoded", [True, False])
@pytest.mark.parametrize("perturb", [None, ["sex", "stage", "city"]])
@pytest.mark.parametrize("noise", ["gaussian", "rank"])
def test_select_with_the_studys_settings_gives_the_scores_of_the_built_in_pvf(encoded, perturb, noise):
    clinic()
    pool = [TREES, LOGISTIC] if noise == "gaussian" else [TREES]
    datasets = {"clinic": CLINIC | {"perturb": perturb}}
    trial = first_trial(configured(metrics=["f1"], engine="exact", noise=noise, pool=pool, datasets=datasets))
    given = arguments_of(trial, encoded=encoded)
    rows = {name: given[name] for name in ("models", "X", "y", "X_train")}
    result = pvf.select(**rows, **STUDYS_OWN, metric="f1", noise=noise, perturb=perturb)
    assert result.table["score"][list(trial.models)].tolist() == pytest.approx(trial.pvf_scores([0.5], 0.1)[0.5][0])
    assert result.table["score"].tolist() != result.table["unperturbed"].tolist()


def test_in_a_sweep_it_chooses_as_the_built_in_pvf_does_also_from_a_users_function():
    clinic()
    Path("wrapping.py").write_text(
        "import pvf\ndef mine(models, X, y, X_train, metric, **given):\n"
        "    return pvf.select(models, X.iloc[::-1], y[::-1], X_train=X_train, metric='f1', **given)"
    )
    methods = {
        name: {"function": path, "params": STUDYS_OWN} for name, path in [("a", "pvf.select"), ("b", "wrapping.mine")]
    }
    methods["a"]["params"] = STUDYS_OWN | {"metric": "f1"}
    config = configured(methods=methods, metrics=["f1"], engine="exact", sigmas=[0.5], datasets={"clinic": CLINIC})
    rows = run(config, "clinic")
    assert rows["a"].tolist() == rows["b"].tolist() == rows["pvf"].tolist() != rows["traditional"].tolist()


def test_guided_pvf_gets_the_kinds_too_and_columns_that_a_method_has_changed_are_inferred():
    clinic()
    given = arguments_of(first_trial(configured(datasets={"clinic": CLINIC})), encoded=True)
    del given["groups_train"]
    assert pvf.select(**given).features["kind"].tolist() == ["numeric", "numeric", "ordinal", "nominal", "one-hot"]
    given["X"] += np.random.default_rng(0).normal(size=given["X"].shape) / 10
    assert set(pvf.select(**given).features["kind"]) == {"numeric"}
    given["X"].to_parquet("rows.parquet")


CHANGES = {
    "reset_index": lambda rows: rows.reset_index(drop=True),
    "shifted index": lambda rows: rows.set_axis(rows.index + 1),
    "concat": lambda rows: pd.concat([rows[:7], rows[7:]]),
    "concat, renumbered": lambda rows: pd.concat([rows[:7], rows[7:]], ignore_index=True),
    "concat with another frame": lambda rows: pd.concat([rows, pd.DataFrame(index=rows.index)], axis=1),
    "rebuilt": lambda rows: pd.DataFrame(dict(rows.items())),
    "float32": lambda rows: rows.astype(dict.fromkeys(rows.select_dtypes("number"), "float32")),
    "nullable": lambda rows: rows.astype(dict.fromkeys(rows.select_dtypes("number"), "Float64")),
    "object": lambda rows: rows.astype(object),
    "stage as a category": lambda rows: rows.astype({"stage": "category"}),
    "stage as an object": lambda rows: rows.astype({"stage": object}),
}


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(("encoded", "gaps"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_frame_gives_the_same_scores_or_an_error(change, encoded, gaps, guided):
    clinic(gaps)
    given = arguments_of(first_trial(configured(pool=[TREES], datasets={"clinic": CLINIC})), encoded=encoded)
    call = partial(pvf.select, given["models"], y=given["y"], y_train=given["y_train"] if guided else None)
    expected = call(X=given["X"], X_train=given["X_train"], flip_probability=0.2)
    changed = {name: CHANGES[change](given[name]) for name in ("X", "X_train")}
    if encoded and gaps and change in ("reset_index", "shifted index", "concat, renumbered"):
        with pytest.raises(pvf.InputError, match="Keep the index"):
            call(**changed, flip_probability=0.2)
        return
    found = call(**changed, flip_probability=0.2)
    assert found.features["kind"].equals(expected.features["kind"])
    assert found.table["score"].to_dict() == pytest.approx(expected.table["score"].to_dict())


def test_an_error_in_the_tables_units_is_refused_on_standardised_rows_and_holds_on_the_others():
    clinic(gaps=False)
    trial = first_trial(configured(pool=[LOGISTIC | {"features": [["age"]], "draws": 1}], datasets={"clinic": CLINIC}))
    call = {"metric": "accuracy", "engine": "exact", "aggregate": "mean", "perturb": ["age"]}
    encoded, own = (
        [arguments_of(trial, encoded=each)[name] for name in ("models", "X", "y")] for each in (True, False)
    )
    with pytest.raises(pvf.InputError, match=r"'age' is stated in its own units.*encoded: false.*sigma"):
        pvf.select(*encoded, features={"age": pvf.Numeric(sd=2)}, **call)
    X_train, sigma = arguments_of(trial, encoded=True)["X_train"], 2 / trial.training[:, 0].std()
    scaled = pvf.select(*encoded, X_train=X_train, features={"age": pvf.Numeric(sigma=sigma)}, **call)
    in_years = pvf.select(*own, features={"age": pvf.Numeric(sd=2)}, **call)
    assert in_years.table["score"].tolist() == pytest.approx(scaled.table["score"].tolist())
    (model,), X, y = own[0].values(), own[1].loc[own[1].index.repeat(2000)], own[2].repeat(2000)
    simulated = (model.predict(X.assign(age=X["age"] + np.random.default_rng(0).normal(0, 2, len(X)))) == y).mean()
    assert in_years.table["score"].iloc[0] == pytest.approx(simulated, abs=0.005)


def test_rows_that_are_not_encoded_are_the_tables_own_and_the_candidates_take_them():
    table = clinic()
    trial = first_trial(configured(pool=[TREES, LOGISTIC], datasets={"clinic": CLINIC}))
    own, encoded = arguments_of(trial, encoded=False), arguments_of(trial, encoded=True)
    X = own["X"]
    assert X.columns.tolist() == ["age", "crp", "sex", "stage", "city"]
    assert X["stage"].cat.ordered and X["sex"].cat.categories.tolist() == [0, 1]
    as_in_the_file = X.astype({"sex": float, "stage": table["stage"].dtype, "city": table["city"].dtype})
    assert X.isna().any(axis=None)
    assert len(as_in_the_file.assign(y=own["y"]).merge(table.drop_duplicates())) == len(X)
    for model, twin in zip(own["models"].values(), encoded["models"].values(), strict=True):
        for rows in (X, as_in_the_file):
            assert model.predict_proba(rows) == pytest.approx(twin.predict_proba(encoded["X"]))
        again, refitted = clone(model).fit(X, own["y"]), clone(twin).fit(encoded["X"], own["y"])
        assert again.predict_proba(X) == pytest.approx(refitted.predict_proba(encoded["X"]))
    with pytest.raises(ValueError, match="'city' has no category 'Rom'"):
        model.predict(X.assign(city="Rom"))


def test_a_generators_categories_keep_their_types():
    Path("typed.py").write_text(
        "import numpy as np, pandas as pd\ndef draw(random_state):\n"
        "    a = np.random.default_rng(random_state).integers(0, 2, (100, 3))\n"
        "    return pd.DataFrame({'flag': a[:, 0] > 0, 'code': a[:, 1].astype(str), 'n': a[:, 2]}), np.arange(100) < 40"
    )
    methods = {"m": {"function": "mine.spy", "encoded": False}}
    run(configured(methods=methods, partitions=1, datasets={"ward": None, "t": {"generator": "typed.draw"}}), "t")
    X = sys.modules["mine"].SEEN[0]["X"]
    assert [repr(sorted(set(X[name]))) for name in X] == ["[False, True]", "['0', '1']", "[0.0, 1.0]"]


@pytest.mark.parametrize(("old", "new"), [("Wien", "Wels"), ("crp", "CRP")])
def test_a_renamed_category_or_header_reruns_only_what_sees_it(old, new):
    clinic()
    methods = {"own": {"function": "mine.at_random", "encoded": False}, "plain": "at_random"}
    measures = {"again": {"function": "sklearn.base:ClassifierMixin.score"}}
    config = configured(methods=methods, measures=measures, partitions=1, datasets={"clinic": CLINIC, "ward": None})
    run(config, "clinic")
    planned = make_plan(config).parts
    Path("clinic.csv").write_text(Path("clinic.csv").read_text().replace(old, new))
    stale = [part.kind for part in make_plan(config).parts if part.missing(Path("results"))]
    assert stale == ["method", "method", "measure"]

    compute_real._planned_table.cache_clear()
    with pytest.raises(pvf.InputError, match=r"clinic\.csv has changed since this job was planned"):
        Job("elsewhere", planned[1].source, planned[1].missing(Path("elsewhere"))).run(1)


def test_guided_select_gets_no_aggregate():
    guided = {"function": "pvf.select", "params": {"metric": "f1", "random_state": 1}}
    change = {"metrics": ["f1"], "real": {"methods": {"guided": guided}, "pool": WEAK_TREES, "partitions": 1}}
    by_quartile = run(Config.parse(merged(BASE, change)))["guided"]
    by_minimum = run(Config.parse(merged(BASE, change | {"pvf": {"aggregate": "min"}})))["guided"]
    assert by_minimum.tolist() == by_quartile.tolist()


def test_select_gets_the_studys_sampling_unless_it_is_given_its_own():
    sampling = {"replicas": 2, "sets": 4, "aggregate": "min"}
    plain = {"y_train": None, "metric": "f1", "sigma": 2, "engine": "sampled", "random_state": 1}
    methods = {
        "inherits": {"function": "pvf.select", "params": plain},
        "stated": {"function": "pvf.select", "params": plain | sampling},
        "own": {"function": "pvf:select", "params": plain | {"sets": 9}, "grid": {"aggregate": ["q90"]}},
        "in full": {"function": "pvf.select", "params": plain | {"replicas": 2, "sets": 9, "aggregate": "q90"}},
    }
    change = {"metrics": ["f1"], "pvf": sampling, "real": {"methods": methods, "pool": WEAK_TREES, "partitions": 1}}
    rows = run(Config.parse(merged(BASE, change)))
    assert rows["inherits"].tolist() == rows["stated"].tolist() != rows["in full"].tolist()
    assert rows["own (aggregate=q90)"].tolist() == rows["in full"].tolist()
    assert set(missing(Config.parse(merged(BASE, change | {"pvf": sampling | {"sets": 5}})))) == {
        ("ward", None),
        ("ward", "inherits"),
    }


def test_each_scenarios_rows_are_counted():
    drawn = {"generator": "sklearn.datasets.make_classification", "grid": {"n_samples": [200, 400]}}
    plan = make_plan(configured(datasets={"ward": None, "drawn": drawn}, subset_size=100, folds=3))
    inside = {"training": [66, 67], "validation": [33, 34]}
    assert plan.split_rows == {
        "drawn (n_samples=200)": inside | {"external": [100, 100]},
        "drawn (n_samples=400)": inside | {"external": [300, 300]},
    }


def test_an_external_sheet_of_the_same_workbook():
    table = clinic()
    with pd.ExcelWriter("both.xlsx") as book:
        table[:200].to_excel(book, sheet_name="dev", index=False)
        table[200:].to_excel(book, sheet_name="val", index=False)

    def planned(sheet):
        entry = CLINIC | {"path": "both.xlsx", "sheet": "dev", "external": {"path": "both.xlsx", "sheet": sheet}}
        return make_plan(configured(datasets={"ward": None, "clinic": entry}))

    assert planned("val").split_rows["clinic"]["external"] == [100, 100]
    assert planned("val").warnings == []
    with pytest.raises(pvf.InputError, match=r"In both\.xlsx: These seem to be the very rows"):
        planned("dev")


@pytest.mark.parametrize(("absent", "other"), [("clinic.csv", "later.csv"), ("later.csv", "clinic.csv")])
def test_stored_shards_stand_for_an_absent_file_only_while_the_other_is_the_same(absent, other):
    table = clinic()
    table[:200].to_csv("clinic.csv", index=False)
    table[200:].to_csv("later.csv", index=False)
    config = configured(partitions=1, datasets={"ward": None, "clinic": CLINIC | {"external": "later.csv"}})
    run(config, "clinic")
    remember(Path("results"), make_plan(config).tables.values())
    Path(absent).unlink()
    assert list(make_plan(config).stored_only) == ["clinic"]
    table[50:250].to_csv(other, index=False)
    with pytest.raises(pvf.InputError, match=f"{absent}, is absent. And {other} is not known to be the file"):
        make_plan(config)
