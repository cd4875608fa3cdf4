"""Keep users' shards through a change of code: python tests/support/kept_shards.py [--values-changed NAME ...]

It computes the shards stored in tests/study/sweep/kept again. If every value is the same, it adds today's code hash to
src/pvf/study/sweep/equivalent_code.json, and shards made under any hash listed there are then used as today's.
Only you can know that values are also the same for settings that the stored shards do not reach.

Each kind of shard has a list, and so have the guided ones among the real-data shards.
Each part of the library that a user's code may call, such as pvf.select, has a list too. Its hash is added if the calls
in library_calls.py give their stored results.
"""

import argparse
import json
import os
import sys
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import yaml
from threadpoolctl import threadpool_limits

import library_calls
from pvf.study.config.model import Config
from pvf.study.datasets import Unavailable, cervical_file
from pvf.study.sweep import fingerprint
from pvf.study.sweep.fingerprint import EQUIVALENT_CODE, LIBRARY, module_code, shard_code
from pvf.study.sweep.job import Job
from pvf.study.sweep.kinds import KINDS
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.shards import as_table, read_metadata, read_rows

COMMAND = "python tests/support/kept_shards.py"
KEPT = Path(__file__).resolve().parents[1] / "study/sweep/kept"
RESULTS = KEPT / "results"
LIBRARY_RESULTS = KEPT / "library.json"


def listed():
    return json.loads(EQUIVALENT_CODE.read_text())


def todays_code(name):
    return module_code(LIBRARY[name]) if name in LIBRARY else shard_code("real" if name == "guided" else name)


def parts(study):
    """Those of the kept studies, as today's code plans them. Without the cervical file, its parts have no source."""
    found = []
    for entry in yaml.safe_load((KEPT / "studies.yaml").read_text()):
        own, other = ("synthetic", "real") if study == "synthetic" else ("real", "synthetic")
        if entry[own] is not None:
            for source in (entry.get("real") or {}).get("datasets", {}).values():
                source |= {"path": str(KEPT / source["path"])} if "path" in source else {}
            plan = make_plan(Config.parse(entry | {other: None, "results": str(RESULTS)}))
            found += [part for part in plan.parts if study == ("guided" if part.settings.get("guided") else part.kind)]
    return found


def differences(study):
    """What today's code plans or computes otherwise than the stored shards hold, and how much it compared."""
    if study in LIBRARY:
        stored, today = json.loads(LIBRARY_RESULTS.read_text())[study], library_calls.result(study)
        is_same = len(stored) == len(today) and np.allclose(stored, today, rtol=1e-7, atol=1e-12, equal_nan=True)
        return [] if is_same else [f"{study} gives {today}, and gave {stored}"], len(stored)
    faults, compared = [], 0
    for planned in parts(study):
        part = replace(planned, settings=planned.settings | {"code": listed()[study][0]})
        compute = import_module(KINDS[part.kind].module).compute
        faults += [f"{chunk.path} is planned, but not stored" for chunk in part.missing(RESULTS)]
        for chunk in part.in_use(RESULTS) if part.source.folders or study == "synthetic" else ():
            stored, today = read_rows(RESULTS / chunk.path), as_table(chunk, compute(chunk, part.source))
            other = [name for name in stored.column_names if not _same(stored[name], today[name])]
            faults += [f"{chunk.path} differs in {', '.join(other)}"] if other else []
            compared += 1
    return faults, compared


def forget(study):
    for shard in sorted(RESULTS.glob("shards/**/*.parquet")):
        chunk = read_metadata(shard)["chunk"]
        if study == ("guided" if chunk["settings"].get("guided") else chunk["study"]):
            shard.unlink()
            with suppress(OSError):
                os.removedirs(shard.parent)


def _same(stored, today):
    if pa.types.is_list(stored.type):
        return _same(pc.list_flatten(stored), pc.list_flatten(today))
    if pa.types.is_floating(stored.type):
        return np.allclose(stored.to_numpy(), today.to_numpy(), rtol=0, atol=1e-12, equal_nan=True)
    return stored.to_pylist() == today.to_pylist()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--values-changed",
        choices=list(listed()),
        action="extend",
        nargs="+",
        default=[],
        help="Forget its earlier hashes and store new results. Every user's shards that depend on it are recomputed.",
    )
    restarted, hashes = parser.parse_args().values_changed, listed()
    try:
        cervical_file()
    except Unavailable as reason:
        sys.exit(f"This needs the cervical data. {reason}")
    for study in sorted(hashes, key=lambda name: name not in LIBRARY):  # plans depend on the library's lists
        code = todays_code(study)
        if study in restarted and study in LIBRARY:
            results = json.loads(LIBRARY_RESULTS.read_text()) | {study: library_calls.result(study)}
            LIBRARY_RESULTS.write_text(json.dumps(results) + "\n")
            hashes[study] = [code]
        elif study in restarted:
            forget(study)
            for part in parts(study):
                Job(str(RESULTS), part.source, part.missing(RESULTS)).run(1)
            hashes[study] = [code]
        else:
            faults, compared = differences(study)
            if faults:
                sys.exit("\n".join([*faults, f"If that is meant, run: {COMMAND} --values-changed {study}"]))
            hashes[study] = list(dict.fromkeys([*hashes[study], code]))
            print(f"{study}: {compared} stored results are the same, so {code} is listed.")
        EQUIVALENT_CODE.write_text(json.dumps(hashes, indent=1) + "\n")
        fingerprint._listed.cache_clear()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
