"""The steps that follow the sweep. A rule runs one with `python -m pvf.study.steps.MODULE STEP PLAN [NAME ...]`.

STEP is a function of the module, and PLAN is a file in the results' folder parts/plans that has its arguments. A step
for a data set or a figure runs once for each NAME. It reruns when its module changes, or any module of pvf that this
imports, so the modules are kept apart.
"""

import gc
import json
import sys
from collections.abc import Callable
from pathlib import Path

from pvf._utils.files import write_text
from pvf._utils.imports import draw_to_files
from pvf._utils.retries import retried
from pvf.exceptions import InputError, hint, reported
from pvf.study.workflow.paths import Paths, stamp_of

# This runs before a step's module imports its libraries, which a collection of garbage would scan in vain.
gc.set_threshold(100_000)
draw_to_files()


def run_step(*steps: Callable[..., list[str] | None]) -> None:
    """Run the one of these functions that the command line names, and write its stamp.

    A function that reads shards returns the `shards_digest` of each part that it has read.
    """
    by_name = {step.__name__: step for step in steps}
    if len(sys.argv) < 3 or sys.argv[1] not in by_name:
        sys.exit(f"Give a step ({', '.join(by_name)}), its plan, and the names of any data sets or figures.")
    step, plan, *names = sys.argv[1:]
    paths = Paths(Path(plan).absolute().parents[2])  # the plan is RESULTS/parts/plans/HASH.json
    gc.freeze()
    with reported():
        planned = json.loads(Path(plan).read_bytes())
        for key in [f"{step}/{name}" for name in names] or [step]:
            if key not in planned:
                raise InputError(f"{plan} has no step {key!r}. {hint(key, planned)}")
            paths.stamp(key).unlink(missing_ok=True)
            earlier = list(map(paths.read_stamp, planned[key]["after"]))
            shards = retried(by_name[step])(paths, **planned[key]["arguments"])
            write_text(paths.stamp(key), stamp_of(planned[key]["hash"], earlier, shards or []))
            gc.collect()  # a figure has reference cycles, so its memory is freed only by a collection
