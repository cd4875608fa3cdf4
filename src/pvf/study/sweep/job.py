"""Run a job: compute a list of chunks, in one process or several, and save each as a shard when it finishes.

The workflow and the cluster run a saved job with `python -m pvf.study.sweep.job FILE WORKERS`.
The values come from study/protocols/synthetic/protocol.py or real/protocol.py, by way of a module that `KINDS` names.
"""

import json
import multiprocessing
import os
import sys
import time
import warnings
from collections import Counter
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from pvf._utils.files import write_text
from pvf._utils.imports import collector_paused, draw_to_files
from pvf._utils.retries import retried
from pvf.exceptions import InputError, reported
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.fingerprint import equivalent_code, shard_code
from pvf.study.sweep.hidden_reads import hidden_read
from pvf.study.sweep.journal import Journal
from pvf.study.sweep.kinds import KINDS
from pvf.study.sweep.opened_files import OpenedFiles
from pvf.study.sweep.own_code import parse, searching
from pvf.study.sweep.part_code import planned_files, runs_users_code
from pvf.study.sweep.shards import top_warnings, write_shard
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
    source: Source
    chunks: list[Chunk]
    redo: dict[str, int] = field(default_factory=dict)  # shards to replace, with their modification times when planned

    def save(self, path: Path) -> None:
        chunks = [chunk.to_json() for chunk in self.chunks]
        write_text(path, json.dumps(vars(self) | {"source": vars(self.source), "chunks": chunks}))

    @classmethod
    def load(cls, path: Path) -> "Job":
        stored = json.loads(path.read_text(encoding="utf-8"))
        chunks = [Chunk.from_json(chunk) for chunk in stored["chunks"]]
        return cls(**stored | {"source": Source(**stored["source"]), "chunks": chunks})

    def redoing(self) -> "Job":
        """A copy of this job that also recomputes the chunks whose shards exist now: they are stale, or forced.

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
        compute = ChunkRunner(self.results, self.source)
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
    job.run(workers, journal=Journal.of(file), isolated=runs_users_code(job.chunks[0].settings, job.source))


def unsaved_chunks(file: Path) -> list[Chunk]:
    """The chunks that a saved job has still to compute, leaving out those whose shards cannot be seen here yet."""
    saved = set(Journal.of(file).shards)
    return [chunk for chunk in Job.load(file).unfinished() if str(chunk.path) not in saved]


class ChunkRunner:
    """Runs the chunks of one part, in one process. Calling it with a chunk returns a line for the job's log."""

    def __init__(self, results: str, source: Source) -> None:
        self.results, self.source = Path(results).absolute(), source
        self.opened: OpenedFiles | None = None

    def __call__(self, chunk: Chunk) -> str:
        with collector_paused() if self.opened is None else nullcontext():
            compute = import_module(KINDS[chunk.kind].module).compute
        with searching(self.source.folders), warnings.catch_warnings(record=KINDS[chunk.kind].keeps_warnings) as caught:
            if self.opened is None:
                modules = self._checked_modules(chunk, "since this job was planned")
                self.opened = OpenedFiles(self.results, modules, self.source.inputs)
            if caught is not None:
                warnings.simplefilter("always", UserWarning)
            started = time.process_time()
            with self.opened.observing() if runs_users_code(chunk.settings, self.source) else nullcontext():
                values = compute(chunk, self.source)
            seconds = time.process_time() - started
            os.chdir(self.opened.folder)  # wherever a user's code has gone
            self._check_files(chunk, self.opened)
        messages = Counter(str(warning.message).strip().partition("\n")[0][:300] for warning in caught or ())
        about = {"cpu_seconds": seconds, "warnings": top_warnings(messages), "files": self.opened.record()}
        write_shard(self.results, chunk, values, about)
        self.opened.end_chunk()
        return f"{chunk.path}: {seconds:.2f} s in process {os.getpid()}"

    def _checked_modules(self, chunk: Chunk, when: str) -> set[Path]:
        """The user's source files, after checking that they and pvf's code have the hashes in the chunk's settings."""
        is_known = shard_code(chunk.kind) in equivalent_code(chunk.kind, chunk.settings)
        if not is_known or (files := planned_files(chunk.settings, self.source)) is None:
            raise InputError(f"The code has changed {when}. Start the run again.")
        return files

    def _check_files(self, chunk: Chunk, opened: OpenedFiles) -> None:
        """Raise an `InputError` if a file has changed during the job, or if one can have been missed."""
        # An edit to another function in the same file does no harm. But processes that the code has started, such as
        # joblib's workers, read the files again at any time, so with those even an edit that was undone counts.
        has_workers, loaded = bool(multiprocessing.active_children()), opened.other_modules()
        for file in opened.changed(even_if_restored=has_workers):
            if has_workers or loaded or file not in opened.modules:
                raise InputError(
                    f"{file} has changed while this job was using it. If you edited it, start the run again. If your "
                    "code writes there, as to a log, every run would compute it all again: write to a place that it "
                    "does not open to read, does not list, and does not name under inputs."
                )
            self._checked_modules(chunk, "while this job was using it")
        trees = {} if opened.is_declared else {file: parse(file) for file in loaded}  # planning may not have seen them
        if problem := hidden_read(trees, str(chunk), "the key inputs of its entry in the config"):
            raise InputError(problem)


if __name__ == "__main__":
    with reported():
        run_file(Path(sys.argv[1]), int(sys.argv[2]))
