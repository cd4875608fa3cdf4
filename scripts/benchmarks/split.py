"""One split of the paper's real-data study, against the first release, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.overhead import ROOT, released

# It uses only what both versions have.
_SPLITS = """
import hashlib, json, pathlib, time
try:
    from pvf.study.config.model import Config
    from pvf.study.sweep.compute_real import compute
    from pvf.study.sweep.plan import make_plan
except ImportError:  # the release's layout
    from pvf.sweep.compute_real import compute
    from pvf.sweep.config import Config
    from pvf.sweep.plan import make_plan
parts = make_plan(Config.parse({"synthetic": None})).datasets.values()
work = [(chunk, part.source) for part in parts for chunk in list(part.cells())[:3]]
compute(*work[0])
started = time.process_time()
values = [compute(*each) for each in work]
seconds = (time.process_time() - started) / sum(chunk.stop for chunk, _ in work)
contents = {name: b"".join(columns[name].tobytes() for columns in values) for name in values[0]}
print(json.dumps([seconds, {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}]))
"""


def _splits(checkout: Path) -> tuple[float, dict[str, str]]:
    """The CPU seconds of a split, and a hash of each column."""
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    return json.loads(subprocess.check_output([sys.executable, "-c", _SPLITS], env=environment))


def split() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        release = released(Path(folder))
        runs = [_splits(checkout) for checkout in (release, ROOT, ROOT, release)]
    seconds, hashes = zip(*runs, strict=True)
    old, new = (seconds[0] + seconds[3]) / 2, (seconds[1] + seconds[2]) / 2
    is_equal = all(hashes[0].items() <= found.items() for found in hashes)  # later versions have more columns
    detail = f"{old:.3f} s against {new:.3f} s, with {'equal' if is_equal else 'DIFFERENT'} values"
    yield Row("a real-data split: 0.1.0 / now", old / new, "x", detail, at_least=2)
