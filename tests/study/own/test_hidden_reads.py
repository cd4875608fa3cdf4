"""Code that can read what pvf cannot observe must declare `inputs`, and no other code need."""

import re
import sys
from pathlib import Path

import pytest

from own_studies import configured, run
from pvf import InputError
from pvf._utils.config import read_yaml
from pvf.study.sweep.hidden_reads import hidden_read
from pvf.study.sweep.own_code import reachable_code, searching
from pvf.study.sweep.plan import make_plan
from studies_on_disk import ROOT

pytestmark = pytest.mark.usefixtures("study_folder")


@pytest.fixture(autouse=True)
def _forget_the_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in ("habit", "helper"):
        sys.modules.pop(name, None)


def problem(header, line, helper=""):
    Path("helper.py").write_text(helper)
    Path("habit.py").write_text(f"{header}\ndef choose(models, X, y):\n    {line}\n")
    with searching([str(Path.cwd())]):
        return hidden_read(reachable_code("habit.choose", ""), "habit.choose", "the key")


@pytest.mark.parametrize(
    ("header", "line", "named"),
    [
        ("import sqlite3", "sqlite3.connect('a.db')", "sqlite3.connect"),
        ("from sqlite3 import connect as opened", "opened('a.db')", "sqlite3.connect"),
        ("from sqlite3 import *", "connect('a.db')", "sqlite3.connect"),
        ("import importlib", "importlib.import_module('sqlite3').connect('a.db')", "sqlite3"),
        ("import pandas as pd", "pd.read_sql('t', 'sqlite:///a.db')", "pandas.read_sql"),
        ("import pandas as pd", "pd.read_csv('https://example.invalid/a.csv')", "https://example.invalid/a.csv"),
        ("import pyreadstat", "pyreadstat.read_sav('a.sav')", "pyreadstat.read_sav"),
        ("from pyarrow import csv", "csv.read_csv('a.csv')", "pyarrow.csv.read_csv"),
        ("import pyarrow.parquet as pq", "pq.ParquetFile('a.parquet')", "pyarrow.parquet.ParquetFile"),
        ("import lightgbm", "lightgbm.Booster(model_file='a.txt')", "lightgbm.Booster"),
        ("", "import subprocess; subprocess.run(['cat', 'a'])", "subprocess.run"),
        ("import os", "os.popen('cat a').read()", "os.popen"),
        ("import os", "os.path.exists('a')", "os.path.exists"),
        ("from os.path import isfile", "list(filter(isfile, 'ab'))", "os.path.isfile"),
        ("from pathlib import Path", "(Path() / 'a').is_file()", "is_file"),
        ("from pathlib import Path", "any(map(Path.exists, []))", "pathlib.Path.exists"),
        ("from pathlib import Path", "Path('a').stat().st_size", "stat"),
        ("import os", "os.environ['A']", "os.environ"),
        ("from os import environ", "x = environ.setdefault('A', '1')", "os.environ.setdefault"),
        ("import os as system", "system.getenv('A')", "os.getenv"),
        ("import joblib, numpy as np", "joblib.Parallel(2)([(np.load, ['a'], {}), np.load('b')])", "joblib.Parallel"),
        ("import helper", "helper.sqlite3.connect('a.db')", "sqlite3.connect"),
    ],
)
def test_what_is_not_observed_is_named_with_its_line(header, line, named):
    found = problem(header, line, helper="import sqlite3")
    assert f"on line 3 of {Path('habit.py').absolute()}, {named} " in found


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("import numpy as np, pandas as pd", "np.memmap('a'), pd.read_parquet('a'), open('a', 'r+')"),
        ("import os, glob", "os.listdir(os.path.join('a', 'b')), glob.glob('*'), os.makedirs('a', exist_ok=True)"),
        ("import os; os.environ['A'] = '1'; os.environ.setdefault('B', '1')", "pass"),
        ("import sqlite3\ndef other(): return sqlite3.connect('a.db')", "pass"),
        ("from sklearn.model_selection import cross_val_score", "cross_val_score(models[0], X, y, n_jobs=2)"),
        ("from sklearn.model_selection import cross_val_score", "cross_val_score(open('a'), X, y, n_jobs=1)"),
        ("import helper", "helper.VALUE"),
        ("", "'https://example.invalid explains it'; return X.stat + X['exists']"),
    ],
)
def test_what_is_observed_or_never_run_needs_no_declaration(header, line):
    assert problem(header, line, "import os\nVALUE = 1\nif __name__ == '__main__':\n    os.getenv('A')") is None


def test_the_worked_example_and_the_manuals_functions_need_none():
    blocks = re.findall(r"```python\n(def .*?)```", (ROOT / "docs/own-study.md").read_text(), re.DOTALL)
    Path("habit.py").write_text("\n".join([(ROOT / "my_study.py").read_text(), *blocks]))
    names = re.findall(r"^def (\w+)", Path("habit.py").read_text(), re.MULTILINE)
    assert {"remeasured", "cautious", "calibration_gap"} < set(names)
    with searching([str(Path.cwd())]):
        assert not any(hidden_read(reachable_code(f"habit.{name}", ""), name, "") for name in names)
    assert "inputs" not in str(read_yaml(ROOT / "config/my_study.yaml"))


def test_every_entry_is_named_at_once_and_an_empty_list_is_enough():
    Path("lib").mkdir()
    Path("lib/helper.py").write_text("import os\nSCALE = os.getenv('SCALE')")
    Path("habit.py").write_text(
        "import sys; sys.path.insert(0, 'lib')\nimport helper\nfrom mine import ward, at_random\n"
        "from sklearn.tree import DecisionTreeClassifier as Tree\ndef judge(model, X, y): return 1"
    )

    def config(**declared):
        return configured(
            methods={"m": {"function": "habit.at_random", **declared}, "plain": "at_random"},
            measures={"j": {"function": "habit.judge", **declared}},
            datasets={
                "ward": {"generator": "habit.ward", **declared},
                "breast": {"builtin": "breast", "pool": {"estimator": "habit.Tree"}, **declared},
            },
        )

    with pytest.raises(InputError, match=r"line 2 of .*lib/helper.py, os.getenv .* belongs under params") as error:
        make_plan(config())
    keys = re.findall(r"under real\.(\S+)\.inputs", str(error.value))
    assert keys == ["datasets.breast", "datasets.ward", "methods.m", "measures.j"]
    assert make_plan(config(inputs=[])).remarks == []


def test_a_module_that_is_loaded_without_a_statement_is_checked_in_the_job():
    Path("helper.py").write_text("import os\nSIGN = int(os.getenv('SIGN', 1))")
    Path("habit.py").write_text("def choose(models, X, y):\n    return [__import__('hel' + 'per').SIGN] * len(models)")
    with pytest.raises(InputError, match=r"the method 'm' .* on line 2 of .*helper.py, os.getenv"):
        run(configured(methods={"m": {"function": "habit.choose"}}, partitions=1))
    assert not list(Path("results").glob("shards/method/**/*.parquet"))
