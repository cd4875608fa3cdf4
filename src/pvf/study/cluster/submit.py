"""The missing chunks as tasks of a SLURM job array, and what became of them."""

import fcntl
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import submitit

from pvf._utils.files import write_text
from pvf.exceptions import reported
from pvf.study.cluster.slurm import queue
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import Plan, make_jobs, run_name

if TYPE_CHECKING:  # a task imports this module, and has no use for Snakemake
    from pvf.study.cluster.profile import Resources


@dataclass
class ArrayTask(submitit.helpers.Checkpointable):
    """At the time limit, submitit requeues this same call, which then skips the chunks that are saved."""

    job_file: Path
    workers: int
    tmpdir: str | None = None

    def __call__(self) -> None:
        with reported():
            if self.tmpdir:
                self._use_tmpdir()
            Job.load(self.job_file).run(self.workers)

    def _use_tmpdir(self) -> None:
        """Like Snakemake, evaluate it on the node, where variables such as SLURM_JOB_ID are set."""
        from snakemake.resources import Resource

        from pvf.study.cluster.profile import evaluate

        folder = str(evaluate(Resource.from_cli_expression("tmpdir", self.tmpdir), self.workers))
        Path(folder).mkdir(parents=True, exist_ok=True)
        os.environ.update(dict.fromkeys(("TMPDIR", "TMP", "TEMPDIR", "TEMP"), folder))
        tempfile.tempdir = None


@dataclass(frozen=True)
class Task:
    """An array task that was sent, with those of its chunks that are still wanted and missing."""

    id: str
    state: str | None  # SLURM's, or None once it has left the queue
    missing: set[Path]
    log: Path


@dataclass(frozen=True)
class Status:
    missing: list[Chunk]
    tasks: list[Task]

    @property
    def active(self) -> list[Task]:
        return [task for task in self.tasks if task.state]

    @property
    def queued(self) -> set[Path]:
        return set().union(*(task.missing for task in self.active))

    @property
    def failed(self) -> list[Task]:
        """Tasks that ended with chunks missing that no later task has taken on."""
        taken: set[Path] = set(self.queued)
        failed = []
        for task in reversed(self.tasks):
            if task.missing - taken:
                failed.append(task)
                taken |= task.missing
        return failed[::-1]


def status(results: Path, plan: Plan) -> Status:
    records = sorted(results.glob("cluster/*/tasks.json"))
    entries = [(record.parent, entry) for record in records for entry in json.loads(record.read_text())]
    # The queues are read before the shards: a task that ends in between must not look failed.
    queues = {cluster: queue(cluster) for cluster in {entry.get("cluster") for _, entry in entries}}
    missing = [chunk for part in plan.parts for chunk in part.missing(results)]
    wanted = {chunk.path for chunk in missing}
    tasks = []
    for folder, entry in entries:
        state = queues[entry.get("cluster")].get(entry["id"])
        tasks.append(Task(entry["id"], state, wanted.intersection(map(Path, entry["shards"])), folder / entry["log"]))
    return Status(missing, tasks)


def unsent_jobs(results: Path, plan: Plan, resources: "Resources") -> list[Job]:
    now = status(results, plan)
    queued = now.queued
    work = [
        (part, [c for c in now.missing if c.settings is part.settings and c.path not in queued]) for part in plan.parts
    ]
    return make_jobs(results.absolute(), work, resources.jobs, resources.threads)


@contextmanager
def _one_at_a_time(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        with suppress(OSError):  # some shared file systems have no locks; the worst outcome is work done twice
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def submit(results: Path, plan: Plan, resources: "Resources") -> list[str]:
    """Send what is neither done nor queued. Returns the new tasks' ids."""
    from pvf.study.cluster.array import send

    with _one_at_a_time(results / "cluster"):
        jobs = unsent_jobs(results, plan, resources)
        if not jobs:
            return []
        queue()  # fails clearly, before anything is written, where SLURM is absent or down
        folder = results.absolute() / "cluster" / run_name()
        calls = []
        for index, job in enumerate(jobs):
            calls.append(ArrayTask(folder / f"job-{index}.json", resources.threads, resources.tmpdir))
            job.save(calls[-1].job_file)
        record: list[dict[str, object]] = []
        for array in send(folder, calls, resources):
            for task, job in zip(array, jobs[len(record) :], strict=False):
                record.append(asdict(task) | {"shards": [str(chunk.path) for chunk in job.chunks]})
            write_text(folder / "tasks.json", json.dumps(record))  # at once, as SLURM may refuse the next array
        return [str(task["id"]) for task in record]
