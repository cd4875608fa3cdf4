"""Whatever file a user's code reads, an edit of it reruns that code's chunks, and a cache does no harm."""

import os
import pickle
import py_compile
import shutil
import sqlite3
import sys
import time
from contextlib import chdir, closing
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from own_studies import configured, missing, run
from pvf import InputError
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.shards import read_metadata

pytestmark = pytest.mark.usefixtures("study_folder")
CODE = """
import glob, os, pickle, sqlite3, subprocess, tempfile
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
        Path("cache").mkdir(exist_ok=True)
        Path(f"cache/{{seed}}.pickle").write_bytes(pickle.dumps(1))
        return 1

def either(read):
    try:
        return read()
    except OSError:
        return 0.5

def read(name, mode):
    with open(name, mode) as file:
        file.seek(0)
        return file.read()

def logged(name, mode="a"):
    with open(name, mode) as file:
        print("called", file=file)
    return 1

def scratch():
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({{"v": [1]}}).to_parquet(f"{{folder}}/a.parquet")
        return len(os.listdir(folder)) * pd.read_parquet(f"{{folder}}/a.parquet").v[0]

@cache
def kept(name):
    return Path(name).read_text()
"""
ITS_CHUNK = {("drawn", None): 1}


@pytest.fixture(autouse=True)
def _forget_the_module():
    yield
    for name in ("reader", "method", "late"):
        sys.modules.pop(name, None)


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
        "np.memmap('a.txt')[0] - 48",
        "np.fromfile('a.txt', sep=' ')[0]",
        "read('a.txt', 'r+')",
        "read('a.txt', 'a+')",
        "Path('a.txt').touch() or open('a.txt', 'a').close() or read('a.txt', 'r')",
        "list(ThreadPoolExecutor(4).map(lambda n: Path(n).read_text(errors='ignore'), ['a.sav'] * 3 + ['a.txt']))[-1]",
    ],
)
def test_an_edit_reruns(expression):
    save(1)
    run(config := study(expression), "drawn")
    assert missing(config) == {}
    save(2)
    assert missing(config) == ITS_CHUNK


@pytest.mark.parametrize(
    ("expression", "new"),
    [
        ("len(os.listdir('folder'))", "folder/.b.txt"),
        ("len(list(os.walk('folder')))", "folder/inner/b.txt"),
        ("len(glob.glob('*.csv'))", "b.csv"),
        ("len(glob.glob('later/*.txt'))", "later/b.txt"),
        ("len(glob.glob('b.txt', root_dir='folder'))", "folder/b.txt"),
        ("len(list(Path('later').glob('*')))", "later/b.txt"),
        ("len(list(Path().glob('folder/later/*.txt')))", "folder/later/b.txt"),
        ("len(list(Path().rglob('b.txt')))", "folder/b.txt"),
        ("len(list(Path('later').rglob('b.txt')))", "later/b.txt"),
        ("either(lambda: len(list(Path('later').iterdir())))", "later/b.txt"),
        ("either(lambda: read('b.txt', 'r'))", "b.txt"),
        ("either(lambda: np.loadtxt('b.txt'))", "b.txt"),
    ],
)
def test_a_new_file_reruns_code_that_lists_its_folder_or_looks_for_it(expression, new):
    save(1)
    Path("results").mkdir()
    Path("merged.parquet").touch()
    run(config := study(expression, partitions=2), "drawn")
    assert missing(config) == {}
    Path(new).parent.mkdir(exist_ok=True)
    Path(new).write_text("2")
    assert missing(config) == {("drawn", None): 2}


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
    run(config := study("query('select v from t')[0][0]", {"inputs": ["a.db"]}), "drawn")
    assert missing(config) == {}
    with closing(sqlite3.connect("a.db", isolation_level=None)) as db:
        db.execute("update t set v = 2")
        assert missing(config) == ITS_CHUNK


def test_a_database_that_the_code_logs_to_is_no_input():
    save(1)
    run(config := study("len(query('insert into t values (3)'))", {"inputs": []}, partitions=2), "drawn")
    assert missing(config) == {}


@pytest.mark.parametrize(
    ("expression", "inputs"),
    [
        ("logged('log.txt')", None),
        ("logged('log.txt', 'w') * len(read('log.txt', 'r'))", None),
        ("scratch()", None),
        ("tempfile.TemporaryFile(dir='.').close() or 1", None),
        ("subprocess.call('echo $$ > out.txt', shell=True) + bool(read('out.txt', 'r'))", []),
    ],
)
def test_the_codes_own_output_is_no_input(expression, inputs):
    run(study(expression, {"inputs": inputs}, partitions=2), "drawn")
    assert [read_metadata(shard)["files"] for shard in Path("results").rglob("*.parquet")] == [{}] * 2


@pytest.mark.parametrize(
    ("expression", "inputs", "named"),
    [
        ("logged('folder/log.txt')", ["folder"], "folder"),
        ("logged('log.txt', 'a+')", None, "log.txt"),
        ("bool(read('a.txt', 'r')) * logged('a.txt')", [], "a.txt"),
        ("bool(os.listdir('folder')) * logged(f'folder/{os.urandom(4).hex()}')", None, r"folder/\*"),
    ],
)
def test_code_that_changes_what_it_reads_is_refused(expression, inputs, named):
    save(1)
    with pytest.raises(InputError, match=f"{named} has changed .* If your code writes there, as to a log"):
        run(study(expression, {"inputs": inputs}), "drawn")
    assert not list(Path("results").rglob("*.parquet"))


@pytest.mark.parametrize("has_prefix", [False, True])
@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_module_that_is_loaded_without_a_statement(monkeypatch, tmp_path_factory, has_prefix, is_compiled):
    monkeypatch.setattr(sys, "pycache_prefix", str(tmp_path_factory.mktemp("bytecode")) if has_prefix else None)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    Path("late.py").write_text("VALUE = 1")
    if is_compiled:
        py_compile.compile(str(Path("late.py").absolute()))
    Path("method.py").write_text("def choose(models, X, y):\n    return [__import__('la' + 'te').VALUE] * len(models)")
    run(config := study("1", methods={"m": {"function": "method.choose"}}), "drawn")
    assert Path(sys.modules["late"].__spec__.cached).exists()
    assert missing(config) == {}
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


def test_a_file_that_is_deleted_from_a_copied_study_reruns(tmp_path_factory):
    save(1)
    run(config := study("either(lambda: Path('a.txt').absolute().read_text())"), "drawn")
    with chdir(shutil.copytree(".", tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)):
        Path("a.txt").unlink()
        assert missing(config) == ITS_CHUNK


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


def test_an_input_may_be_absent_and_its_spelling_does_not_count():
    run(config := study("1 + os.path.exists('w')", {"inputs": ["./w/"]}), "drawn")
    assert make_plan(config).remarks == [
        "inputs names 'w', which is absent. Check its spelling, unless that is intended."
    ]
    assert missing(study("1 + os.path.exists('w')", {"inputs": ["w", "w/."]})) == {}
    Path("w").mkdir()
    assert make_plan(config).remarks == []
    assert missing(config) == ITS_CHUNK


def test_inputs_cannot_hold_the_results():
    with pytest.raises(InputError, match="holds the results"):
        make_plan(study("1", {"inputs": ["."]}))


@pytest.mark.parametrize("location", ["'cache'", "Path('cache')"])
def test_joblibs_cache_is_no_input(location):
    config = study(f"joblib.Memory({location}, verbose=0).cache(slow)(random_state)", partitions=3)
    for _ in ("cold", "warm"):
        shutil.rmtree("results", ignore_errors=True)
        run(config, "drawn")
        assert [read_metadata(shard)["files"] for shard in Path("results").rglob("*.parquet")] == [{}] * 3
    shutil.rmtree("cache")
    assert missing(config) == {}


@pytest.mark.parametrize(("function", "inputs"), [("renamed", []), ("tried", None)])
def test_a_cache_with_a_file_for_each_result(function, inputs):
    run(config := study(f"{function}(random_state)", {"inputs": inputs}, partitions=3), "drawn")
    assert missing(config) == {}


def test_a_file_that_the_code_makes_when_it_is_absent_still_counts():
    Path("method.py").write_text(
        "from reader import tried\ndef choose(models, X, y):\n    return [tried('default')] * len(models)"
    )
    run(config := study("1", methods={"m": {"function": "method.choose", "inputs": []}}), "drawn")
    assert missing(config) == {}
    Path("cache/default.pickle").write_bytes(pickle.dumps(2))
    assert missing(config) == {("drawn", "m"): 1}


def test_records_stay_small_where_each_chunk_has_its_own_file_and_miss_none_that_a_module_keeps(monkeypatch):
    monkeypatch.setattr("pvf.study.sweep.opened_files._MOST_CARRIED_OVER", 2)
    save(1)
    config = study("tried(random_state) + (float(kept('a.txt')) if random_state % 2 else 0)", partitions=12)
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
