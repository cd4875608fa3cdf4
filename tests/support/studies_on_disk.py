"""A tiny study in a copy of the project, for the tests that run real commands."""

import fcntl
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
PVF = Path(sys.executable).with_name("pvf")
TREES = {"estimator": "sklearn.tree.DecisionTreeClassifier", "params": {"max_depth": 3}, "subsample": 0.7, "draws": 6}
TINY = {
    "metrics": ["ie@0.1", "f1"],
    "synthetic": {"sizes": [50], "separations": [0.5, 0.7], "sigmas": [0.01, 0.1], "repetitions": 60},
    "real": {
        "sigmas": [0.1, 0.3],
        "subset_size": 40,
        "folds": 2,
        "pool": TREES,
        "datasets": {
            "breast": None,
            "cervical": None,
            "NA": {"path": "one.csv", "target": "y"},
            "my cohort": {"path": "two.csv", "target": "y"},
        },
    },
    "figures": {"formats": ["png"], "dpi": 40},
}
# A study that can be paused: once the first shard is saved, fitting a tree blocks while the file `hold` exists.
HELD = {
    "synthetic": None,
    "real": {"pool": TREES | {"estimator": "held.HeldTree"}, "datasets": {"NA": {"inputs": []}, "my cohort": None}},
}
_HELD_TREE = """
import os, time
from pathlib import Path
from sklearn.tree import DecisionTreeClassifier

class HeldTree(DecisionTreeClassifier):
    def fit(self, X, y):
        while Path("hold").exists() and any(Path("results/shards").rglob("*.parquet")):
            Path(f"waiting-{os.getpid()}").touch()
            time.sleep(0.1)
        return super().fit(X, y)
"""
# A study with the generator and the method of my_study.py, and one table.
OWN = {
    "synthetic": None,
    "metrics": ["ie@0.1", "auc"],
    "pvf": {"sets": 5},
    "real": {
        "partitions": 2,
        "max_subsets": 2,
        "datasets": {
            "my cohort": None,
            "drawn": {"generator": "my_study.correlated", "params": {"rows": 200}, "grid": {"rho": [0, 0.5]}},
        },
        "methods": {"my cv": {"function": "my_study.cross_validated", "params": {"folds": 2}}},
    },
}

# Methods with habits that are hard on the process that runs them.
HABITS = """
import ctypes, threading, time
from joblib import Parallel, delayed

def parallel(models, X, y):
    return Parallel(n_jobs=2)(delayed(abs)(number) for number in range(len(models)))

def lingering(models, X, y):
    threading.Thread(target=time.sleep, args=[600]).start()
    return range(len(models))

def talkative(models, X, y):
    print(*(f"line {number}" for number in range(200_000)), sep="\\n")
    return deep(50)

def deep(calls):
    return deeper(calls - 1) if calls else 1 / 0

def deeper(calls):
    return deep(calls)

def crashing(models, X, y):
    print(*(f"line {number}" for number in range(200_000)), sep="\\n")
    return ctypes.string_at(0)
"""


def with_method(function):
    """A study of one table with four chunks, and of one method."""
    methods = {"mine": {"function": function, "inputs": []}}
    return {"synthetic": None, "real": {"datasets": {"my cohort": None}, "methods": methods}}


def merged(base, change):
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    return base | {key: merged(base.get(key), value) for key, value in change.items()}


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


def made_once(tmp_path_factory, name, make):
    """The project that `make(folder)` builds. The workers of pytest-xdist share it, so no test may change it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.with_suffix(".done").exists():
            shutil.rmtree(folder, ignore_errors=True)  # another worker may have failed halfway
            make(folder)
            folder.with_suffix(".done").touch()
    return Project(folder)


def restore_sigint():
    """Let a child process react to SIGINT, which it would ignore if the tests ran as a shell's background job."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Project:
    """A copy of the repository's source and workflow, with a tiny study in tiny.yaml."""

    def __init__(self, folder):
        self.folder, self.results = folder, folder / "results"
        self.environment = os.environ | {"PYTHONPATH": str(folder / "src"), "PVF_DATA_DIR": str(folder / "data")}

    @classmethod
    def make(cls, folder, change=None):
        for name in ("src", "workflow", "config", "profiles"):
            shutil.copytree(ROOT / name, folder / name)
        for name in ("Snakefile", "environment.yml", "my_study.py"):
            shutil.copy(ROOT / name, folder)
        (folder / "src/held.py").write_text(_HELD_TREE)
        for seed, name in enumerate(("one", "two")):
            rng = np.random.default_rng(seed)
            table = pd.DataFrame(rng.normal(size=(170, 3)).round(2), columns=list("abc")).assign(
                d=rng.integers(0, 2, 170)
            )
            table.assign(y=1 * (table.a + table.d + rng.normal(size=170) > 1.2)).to_csv(
                folder / f"{name}.csv", index=False
            )
        return cls(folder).configure(change or {})

    def copy(self, folder):
        shutil.copytree(self.folder, folder)
        return Project(folder)

    def configure(self, change):
        (self.folder / "tiny.yaml").write_text(yaml.safe_dump(merged(TINY, change)))
        return self

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def start(self, *command):
        """Start a command. Its output goes to a file, because a child that outlived it would keep a pipe open."""
        with (self.folder / "output.txt").open("w") as output:
            options = {"cwd": self.folder, "env": self.environment, "stdout": output, "stderr": output}
            return subprocess.Popen(command, start_new_session=True, preexec_fn=restore_sigint, **options)

    def finish(self, process, ok=True):
        try:
            code = process.wait(300)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            pytest.fail(f"It never ended:\n{(self.folder / 'output.txt').read_text()[-4000:]}")
        output = (self.folder / "output.txt").read_text()
        assert (code == 0) == ok, output[-4000:]
        return output

    def snakemake(self, *arguments):
        return sys.executable, "-m", "snakemake", *arguments, "--configfile", "tiny.yaml"

    def run(self, *arguments, ok=True):
        return self.finish(self.start(*self.snakemake(*arguments or ("-j2",))), ok)

    def watched(self, *arguments, ok=True):
        """Run the study with `pvf run`, and return what it prints."""
        return self.finish(self.start(PVF, "run", *arguments, "--configfile", "tiny.yaml"), ok)

    def submit(self, *arguments, ok=True):
        return self.finish(self.start(PVF, "submit", "--configfile", "tiny.yaml", *arguments), ok)

    def planned(self, *arguments):
        """From a dry run: the number of chunks to compute, the other rules to run, and the parts to draw figures of."""
        output = self.run("--dry-run", *arguments or ("-j2",))
        rules = Counter(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE))
        chunks = int(re.search(r"(\d+) chunks to compute", output)[1])
        assert bool(rules.pop("sweep", 0)) == bool(chunks)
        drawn = set(re.findall(r"log: .*/dataset_figures/(.*)\.log", output))
        drawn |= {"synthetic"} if "synthetic_figures" in rules else set()
        return chunks, set(rules) - {"all"}, drawn

    def shards(self):
        return {path: path.stat().st_mtime_ns for path in sorted(self.results.glob("shards/**/*.parquet"))}

    def figures(self):
        return {path.name: path.stat().st_mtime_ns for path in self.results.glob("figures/*")}

    def tables(self):
        return {path.name: path.read_text() for path in self.results.glob("tables/*.csv")}

    def waiting(self):
        """The ids of the processes that are blocked in a `HeldTree`."""
        return [int(path.name.split("-")[1]) for path in self.folder.glob("waiting-*")]


def dead_ends(study):
    """The links, configs and paths of a checkout that a study folder's own files name, and that are not in it."""
    found = []
    for file in [*study.glob("*.py"), *study.glob("config/*"), *study.glob("profiles/*/*")]:
        text = file.read_text(encoding="utf-8")
        links = re.findall(r"\]\((?!https:)([^)#]+)", text) + re.findall(r"^\| `([\w-]+\.yaml)`", text, re.MULTILINE)
        paths = re.findall(r"(?<!pvf's )(?<!pvf's `)\b(?:docs|workflow|src)/[\w./-]*\w|scripts/[\w-]+", text)
        found += [name for name in links if not (file.parent / name).exists()] + paths
    return found
