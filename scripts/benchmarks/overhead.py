"""The study's CPU time beside that of earlier releases, which are taken from the git history, and that of a redraw."""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from benchmarks.measure import Row

COMMITS = {"0.1.0": "16c9db0", "0.2.0": "ec5e000", "0.3.0": "db5d0da", "0.4.0": "34be5b8"}
LEAST_SPEED_UP = {"0.1.0": 1.4, "0.2.0": 1, "0.3.0": 1, "0.4.0": 1}
ROOT = Path(__file__).resolve().parents[2]


def released(folder: Path, version: str = "0.1.0") -> Path:
    archive = subprocess.run(["git", "archive", COMMITS[version]], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This needs the commit {COMMITS[version]}, so use a full clone. {archive.stderr.decode()}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _run(checkout: Path, results: Path, arguments: tuple[str, ...]) -> tuple[float, float]:
    """The CPU seconds of Snakemake and all its jobs, and the seconds by the clock."""
    data = Path(os.environ.get("PVF_DATA_DIR") or ROOT / "data").absolute()
    environment = os.environ | {"PYTHONPATH": str(checkout / "src"), "PVF_DATA_DIR": str(data)}
    command = [sys.executable, "-m", "snakemake", "-j2", *arguments, "--config", f"results={results}"]
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, time.perf_counter() - started


def overhead(*arguments: str) -> Iterator[Row]:
    """The versions take turns, forwards and then backwards, so that a drift in the machine's speed cancels."""
    with tempfile.TemporaryDirectory() as scratch:
        checkouts = {"now": ROOT}
        for version in COMMITS:
            Path(scratch, version).mkdir()
            checkouts[version] = released(Path(scratch, version), version)
        for checkout in checkouts.values():
            compileall.compile_dir(checkout / "src", quiet=1)
        runs: dict[str, list[tuple[float, float]]] = {version: [] for version in checkouts}
        for index, version in enumerate([*checkouts, *reversed(checkouts)]):
            runs[version].append(_run(checkouts[version], Path(scratch, f"results-{index}"), arguments))
    for version, least in LEAST_SPEED_UP.items():
        for place, (what, target) in enumerate((("CPU", least), ("by the clock", None))):
            old, new = (fmean(run[place] for run in runs[name]) for name in (version, "now"))
            detail = f"{old:.0f} s against {new:.0f} s"
            yield Row(f"default run, {what}: {version} / now", old / new, "x", detail, target)


def redraw(*arguments: str) -> Iterator[Row]:
    """The whole command after one figure is deleted, and after all are."""
    with tempfile.TemporaryDirectory() as scratch:
        results = Path(scratch)
        _run(ROOT, results, arguments)
        seconds = {"one": 0.0, "all": 0.0}
        for deleted in ("one", "all", "all", "one"):
            if deleted == "one":
                (results / "figures/synthetic_overview.png").unlink()
            else:
                shutil.rmtree(results / "figures")
            seconds[deleted] += _run(ROOT, results, arguments)[0] / 2
    detail = f"{seconds['one']:.1f} s against {seconds['all']:.1f} s"
    yield Row("redrawing one figure / all of them, CPU", 100 * seconds["one"] / seconds["all"], "%", detail, at_most=33)
