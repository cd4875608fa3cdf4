"""Run a job: compute a list of chunks, in one process or several, and save each as a shard when it finishes.

The workflow and the cluster run a saved job with `python -m pvf.study.sweep.job FILE WORKERS`.
"""

import json
import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pvf._utils.files import retried, write_text
from pvf._utils.imports import collector_paused, draw_to_files
from pvf.exceptions import InputError, reported
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import equivalent_code, study_code
from pvf.study.sweep.journal import Journal
from pvf.study.sweep.own_code import own_code, searching
from pvf.study.sweep.shards import MOST_WARNINGS, write_shard
from pvf.study.sweep.workers import in_workers

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}


def available_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Job:
    """Chunks of one part, to be computed by one process and its workers."""

    results: str  # the results folder
    source: dict[str, Any]  # how to load the data
    chunks: list[Chunk]
    redo: dict[str, int] = field(default_factory=dict)  # shards to replace, with their modification times when planned

    def save(self, path: Path) -> None:
        write_text(path, json.dumps(vars(self) | {"chunks": [vars(chunk) for chunk in self.chunks]}))

    @classmethod
    def load(cls, path: Path) -> "Job":
        stored = json.loads(path.read_text(encoding="utf-8"))
        return cls(**stored | {"chunks": [Chunk(**chunk) for chunk in stored["chunks"]]})

    def redoing(self) -> "Job":
        """A copy of this job that also recomputes the chunks whose shards exist now.

        An old shard is kept until its replacement has been written in full.
        """
        times = {str(chunk.path): self._modified_time(chunk) for chunk in self.chunks}
        existing = {path: modified for path, modified in times.items() if modified is not None}
        return Job(self.results, self.source, self.chunks, existing)

    @retried
    def _modified_time(self, chunk: Chunk) -> int | None:
        try:
            return Path(self.results, chunk.path).stat().st_mtime_ns
        except FileNotFoundError:
            return None

    def unfinished(self) -> list[Chunk]:
        """The chunks that have no shard, or whose shard is to be replaced and has not been yet."""
        return [chunk for chunk in self.chunks if self._modified_time(chunk) in (None, self.redo.get(str(chunk.path)))]

    def run(self, workers: int, *, journal: Journal | None = None, isolated: bool = False) -> None:
        """Compute the unfinished chunks, so that a retry resumes where the last attempt stopped.

        A single worker is this process itself, unless the chunks are to be `isolated` from it.
        """
        chunks = self.unfinished()
        workers = max(1, min(workers, available_cpus(), len(chunks)))
        print(f"{len(chunks)} of {len(self.chunks)} chunks to compute, on {workers} workers", flush=True)
        os.environ.update(ONE_THREAD)  # for libraries that are not loaded yet, here and in the workers
        draw_to_files()  # a user's module may import matplotlib
        compute = partial(_run_chunk, self.results, self.source)
        if chunks and (isolated or workers > 1):
            finished = in_workers(compute, chunks, workers)
        else:
            finished = ((chunk, compute(chunk)) for chunk in chunks)
        with threadpool_limits(1), closing(finished):
            for chunk, line in finished:
                if journal:
                    journal.record(chunk.path)
                print(line, flush=True)


def run_file(file: Path, workers: int) -> None:
    """Run a saved job. A user's code runs in a worker even if there is only one, so that a crash can be reported."""
    job = Job.load(file)
    job.run(workers, journal=Journal.of(file), isolated=_runs_users_code(job.chunks[0].settings))


def unsaved_chunks(file: Path) -> list[Chunk]:
    """The chunks that a saved job has still to compute, leaving out those whose shards cannot be seen here yet."""
    saved = set(Journal.of(file).shards)
    return [chunk for chunk in Job.load(file).unfinished() if str(chunk.path) not in saved]


def _runs_users_code(settings: dict[str, Any]) -> bool:
    classes = [family[key] for family in settings.get("pool", ()) for key in ("estimator", "sampler") if family[key]]
    return "method" in settings or "generator" in settings or not all(path.startswith("sklearn.") for path in classes)


@cache
def _compute_function(study: str) -> Callable[..., Any]:
    with collector_paused():
        return import_module(f"pvf.study.sweep.compute_{study}").compute


@cache
def _check_code(study: str, code: str, own_hashes: tuple[tuple[str, str], ...]) -> None:
    """Raise an `InputError` if pvf's or the user's code has changed since the job was planned.

    Once in each process is enough: the user's code is imported just afterwards, and later edits no longer affect it.
    """
    if code not in equivalent_code(study, study_code(study)) or own_code(dict(own_hashes)) != dict(own_hashes):
        raise InputError("The code has changed since this job was planned. Start the run again.")


def _run_chunk(results: str, source: dict[str, Any], chunk: Chunk) -> str:
    """Compute a chunk and write its shard. Returns a line for the job's log."""
    compute = _compute_function(chunk.study)
    with searching(source.get("folders", ())), warnings.catch_warnings(record=chunk.study == "method") as caught:
        _check_code(chunk.study, chunk.settings["code"], tuple(chunk.settings.get("own_code", {}).items()))
        # The warnings of a user's method are saved in the shard, so that the report can show them.
        if caught is not None:
            warnings.simplefilter("always", UserWarning)
        started = time.process_time()
        values = compute(chunk, source)
        seconds = time.process_time() - started
    messages = Counter(str(warning.message).strip().partition("\n")[0][:300] for warning in caught or ())
    write_shard(Path(results), chunk, values, seconds, dict(messages.most_common(MOST_WARNINGS)))
    return f"{chunk.path}: {seconds:.2f} s in process {os.getpid()}"


if __name__ == "__main__":
    with reported():
        run_file(Path(sys.argv[1]), int(sys.argv[2]))
