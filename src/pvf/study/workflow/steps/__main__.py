"""python -m pvf.study.workflow.steps STEP PLAN [NAME ...]

Runs one step of the study, with the arguments that it has in PLAN, a file in the results' folder parts/plans.
A step that is for one data set or one figure runs once for each NAME.
"""

import gc
import json
import sys
from importlib import import_module
from pathlib import Path

from pvf._utils.files import retried, write_text
from pvf._utils.imports import collector_paused, draw_to_files
from pvf.exceptions import InputError, hint, reported
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.steps import MODULES, step_key


def run(step: str, plan: str, *names: str) -> None:
    paths = Paths(Path(plan).absolute().parents[2])  # the plan is RESULTS/parts/plans/HASH.json
    keys = [step_key(step, name) for name in names] or [step]
    planned = json.loads(Path(plan).read_bytes())
    for key in keys:
        if key not in planned:
            raise InputError(f"{plan} has no step {key!r}. {hint(key, planned)}")
    with collector_paused():
        module = import_module(f"pvf.study.workflow.steps.{MODULES[step]}")
    gc.set_threshold(100_000)  # collect garbage less often, for speed
    for key in keys:
        paths.stamp(key).unlink(missing_ok=True)
        retried(getattr(module, step))(paths, **planned[key]["arguments"])
        write_text(paths.stamp(key), planned[key]["stamp"])
        gc.collect()  # a figure has reference cycles, so its memory is freed only by a collection


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(f"Usage: {__doc__}")
    draw_to_files()
    with reported():
        run(*sys.argv[1:])
