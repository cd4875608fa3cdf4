"""The default run's CPU time beside that of pvf 0.1.0, which is taken from the git history."""

import compileall
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row

RELEASE = "16c9db0"
ROOT = Path(__file__).resolve().parents[2]


def released(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This needs the commit {RELEASE}, so use a full clone. {archive.stderr.decode()}")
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


def overhead(*arguments: str, turns: tuple[str, ...] = ("old", "new", "new", "old")) -> Iterator[Row]:
    """They take turns, so that a drift in the machine's speed cancels."""
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as scratch:
        checkouts = {"old": released(Path(release)), "new": ROOT}
        for checkout in checkouts.values():
            compileall.compile_dir(checkout / "src", quiet=1)
        runs: dict[str, list[tuple[float, float]]] = {"old": [], "new": []}
        for index, turn in enumerate(turns):
            runs[turn].append(_run(checkouts[turn], Path(scratch, str(index)), arguments))
    for place, (what, target) in enumerate((("CPU", 1.4), ("by the clock", None))):
        old, new = (sum(run[place] for run in runs[turn]) / len(runs[turn]) for turn in ("old", "new"))
        yield Row(f"default run, {what}: 0.1.0 / now", old / new, "x", f"{old:.0f} s against {new:.0f} s", target)
