"""The missing chunks as one SLURM job array, through submitit, and what became of it."""

import fcntl
import getpass
import json
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import submitit

from pvf.errors import InputError, reported
from pvf.output import write_text
from pvf.sweep.chunks import Chunk
from pvf.sweep.job import Job
from pvf.sweep.plan import Plan, make_jobs, run_name
from pvf.sweep.profile import Resources

JOB_NAME = "pvf-sweep"
_REQUEUES = 10


@dataclass
class ArrayTask(submitit.helpers.Checkpointable):
    """At the time limit, submitit requeues this same call, which then skips the chunks that are saved."""

    job_file: Path
    workers: int

    def __call__(self) -> None:
        with reported():
            Job.load(self.job_file).run(self.workers)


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


def _queue() -> dict[str, str]:
    """The states of this user's sweep tasks, by id. Unlike sacct, squeue needs no accounting database."""
    if not shutil.which("squeue"):
        raise InputError("SLURM's commands are not on the PATH. Run this on a cluster's login node.")
    command = ["squeue", "--noheader", "--array", "--user", getpass.getuser(), "--name", JOB_NAME, "--format", "%i %T"]
    answer = subprocess.run(command, capture_output=True, text=True, check=False)
    if answer.returncode:
        raise InputError(f"squeue failed, so it is not known what is queued: {answer.stderr.strip()}")
    return dict(line.split() for line in answer.stdout.splitlines())


def status(results: Path, plan: Plan) -> Status:
    records = sorted(results.glob("cluster/*/tasks.json"))
    queue = _queue() if records else {}  # before the shards: a task that ends in between must not look failed
    missing = [chunk for part in plan.parts for chunk in part.missing(results)]
    wanted = {chunk.path for chunk in missing}
    tasks = []
    for record in records:
        for entry in json.loads(record.read_text()):
            own = wanted.intersection(map(Path, entry["shards"]))
            tasks.append(Task(entry["id"], queue.get(entry["id"]), own, record.parent / entry["log"]))
    return Status(missing, tasks)


def unsent_jobs(results: Path, plan: Plan, resources: Resources) -> list[Job]:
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


def submit(results: Path, plan: Plan, resources: Resources) -> list[str]:
    """Send what is neither done nor queued. Returns the new tasks' ids."""
    with _one_at_a_time(results / "cluster"):
        jobs = unsent_jobs(results, plan, resources)
        if not jobs:
            return []
        _queue()  # fails clearly, before anything is written, where SLURM is absent or down
        folder = results.absolute() / "cluster" / run_name()
        tasks = [ArrayTask(folder / f"job-{index}.json", resources.threads) for index in range(len(jobs))]
        for job, task in zip(jobs, tasks, strict=True):
            job.save(task.job_file)
        executor = submitit.SlurmExecutor(folder, max_num_timeout=_REQUEUES, python=shlex.quote(sys.executable))
        executor.update_parameters(**_sbatch_options(resources))
        try:
            sent = executor.submit_array(tasks)
        except submitit.core.utils.FailedJobError as error:
            raise InputError(
                f"SLURM refused the jobs. Check the profile's account, partition and sizes. {error}"
            ) from None
        record = [
            {"id": task.job_id, "log": task.paths.stdout.name, "shards": [str(chunk.path) for chunk in job.chunks]}
            for task, job in zip(sent, jobs, strict=True)
        ]
        write_text(folder / "tasks.json", json.dumps(record))
        return [task.job_id for task in sent]


def _sbatch_options(resources: Resources) -> dict[str, Any]:
    return {
        "job_name": JOB_NAME,
        "cpus_per_task": resources.threads,
        "mem": f"{resources.mem_mb}M",
        "time": resources.runtime,
        "account": resources.slurm_account,
        "partition": resources.slurm_partition,
        "qos": resources.slurm_qos,
        "constraint": resources.constraint,
        "array_parallelism": resources.jobs,
        "signal_delay_s": min(90, 15 * resources.runtime),
        "srun_args": [f"--cpus-per-task={resources.threads}"],  # since SLURM 22.05, srun does not inherit it
        "stderr_to_stdout": True,
        "wckey": None,  # submitit's own is rejected by some sites
    }
