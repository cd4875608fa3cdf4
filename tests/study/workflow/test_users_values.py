"""What a config file says is what a user's generator, method, estimator and sampler get, on every route."""

import sys

import pandas as pd
import pytest

from pvf.study.sweep.job import Job
from studies_on_disk import PVF, Project

CODE = """
import numpy as np
from imblearn.over_sampling import RandomOverSampler
from sklearn.linear_model import LogisticRegression

def tell(who, value):
    with open("told.txt", "a") as log:
        print(who, repr(value), file=log)

def draw(given, point, random_state):
    tell("generator", given)
    tell("point", point)
    return np.random.default_rng(random_state).normal(size=(100, 2)), np.arange(100) < 40

def choose(models, X, y, given):
    tell("method", given)
    return range(len(models))

class Model(LogisticRegression):
    def fit(self, X, y):
        tell("estimator", (self.C, self.class_weight))
        return super().fit(X, y)

class Sampler(RandomOverSampler):
    def fit_resample(self, X, y):
        tell("sampler", self.shrinkage)
        return X, y
"""
GIVEN = """{z: {0: 3.0, 1e-3: true}, cap: .inf, code: "1.10", same: [1e-6, "1e-6"], none: [null, "null", "true"],
 words: [no, "no", On, ~, 0x1F, 1_000, 010, 1:30, 2024-01-31]}"""
ARRIVES = """{'z': {0: 3.0, 0.001: True}, 'cap': inf, 'code': '1.10', 'same': [1e-06, '1e-6'], """
ARRIVES += """'none': [None, 'null', 'true'], """
ARRIVES += """'words': [False, 'no', True, None, 31, 1000, 8, 90, datetime.date(2024, 1, 31)]}"""
REAL = f"""{{
  sigmas: [0.1], subset_size: 40, max_subsets: 1, folds: 2,
  pool: {{estimator: mine.Model, params: {{C: .inf}}, grid: {{class_weight: [{{0: 1, 1: 5}}]}}, draws: 2,
         sampler: mine.Sampler, sampler_params: {{shrinkage: {{0: 1e-1}}}}}},
  datasets: {{breast: null, cervical: ~,
             drawn: {{generator: mine.draw, params: {{given: {GIVEN}}}, grid: {{point: [.inf, null, "1.10", 1.1]}}}}}},
  methods: {{m: {{function: mine.choose, params: {{given: {GIVEN}}}}}}}
}}"""
TOLD = {
    *(f"{who} {ARRIVES}" for who in ("generator", "method")),
    *(f"point {point}" for point in ("inf", "None", "'1.10'", "1.1")),
    *("estimator (inf, {0: 1, 1: 5})", "sampler {0: 0.1}"),
}
OUTER = """
from pvf.study.workflow.template import SNAKEFILE
configfile: "outer.yaml"
module study:
    snakefile: SNAKEFILE
    config: config["selection"]
use rule * from study as pvf_*
"""


@pytest.mark.parametrize("route", ["file", "flag", "module", "submit"])
def test_values_arrive_as_written(tmp_path, route):
    project, study = Project.make(tmp_path), f"{{synthetic: null, metrics: [f1], figures: {{dpi: 30}}, real: {REAL}}}"
    for name, text in {
        "mine.py": CODE,
        "tiny.yaml": study,
        "outer.yaml": f"selection: {study}",
        "o.smk": OUTER,
    }.items():
        (tmp_path / name).write_text(text)
    snakemake = sys.executable, "-m", "snakemake", "-j2"
    if route == "file":
        project.run()
        scenarios = pd.read_csv(project.results / "tables/scenarios.csv")
        assert scenarios["dataset"].nunique() == 4
        assert "cap: .inf" in (project.results / "report.html").read_text()
    elif route == "flag":
        flags = "--config", "synthetic=null", "metrics=[f1]", f"real={REAL}"
        project.finish(project.start(*snakemake, "results/real.parquet", *flags))
    elif route == "module":
        project.finish(project.start(*snakemake, "results/real.parquet", "-s", "o.smk"))
    else:  # the tasks' files are run here, in place of SLURM
        (tmp_path / "bin").mkdir()
        for name, script in {"srun": "", "squeue": "", "scontrol": "", "sbatch": "echo 7"}.items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        project.environment["PATH"] = f"{tmp_path / 'bin'}:{project.environment['PATH']}"
        project.finish(project.start(PVF, "submit", "--configfile", "tiny.yaml"), ok=False)
        (tmp_path / "told.txt").unlink()
        for file in project.results.glob("cluster/*/job-*.json"):
            project.finish(project.start(sys.executable, "-m", Job.__module__, file, "1"))
    assert set((tmp_path / "told.txt").read_text().splitlines()) == TOLD
