"""Whole commands: wall-clock time, peak memory, and what a second core brings. They need two idle cores."""

import json
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measure import Row, command, speed_up
from pvf.study.config.model import Config
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.template import make_study

_LARGE_SELECTION = """
import numpy as np, pandas as pd, pvf
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
X = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 50))).add_prefix("x")
y = X["x0"] + X["x1"] > 1
print(pvf.select([LogisticRegression().fit(X, y), GaussianNB().fit(X, y)], X, y))
"""


def memory() -> Iterator[Row]:
    seconds, megabytes = command(sys.executable, "-c", _LARGE_SELECTION)
    yield Row("select, 100,000 x 50, one model opaque: peak memory", megabytes, "MB", f"{seconds:.0f} s", at_most=1000)


def _runs(cores: int, *arguments: str, times: int = 1) -> list[tuple[float, float]]:
    """Snakemake in a new study folder, which reads PVF_DATA_DIR like any other."""
    with tempfile.TemporaryDirectory() as folder:
        make_study(Path(folder))
        return [command("snakemake", f"-j{cores}", *arguments, cwd=folder) for _ in range(times)]


def _one_job(repetitions: int, workers: int) -> float:
    part = make_plan(Config.parse({"real": None, "synthetic": {"repetitions": repetitions}})).parts[0]
    with tempfile.TemporaryDirectory() as folder:
        Job(folder, Source(), part.missing(Path(folder))).save(Path(folder, "job.json"))
        return command(sys.executable, "-m", "pvf.study.sweep.job", Path(folder, "job.json"), str(workers))[0]


def whole_run() -> Iterator[Row]:
    left_out = make_plan(Config()).left_out
    (two, megabytes), (idle, _) = _runs(2, times=2)
    yield Row("default run, two cores", two, "s", f"without {', '.join(left_out)}" if left_out else "", at_most=120)
    yield Row("  its largest process", megabytes, "MB", at_most=2000)
    yield Row("  again, with nothing to do", idle, "s", at_most=5)
    yield Row("  one core / two cores", speed_up(lambda cores: _runs(cores)[0][0]), "x", at_least=1.7)
    yield Row("quick run, two cores", _runs(2, "--configfile", "config/quick.yaml")[0][0], "s", at_most=60)


def workers() -> Iterator[Row]:
    for repetitions in (5_000, 25_000):
        ratio = speed_up(partial(_one_job, repetitions))
        yield Row(f"one job of {repetitions:,} repetitions: one worker / two", ratio, "x", at_least=1.7)


def growth() -> Iterator[Row]:
    (small, _), (large, megabytes) = (
        _runs(2, "results/tables/synthetic.csv", "--config", f"synthetic={json.dumps({'repetitions': count})}")[0]
        for count in (5_000, 50_000)
    )
    yield Row(
        "synthetic tables at ten times the repetitions",
        large / small,
        "x",
        f"{large:.0f} s against {small:.0f} s",
        at_most=10,
    )
    yield Row("  its largest process", megabytes, "MB", at_most=2000)
