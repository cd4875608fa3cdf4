"""The CPU time of `pvf predict` on a few rows, nearly all of which goes on importing libraries."""

import compileall
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sklearn.datasets import load_breast_cancer

import pvf
from benchmarks.measure import Row

# An ordinary start: it imports what only a saved estimator needs, and leaves the garbage collector running.
ORDINARY_START = """
import gc, sklearn.compose, sklearn.impute, sklearn.pipeline, sklearn.preprocessing
gc.disable = gc.freeze = lambda: None
"""


def _cpu(folder: str, *arguments: str, first: str = "") -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    code = f"{first}\nfrom pvf.cli import main\nmain()"
    subprocess.run([sys.executable, "-c", code, *arguments], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def predict(turns: int = 5) -> Iterator[Row]:
    """The two take turns, so that a drift in the machine's speed cancels."""
    compileall.compile_dir(Path(pvf.__file__).parent, quiet=1)
    table = load_breast_cancer(as_frame=True).frame
    with tempfile.TemporaryDirectory() as folder:
        table[30:].to_csv(Path(folder, "table.csv"), index=False)
        table[:30].drop(columns="target").to_csv(Path(folder, "new.csv"), index=False)
        _cpu(folder, "select", "table.csv", "--target", "target", "--repeats", "0", "--out", "chosen")
        lean = loaded = 0.0
        for _ in range(turns):
            lean += _cpu(folder, "predict", "chosen", "new.csv") / turns
            loaded += _cpu(folder, "predict", "chosen", "new.csv", first=ORDINARY_START) / turns
    detail = f"{lean:.2f} s against {loaded:.2f} s"
    yield Row("pvf predict, 30 rows, CPU: lean / ordinary start", lean / loaded, "x", detail, at_most=0.5)
