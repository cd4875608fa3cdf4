import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from pvf import InputError
from pvf.study.analysis.real import dataset_tables
from pvf.study.analysis.synthetic import synthetic_tables
from pvf.study.config.model import Config
from pvf.study.steps.merge import merge_part
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.fingerprint import dependencies
from pvf.study.sweep.job import Job, run_file, unsaved_chunks
from pvf.study.sweep.journal import Journal, await_shards
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import make_plan
from pvf.study.sweep.shards import read_metadata

FORMAT_1 = Path(__file__).with_name("format_1")


def planned(seed=0, metrics=("f1", "mcc"), **grid):
    grid = {"sizes": [50], "separations": [0.5, 1.5], "sigmas": [0.01, 0.1], "repetitions": 30} | grid
    return make_plan(Config.parse({"seed": seed, "metrics": metrics, "synthetic": grid, "real": None})).synthetic


def swept(results, part, workers=1):
    chunks = part.missing(results)
    Job(str(results), Source(), chunks).run(workers)
    return [results / chunk.path for chunk in chunks]


def merged(results, part):
    merge_part(results, part, results / "merged.parquet")
    return pd.read_parquet(results / "merged.parquet")


def test_any_history_of_grids_merges_to_the_same_rows(tmp_path, rng):
    def random_part():
        sigmas = rng.choice([0.01, 0.1, 0.5], rng.integers(1, 4), replace=False).tolist()
        metrics = rng.choice(["f1", "mcc"], rng.integers(1, 3), replace=False).tolist()
        return planned(metrics=metrics, sigmas=sigmas, separations=[1], repetitions=int(rng.integers(1, 2200)))

    for step in range(10):
        part = random_part()
        written = swept(tmp_path / "old", part)
        swept(tmp_path / str(step), part)
        assert part.missing(tmp_path / "old") == []
        pd.testing.assert_frame_equal(merged(tmp_path / "old", part), merged(tmp_path / str(step), part))
        if written and step % 2:
            written[0].unlink()


def test_workers_change_nothing(tmp_path):
    for workers in (1, 2):
        swept(tmp_path / str(workers), planned(), workers)
    pd.testing.assert_frame_equal(merged(tmp_path / "1", planned()), merged(tmp_path / "2", planned()))


def rewritten(path, change=lambda table: table, **metadata):
    table = change(pq.read_table(path))
    pq.write_table(table.replace_schema_metadata({"pvf": json.dumps(read_metadata(path) | metadata)}), path)


def flip_a_byte(path):
    column, data = pq.read_metadata(path).row_group(0).column(7), bytearray(path.read_bytes())
    data[column.dictionary_page_offset + column.total_compressed_size - 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "truncated or damaged"),
        (lambda path: path.write_bytes(b""), "truncated or damaged"),
        (flip_a_byte, "truncated or damaged"),
        (lambda path: shutil.copy(swept(path.parents[4] / "other", planned(seed=1))[0], path), "other settings"),
        (lambda path: rewritten(path, lambda table: table[1:]), "wrong number of rows"),
        (lambda path: rewritten(path, lambda table: table.take(np.r_[1, 1:120])), "exactly once"),
        (lambda path: rewritten(path, lambda table: table.drop_columns("auc_tied")), "columns"),
        (lambda path: rewritten(path, format_version=2), "format version 2.*Upgrade"),
    ],
)
def test_a_damaged_shard_is_named_and_never_merged(tmp_path, damage, message):
    shard = swept(tmp_path, planned())[0]
    damage(shard)
    with pytest.raises(InputError, match=message) as error:
        merged(tmp_path, planned())
    assert str(shard) in str(error.value)
    assert not list(tmp_path.glob("*.*"))


@pytest.mark.parametrize("failing", ["open", "iterdir"])
def test_a_passing_read_error_is_retried_and_never_taken_for_damage(tmp_path, monkeypatch, failing):
    swept(tmp_path, planned())
    expected, working, calls = merged(tmp_path, planned()), getattr(Path, failing), itertools.count()

    def stale(path, *arguments, every=2):
        if "shards" in path.parts and next(calls) % every == 0:
            raise OSError(errno.ESTALE, "Stale file handle")
        return working(path, *arguments)

    monkeypatch.setattr("time.sleep", lambda seconds: None)
    monkeypatch.setattr(Path, failing, lambda path, *arguments, **_: stale(path, *arguments))
    pd.testing.assert_frame_equal(merged(tmp_path, planned()), expected)
    monkeypatch.setattr(Path, failing, lambda path, *arguments, **_: stale(path, *arguments, every=1))
    with pytest.raises(InputError, match=r"file system keeps failing.*Stale file handle") as error:
        merged(tmp_path, planned())
    assert "Delete" not in str(error.value)


def test_only_a_cluster_jobs_recent_shards_are_waited_for(tmp_path, monkeypatch):
    job, file, waits = Job(str(tmp_path), Source(), planned().missing(tmp_path)), tmp_path / "parts/jobs/a.json", []
    shard, hidden = tmp_path / job.chunks[0].path, tmp_path / "hidden"
    monkeypatch.setattr("time.sleep", lambda seconds: waits.append(hidden.replace(shard)))
    job.save(file)
    run_file(file, 1)
    shard.replace(hidden)
    await_shards(tmp_path)  # the job was local
    assert (waits, unsaved_chunks(file)) == ([], job.chunks[:1])

    Journal.of(file).create(latency_wait=60)
    run_file(file, 1)
    shard.replace(hidden)
    assert unsaved_chunks(file) == []
    await_shards(tmp_path)
    assert waits == [shard]

    shard.replace(hidden)
    os.utime(Journal.of(file).path, (time.time() - 61,) * 2)
    await_shards(tmp_path)
    assert waits == [shard]


def test_a_missing_shard_stops_the_merge(tmp_path):
    swept(tmp_path, planned())[1].unlink()
    with pytest.raises(InputError, match=r"No shard holds .*1\.5"):
        merged(tmp_path, planned())


def test_a_job_that_redoes_shards_resumes_where_it_stopped(tmp_path):
    first, second = swept(tmp_path, planned())
    for shard in (first, second):
        os.utime(shard, (1e9, 1e9))
    job = Job(str(tmp_path), Source(), planned().in_use(tmp_path)).redoing()
    replace(job, chunks=job.chunks[:1]).run(1)
    job.save(tmp_path / "job.json")
    assert [tmp_path / chunk.path for chunk in Job.load(tmp_path / "job.json").unfinished()] == [second]


def test_a_job_refuses_code_that_changed_after_planning(tmp_path):
    part = replace(planned(), settings=planned().settings | {"code": "older"})
    with pytest.raises(InputError, match="code has changed"):
        swept(tmp_path, part)


@pytest.mark.parametrize("study", ["synthetic", "real"])
def test_format_1_opens_whole(tmp_path, study):
    """These files were written by the first release, and must never be regenerated."""
    stored = FORMAT_1 / f"{study}.parquet"
    about = read_metadata(stored)
    part = Part(study, about["settings"], about["cells"], about["axes"], about["count"], 1000)
    part = replace(part, source=Source(factors={"breast": {}}))
    merge_part(FORMAT_1, part, tmp_path / "merged.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "merged.parquet"), pd.read_parquet(stored))
    table = (synthetic_tables(stored) if study == "synthetic" else dataset_tables(stored, 0.1))[study]
    expected = pd.read_csv(FORMAT_1 / f"{study}.csv")
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)


def test_a_synthetic_job_loads_only_light_libraries_and_hashed_code(tmp_path):
    Job(str(tmp_path), Source(), planned().missing(tmp_path)).save(tmp_path / "job.json")
    code = "import sys, pathlib, pvf.study.sweep.job as j; j.Job.load(pathlib.Path(sys.argv[1])).run(1)"
    code += "; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code, tmp_path / "job.json"], text=True).split())
    assert loaded.isdisjoint({"matplotlib", "sklearn", "pandas", "pydantic", "snakemake"})
    science = {name for name in loaded if name.startswith(("pvf.study.protocols", "pvf.selection.engines"))}
    assert "pvf.study.protocols.synthetic.smote" in science
    assert science <= dependencies("pvf.study.sweep.compute_synthetic")
