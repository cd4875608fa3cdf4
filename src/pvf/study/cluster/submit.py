"""The work of `pvf submit`: submitting the missing chunks as a SLURM job array, and reporting its tasks' status.

Each submission is recorded in a file cluster/RUN/tasks.json under the results folder.
"""

import fcntl
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path

from pvf._utils.files import write_text
from pvf._utils.logs import error_line, last_lines
from pvf.exceptions import InputError
from pvf.study.cluster import reasons, slurm
from pvf.study.cluster.array import send
from pvf.study.cluster.profile import Resources
from pvf.study.cluster.task import ArrayTask
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.job import Job
from pvf.study.sweep.journal import Journal, await_shards
from pvf.study.sweep.packing import cost, make_jobs, packed, run_name
from pvf.study.sweep.plan import Plan

_RECORDED = {"id", "cluster", "name", "request", "files", "shards", "log"}  # the keys of a task in tasks.json


@dataclass(frozen=True)
class Task:
    """A submitted array task. `missing` has the shards of its chunks that are still wanted and not yet computed."""

    id: str
    cluster: str | None
    request: str
    listed: slurm.QueuedJob | None  # None once SLURM has forgotten it
    obstacle: reasons.Obstacle | None
    missing: set[Path]
    log: Path

    @property
    def state(self) -> str | None:
        """The task's state in SLURM, or None once the task has ended."""
        return self.listed.state if self.listed and not self.listed.ended else None

    @property
    def is_stuck(self) -> bool:
        return bool(self.obstacle and self.obstacle.final)

    @property
    def explanation(self) -> str | None:
        """A message that says why the task is waiting or why it failed, if that is known."""
        if self.state:
            return str(self.obstacle) if self.obstacle else None
        cause = reasons.cause_of_failure(self.listed.state if self.listed else None, self.log)
        return cause or error_line(last_lines(self.log))


@dataclass(frozen=True)
class Status:
    """The chunks that are missing, and every task that has been submitted for this results folder."""

    missing: list[Chunk]
    tasks: list[Task]

    @property
    def active(self) -> list[Task]:
        return [task for task in self.tasks if task.state]

    @property
    def stuck(self) -> list[Task]:
        """Tasks that are needed and can never start."""
        return [task for task in self.tasks if task.is_stuck and task.missing]

    @property
    def queued(self) -> set[Path]:
        return set().union(*(task.missing for task in self.active))

    @property
    def failed(self) -> list[Task]:
        """Tasks that ended with chunks missing, unless an active or a later task is responsible for those chunks."""
        covered: set[Path] = set(self.queued)
        failed = []
        for task in reversed(self.tasks):
            if task.missing - covered:
                failed.append(task)
                covered |= task.missing
        return failed[::-1]


def status(results: Path, plan: Plan) -> Status:
    records = sorted(results.glob("cluster/*/tasks.json"))
    entries = [(record.parent, entry) for record in records for entry in json.loads(record.read_text())]
    entries = [(folder, entry) for folder, entry in entries if entry.keys() >= _RECORDED]  # no other can be followed
    # The queues are read before the shards. In the other order, a task that finished in between would seem to have
    # ended with chunks missing.
    names, clusters = ({entry[key] for _, entry in entries} for key in ("name", "cluster"))
    queues = {cluster: {job.id: job for job in slurm.queue(names, cluster)} for cluster in clusters}
    for folder, entry in entries:
        listed = queues[entry["cluster"]].get(entry["id"])
        if listed is None or listed.ended:
            await_shards(results, [Journal.of(folder / name) for name in entry["files"]])
    missing = [chunk for part in plan.parts for chunk in part.missing(results)]
    wanted = {chunk.path for chunk in missing}
    obstacles = {cluster: reasons.obstacles(listed.values()) for cluster, listed in queues.items()}
    tasks = [
        Task(
            id=entry["id"],
            cluster=entry["cluster"],
            request=entry["request"],
            listed=queues[entry["cluster"]].get(entry["id"]),
            obstacle=obstacles[entry["cluster"]].get(entry["id"]),
            missing=wanted.intersection(map(Path, entry["shards"])),
            log=folder / entry["log"],
        )
        for folder, entry in entries
    ]
    return Status(missing, tasks)


@dataclass(frozen=True)
class Submission:
    tasks: list[list[Job]]  # each task's jobs
    replaced: list[Task]  # queued tasks that have an obstacle and were submitted with a different request
    limit: int | None  # how many more jobs the site would queue, if that limits the number of tasks


def prepare(results: Path, plan: Plan, resources: Resources, *, withdraw: bool = False) -> Submission:
    """Divide the chunks that are neither done nor queued into tasks, as many as the profile and the site allow.

    The tasks that are to be replaced are cancelled only if `withdraw` is set. Without it, this is a dry run.
    """
    now = status(results, plan)
    replaced = [task for task in now.active if task.missing and _should_replace(task, resources)]
    if withdraw:
        for cluster, name in {(task.cluster, task.listed.name) for task in replaced if task.listed}:
            slurm.cancel([task.id for task in replaced if task.cluster == cluster], cluster, name)
    queued = set().union(*(task.missing for task in now.active if task not in replaced))
    work = [
        (part, [c for c in now.missing if c.settings is part.settings and c.path not in queued]) for part in plan.parts
    ]
    jobs = make_jobs(results.absolute(), work, resources.jobs, resources.threads)
    if not jobs:
        return Submission([], replaced, limit=None)
    room = slurm.room(resources.options, len(jobs))
    if not withdraw:
        room += len(replaced)  # they still count toward the site's limit, but a real submission would cancel them
    if room >= len(jobs):
        return Submission([[job] for job in jobs], replaced, limit=None)
    if room == 0:
        raise InputError(reasons.NO_ROOM)
    return Submission(packed(jobs, room, lambda job: sum(map(cost, job.chunks))), replaced, limit=room)


def _should_replace(task: Task, resources: Resources) -> bool:
    """Whether a task has an obstacle other than a hold, and the request has changed since it was submitted."""
    return task.obstacle is not None and not task.obstacle.is_hold and task.request != resources.request


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a file lock, so that two submissions at the same time do not send the same chunks."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        with suppress(OSError):  # some shared file systems have no locks; the worst outcome is work done twice
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def submit(results: Path, plan: Plan, resources: Resources) -> tuple[Submission, list[str]]:
    """Submit the chunks that are neither done nor queued. Returns the submission and the ids of its tasks."""
    with _locked(results / "cluster"):
        submission = prepare(results, plan, resources, withdraw=True)
        if not submission.tasks:
            return submission, []
        # If SLURM is absent or down, this fails with a clear message before any job file is written.
        slurm.queue([resources.job_name])
        folder = results.absolute() / "cluster" / run_name()
        calls = _save_jobs(folder, submission.tasks, resources)
        record: list[dict[str, object]] = []
        for array in send(folder, calls, resources):
            for task in array:
                jobs, files = submission.tasks[len(record)], calls[len(record)].files
                shards = [str(chunk.path) for job in jobs for chunk in job.chunks]
                work = {"shards": shards, "files": [file.name for file in files]}
                record.append(asdict(task) | {"name": resources.job_name, "request": resources.request} | work)
            # The record is written after each array, because SLURM may refuse the next one.
            write_text(folder / "tasks.json", json.dumps(record))
        return submission, [str(task["id"]) for task in record]


def _save_jobs(folder: Path, tasks: list[list[Job]], resources: Resources) -> list[ArrayTask]:
    """Write each job to a file in `folder`, and return for each task the call that runs its jobs."""
    calls, numbers = [], count()
    for jobs in tasks:
        files = [folder / f"job-{next(numbers)}.json" for _ in jobs]
        for job, file in zip(jobs, files, strict=True):
            job.save(file)
            Journal.of(file).create(resources.latency_wait)
        calls.append(ArrayTask(files[0], resources.threads, resources.tmpdir, tuple(files[1:]), resources.runtime))
    return calls
