"""Whatever file a user's code reads, an edit of it reruns that code's chunks, and a cache does no harm."""

import os
import shutil
import sqlite3
import sys
import time
from contextlib import chdir, closing
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from own_studies import as_if_written_by, configured, missing, run
from pvf import InputError
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.shards import read_metadata

pytestmark = pytest.mark.usefixtures("study_folder")
CODE = """
import os, pickle, sqlite3, subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache
from pathlib import Path
import joblib, numpy as np, pandas as pd, pyarrow.parquet as pq
from pandas import read_parquet

def query(*statements, name="a.db", **how):
    with closing(sqlite3.connect(name, **how)) as db, db:
        return [db.execute(statement).fetchall() for statement in statements][-1]

def shift(random_state):
    return {}

def draw(random_state):
    y = np.arange(100) < 40
    return np.random.default_rng(random_state).normal(size=(100, 2)) + float(shift(random_state)) * y[:, None], y

def choose(models, X, y):
    return np.arange(len(models)) * float(shift(0))

def judge(model, X, y):
    return float(shift(0))

def slow(seed):
    return 1

def renamed(seed):
    if not (path := Path(f"cache/{{seed}}.pickle")).exists():
        path.parent.mkdir(exist_ok=True)
        Path("unfinished").write_bytes(pickle.dumps(1))
        os.replace("unfinished", path)
    return pickle.loads(path.read_bytes())

def tried(seed):
    try:
        return pickle.loads(Path(f"cache/{{seed}}.pickle").read_bytes())
    except FileNotFoundError:
        return renamed(seed)

@cache
def kept(name):
    return Path(name).read_text()
"""
ITS_CHUNK = {("drawn", None): 1}


@pytest.fixture(autouse=True)
def _forget_the_module():
    yield
    sys.modules.pop("reader", None)


def study(expression, generator=(), partitions=1, **real):
    Path("reader.py").write_text(CODE.format(expression))
    datasets = {"ward": None, "drawn": {"generator": "reader.draw", **dict(generator)}}
    return configured(datasets=datasets, partitions=partitions, max_subsets=1, metrics=["f1"], sigmas=[0.1], **real)


def save(value):
    table = pd.DataFrame({"v": [float(value)]})
    Path("folder").mkdir(exist_ok=True)
    for name in ("a.parquet", "folder/a.parquet"):
        table.to_parquet(name)
    table.to_feather("a.feather")
    pyreadstat.write_sav(table, "a.sav")
    Path("a.txt").write_text(str(value))
    with closing(sqlite3.connect("a.db")) as db:
        table.to_sql("t", db, if_exists="replace", index=False)


@pytest.mark.parametrize(
    "expression",
    [
        "read_parquet('a.parquet').v[0]",
        "pd.read_parquet(path=Path('folder')).v[0]",
        "pq.read_table('a.parquet')['v'][0].as_py()",
        "pd.read_feather('a.feather').v[0]",
        "pd.read_spss('a.sav').v[0]",
        "query('create temp table u (w)', 'insert into u values (1)', 'select v from t')[0][0]",
        "query('select v from t', name='file:a.db?mode=ro', uri=True)[0][0]",
        "list(ThreadPoolExecutor(4).map(lambda n: Path(n).read_text(errors='ignore'), ['a.sav'] * 3 + ['a.txt']))[-1]",
    ],
)
def test_an_edit_reruns(expression):
    save(1)
    run(config := study(expression), "drawn")
    assert missing(config) == {}
    save(2)
    assert missing(config) == ITS_CHUNK


def test_released_shards_of_code_that_names_such_a_reader_are_recomputed_once():
    save(1)
    run(config := study("read_parquet('a.parquet').v[0]"), "drawn")
    as_if_written_by("0.5.0")
    assert missing(config) == ITS_CHUNK


def test_every_file_that_threads_read_is_recorded():
    for number in range(60):
        Path(f"{number}.txt").write_text("1" * 100_000)
    run(study("len(list(ThreadPoolExecutor(8).map(lambda n: Path(f'{n}.txt').read_text(), range(60))))"), "drawn")
    (shard,) = Path("results").rglob("*.parquet")
    assert len(read_metadata(shard)["files"]["hashes"]) == 60


def test_an_edit_that_is_still_in_a_databases_log_reruns():
    save(1)
    with closing(sqlite3.connect("a.db")) as db:
        db.execute("pragma journal_mode=wal")
    run(config := study("query('select v from t')[0][0]"), "drawn")
    assert missing(config) == {}
    with closing(sqlite3.connect("a.db", isolation_level=None)) as db:
        db.execute("update t set v = 2")
        assert missing(config) == ITS_CHUNK


def test_a_database_that_the_code_logs_to_is_no_input():
    save(1)
    run(config := study("len(query('insert into t values (3)'))", partitions=2), "drawn")
    assert missing(config) == {}


def test_a_module_that_python_compiles_during_the_chunk(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.delitem(sys.modules, "late", raising=False)
    Path("late.py").write_text("VALUE = 1")
    Path("method.py").write_text("def choose(models, X, y):\n    return [__import__('la' + 'te').VALUE] * len(models)")
    run(config := study("1", methods={"m": {"function": "method.choose"}}), "drawn")
    assert list(Path("__pycache__").glob("late.*"))
    Path("late.py").write_text("VALUE = 2")
    assert missing(config) == {("drawn", "m"): 1}


def test_a_file_that_is_dated_in_the_future():
    save(1)
    os.utime("a.txt", (time.time() + 86_400,) * 2)
    run(config := study("Path('a.txt').read_text()"), "drawn")
    save(2)
    assert missing(config) == ITS_CHUNK


@pytest.mark.parametrize("is_absolute", [True, False])
def test_a_copied_study_follows_the_file_that_it_reads(tmp_path_factory, is_absolute):
    save(1)
    name = Path("a.txt").absolute() if is_absolute else "a.txt"
    run(config := study(f"Path('{name}').read_text()"), "drawn")
    copy = shutil.copytree(".", tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
    with chdir(copy):
        assert missing(config) == {}
    save(2)
    with chdir(copy):
        assert missing(config) == (ITS_CHUNK if is_absolute else {})


@pytest.mark.parametrize("who", ["generator", "method", "measure"])
@pytest.mark.parametrize("declared", ["folder", "folder/a.parquet"])
def test_what_cannot_be_observed_is_declared(who, declared):
    save(1)
    inputs = {name: {"inputs": [declared] if name == who else []} for name in ("generator", "method", "measure")}
    methods = {"m": {"function": "reader.choose", **inputs["method"]}}
    measures = {"j": {"function": "reader.judge", **inputs["measure"]}}
    run(config := study("1", inputs["generator"], methods=methods, measures=measures), "drawn")

    def stale():
        return {part.kind for part in make_plan(config).parts if part.missing(Path("results"))}

    expected = {"real", "method", "measure"} if who == "generator" else {who}
    assert stale() == set()
    Path("folder/new.txt").touch()
    assert stale() == (expected if declared == "folder" else set())
    save(2)
    assert stale() == expected


@pytest.mark.parametrize(("name", "message"), [("absent", "not a file or a folder"), (".", "holds the results")])
def test_wrong_inputs_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        make_plan(study("1", {"inputs": [name]}))


@pytest.mark.parametrize("location", ["'cache'", "Path('cache')"])
def test_joblibs_cache_is_no_input(location):
    config = study(f"joblib.Memory({location}, verbose=0).cache(slow)(random_state)", partitions=3)
    for _ in ("cold", "warm"):
        shutil.rmtree("results", ignore_errors=True)
        run(config, "drawn")
        assert [read_metadata(shard)["files"] for shard in Path("results").rglob("*.parquet")] == [{}] * 3
    shutil.rmtree("cache")
    assert missing(config) == {}


@pytest.mark.parametrize("function", ["renamed", "tried"])
def test_a_cache_that_is_written_and_renamed(function):
    run(config := study(f"{function}(random_state)", partitions=3), "drawn")
    assert missing(config) == {}


def test_records_stay_small_where_each_chunk_has_its_own_file_and_miss_none_that_a_module_keeps(monkeypatch):
    monkeypatch.setattr("pvf.study.sweep.opened_files._MOST_CARRIED_OVER", 2)
    save(1)
    config = study("renamed(random_state) + (float(kept('a.txt')) if random_state % 2 else 0)", partitions=12)
    run(config, "drawn")
    shutil.rmtree("results")
    plan, _ = make_plan(config), sys.modules.pop("reader")
    Job("results", plan.parts[0].source, plan.parts[0].missing(Path("results"))).run(1)
    records = [read_metadata(shard)["files"]["hashes"] for shard in Path("results").rglob("*.parquet")]
    assert max(map(len, records)) <= 6
    own_seeds = [int(Path(name).stem) for record in records for name in record if name.startswith("cache")]
    for record in records:
        seeds = [int(Path(name).stem) for name in record if name.startswith("cache")]
        assert "a.txt" in record or not any(seed % 2 for seed in seeds)
    assert any(seed % 2 for seed in own_seeds)
