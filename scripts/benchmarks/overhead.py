"""The study's CPU time beside that of the latest release, which is taken from the git history, and that of a redraw."""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean

from benchmarks.measure import Row

RELEASE = "8b823bf"  # 0.6.0
# One method on small generated tables, in 6,000 shards.
MANY = """real={partitions: 1000, subset_size: 20, max_subsets: 1, folds: 2, sigmas: [0.1],
  pool: {estimator: sklearn.tree.DecisionTreeClassifier, draws: 2},
  datasets: {breast: null, cervical: null, drawn: {generator: my_study.correlated, params: {rows: 60},
    grid: {rho: [0, 0.1, 0.2]}}},
  methods: {mine: {function: pvf.select, params: {y_train: null, sigma: 0.1, sets: 2}}}}"""
ROOT = Path(__file__).resolve().parents[2]


def _released(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"This needs the commit {RELEASE}, so use a full clone. {archive.stderr.decode()}")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _run(checkout: Path, results: Path, arguments: tuple[str, ...]) -> float:
    """The CPU seconds of Snakemake and all its jobs. `arguments` are those of --config."""
    data = Path(os.environ.get("PVF_DATA_DIR") or ROOT / "data").absolute()
    environment = os.environ | {"PYTHONPATH": str(checkout / "src"), "PVF_DATA_DIR": str(data)}
    command = [sys.executable, "-m", "snakemake", "-j2", "--config", f"results={results}", *arguments]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def overhead() -> Iterator[Row]:
    """The versions take turns, forwards and then backwards, so that a drift in the machine's speed cancels."""
    with tempfile.TemporaryDirectory() as scratch:
        checkouts = [_released(Path(scratch, "release")), ROOT]
        for checkout in checkouts:
            compileall.compile_dir(checkout / "src", quiet=1)
        default = [Path(scratch, f"default-{turn}") for turn in range(4)]
        yield _compared("default run", 1.05, lambda version, turn: _run(checkouts[version], default[turn], ()), 1)
        yield _compared(
            "  with nothing to do", 1.05, lambda version, _: _run(checkouts[version], default[version], ()), 4
        )

        many, study = [Path(scratch, f"many-{version}") for version in (0, 1)], ("synthetic=null", "metrics=[f1]", MANY)
        _run(checkouts[0], many[0], study)
        shutil.copytree(many[0] / "shards", many[1] / "shards")
        _run(checkouts[1], many[1], study)
        yield _compared(
            "  the same, 6,000 shards", 1.1, lambda version, _: _run(checkouts[version], many[version], study), 2
        )


def _compared(work: str, target: float, run: Callable[[int, int], float], rounds: int) -> Row:
    """`run` takes the version, 0 for the release and 1 for now, and the number of its turn."""
    seconds: tuple[list[float], list[float]] = [], []
    for turn, version in enumerate((0, 1, 1, 0) * rounds):
        seconds[version].append(run(version, turn))
    old, new = map(fmean, seconds)
    return Row(f"{work}: CPU now / in the release", new / old, "x", f"{new:.1f} s against {old:.1f} s", at_most=target)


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
            seconds[deleted] += _run(ROOT, results, arguments) / 2
    detail = f"{seconds['one']:.1f} s against {seconds['all']:.1f} s"
    yield Row("redrawing one figure / all of them, CPU", 100 * seconds["one"] / seconds["all"], "%", detail, at_most=33)
