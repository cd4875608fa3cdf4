"""No edit to a user's code or files leaves a stale number, and no other edit reruns anything."""

import os
import re
import shutil
import sys

import pytest

from pvf.study.sweep.shards import read_metadata
from studies_on_disk import PVF, TREES, Project, made_once, merged, wait_until

FILES = {
    "mine.py": """
import importlib, logging, os, sys, time
from pathlib import Path
import numpy as np
sys.path.insert(0, "lib")
import lab

log = logging.getLogger(__name__)

def draw(random_state):
    import shapes
    with open("drawn.log", "a") as file:
        print(time.time(), file=file)
    y = np.arange(100) < 40
    shift = np.loadtxt(Path(__file__).with_name("shift.txt")) * shapes.SCALE
    return np.random.default_rng(random_state).normal(size=(100, 2)) + shift * y[:, None], y

def choose(models, X, y):
    os.chdir("lib")
    return np.arange(len(models)) * importlib.import_module("signs").SIGN * lab.lazy
""",
    "slow.py": """
import time
from pathlib import Path
from joblib import Parallel, delayed

def score(number):
    return number + 1

def in_workers(models, X, y):
    Path("waiting-0").touch()
    while Path("hold").exists():
        time.sleep(0.1)
    return Parallel(n_jobs=2)(delayed(score)(number) for number in range(len(models)))
""",
    "lib/shapes.py": "SCALE = 1",
    "lib/signs.py": "SIGN = 1",
    "lab/__init__.py": "import importlib\ndef __getattr__(name): return importlib.import_module('lab.late').VALUE",
    "lab/late.py": "VALUE = 1",
    "shift.txt": "1.0",
}
STUDY = {
    "synthetic": None,
    "metrics": ["f1"],
    "real": {
        "sigmas": [0.1],
        "max_subsets": 1,
        "datasets": {"NA": None, "my cohort": None, "drawn": {"generator": "mine.draw"}},
        "methods": {"m": {"function": "mine.choose"}},
    },
}
MERGED, TABLE = "results/real.parquet", "results/tables/scenarios.csv"


def make(folder, change=None):
    project = Project.make(folder, merged(STUDY, change or {}))
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return project


@pytest.fixture
def project(tmp_path_factory, tmp_path):
    """A copy of a finished study, whose original stays where it was."""
    return made_once(tmp_path_factory, "with files", lambda folder: make(folder).run("-j2", TABLE)).copy(tmp_path / "a")


def unused(project):
    """The kinds of shard that the study can no longer use. This is quicker than a dry run."""
    listed = project.finish(project.start(PVF, "clean", "--configfile", "tiny.yaml"))
    return set(re.findall(r"shards/(\w+)/drawn", listed))


def test_a_copy_keeps_its_shards_and_each_edit_reruns_what_used_it(project):
    assert not list(project.folder.glob("lib/results"))
    assert "Nothing to be done" in project.run("-j2", TABLE)
    for name, old, new, stale in [
        ("shift.txt", "1.0", "2.0", {"real", "method"}),
        ("lib/shapes.py", "= 1", "= 1  # a comment", set()),
        ("lib/shapes.py", "= 1", "= 2", {"real", "method"}),
        ("lib/signs.py", "1", "-1", {"method"}),
        ("lab/late.py", "1", "-1", {"method"}),
        ("drawn.log", "\n", " and more\n", set()),
        ("src/pvf/tables/target.py", "import numpy as np", "import numpy as np, math", {"real", "method"}),
        ("src/pvf/models/classifier.py", "import numpy as np", "import numpy as np, math", set()),
    ]:
        before = (project.folder / name).read_text()
        project.edit(name, old, new)
        assert unused(project) == stale, name
        (project.folder / name).write_text(before)


def test_a_changed_file_and_more_partitions_give_the_table_of_a_new_run(project, tmp_path):
    more = {"real": {"partitions": 2}}
    fresh = make(tmp_path / "fresh", more)
    for each in (project.configure(merged(STUDY, more)), fresh):
        each.edit("shift.txt", "1.0", "3.0")
        assert "4 chunks to compute" in each.run("-j2", TABLE)
    assert project.tables() == fresh.tables()


def test_tables_follow_shards_that_were_recomputed_elsewhere(project, tmp_path):
    """As after `pvf submit`: no chunk is missing, no stamp has changed, and the first run stops short of the tables."""
    project.edit("shift.txt", "1.0", "3.0")
    other = project.copy(tmp_path / "other")
    other.run("-j2", TABLE)
    assert other.tables() != project.tables()
    shutil.copytree(other.results / "shards", project.results / "shards", dirs_exist_ok=True)
    assert "0 chunks to compute" in project.run("-j2", MERGED)
    project.run("-j2", TABLE)
    assert project.tables() == other.tables()


@pytest.mark.parametrize("then", ["copied", "touched"])
def test_tables_follow_shards_that_were_forced_for_another_target(project, tmp_path, then):
    """The method's sign comes from where pvf does not look, so only -R sweep shows that it has changed."""
    project.edit("mine.py", "* lab.lazy", "* int(os.environ.get('SIGN', 1))")
    project.configure(merged(STUDY, {"real": {"methods": {"m": {"inputs": []}}}})).run("-j2", TABLE)
    before = project.tables()
    project.environment["SIGN"] = "-1"
    project.run("-j2", MERGED, "-R", "sweep")
    if then == "touched":
        project.run("-j1", TABLE, "--touch")
    else:
        shutil.rmtree(project.folder / ".snakemake")
        for path in project.results.rglob("*"):
            os.utime(path, (1e9, 1e9))
    assert project.tables() == before
    assert "0 chunks to compute" in project.run("-j2", TABLE)
    assert project.tables()["scenarios.csv"] != before["scenarios.csv"]
    assert "Nothing to be done" in project.run("-j2", TABLE)


def test_code_that_is_not_observed_stops_the_run_and_an_absent_input_is_noted(tmp_path):
    project = make(tmp_path, {"real": {"methods": {"m": {"function": "slow.in_workers"}}}})
    output = project.watched(ok=False)
    assert "on line 11 of" in output
    assert "real.methods.m.inputs" in output
    assert not project.results.exists()
    project.edit("tiny.yaml", "function: slow.in_workers", "{function: slow.in_workers, inputs: [./hold]}")
    assert "inputs names 'hold', which is absent" in project.watched("--dry-run")


@pytest.mark.parametrize(("name", "old"), [("slow.py", "number + 1"), ("shift.txt", "1")])
def test_no_shard_is_kept_whose_files_changed_while_it_was_computed(tmp_path, name, old):
    project = make(tmp_path, {"real": {"methods": {"m": {"function": "slow.in_workers", "inputs": []}}}})
    (tmp_path / "hold").touch()
    process = project.start(*project.snakemake("-j1", MERGED))
    wait_until(project.waiting)
    project.edit(name, old, f"-{old}")
    (tmp_path / "hold").unlink()
    assert f"{name} has changed while this job was using it" in project.finish(process, ok=False)
    assert not list(project.results.glob("shards/method/**/*.parquet"))


def test_a_new_method_with_a_constant_reruns_only_itself(tmp_path):
    project = Project.make(tmp_path, merged(STUDY, {"real": {"methods": None}}))
    code = "import logging\nfrom sklearn.datasets import make_moons\nlog = logging.getLogger(__name__)\n"
    code += (
        "def draw(random_state):\n    log.info('drawing')\n    return make_moons(noise=1, random_state=random_state)\n"
    )
    (tmp_path / "mine.py").write_text(code)
    project.run("-j2", MERGED)
    assert [read_metadata(shard)["files"] for shard in project.shards()] == [{}]
    (tmp_path / "mine.py").write_text(f"{code}FIRST = 0\ndef choose(models, X, y):\n    return range(FIRST, 6)")
    assert project.configure(STUDY).planned()[0] == 1


def test_an_edit_of_our_classifier_reruns_a_pool_or_a_method_that_uses_it(tmp_path):
    methods = {"uses": {"function": "mine.uses"}, "other": {"function": "mine.other"}}
    datasets = {"NA": {"pool": {"estimator": "pvf.PVFClassifier"}}, "my cohort": {"pool": TREES}}
    project = Project.make(tmp_path, {"synthetic": None, "real": {"datasets": datasets, "methods": methods}})
    (tmp_path / "mine.py").write_text("import pvf\ndef uses(*rows): pvf.PVFClassifier\ndef other(*rows): pvf.Numeric")
    script = """
from pathlib import Path
from pvf._utils.config import read_yaml
from pvf.study.sweep.plan import Config, digest, make_plan
for part in make_plan(Config.parse(read_yaml(Path("tiny.yaml")))).parts:
    print(part.settings["dataset"], part.settings.get("method", {}).get("name"), digest(part.settings))
"""
    before = set(project.finish(project.start(sys.executable, "-c", script)).splitlines())
    project.edit("src/pvf/models/classifier.py", "import numpy as np", "import numpy as np, math")
    kept = before & set(project.finish(project.start(sys.executable, "-c", script)).splitlines())
    assert {line[:-17] for line in kept} == {"my cohort None", "my cohort other"}
