"""Run a job: compute a list of chunks, in one process or several, and save each as a shard when it finishes.

The workflow and the cluster run a saved job with `python -m pvf.study.sweep.job FILE WORKERS`.
The values come from study/protocols/synthetic/protocol.py or real/protocol.py, by way of a module that `KINDS` names.
"""

import json
import os
import sys
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from pvf._utils.files import retried, write_text
from pvf._utils.imports import draw_to_files
from pvf.exceptions import reported
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.journal import Journal
from pvf.study.sweep.kinds import KINDS
from pvf.study.sweep.part_code import runs_users_code
from pvf.study.sweep.run_chunk import ChunkRunner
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
        return cls(**stored | {"source": Source.from_json(stored["source"]), "chunks": chunks})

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


def too_slow(chunk: Chunk) -> str:
    """The message for a job that reached its time limit without finishing this, its first chunk."""
    keys = ("real.max_subsets, " if chunk.is_generated else "") + KINDS[chunk.kind].shortened_by
    return (
        f"It reached its time limit before it had saved a chunk, so it is not repeated under that limit. The chunk is "
        f"{chunk}. Raise runtime in the profile, or shorten the chunk by reducing {keys}."
    )


if __name__ == "__main__":
    with reported():
        run_file(Path(sys.argv[1]), int(sys.argv[2]))
