"""`vary`: each value is a plain run with that one key changed, and the table pairs it with the configured value."""

from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from pvf import InputError
from pvf.study.analysis.real import dataset_tables
from pvf.study.analysis.synthetic import synthetic_tables
from pvf.study.config.model import Config
from pvf.study.steps.merge import merge_part
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from studies_on_disk import PVF, TINY, TREES, Project, made_once, merged

STUMPS = TREES | {"params": {"max_depth": 1}}
VARY = {
    "pvf.replicas": [1, 7],
    "pvf.flip_probability": [0.4],
    "synthetic.perturb": {"signal": [1, 2]},
    "real.pool": {"stumps": STUMPS},
}
PLAIN = {
    ("pvf.replicas", "1"): {"pvf": {"replicas": 1}},
    ("pvf.replicas", "7"): {},
    ("pvf.flip_probability", "0.4"): {"pvf": {"flip_probability": 0.4}},
    ("synthetic.perturb", "signal"): {"synthetic": {"perturb": [1, 2]}},
    ("real.pool", "stumps"): {"real": {"pool": STUMPS}},
}
DRAWN = {"generator": "my_study.correlated", "params": {"rows": 120}, "grid": {"rho": [0, 0.5]}}
STUDY = {"real": {"datasets": {"my cohort": None, "drawn": DRAWN}}}
SHARED = ["traditional", "pvf", "difference", "se", "low", "high"]


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    return made_once(tmp_path_factory, "varied", lambda folder: Project.make(folder, STUDY | {"vary": VARY}).run())


@pytest.fixture
def table(varied):
    as_text = {"value": str, "dataset": str}
    return pd.read_csv(varied.results / "tables/vary.csv", dtype=as_text, keep_default_na=False, na_values=[""])


def plan_of(project, change, results):
    with chdir(project.folder):
        return make_plan(Config.parse(merged(merged(TINY, STUDY), change) | {"results": str(results)}))


def plain_run(project, change, results):
    """Compute a study from nothing, without `vary`. Returns its parts, and the merged file of each."""
    parts = plan_of(project, change, results).parts
    with chdir(project.folder):
        for at, part in enumerate(parts):
            Job(str(results), part.source, part.missing(results)).run(1)
            merge_part(results, part, results / f"{at}.parquet")
    return parts, [results / f"{at}.parquet" for at in range(len(parts))]


@pytest.mark.parametrize(("setting", "value"), PLAIN)
def test_a_value_is_the_plain_run_with_that_key(varied, table, tmp_path, setting, value):
    change, rows = PLAIN[setting, value], table[(table["setting"] == setting) & (table["value"] == value)]
    flip, compared = change.get("pvf", {}).get("flip_probability", 0.1), 0
    for part, file in zip(*plain_run(varied, change, tmp_path), strict=True):
        if part.kind == "synthetic":
            plain, keys = synthetic_tables(file)["synthetic_bands"].assign(dataset="synthetic"), ["n", "band"]
        else:
            plain, keys = dataset_tables(file, flip)["real"], []
        both = rows.merge(plain, on=["dataset", *keys, "sigma", "metric"], suffixes=("", " plain"))
        if len(both):
            assert len(both) == len(plain)
            assert part.missing(varied.results) == []  # the very shards of the plain run are there
            np.testing.assert_allclose(both[SHARED], both[[f"{name} plain" for name in SHARED]], atol=1e-12)
            compared += len(both)
    assert compared == len(rows) > 0


def test_only_the_studies_that_a_key_concerns_have_rows(table):
    drawn = {"drawn (rho=0)", "drawn (rho=0.5)"}
    assert table.groupby("setting")["dataset"].agg(set).to_dict() == {
        "pvf.replicas": {"synthetic", "NA", *drawn},
        "pvf.flip_probability": {"NA"},
        "synthetic.perturb": {"synthetic"},
        "real.pool": {"NA", *drawn},
    }
    configured = table[table["configured"]]
    values = {
        "pvf.replicas": "7",
        "pvf.flip_probability": "0.1",
        "synthetic.perturb": "null",
        "real.pool": "configured",
    }
    assert dict(zip(configured["setting"], configured["value"], strict=True)) == values
    assert (configured["change"] == 0).all()
    assert (table["n"].isna() == (table["dataset"] != "synthetic")).all()


def test_the_change_is_paired(varied, table, tmp_path):
    gains = []
    for name, change in {"one": PLAIN["pvf.replicas", "1"], "seven": {}}.items():
        synthetic, real, _ = map(pd.read_parquet, plain_run(varied, change, tmp_path / name)[1])
        synthetic, real = (rows[(rows["sigma"] == 0.1) & (rows["metric"] == "f1")] for rows in (synthetic, real))
        hits = [(synthetic[f"{method}_choice"] == 0) / synthetic[f"{method}_tied"] for method in ("pvf", "traditional")]
        by_subset = (real["pvf"] - real["traditional"]).groupby(real["subset"]).mean()
        gains.append(((hits[0] - hits[1]).to_numpy().reshape(2, 60), by_subset))
    rows = table.query("setting == 'pvf.replicas' and value == '1' and sigma == 0.1 and metric == 'f1'")
    rows = rows.set_index("dataset")

    changes = gains[0][0] - gains[1][0]  # (separations, repetitions), all in one band
    expected = changes.mean(), np.sqrt((changes.var(axis=1, ddof=1) / 60).sum()) / 2
    assert tuple(rows.loc["synthetic", ["change", "change_se"]]) == pytest.approx(expected)
    test = ttest_rel(gains[0][1], gains[1][1])
    expected = *test.confidence_interval(), test.pvalue
    assert tuple(rows.loc["NA", ["change_low", "change_high", "change_p"]]) == pytest.approx(expected)


def test_adding_a_value_computes_only_that_value_and_clean_knows_its_shards(varied, tmp_path):
    project = varied.copy(tmp_path / "copy")
    tables, before = project.tables(), project.shards()
    assert project.planned()[0] == 0
    assert "No shard" in project.finish(project.start(PVF, "clean", "--configfile", "tiny.yaml"))

    project.configure(STUDY | {"vary": VARY | {"synthetic.perturb": {"signal": [1, 2], "noise": [3, 4, 5]}}})
    chunks, rules, _ = project.planned()
    assert chunks == 2
    assert not rules & {"merge_synthetic", "merge_dataset", "synthetic_tables", "real_tables", "synthetic_figures"}
    project.run()
    assert len(project.shards()) == len(before) + 2
    assert "Nothing to be done" in project.run()

    project.configure(STUDY).run()
    del tables["vary.csv"]
    assert project.tables() == tables
    assert not list(project.results.glob("*/vary*.[pt][ne][gx]"))
    assert "other settings (sampling)" in project.finish(project.start(PVF, "clean", "--configfile", "tiny.yaml"))


@pytest.mark.parametrize(
    ("vary", "change", "message"),
    [
        ({"pvf.replica": [1]}, {}, "Did you mean 'pvf.replicas'"),
        ({"seed": [1]}, {}, "unknown key 'seed'"),
        ({"real.sigmas": [[0.1]]}, {}, "an axis of the results already"),
        ({"real.guided": [True]}, {}, "would change nothing"),
        ({"pvf.replicas": [7]}, {}, "its only value is the configured one"),
        ({"pvf.replicas": [1, 1.0]}, {}, "the value 1 twice"),
        ({"pvf.replicas": []}, {}, "needs 1 to 20 values"),
        ({"pvf.replicas": [0]}, {}, "(?s)with pvf.replicas as 0.*greater than or equal to 1"),
        ({"pvf.aggregate": ["min"]}, {"synthetic": {"engine": "exact"}}, "with pvf.aggregate as min"),
        ({"real.pool": [STUMPS]}, {}, "name the values of real.pool"),
        ({"real.pool": {"wide": TREES | {"features": [["q"]]}}}, {}, "With real.pool as wide: Data set 'NA'"),
        ({"synthetic.noise_features": [5]}, {"synthetic": None}, "synthetic is switched off"),
        ({"pvf.ordinal_decay": [1]}, {}, "pvf.ordinal_decay would change nothing"),
        ({"real.folds": [3]}, {"real": {"validation_share": 0.3}}, "real.folds would change nothing"),
        ({"pvf.sets": [*range(1, 21)]}, {"synthetic": {"repetitions": 10**6, "sizes": [50, 60, 70]}}, "the limit is"),
    ],
)
def test_refused(varied, tmp_path, vary, change, message):
    with pytest.raises(InputError, match=message):
        plan_of(varied, change | {"vary": vary}, tmp_path)
